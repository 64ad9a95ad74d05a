"""Stripes and dead detector elements in the HSI.

A push-broom sensor has one element for each column and band. A faulty one shifts that band
along the whole column, which takes the spectra there out of the space that all others lie in.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from loglrtr._pca import principal_axes
from loglrtr._types import Array

#: Fewer bands have no room outside the scene's own spectra, and fewer rows no clear median.
_LEAST_BANDS, _LEAST_ROWS = 12, 12
#: The scene's spectra are taken to span at most this many directions, or a third of the bands.
_COMPONENTS = 12
#: A stripe stands this many standard deviations out. Pure noise does so once in 150,000.
_THRESHOLD = 4.5
#: And it shows in each half of its column at this fraction of that strength, or more.
_IN_EACH_HALF = 0.5
#: An edge along a column also leaves the space, where the bands are not equally sharp. So a
#: stripe beside one must be this fraction of its height.
_OF_AN_EDGE = 0.15
#: The optics spread the scene over neighbouring columns, but not a stripe. So most stripes
#: must show in the next column at under this fraction of their strength.
_ECHO = 0.25
#: A dead element's value is rare: at most this fraction of its band's other pixels has it.
_OF_THE_BAND = 0.05
#: The most bands of one column that can be faulty, as a fraction.
_MOST_BANDS = 0.3
#: Stripes are corrected only if, in all, they have this fraction of the power of the noise.
_LEAST_POWER = 0.05


class Destriped(NamedTuple):
    hsi: Array
    #: How many detector elements were corrected, and how many of those were dead.
    elements: int
    dead: int


def _spectral_space(hsi: Array, valid: Array) -> tuple[Array, Array]:
    """Return each band's noise, and the directions of the scene's spectra in those units.

    Both come from differences within the columns, in which a stripe cancels.
    """
    lags = 1, len(hsi) // 3
    steps = np.vstack([(hsi[n:] - hsi[:-n])[valid[n:] & valid[:-n]] for n in lags])
    steps = steps[:: len(steps) // 20_000 + 1] / np.sqrt(2)
    count = min(_COMPONENTS, hsi.shape[2] // 3)
    axes = principal_axes(steps, count)
    residual = np.mean((steps - steps @ axes @ axes.T) ** 2, axis=0)
    variances = residual / np.maximum(1 - np.sum(axes**2, axis=1), 0.1)
    noise = np.sqrt(np.maximum(variances, 0.25 * np.median(variances)) + 1e-300)
    axes = principal_axes(steps / noise, count)
    power = np.mean((steps / noise @ axes) ** 2, axis=0)
    return noise, axes[:, power > 1.5 * (1 + np.sqrt(len(noise) / len(steps))) ** 2]


def _column_medians(values: Array, valid: Array) -> Array:
    if valid.all():
        ordered = np.sort(values, axis=0)  # Several times quicker than np.median.
        return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    masked = np.ma.masked_array(values, np.broadcast_to(~valid[..., None], values.shape))
    return np.ma.median(masked, axis=0).filled(0)


def _standing_out(medians: Array) -> Array:
    """Remove what a column shares with its neighbours: that is the scene."""
    return medians - ndimage.median_filter(medians, (9, 1), mode="mirror")


def _signatures(axes: Array, bands: list[int]) -> Array:
    """Return, as columns, what a unit offset in each of these bands leaves outside the space."""
    design = -axes @ axes[bands].T
    design[bands, np.arange(len(bands))] += 1
    return design


def _suspects(departure: Array, axes: Array, chance: float) -> list[int]:
    """Explain a column's departure from the space by few bands, chosen greedily."""
    chosen: list[int] = []
    spread = chance * np.sqrt(np.maximum(1 - np.sum(axes**2, axis=1), 0.05))
    residual = departure - axes @ (axes.T @ departure)
    whole = residual
    while len(chosen) < _MOST_BANDS * len(departure):
        band = int(np.argmax(np.abs(residual) / spread))
        if abs(residual[band]) < _THRESHOLD * spread[band] or band in chosen:
            break
        chosen.append(band)
        design = _signatures(axes, chosen)
        residual = whole - design @ np.linalg.lstsq(design, whole)[0]
    return chosen


