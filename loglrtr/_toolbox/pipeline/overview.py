"""Register a large scene as a whole, at reduced size, so that its tiles get the right windows."""

from dataclasses import dataclass, replace

import numpy as np

from loglrtr._toolbox.calibration.geometry import initial, warp
from loglrtr._toolbox.calibration.geometry.pyramid import binned
from loglrtr._toolbox.calibration.geometry.search import Motion
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._toolbox.calibration.model import Placement
from loglrtr._toolbox.calibration.parameters import UserParameters
from loglrtr._toolbox.files.cube import STRIP_VALUES, Source
from loglrtr._toolbox.pipeline import gaps
from loglrtr._toolbox.pipeline.gaps import Bands, NoOverlapError
from loglrtr._toolbox.pipeline.layout import covering, outline
from loglrtr._toolbox.pipeline.overlap import ABSORBED, Overlap, Window, read_box
from loglrtr._types import Array, Box

#: The reduced HSI has about this many pixels, and no side under the second number if it can.
_PIXELS, _LEAST_SIDE = 96**2, 24
#: A strip that is more times longer than wide cannot be reduced enough: the search would cost
#: more than the fusion. Its tiles align themselves, and a rotation would part the images anyway.
_MOST_OBLONG = 16
#: The reduced MSI is about this many times finer.
_RATIO = 3


@dataclass(frozen=True, eq=False)
class _Reduction:
    """Squares of ``factor`` pixels on a side, within ``box``."""

    box: Box
    factor: int

    def to_full(self, where: Array) -> Array:
        return where * self.factor + (self.factor - 1) / 2 + [part.start for part in self.box]

    def to_reduced(self, where: Array) -> Array:
        return (where - self.to_full(np.zeros(2))) / self.factor

    def read(self, source: Source) -> Array:
        rows, columns = self.box
        values = (columns.stop - columns.start) * source.shape[2] * self.factor
        height = self.factor * max(STRIP_VALUES // values, 1)
        tops = range(rows.start, rows.stop - self.factor + 1, height)
        boxes = ((slice(top, min(top + height, rows.stop)), columns) for top in tops)
        return np.vstack([binned(read_box(source, box)[0], self.factor) for box in boxes])


@dataclass(frozen=True, eq=False)
class _FullSize:
    """A :class:`Map` between two images, from one between their reductions."""

    reduced: Warp
    hsi: _Reduction
    msi: _Reduction

    def __call__(self, where: Array) -> Array:
        return self.msi.to_full(self.reduced(self.hsi.to_reduced(where)))

    def inverse(self, where: Array) -> Array:
        return self.hsi.to_full(self.reduced.inverse(self.msi.to_reduced(where)))


def _register(
    overlap: Overlap, bands: Bands, coarse: _Reduction, fine: _Reduction
) -> tuple[initial.InitialFit, Array]:
    """Register the two reductions. Return the coordinates in the full HSI of its reduction too."""
    hsi, msi = coarse.read(overlap.hsi), fine.read(overlap.msi)
    coords = coarse.to_full(warp.coords(hsi.shape))
    start = Warp.through(fine.to_reduced(overlap.layout.nominal(coords)))
    whole = slice(0, msi.shape[0]), slice(0, msi.shape[1])
    placement = Placement(_RATIO, start, start, False, overlap.layout.mapped, whole)
    images = gaps.set_aside(Window(hsi, msi, np.isnan(hsi), placement), bands)
    return initial.estimate(images, start, frozenset({"alignment", "tone"}), None), coords


def look(overlap: Overlap, bands: Bands, user: UserParameters) -> tuple[Overlap, Motion | None]:
    """Register the whole scene, unless the caller has ruled that out or it is a long strip.

    Return the pair, to be read where the HSI really lies; and any motion beyond the limits.
    """
    nominal, fine_box = overlap.layout.nominal, overlap.pixels(overlap.whole)
    coarse_box = covering(nominal.inverse(outline(fine_box)), overlap.hsi.shape)
    sides = [part.stop - part.start for part in coarse_box]
    if "alignment" not in user.allowed or min(sides) < max(2, max(sides) / _MOST_OBLONG):
        return overlap, None
    factor = max(min(round(np.sqrt(np.prod(sides) / _PIXELS)), min(sides) // _LEAST_SIDE), 1)
    coarse = _Reduction(coarse_box, factor)
    fine = _Reduction(fine_box, max(factor * overlap.ratio // _RATIO, 1))
    try:
        first, coords = _register(overlap, bands, coarse, fine)
    except NoOverlapError:
        return overlap, None
    if not first.matched:
        return overlap, first.obstacle and first.obstacle.in_pixels_of(factor)
    found = _FullSize(first.registration.warp, coarse, fine)
    displacement = found(coords) - nominal(coords)
    if first.registration.deformed and np.abs(displacement).max() > ABSORBED * overlap.ratio:
        return replace(overlap, guess=found), None
    if not user.may_shift:
        return overlap, None  # A stated shift stands, and is checked in a tile.
    return overlap.shifted(tuple(displacement.mean(axis=(0, 1)))), None
