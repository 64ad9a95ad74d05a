"""What calibration is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._toolbox.calibration.radiometry.tone import Tone
from loglrtr._types import Array, Box
from loglrtr.degradation import Operators, sampling_matrix

#: The corrections that were applied, each with the figures that describe it.
Corrections: TypeAlias = Mapping[str, Mapping[str, float]]
#: An HSI pixel is set aside once this fraction of its footprint is missing from the MSI.
_MOST_MISSING = 0.1


class Images(NamedTuple):
    """A pair with no NaN in it, and masks of the pixels that were really measured."""

    hsi: Array
    hsi_valid: Array
    msi: Array
    msi_valid: Array

    def trusted(self, u1: Array, u2: Array) -> Array:
        """Mark the HSI pixels that are valid and cover valid MSI pixels, on one working grid."""
        if self.msi_valid.all():
            return self.hsi_valid
        rows, columns = self.hsi_valid.shape
        blocks = self.msi_valid.reshape(rows, len(self.msi) // rows, columns, -1)
        lenient = self.hsi_valid & blocks.any(axis=(1, 3))
        strict = lenient & (np.abs(u1) @ ~self.msi_valid @ np.abs(u2).T < _MOST_MISSING)
        return strict if strict.sum() > lenient.sum() / 10 else lenient


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the HSI lies on the MSI before the images themselves are consulted."""

    #: The whole ratio at which the pair is fused.
    ratio: int
    #: What the georeferencing says, or else the shapes.
    nominal: Warp
    #: Where registration begins: ``nominal``, unless a look at the whole scene has bettered it.
    guess: Warp
    #: Does each HSI pixel lie on its own square of ``ratio`` MSI pixels?
    aligned: bool
    #: Did both images have georeferencing?
    mapped: bool
    #: The output's pixels, counted in the MSI's.
    output: Box

    def output_coords(self) -> Array:
        """Return the position in the MSI of each output pixel."""
        return np.moveaxis(np.mgrid[self.output], 0, -1).astype(float)


@dataclass(frozen=True, eq=False)
class Blur:
    """A kernel for each axis, and the fine pixel under its middle for the first HSI pixel."""

    kernels: tuple[Array, ...]
    offset: tuple[float, ...]
    boundary: str = "reflect"

    @property
    def centre(self) -> Array:
        """The centre of gravity of the first HSI pixel."""
        offsets = [k @ ((len(k) - 1) / 2 - np.arange(len(k))) for k in self.kernels]
        return np.add(self.offset, offsets)

    def matrices(self, shape: tuple[int, ...], ratio: int) -> tuple[Array, Array]:
        """Return U1 and U2 for an MSI of this shape."""
        u1, u2 = (
            sampling_matrix(shape[n], ratio, self.kernels[n], self.offset[n], self.boundary)
            for n in (0, 1)
        )
        return u1, u2


class Response(NamedTuple):
    """``gain * msi + bias``, blurred, is ``hsi @ srf.T``. The rows of ``srf`` have unit sums."""

    srf: Array
    gain: Array
    bias: Array


@dataclass(frozen=True, eq=False)
class Sensors:
    """The sensor model, all of it."""

    operators: Operators
    response: Response
    #: None where the caller gave U1 and U2 as matrices.
    blur: Blur | None
    #: None for an MSI that is proportional to light.
    tone: Tone | None
    #: The sigma of each band's blur in the working grid's pixels; None where all have one.
    band_sigmas: Array | None
    #: The names of the parts that came from the images.
    estimated: tuple[str, ...]

    def describe(self) -> dict[str, object]:
        """Return the entries for ``result.settings``."""
        entries: dict[str, object] = dict(self.response._asdict())
        if self.blur is not None:
            entries["psf"], entries["offset"] = np.outer(*self.blur.kernels), self.blur.offset
            entries["centre"] = tuple(self.blur.centre.tolist())
            entries["boundary"] = self.blur.boundary
        return entries | {"estimated": self.estimated}
