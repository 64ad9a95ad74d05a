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

1. ``denoise.py`` gives :math:`\hat Z`.
2. ``mismatch.py`` takes out of the HSI what calibration has left of :math:`E`, but for a real
   change of the ground. The MSI's detail is not blurred to hide it.
3. ``guided.py`` gives :math:`A`, :math:`V` and, through ``kriging.py``, :math:`F`. ``smooth.py``
   does the same with only distance in the covariance, and so has less to get wrong.
4. If the images differ by more than noise, ``stacking.py`` finds the weight of the smooth
   estimator, ``caution``, that predicts the pair itself best.
5. ``uncertainty.py`` estimates the error that is left.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from loglrtr._solver.iterate import Iterate, relative_change
from loglrtr._toolbox.auto import guided, mismatch, smooth, stacking, uncertainty
from loglrtr._toolbox.auto.denoise import Denoised, Mapper, denoise
from loglrtr._toolbox.auto.factored import Factored
from loglrtr._toolbox.auto.observations import LEFT_BY_DENOISING, Observations
from loglrtr._toolbox.auto.settings import AutoSettings
from loglrtr._toolbox.calibration import agreement, noise
from loglrtr._toolbox.calibration.calibrate import Calibrated
from loglrtr._types import Array

STAGES = 3
#: No band of the HSI is taken to have less noise than this, or than this fraction of the median.
_LEAST_NOISE, _LEAST_OF_MEDIAN = 1e-5, 0.03
#: Where the images disagree, nothing caps the MSI's apparent noise, and texture passes for it.
#: At these model errors, these fractions of it are taken to be noise.
_MODEL_ERRORS, _TRUE_NOISE = (agreement.LOW_MISMATCH, agreement.HIGH_MISMATCH, 0.3), (1, 0.58, 0.3)
#: In the HSI's geometry, the displacement that stays unknown blurs the detail by at most this
#: variance, in MSI pixels. The pair says nothing against finer detail.
_MOST_BLUR = 0.5
#: The change from stage to stage, and the detail used, are measured on at most this many rows.
_ROWS = 64


class Estimate(NamedTuple):
    """An iterate, with what only ``auto`` knows of it."""

    #: Returns the image as a new array. ``auto`` writes it out only when it is asked for.
    image: Callable[[], Array]
    objective: float
    change: float
    found: Mapping[str, object]
    cores: list[Array] | None = None
    #: The expected RMS error over the bands, at each pixel of the last iterate.
    error: Array | None = None
    #: The fraction of the MSI's detail that was used, over the scene as a whole.
    detail_used: float = 1.0

    @classmethod
    def of(cls, state: Iterate) -> "Estimate":
        """Return the iterate of another method."""
        return cls(state.image.copy, state.objective, state.change, state.found, state.cores)


@dataclass(frozen=True, eq=False)
class Scaled:
    """A calibrated pair divided by ``scale``, with no gap left in its HSI."""

    hsi: Array
    msi: Array
    scale: float
    pair: Calibrated
    #: The image whose geometry the result follows.
    geometry: str


def _rounded(values: Array) -> Array:
    """Hide the last bits, which a change of units alters: they could regroup the patches."""
    return values.astype(np.float32).astype(float)


def _noise(problem: Scaled, s: AutoSettings) -> tuple[Array, Array]:
    pair = problem.pair
    alone = _rounded(pair.noise_std[0] / problem.scale), _rounded(pair.noise_std[1] / problem.scale)
    hsi, msi = _rounded(problem.hsi), _rounded(problem.msi)
    found = noise.capped(alone, hsi, msi, pair.fitted.sensors.operators, pair.trusted)
    true_noise = np.interp(np.log(pair.model_error + 1e-30), np.log(_MODEL_ERRORS), _TRUE_NOISE)
    return (
        found[0] if s.hsi_noise is None else s.hsi_noise,
        found[1] * true_noise if s.msi_noise is None else s.msi_noise,
    )


def _observations(
    problem: Scaled, s: AutoSettings, noise_std: tuple[Array, Array], mapper: Mapper
) -> tuple[Observations, Array]:
    """Denoise the MSI where its noise is white: on its own grid. Return the noise left, too."""
    pair, grid = problem.pair, problem.pair.fitted.grid
    native = _rounded(pair.native / problem.scale)
    model = pair.photon_noise if s.msi_noise is None else None
    if model is None:
        cleaned = denoise(native, noise_std[1], s.passes, s.seed, mapper)
    else:
        stabilised = _rounded(model.stabilised(pair.native) / problem.scale)
        image, left = denoise(stabilised, noise_std[1], s.passes, s.seed, mapper)
        image = model.inverse(image * problem.scale)
        cleaned = Denoised(image / problem.scale, left * model.factor(image).mean(axis=2))
    change = grid.resample(cleaned.image - native)
    observations = Observations(
        _rounded(problem.hsi),
        _rounded(problem.msi) + (change if pair.detail_gain is None else pair.detail_gain * change),
        pair.fitted.sensors.operators,
        pair.trusted,
        np.maximum(noise_std[0], max(_LEAST_NOISE, _LEAST_OF_MEDIAN * np.median(noise_std[0]))),
        noise_std[1],
        (LEFT_BY_DENOISING if s.passes else 1.0) * noise_std[1] ** 2,
    )
    return observations, grid.resample_mask(cleaned.left)


