"""What two images share, read as matching windows."""

from dataclasses import dataclass, replace

import numpy as np

from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._toolbox.calibration.model import Placement
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._toolbox.pipeline.layout import Axis, Layout, Map, covering, layout, outline
from loglrtr._types import Array, Box

#: HSI pixels read around a window that is not aligned, so that its edge has neighbours.
_MARGIN = 2
#: A window absorbs a shift of this many HSI pixels: if it is aligned, and if it has a margin.
_ABSORBED_ALIGNED, ABSORBED = 0.6, 1.5


@dataclass(frozen=True, eq=False)
class Window:
    """All that one fusion needs. NaN marks what is missing."""

    hsi: Array
    msi: Array
    #: Where the HSI's file itself has nodata.
    holes: Array
    placement: Placement
    #: The output's pixels that the georeferencing puts off the HSI, if there are any.
    off_hsi: Array | None = None

    def astype(self, dtype: type) -> "Window":
        """Return the window with its images in another floating-point type."""
        return replace(self, hsi=self.hsi.astype(dtype), msi=self.msi.astype(dtype))


def read_box(source: Source, box: Box) -> tuple[Array, Array]:
    """Read a box that may leave the image; return it, NaN outside, and where it is inside."""
    rows, columns = (
        slice(max(part.start, 0), min(part.stop, limit))
        for part, limit in zip(box, source.shape, strict=False)
    )
    result = np.full((*_sizes(box), source.shape[2]), np.nan)
    inside = np.zeros(_sizes(box), bool)
    if rows.start < rows.stop and columns.start < columns.stop:
        part = _moved((rows, columns), -_start(box))
        result[part], inside[part] = source.window(rows, columns), True
    if source.meta.bad_bands is not None:
        result[..., np.asarray(source.meta.bad_bands, dtype=bool)] = np.nan
    return result, inside


def _start(box: Box) -> Array:
    return np.array([part.start for part in box])


