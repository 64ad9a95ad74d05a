"""Choose the response and the units, and with them what the blur finds beyond the edge."""

from dataclasses import dataclass

import numpy as np

from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.model import Response
from loglrtr._toolbox.calibration.radiometry import response
from loglrtr._types import Array

#: The images contradict a response if their own estimate removes this fraction of its misfit,
#: and if that misfit is this fraction of the MSI's variance, or more.
_CONTRADICTION, _LEAST_MISFIT = 0.6, 2e-3


@dataclass(frozen=True, eq=False)
class Spectral:
    response: Response
    #: Which of the candidate views of the MSI fits best.
    view: int
    estimated: tuple[str, ...]


def choose(
    hsi: Array,
    views: list[Array],
    valid: Array,
    inner: Array,
    known: Response | None,
    handicap: float = 1.0,
) -> Spectral:
    """``views`` are the MSI degraded under each boundary, and ``inner`` keeps clear of the edge.

    The misfit of the first view counts ``handicap`` times.
    """
    spectra = hsi[valid]
    srf = response.estimate(hsi[inner], views[-1][inner]) if known is None else known.srf
    lines = [response.with_line(srf, spectra, view[valid]) for view in views]
    misfits = [
        response.errors(line, spectra, view[valid]).sum()
        for line, view in zip(lines, views, strict=True)
    ]
    # The first, the paper's circular blur, stands unless mirrored edges clearly fit better.
    best = len(views) - 1 if misfits[-1] < handicap * misfits[0] * (1 - 1e-6) else 0
    if known is None:
        return Spectral(lines[best], best, ("srf", "gain", "bias"))
    if response.units_hold(known, lines[best], spectra, views[best][valid]):
        return Spectral(known, best, ())
    return Spectral(lines[best], best, ("gain", "bias"))


def contradictions(given: Response, hsi: Array, degraded: Array, valid: Array) -> tuple[str, ...]:
    """Return a warning if an estimated response fits held-out pixels far better."""
    if valid.sum() < subspace.LEAST_PIXELS:
        return ()
    target = hsi @ given.srf.T
    before, after = np.zeros((2, *degraded.shape))
    half = subspace.chessboard(valid.shape)
    for fold in half, ~half:
        spectra, msi_pixels = hsi[valid & ~fold], degraded[valid & ~fold]
        if len(spectra) < subspace.LEAST_PIXELS / 4:
            return ()
        for srf, errors in (given.srf, before), (response.estimate(spectra, msi_pixels), after):
            line = response.with_line(srf, spectra, msi_pixels)
            errors[fold] = response.errors(line, hsi[fold], degraded[fold]) / line.gain**2
    variances = degraded[valid].var(axis=0) + 1e-12 * np.mean(target**2) + 1e-300
    wrong = [
        str(band + 1)
        for band in range(degraded.shape[2])
        if before[valid, band].mean() > _LEAST_MISFIT * variances[band]
        and subspace.gain(before[..., band] ** 0.5, after[..., band] ** 0.5, valid)
        > 1 - (1 - _CONTRADICTION) ** 0.5
    ]
    if not wrong:
        return ()
    return (
        f"The images contradict the stated srf for MSI band {', '.join(wrong)}. Check the sensor, "
        "the order of the bands and the wavelengths, or leave srf out to have it estimated.",
    )
