"""Score images of any size, block by block, over the values that both of them have."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from loglrtr import _checks, metrics
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import xarrays
from loglrtr._toolbox.files.cube import STRIP_VALUES, Cube, Source
from loglrtr._toolbox.files.formats import stack
from loglrtr._types import Array

#: A block is read with this many more rows and columns, which its last windows reach into.
_REACH = metrics.UIQI_SIDE - 1
#: In a block with a shorter side, most of the work would go on that reach.
_LEAST_SIDE = 96
#: So many bands fill a few lines of the processor's cache.
_GROUP = 32


class _Span(NamedTuple):
    """Along one axis: the pixels to read, and how many of them are the block's own."""

    read: slice
    own: int


@dataclass
class _Mean:
    """The mean of each band's values, or of all values, that are not NaN."""

    total: Array
    count: Array

    @classmethod
    def of(cls, bands: int) -> "_Mean":
        return cls(np.zeros(bands), np.zeros(bands, int))

    def add(self, band: int, values: Array) -> None:
        known = values[~np.isnan(values)]
        self.total[band] += known.sum()
        self.count[band] += known.size

    def value(self) -> Array:
        undefined = np.full_like(self.total, np.nan)
        return np.divide(self.total, self.count, out=undefined, where=self.count > 0)


def _spans(size: int, side: int) -> list[_Span]:
    """Cut an axis so that each window starts in one block, and no block is smaller than one."""
    # A last block with fewer windows than its reach would be nearly all overhead.
    starts = list(range(0, max(size - 2 * _REACH, 1), side))
    inner = [_Span(slice(start, start + side + _REACH), side) for start in starts[:-1]]
    return [*inner, _Span(slice(starts[-1], size), size - starts[-1])]


def _blocks(shape: tuple[int, int, int]) -> Iterator[tuple[_Span, _Span]]:
    rows, columns, bands = shape
    height = max(STRIP_VALUES // (columns * bands), _LEAST_SIDE)
    width = max(STRIP_VALUES // (min(height, rows) * bands), _LEAST_SIDE)
    for down in _spans(rows, height):
        for along in _spans(columns, width):
            yield down, along


def _range(source: Source) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for _, strip in source.strips():
        finite = strip[np.isfinite(strip)].astype(float)
        low, high = finite.min(initial=low), finite.max(initial=high)
    return float(low), float(high)


def _window(source: Source, name: str, down: _Span, along: _Span) -> Array:
    part = np.array(source.window(down.read, along.read), dtype=float)
    if np.isinf(part).any():
        raise InputError(f"The {name} has infinite values. Make them NaN to leave them out.")
    return part


def _planes(cube: Array) -> Iterator[Array]:
    """Yield each band as an array of its own. One at a time, each would read the whole cube."""
    for first in range(0, cube.shape[2], _GROUP):
        group = cube[..., first : first + _GROUP].copy()
        yield from np.ascontiguousarray(np.moveaxis(group, 2, 0))


def score_sources(
    reference: Source, estimate: Source, ratio: float, peak: float | None
) -> dict[str, float]:
    """Score two images that may still be on disk."""
    metrics.check_shapes(reference.shape, estimate.shape)
    _checks.number(ratio, "ratio", above=0)
    is_mapped = reference.meta.transform is not None and estimate.meta.transform is not None
    if is_mapped and not stack.same_grid(reference, estimate):
        warn("The two images lie on different map grids, but are compared pixel by pixel.")
    low, high = _range(reference)
    peak = max(high, 1.0) if peak is None else _checks.number(peak, "peak", above=0)
    bands = reference.shape[2]
    errors, levels, ssim, uiqi = (_Mean.of(bands) for _ in range(4))
    angles, known = _Mean.of(1), 0
    for down, along in _blocks(reference.shape):
        own = slice(down.own), slice(along.own)
        truth = _window(reference, "reference", down, along)
        guess = _window(estimate, "estimate", down, along)
        known += int(np.count_nonzero(~np.isnan(truth[own])))
        truth /= peak
        guess /= peak
        np.clip(guess, min(low / peak, 0.0), max(high / peak, 1.0), out=guess)
        missing = np.isnan(truth) | np.isnan(guess)
        truth[missing] = guess[missing] = np.nan
        for band, (x, y) in enumerate(zip(_planes(truth), _planes(guess), strict=True)):
            errors.add(band, (x - y)[own] ** 2)
            levels.add(band, x[own])
            ssim.add(band, metrics.ssim_map(x, y)[own])
            uiqi.add(band, metrics.uiqi_map(x, y)[own])
        truth[missing] = guess[missing] = 0
        angles.add(0, metrics.angle_map(truth[own], guess[own]))
    _report_gaps(errors.count, known)
    used = errors.count > 0
    psnr, ergas = metrics.pixel_scores(errors.value()[used], levels.value()[used], ratio)
    by_band = {"psnr": psnr, "ssim": ssim.value(), "ergas": ergas, "uiqi": uiqi.value()}
    return metrics.summarise(by_band, angles.value())


def _report_gaps(scored: Array, known: int) -> None:
    """An estimate could gain by leaving out what is hard, so say how much it lacks."""
    if not scored.any():
        raise InputError("The two images have no valid value in common. Check their nodata.")
    if scored.sum() < known:
        empty = np.count_nonzero(scored == 0)
        warn(
            f"Leaving out {100 * (1 - scored.sum() / known):.3g}% of the reference's values, "
            "which are nodata in the estimate."
            + (f" {empty} bands are nodata throughout." if empty else "")
        )


def score(
    reference: ArrayLike | Cube,
    estimate: ArrayLike | Cube,
    ratio: float = 8,
    *,
    peak: float | None = None,
) -> dict[str, float]:
    """Score an estimate against the true scene.

    Parameters
    ----------
    reference, estimate
        Arrays of shape ``(rows, columns, bands)``, :class:`Cube` objects or DataArrays. The
        estimate is clipped to ``[0, peak]``, or to the range of the reference where that is
        wider. A value that is NaN or nodata in either is left out, with each window that holds it.
    ratio
        The ratio of the two pixel sizes. Only ERGAS depends on it.
    peak
        The value of white. By default 1, or the reference's maximum if that is larger.

    Returns
    -------
    dict
        ``psnr`` (dB), ``ssim`` (11 x 11 Gaussian window) and ``uiqi`` (32 x 32 window)
        are means over bands. ``ergas`` leaves out bands whose mean is zero, and
        ``sam`` (degrees) leaves out pixels where either spectrum is zero.

    Examples
    --------
    >>> scene = np.full((32, 32, 4), 0.5)
    >>> round(score(scene, scene + 0.01)["psnr"], 6)
    40.0
    """
    return score_sources(xarrays.as_source(reference), xarrays.as_source(estimate), ratio, peak)