def _stages(
    e: Observations, s: AutoSettings, caution: float, fallback: Factored | None, mapper: Mapper
) -> Iterator[tuple[Factored, int]]:
    """Mix each stage of the guided estimator with ``fallback``, the smooth one's result."""
    if fallback is None:
        yield from guided.stages(e, s, mapper)
        return
    if caution == 1:  # The kriging would count for nothing.
        s = replace(s, rank=0)
    for number, (image, rank) in enumerate(guided.stages(e, s, mapper), 1):
        mixed = image.mixed(fallback, caution)
        yield (smooth.with_lone_bands(e, mixed) if number == STAGES else mixed), rank


def _caution(e: Observations, s: AutoSettings, mapper: Mapper) -> float:
    def both(degraded: Observations) -> tuple[Array, Array]:
        *_, (last, _) = guided.stages(degraded, s, mapper)
        mapping = smooth.regress(degraded, degraded.operators.spatial(degraded.msi))
        return last.dense(), smooth.estimate(degraded, mapping).dense()

    return stacking.second_weight(e, both)


def _detail_used(msi: Array, shown: Array, valid: Array) -> float:
    """Return the fraction of the MSI's steps from pixel to pixel that a result shows."""
    both = valid[:, 1:] & valid[:, :-1]
    offered, taken = (np.diff(image, axis=1)[both] for image in (msi, shown))
    power = np.vdot(offered, offered)
    return float(np.clip(np.vdot(offered, taken) / power, 0, 1)) if power > 0 else 1.0


def solve(problem: Scaled, s: AutoSettings, mapper: Mapper = map) -> Iterator[Estimate]:
    """Yield the estimate after each of three stages."""
    pair, noise_std = problem.pair, _noise(problem, s)
    e, left = _observations(problem, s, noise_std, mapper)
    if s.match_msi is None:  # An estimated response is right for the scene's main spectra only.
        s = replace(s, match_msi="srf" not in pair.fitted.sensors.estimated)

    # To the HSI, the displacement that stays unknown looks like a wider PSF.
    excess = pair.fitted.excess_variance
    expected = e.operators.spatial(mismatch.blurred(e.msi, excess) if excess else e.msi)
    mapping, nugget = smooth.regress(e, expected), np.zeros(e.valid.shape)
    disagree = pair.model_error > agreement.LOW_MISMATCH
    if disagree and problem.geometry == "msi" and excess:
        e = replace(e, hsi=e.hsi + (e.operators.spatial(e.msi) - expected) @ mapping)
    if disagree and problem.geometry == "msi" and pair.matched:
        white = mismatch.nugget(e)
        e, nugget = replace(e, hsi=e.hsi - white), np.mean(white**2, axis=2)

    if s.caution is not None:
        caution = s.caution
    elif pair.matched:
        caution = _caution(e, s, mapper) if disagree else 0.0
    else:
        caution = 1.0
    softened, fallback = e, None
    if caution > 0:
        if problem.geometry == "hsi" and excess:
            softened = replace(e, msi=mismatch.blurred(e.msi, min(excess, _MOST_BLUR)))
        fallback = smooth.estimate(softened, mapping)
    error = uncertainty.error_map(softened, pair, mapping, left, nugget, caution)

    found = {"hsi_noise": noise_std[0], "msi_noise": noise_std[1], "match_msi": s.match_msi}
    rows, previous = slice(None, None, len(e.msi) // _ROWS + 1), None
    for image, rank in _stages(e, s, caution, fallback, mapper):
        shown, sample = image.spectral(), image.rows(rows)
        errors = image.spatial() - e.hsi, shown - problem.msi
        objective = float(sum(np.vdot(each, each) for each in errors)) / 2
        change = 1.0 if previous is None else relative_change(sample, previous)
        previous, used = sample, 1.0
        if disagree or caution:  # Otherwise nothing is left out but noise.
            used = _detail_used(e.msi[rows], shown[rows], pair.fitted.images.msi_valid[rows])
        chosen = found | {"caution": caution, "rank": rank}
        yield Estimate(image.dense, objective, change, chosen, None, error, used)
