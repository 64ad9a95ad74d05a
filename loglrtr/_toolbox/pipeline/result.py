"""What a fusion returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from loglrtr._toolbox.files.cube import Cube
from loglrtr._types import Array
from loglrtr.degradation import Operators

if TYPE_CHECKING:
    import xarray


class Step(NamedTuple):
    """One entry of a result's history."""

    #: Counted from 1.
    iteration: int
    #: The method's objective, on the scaled images. For ``auto`` and ``glp``, the two data terms.
    objective: float
    #: The relative change of the image.
    change: float
    #: The time that this iteration took; the first includes the start.
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What :func:`fuse` returns, and what a callback is shown along the way."""

    #: The fused image, with the HSI's wavelengths and the MSI's grid.
    cube: Cube
    #: The ring that was fitted; None for the methods that have none. Its reconstruction is the
    #: image, unless that had to be moved from the working grid onto the MSI's.
    cores: list[Array] | None
    #: One :class:`Step` for each iteration.
    history: list[Step]
    #: Every option and the sensor model, as given or as chosen. ``corrections`` has an entry
    #: for each correction that was applied.
    settings: dict[str, Any]
    #: The matrices U1, U2 and U3 that were used, on the working grid.
    operators: Operators
    #: ``hsi`` and ``msi`` say how far, in dB, each input stands above what the result fails to
    #: explain of it. ``agreement`` is how the detail of the two inputs correlates, and
    #: ``model_error`` the fraction of it on which they differ by more than noise. ``fallback`` is
    #: the fraction of the MSI's detail that was held back in favour of the upsampled HSI.
    fit: dict[str, float]
    #: The expected RMS error over the bands at each pixel, ``(rows, columns)``, in the HSI's
    #: units. Only ``auto`` estimates it; for other methods it is None.
    error: Array | None = None

    @property
    def image(self) -> Array:
        """The fused values, ``(rows, columns, bands)``, in the HSI's units."""
        return self.cube.data

    def to_xarray(self) -> "xarray.DataArray":
        """Return the image as a DataArray, with its wavelengths and its map."""
        return self.cube.to_xarray()

    def __repr__(self) -> str:
        method, count = self.settings["method"], len(self.history)
        return f"<Result of {method}: shape {self.image.shape}, {count} iterations>"


Callback = Callable[[Result], bool | None]
