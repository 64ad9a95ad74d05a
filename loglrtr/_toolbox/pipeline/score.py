"""Score images of any size, block by block, over the values that both of them have."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from loglrtr import _checks, metrics
from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import xarrays
from loglrtr._toolbox.files.cube import STRIP_VALUES, Cube, Source
from loglrtr._types import Array

#: A block is read with this many more rows and columns, which its last windows extend into.
_OVERLAP = metrics.UIQI_SIDE - 1
#: In a block with a shorter side, most of the work would go on that overlap.
_LEAST_SIDE = 96


def _spans(size: int, side: int) -> list[tuple[slice, slice]]:
    """Cut an axis into the parts to read, each with the part of it that is the block's own."""
    *starts, last = range(0, max(size - 2 * _OVERLAP, 1), side)
    inner = [(slice(start, start + side + _OVERLAP), slice(side)) for start in starts]
    return [*inner, (slice(last, size), slice(None))]


def _finite(values: Array, name: str) -> Array:
    if np.isinf(values).any():
        raise InputError(f"The {name} has infinite values. Make them NaN to leave them out.")
    return np.array(values, dtype=float)


def score_sources(
    reference: Source, estimate: Source, ratio: float, peak: float | None
) -> dict[str, float]:
    """Score two images that may still be on disk."""
    metrics.check_shapes(reference.shape, estimate.shape)
    _checks.number(ratio, "ratio", above=0)
    if reference.meta.transform is not None and estimate.meta.transform is not None:
        from loglrtr._toolbox.files.formats import stack

        if not stack.same_grid(reference, estimate):
            warn("The two images lie on different map grids, but are compared pixel by pixel.")
    low, high, known = 0.0, -np.inf, 0
    for _, strip in reference.strips():
        values = _finite(strip[~np.isnan(strip)], "reference")
        low, high, known = values.min(initial=low), values.max(initial=high), known + values.size
    peak = max(high, 1.0) if peak is None else _checks.number(peak, "peak", above=0)
    rows, columns, bands = reference.shape
    height = max(STRIP_VALUES // (columns * bands), _LEAST_SIDE)
    width = max(STRIP_VALUES // (min(height, rows) * bands), _LEAST_SIDE)
    totals, angle_sum, angle_count = np.zeros((2, 4, bands)), 0.0, 0
    for down, along in product(_spans(rows, height), _spans(columns, width)):
        box, own = (down[0], along[0]), (down[1], along[1])
        truth = _finite(reference.window(*box), "reference") / peak
        guess = _finite(estimate.window(*box), "estimate").clip(low, max(high, peak)) / peak
        missing = np.isnan(truth) | np.isnan(guess)
        truth[missing] = guess[missing] = np.nan
        totals += metrics.band_sums(truth, guess, own)
        truth[missing] = guess[missing] = 0
        angles = metrics.angle_map(truth[own], guess[own])
        angle_sum += np.nansum(angles)
        angle_count += int(np.sum(~np.isnan(angles)))
    _report_gaps(totals[1, 0], known)
    mean_angle = np.array([angle_sum / angle_count if angle_count else np.nan])
    return metrics.summarise(metrics.scores_from_sums(totals, ratio), mean_angle)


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