def _striped(white: Array, valid: Array, axes: Array) -> Array:
    """Mark the striped (column, band) elements of an image that is in units of its noise."""
    inside = white @ axes @ axes.T
    middle = len(white) // 2
    departures = np.array(
        [
            _standing_out(_column_medians((white - inside)[rows], valid[rows]))
            for rows in (slice(None), slice(middle), slice(middle, None))
        ]
    )
    steps = np.abs(np.diff(_column_medians(inside, valid), axis=0)).mean(axis=1)
    edges = np.maximum(np.append(steps, 0), np.append(0, steps))
    found, counts = np.zeros(white.shape[1:], bool), valid.sum(axis=0)
    alone = found.copy()
    for column in np.flatnonzero(counts >= _LEAST_ROWS):
        # The median of n values of unit noise has the standard deviation 1.25 / sqrt(n).
        bands = _suspects(departures[0, column], axes, 1.25 / np.sqrt(counts[column]))
        if not bands:
            continue
        design = _signatures(axes, bands)
        offsets, first, second = np.linalg.lstsq(design, departures[:, column].T)[0].T
        in_both = np.minimum(first * offsets, second * offsets) > _IN_EACH_HALF * offsets**2
        held = in_both & (np.abs(offsets) > _OF_AN_EDGE * edges[column])
        beside = [n for n in (column - 1, column + 1) if 0 <= n < len(found)]
        echo = np.abs(np.linalg.lstsq(design, departures[0, beside].T)[0]).max(axis=1, initial=0)
        found[column, bands] = held
        alone[column, bands] = held & (echo < _ECHO * np.abs(offsets))
    return found if alone.sum() > found.sum() / 2 else np.zeros_like(found)


def _dead(hsi: Array, valid: Array) -> Array:
    """Mark the elements that give one value throughout, unlike the other bands and columns."""
    lowest = np.min(hsi, axis=0, where=valid[..., None], initial=np.inf)
    stuck = lowest == np.max(hsi, axis=0, where=valid[..., None], initial=-np.inf)
    stuck &= (valid.sum(axis=0) >= _LEAST_ROWS)[:, None]
    stuck &= stuck.mean(axis=1, keepdims=True) < _MOST_BANDS
    for column, band in np.argwhere(stuck):
        # A band that is clipped or empty has that value in other columns too.
        stuck[column, band] = np.mean(hsi[valid, band] == lowest[column, band]) < (
            _OF_THE_BAND + 2 / hsi.shape[1]
        )
    return stuck


def _interpolated(hsi: Array, dead: Array) -> Array:
    """Interpolate the dead elements from the bands on either side."""
    result, bands = hsi.copy(), np.arange(hsi.shape[2])
    for column in np.flatnonzero(dead.any(axis=1)):
        live = ~dead[column]
        line = make_interp_spline(bands[live], hsi[:, column, live], k=1, axis=1)
        result[:, column, ~live] = line(np.clip(bands[~live], *bands[live][[0, -1]]))
    return result


def _correct_columns(hsi: Array, guess: Array, valid: Array, known: Array) -> tuple[Array, Array]:
    """Return the corrected image and its faulty elements, which include the ``known`` ones.

    ``guess`` is the image as corrected so far. It gives the space of the spectra.
    """
    noise, axes = _spectral_space(guess, valid)
    centre = np.median(guess[valid], axis=0)
    faulty = known | _striped((guess - centre) / noise, valid, axes)
    corrected = hsi.copy()
    for column in np.flatnonzero(faulty.any(axis=1)):
        bad, white = faulty[column], (hsi[:, column] - centre) / noise
        mixtures = np.linalg.lstsq(axes[~bad], white[:, ~bad].T)[0]
        predicted = (axes[bad] @ mixtures).T * noise[bad] + centre[bad]
        for band, target in zip(np.flatnonzero(bad), predicted.T, strict=True):
            corrected[:, column, band] = _matched(hsi[:, column, band], target, valid[:, column])
    return corrected, faulty


def _matched(values: Array, target: Array, rows: Array) -> Array:
    """Undo an element's offset, and its gain if that is clearly wrong; replace a dead one."""
    x, y = target[rows] - target[rows].mean(), values[rows] - values[rows].mean()
    if np.ptp(values[rows]) == 0 or not x.any():
        return target
    gain = x @ y / (x @ x)
    if abs(gain - 1) < _THRESHOLD * np.std(y - gain * x) / np.linalg.norm(x):
        return values - np.median((values - target)[rows])
    if gain < 0.5:  # Dividing by it would double the noise.
        return target
    return (values - values[rows].mean()) / gain + target[rows].mean()


def destripe(hsi: Array, valid: Array) -> Destriped | None:
    """Correct stripes along the columns, or else along the rows; None if there are hardly any."""
    if hsi.shape[2] < _LEAST_BANDS:
        return None
    for transposed in False, True:
        image, mask = (hsi.swapaxes(0, 1), valid.T) if transposed else (hsi, valid)
        if len(image) < _LEAST_ROWS or np.sum(mask[1:] & mask[:-1]) < 8 * _COMPONENTS:
            continue
        dead = _dead(image, mask)
        corrected, faulty = _correct_columns(image, _interpolated(image, dead), mask, dead)
        if not faulty.any():
            continue
        noise, _ = _spectral_space(corrected, mask)
        if np.mean(((corrected - image) / noise)[mask] ** 2) < _LEAST_POWER:
            continue
        # Once more, since the faults had distorted the space of the spectra and hidden weaker ones.
        corrected, faulty = _correct_columns(image, corrected, mask, faulty)
        corrected = np.ascontiguousarray(corrected.swapaxes(0, 1) if transposed else corrected)
        return Destriped(corrected, int(faulty.sum()), int(dead.sum()))
    return None
