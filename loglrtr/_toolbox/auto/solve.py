r"""Fusion with no settings. This is not the paper's model, and it has no tensor ring.

With pixels as rows, :math:`H = U_1 \otimes U_2` and white noise :math:`N`, the images are

.. math:: Y = H X + N_Y, \qquad Z = X U_3^T + N_Z + E ,

where :math:`E` is whatever the sensor model gets wrong. The scene is taken to be a linear map
of the denoised MSI :math:`\hat Z`, plus a Gaussian process in a few spectral directions :math:`V`:

.. math::

    X = [\hat Z, 1]\, A + F V^T, \qquad
    \operatorname{cov}\big(F(p), F(q)\big) = \sum_t w_t\, S_t(p - q)\, \phi_t(p)^T \phi_t(q) .

The features :math:`\phi_t` come from the MSI, and :math:`S_t` falls with distance. The result is
the mean of :math:`X` given :math:`Y`, found step by step:

1. ``denoise.py`` gives :math:`\hat Z`, and ``tight.py`` then :math:`A`, :math:`V` and, through
   ``kriging.py``, :math:`F`. That is right when :math:`E = 0`.
2. ``loose.py`` keeps only distance in the covariance, and shrinks :math:`A` by how little it
   explains. That is safe whatever :math:`E` is.
3. The share ``caution`` of the second is mixed with the first. It grows from 0 to 1 with the
   size of :math:`E`, which calibration has measured.
4. ``uncertainty.py`` estimates the error that is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loglrtr._solver.iterate import Iterate, relative_change
from loglrtr._toolbox.auto import loose, tight, uncertainty
from loglrtr._toolbox.auto.denoise import Denoised, Mapper, denoise
from loglrtr._toolbox.auto.evidence import LEFT_BY_DENOISING, Evidence
from loglrtr._toolbox.auto.settings import AutoSettings
from loglrtr._toolbox.calibration import agreement
from loglrtr._toolbox.calibration.calibrate import Calibrated
from loglrtr._toolbox.calibration.noise import levels as noise
from loglrtr._types import Array

STAGES = 3
#: No band of the HSI is taken to have less noise than this, or than this share of the median.
_LEAST_NOISE, _LEAST_OF_MEDIAN = 1e-5, 0.03
#: The share of a real MSI's apparent noise that is taken to be texture.
_TEXTURE = 0.7
#: The caution at three model errors. The two estimators err differently, so on every real pair
#: that we have a mixture beats both.
_MODEL_ERRORS, _CAUTIONS = (agreement.TIGHT, agreement.LOOSE, 0.3), (0, 0.6, 1)


class Estimate(NamedTuple):
    """An iterate, with what only ``auto`` knows of it."""

    iterate: Iterate
    #: The expected RMS error over the bands, at each pixel of the last iterate.
    error: Array | None = None
    #: The share of the MSI's detail that was used, over the scene as a whole.
    detail_used: float = 1.0


@dataclass(frozen=True, eq=False)
class Scaled:
    """A calibrated pair divided by ``scale``, with no gap left in its HSI."""

    hsi: Array
    msi: Array
    scale: float
    pair: Calibrated


def _rounded(values: Array) -> Array:
    """Hide the last bits, which a change of units alters: they could regroup the patches."""
    return values.astype(np.float32).astype(float)


def _caution(model_error: float) -> float:
    return float(np.interp(np.log(model_error + 1e-30), np.log(_MODEL_ERRORS), _CAUTIONS))


def _noise(problem: Scaled, s: AutoSettings, caution: float) -> tuple[Array, Array]:
    pair = problem.pair
    alone = _rounded(pair.sigmas[0] / problem.scale), _rounded(pair.sigmas[1] / problem.scale)
    hsi, msi = _rounded(problem.hsi), _rounded(problem.msi)
    found = noise.capped(alone, hsi, msi, pair.fitted.sensors.operators, pair.trusted)
    return (
        found[0] if s.hsi_noise is None else s.hsi_noise,
        # A loose pair's disagreement caps nothing, and texture passes for noise.
        found[1] * (1 - caution * _TEXTURE) if s.msi_noise is None else s.msi_noise,
    )


def _evidence(
    problem: Scaled, s: AutoSettings, sigmas: tuple[Array, Array], mapper: Mapper
) -> tuple[Evidence, Array]:
    """Denoise the MSI where its noise is white: on its own grid. Return the noise left, too."""
    pair, grid = problem.pair, problem.pair.fitted.grid
    native = _rounded(pair.native / problem.scale)
    growth = pair.growth if s.msi_noise is None else None
    if growth is None:
        cleaned = denoise(native, sigmas[1], s.passes, s.seed, mapper)
    else:
        steadied = _rounded(growth.steadied(pair.native) / problem.scale)
        image, left = denoise(steadied, sigmas[1], s.passes, s.seed, mapper)
        image = growth.restored(image * problem.scale)
        cleaned = Denoised(image / problem.scale, left * growth.factor(image).mean(axis=2))
    change = grid.carry(cleaned.image - native)
    evidence = Evidence(
        _rounded(problem.hsi),
        _rounded(problem.msi) + (change if pair.slope is None else pair.slope * change),
        pair.fitted.sensors.operators,
        pair.trusted,
        np.maximum(sigmas[0], max(_LEAST_NOISE, _LEAST_OF_MEDIAN * np.median(sigmas[0]))),
        sigmas[1],
        (LEFT_BY_DENOISING if s.passes else 1.0) * sigmas[1] ** 2,
    )
    return evidence, grid.carry_mask(cleaned.left)


def _stages(
    e: Evidence,
    s: AutoSettings,
    injected: loose.Injection,
    caution: float,
    match_msi: bool,
    mapper: Mapper,
) -> Iterator[tight.Stage]:
    if caution == 0:
        yield from tight.stages(e, s, match_msi, mapper)
        return
    safe = loose.estimate(e, injected)
    if caution == 1:  # The counterparts of the three stages.
        yield tight.Stage(loose.regression(e, injected), 0)
        yield tight.Stage(safe, 0)
        yield tight.Stage(loose.with_lone_bands(e, safe), 0)
        return
    for number, (image, rank) in enumerate(tight.stages(e, s, match_msi, mapper), 1):
        mixed = image + np.float32(caution) * (safe - image)
        yield tight.Stage(loose.with_lone_bands(e, mixed) if number == STAGES else mixed, rank)


def solve(problem: Scaled, s: AutoSettings, mapper: Mapper = map) -> Iterator[Estimate]:
    """Yield the estimate after each of three stages."""
    pair = problem.pair
    caution = _caution(pair.model_error) if s.caution is None else s.caution
    sigmas = _noise(problem, s, caution)
    e, left = _evidence(problem, s, sigmas, mapper)
    # An estimated response is right for the scene's main spectra only.
    match_msi = "srf" not in pair.fitted.sensors.estimated if s.match_msi is None else s.match_msi
    injected = loose.injection(e, pair.fitted.slack)
    found = {
        "hsi_noise": sigmas[0],
        "msi_noise": sigmas[1],
        "match_msi": match_msi,
        "caution": caution,
    }
    error = uncertainty.error_map(e, injected, left, caution, pair.slope)
    single, previous = e.operators.astype(np.float32), None
    for image, rank in _stages(e, s, injected, caution, match_msi, mapper):
        errors = single.spatial(image) - e.hsi, single.spectral(image) - problem.msi
        misfit = float(sum(np.vdot(error, error) for error in errors))
        change = 1.0 if previous is None else relative_change(image, previous)
        previous = image
        iterate = Iterate(image, None, misfit / 2, change, {**found, "rank": rank})
        yield Estimate(iterate, error, 1 - caution * (1 - injected.explained**0.5))
