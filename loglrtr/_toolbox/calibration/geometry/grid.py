"""The working grid: the HSI's own, with each pixel cut into ratio x ratio.

The MSI is moved onto it, and the result moved off it. The HSI is never resampled: it is
aliased, and interpolating it costs 3 to 5 dB.
"""

from dataclasses import dataclass

import numpy as np

from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._toolbox.calibration.model import Images, Placement
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: A smaller shift, in MSI pixels, is not worth a resampling.
_LEAST_SHIFT = 0.03
#: With this fraction of its blur beyond the MSI, an HSI pixel may disagree for that reason alone.
OVER_THE_EDGE = 0.02


@dataclass(frozen=True, eq=False)
class WorkingGrid:
    """How the working grid relates to the HSI, the MSI and the output."""

    ratio: int
    #: The working pixel on which the first HSI pixel is centred.
    centre: Array
    #: Rows and columns of missing pixels added around the HSI, so that it covers the output.
    padding: Array
    #: The position in the MSI of each working pixel; None where the grid is the MSI's.
    sources: Array | None
    #: From the HSI to the output's coordinates in the MSI; None where the grid is the output's.
    to_output: Warp | None

    @classmethod
    def in_place(cls, placement: Placement, centre: Array, geometry: str) -> "WorkingGrid":
        """Return the MSI's own grid, on which an aligned HSI has its first pixel at ``centre``."""
        nominal = placement.nominal
        is_output = geometry == "msi" or np.abs(centre - nominal.origin).max() < _LEAST_SHIFT
        unpadded = np.zeros((2, 2), int)
        return cls(placement.ratio, centre, unpadded, None, None if is_output else nominal)

    @classmethod
    def lay(
        cls,
        placement: Placement,
        actual: Warp,
        deformed: bool,
        geometry: str,
        shape: tuple[int, ...],
        centre: Array | None,
    ) -> "WorkingGrid":
        """``actual`` says where an HSI of this ``shape`` really lies on the MSI.

        A stated blur needs its own ``centre``, so that its taps fall on whole pixels.
        """
        ratio, nominal = placement.ratio, placement.nominal
        if placement.aligned and not deformed:
            unmoved = cls.in_place(placement, actual.origin, geometry)
            if unmoved.to_output is None or centre is not None:
                return unmoved
        shown: Warp | None = actual if geometry == "msi" else nominal
        if centre is None and placement.aligned and geometry == "hsi":
            centre, shown = nominal.origin, None
        elif centre is None:
            centre = np.full(2, (ratio - 1) / 2)
        padding = np.zeros((2, 2), int) if shown is None else _padding(shown, placement, shape)
        working = warp.coords(tuple(ratio * (shape[:2] + padding.sum(axis=1))))
        sources = actual((working - centre) / ratio - padding[:, 0])
        return cls(ratio, centre, padding, sources, shown)

    def resample(self, image: Array) -> Array:
        """Move an image from the MSI's grid to this one."""
        return image if self.sources is None else warp.resample(image, self.sources)

    def resample_mask(self, mask: Array) -> Array:
        """The same for a mask."""
        return mask if self.sources is None else warp.nearest(mask, self.sources)

    def beyond(self, shape: tuple[int, ...]) -> Array | None:
        """Mark the working pixels that lie well off an MSI of this shape, if there are any."""
        if self.sources is None:
            return None
        # So near the edge, the mirror image is as good a guess as a blur makes there anyway.
        off = ~warp.within(self.sources, shape, self.ratio / 2)
        return off if off.any() else None

    def clear_of_edge(self, shape: tuple[int, ...], operators: Operators) -> Array:
        """Mark the HSI pixels that cover no ground beyond a resampled MSI of this shape."""
        if self.sources is None:
            return np.ones((len(operators.u1), len(operators.u2)), bool)
        off = ~warp.within(self.sources, shape)
        return operators.spatial(off[..., None].astype(float))[..., 0] < OVER_THE_EDGE

    def images(self, images: Images) -> Images:
        """Bring a pair onto this grid."""
        return Images(
            np.pad(images.hsi, (*self.padding, (0, 0)), "edge"),
            np.pad(images.hsi_valid, self.padding),
            self.resample(images.msi),
            self.resample_mask(images.msi_valid),
        )

    def from_hsi(self, where: Array) -> Array:
        """Convert coordinates in the HSI to coordinates on this grid."""
        return (where + self.padding[:, 0]) * self.ratio + self.centre


def _padding(shown: Warp, placement: Placement, shape: tuple[int, ...]) -> Array:
    coords = placement.output_coords()
    reached = shown.inverse(np.vstack([coords[0], coords[-1], coords[:, 0], coords[:, -1]]))
    missing = np.column_stack([-0.5 - reached.min(axis=0), reached.max(axis=0) + 0.5 - shape[:2]])
    return np.maximum(np.ceil(missing), 0).astype(int)