def _sizes(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def _moved(box: Box, by: Array) -> Box:
    rows, columns = (slice(p.start + int(n), p.stop + int(n)) for p, n in zip(box, by, strict=True))
    return rows, columns


def _at_least_two(box: Box) -> Box:
    """Widen an empty or thin box, so that a map can be fitted through its pixels."""
    rows, columns = (slice(part.start, max(part.stop, part.start + 2)) for part in box)
    return rows, columns


@dataclass(frozen=True, eq=False)
class _Shifted:
    """A :class:`Map` plus a shift in MSI pixels."""

    nominal: Map
    shift: Array

    def __call__(self, where: Array) -> Array:
        return self.nominal(where) + self.shift

    def inverse(self, where: Array) -> Array:
        return self.nominal.inverse(where - self.shift)


@dataclass(frozen=True)
class Overlap:
    """Boxes count cells: squares of ``ratio`` output pixels on a side."""

    hsi: Source
    msi: Source
    layout: Layout
    #: The image whose geometry the output follows.
    geometry: str = "msi"
    #: Where the HSI really lies, if a look at the whole scene found that far from the layout.
    guess: Map | None = None
    #: The same for an aligned HSI that is only shifted: by how many of its own pixels.
    whole_shift: tuple[int, ...] = (0, 0)

    @classmethod
    def of(cls, hsi: Source, msi: Source) -> "Overlap":
        """Align by georeferencing if both images have it, else by their shapes."""
        return cls(hsi, msi, layout(hsi, msi))

    @property
    def ratio(self) -> int:
        return self.layout.ratio

    @property
    def cells(self) -> tuple[int, int]:
        return self.layout.axes[0].cells, self.layout.axes[1].cells

    @property
    def whole(self) -> Box:
        return slice(0, self.cells[0]), slice(0, self.cells[1])

    @property
    def keep(self) -> Box:
        return self.layout.axes[0].keep, self.layout.axes[1].keep

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the output."""
        rows, columns = _sizes(self.keep)
        return rows, columns, self.hsi.shape[2]

    @property
    def output(self) -> Box:
        """The MSI pixels of the output."""
        return _moved(self.keep, _start(self.pixels(self.whole)))

    def part(self, box: Box) -> "Overlap":
        """Return the overlap within a box of cells."""
        axes, first = [], self.layout.first
        for axis, cells in zip(self.layout.axes, box, strict=True):
            start, stop = self.ratio * cells.start, self.ratio * cells.stop
            keep = slice(max(axis.keep.start - start, 0), min(axis.keep.stop, stop) - start)
            axes.append(Axis(axis.fine + start, cells.stop - cells.start, keep))
        first = first and tuple((first + _start(box)).tolist())
        return replace(self, layout=replace(self.layout, axes=axes, first=first))

    def pixels(self, box: Box) -> Box:
        """Return the MSI pixels of a box of cells."""
        rows, columns = (
            slice(axis.fine + self.ratio * part.start, axis.fine + self.ratio * part.stop)
            for axis, part in zip(self.layout.axes, box, strict=True)
        )
        return rows, columns

    def parts(self) -> tuple[Source, Source]:
        """Return the parts of the HSI and of the MSI that lie on each other."""
        fine = outline(self.pixels(self.whole))
        coarse = covering(self.layout.nominal.inverse(fine), self.hsi.shape)
        return self.hsi.part(*coarse), self.msi.part(*covering(fine, self.msi.shape))

    def shifted(self, shift: tuple[float, ...]) -> "Overlap":
        """Allow for an HSI that lies ``shift`` MSI pixels from where the layout has it.

        Windows then hold the pixels that show the same ground, and none that lies off the MSI.
        """
        steps = np.divide(shift, self.ratio)
        if self.layout.first is not None and self.geometry == "msi":
            if np.abs(steps).max() > _ABSORBED_ALIGNED:
                return replace(self, whole_shift=tuple(np.rint(steps).astype(int).tolist()))
        elif np.abs(steps).max() > ABSORBED:
            return replace(self, guess=_Shifted(self.layout.nominal, np.array(shift)))
        return self

    def read(self, box: Box) -> Window:
        """Return what is needed to fuse a box of cells."""
        if self.layout.first is None or self.guess is not None:
            return self._read_unaligned(self.pixels(box))
        coarse, fine = (
            _moved(box, np.subtract(self.layout.first, self.whole_shift)),
            self.pixels(box),
        )
        hsi, inside = read_box(self.hsi, coarse)
        origin = self.layout.nominal(_start(coarse)) - _start(fine)
        nominal = Warp(self.ratio * np.eye(2), origin.round(6))
        output = _moved(fine, -_start(fine))
        guess = nominal
        if any(self.whole_shift):
            guess = nominal.moved(np.multiply(self.ratio, self.whole_shift))
        placement = Placement(self.ratio, nominal, guess, True, self.layout.mapped, output)
        holes = ~np.isfinite(hsi) & inside[..., None]
        return Window(hsi, read_box(self.msi, fine)[0], holes, placement)

    def _read_unaligned(self, output: Box) -> Window:
        nominal = self.layout.nominal
        actual = self.guess or nominal
        shown = actual if self.geometry == "msi" else nominal
        coarse = _at_least_two(covering(shown.inverse(outline(output)), self.hsi.shape, _MARGIN))
        wanted = actual(outline(coarse))
        if self.geometry == "msi":
            wanted = np.vstack([wanted, outline(output)])
        fine = _at_least_two(covering(wanted, self.msi.shape))
        centres = warp.coords(_sizes(coarse)) + _start(coarse)
        declared = Warp.through(nominal(centres) - _start(fine))
        guess = declared if self.guess is None else Warp.through(actual(centres) - _start(fine))
        output = _moved(output, -_start(fine))
        placement = Placement(self.ratio, declared, guess, False, self.layout.mapped, output)
        off_hsi = None
        if self.layout.mapped:
            coords = declared.inverse(placement.output_coords()) + _start(coarse)
            off_hsi = ~warp.within(coords, self.hsi.shape)
        hsi, inside = read_box(self.hsi, coarse)
        holes = ~np.isfinite(hsi) & inside[..., None]
        return Window(hsi, read_box(self.msi, fine)[0], holes, placement, off_hsi)

    def meta(self, dtype: type) -> Cube:
        """Return the output's metadata: the HSI's bands on the MSI's grid."""
        source, steps = self.msi.meta, np.ones(2)
        row, column = (axis.fine + axis.keep.start for axis in self.layout.axes)
        geolocation = source.geolocation
        if geolocation is not None:
            geolocation = geolocation[row : row + self.shape[0], column : column + self.shape[1]]
        elif source.transform is None:
            ends = self.layout.nominal(np.array([[0.0, 0.0], [1.0, 1.0]]))
            source, steps = self.hsi.meta, 1 / (ends[1] - ends[0])
        transform = None
        if source.transform is not None:
            (a, b, c, d, e, f), (down, along) = source.transform[:6], steps.tolist()
            x, y = c + a * column + b * row, f + d * column + e * row
            transform = a * along, b * down, x, d * along, e * down, y
        is_unplaced = source is self.hsi.meta and source.geolocation is not None
        nodata = self.hsi.meta.nodata
        # A marker such as 0 could be a fused value too, and float32 cannot hold every marker.
        safe = nodata is not None and -3.5e38 < nodata <= -999
        return replace(
            self.hsi.meta,
            data=np.empty(0, dtype),
            nodata=nodata if safe else None,
            transform=transform,
            crs=None if is_unplaced else source.crs or self.hsi.meta.crs,
            geolocation=geolocation,
            srf=None,
        )
