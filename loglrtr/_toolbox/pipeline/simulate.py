"""Make a pair of images from a known scene."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._toolbox.calibration import described
from loglrtr._toolbox.calibration.described import Description, default_offset
from loglrtr._toolbox.files import xarrays
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._types import Array
from loglrtr.degradation import Operators, add_noise, sampling_matrix

if TYPE_CHECKING:
    import xarray

#: A default on the class, where a pair that 0.1.0 pickled finds it too.
_NO_SCENE = Cube(np.empty(0))


@dataclass(frozen=True, eq=False)
class Pair:
    """A simulated pair, and the sensors that took it. It unpacks as ``hsi, msi``."""

    hsi: Array
    msi: Array
    #: The response matrix, MSI bands by HSI bands.
    srf: Array
    #: The PSF, as a 2-D kernel.
    psf: Array
    offset: float
    ratio: int
    #: U1, U2 and U3, as :func:`fuse` takes them.
    operators: Operators
    _scene: Cube = field(default=_NO_SCENE, repr=False)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.hsi, self.msi))

    def to_xarray(self) -> "tuple[xarray.DataArray, xarray.DataArray]":
        """Return the HSI and the MSI as DataArrays, with the scene's wavelengths and map."""
        scene, coarse = replace(self._scene, geolocation=None), None
        if scene.transform is not None:
            a, b, c, d, e, f = scene.transform[:6]
            # The corner of the first HSI pixel, in MSI pixels.
            corner, r = self.offset - (self.ratio - 1) / 2, self.ratio
            coarse = a * r, b * r, c + (a + b) * corner, d * r, e * r, f + (d + e) * corner
        hsi = replace(scene, data=self.hsi, transform=coarse)
        msi = replace(scene, data=self.msi, wavelengths=None, bad_bands=None)
        return hsi.to_xarray(), msi.to_xarray()


def simulate(
    reference: ArrayLike | Cube,
    ratio: int = 8,
    srf: Description = "nikon-d700",
    psf: Description = "gaussian:7:2",
    snr: tuple[float | None, float | None] | float | None = (25, 30),
    seed: int = 0,
    *,
    offset: float | None = None,
    boundary: str = "wrap",
    wavelengths: Description | None = None,
) -> Pair:
    """Degrade a scene into a low-resolution HSI and a high-resolution MSI, in its own units.

    The defaults are the paper's protocol for the CAVE scenes.

    Parameters
    ----------
    reference
        The scene: an array of shape ``(rows, columns, bands)``, a :class:`Cube` or a DataArray.
        Both sides must be multiples of ``ratio``.
    ratio
        How many MSI pixels span one HSI pixel.
    srf, psf, offset, boundary, wavelengths
        The sensors, as for :func:`fuse`.
    snr
        Signal-to-noise ratios of the HSI and the MSI, in dB. ``None`` adds no noise.
    seed
        Fixes the noise.

    Examples
    --------
    >>> hsi, msi = simulate(np.ones((32, 48, 31)), ratio=4)
    >>> hsi.shape, msi.shape
    ((8, 12, 31), (32, 48, 3))
    """
    given = xarrays.as_cube(reference)
    given = given if isinstance(given, Cube) else Cube(_checks.cube(given, "reference"))
    cube = Source.of(given).load()
    scene, ratio = _checks.cube(cube.data, "reference"), _checks.whole(ratio, "ratio")
    boundary = _checks.choice(boundary, "boundary", ("wrap", "reflect"))
    rows, columns, bands = scene.shape
    if rows % ratio or columns % ratio:
        raise InputError(
            f"The reference is {rows} x {columns}, not a multiple of the ratio {ratio}. Crop it to "
            f"{rows - rows % ratio} x {columns - columns % ratio}, or change the ratio."
        )
    levels = _checks.several(snr, "snr", 2)
    for level in levels:
        if level is not None and level != np.inf:
            _checks.number(level, "snr")
    down, along = described.kernels(psf)
    centre = default_offset(ratio, down) if offset is None else _checks.number(offset, "offset")
    centres = described.wavelength_list(
        cube.wavelengths if wavelengths is None else wavelengths, bands
    )
    operators = Operators(
        sampling_matrix(rows, ratio, down, centre, boundary),
        sampling_matrix(columns, ratio, along, centre, boundary),
        described.response(srf, bands, None, centres),
    )
    rng = np.random.default_rng(_checks.whole(seed, "seed", 0))
    hsi = add_noise(operators.spatial(scene), levels[0], rng)
    msi = add_noise(operators.spectral(scene), levels[1], rng)
    meta = replace(cube, data=np.empty(0), wavelengths=centres)
    return Pair(hsi, msi, operators.u3, np.outer(down, along), centre, ratio, operators, meta)
