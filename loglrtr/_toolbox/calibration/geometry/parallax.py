r"""Local registration: a displacement for each HSI pixel, under the global registration.

Trees and roofs lean differently in two images, and an orthoimage puts each pixel a little off
its place. Let :math:`\tilde Z(d)` be the MSI under the HSI's footprints, each moved by its own
:math:`d`, and :math:`A` the regression of the HSI on it. Gauss-Newton steps minimise

.. math:: \|\operatorname{highpass}(Y - \tilde Z(d)\, A)\|^2 + \lambda \|u\|^2, \qquad d = G u ,

with the residual whitened, and :math:`G` a Gaussian blur: this is optical flow with a
Gaussian-process prior. Held-out pixels choose :math:`G` and :math:`\lambda`, and whether there
is any displacement at all. The high-pass keeps a smooth change of the ground out of it.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.filters import highpass, local_mean, smooth
from loglrtr._toolbox.calibration.geometry.footprints import LEAST_SIGMA, Footprints
from loglrtr._toolbox.calibration.geometry.pyramid import Level
from loglrtr._types import Array


class _Prior(NamedTuple):
    #: The sigma of G, in HSI pixels.
    sigma: float
    #: Lambda, as a multiple of the mean curvature of the data term.
    ridge: float


_PRIORS = [_Prior(*each) for each in product((0.8, 1.6), (0.002, 0.015, 0.1))]
#: The one prior with which a displacement is first looked for.
_TRIAL = _Prior(1.0, 0.1)
#: Gauss-Newton steps, the one before which the prior is chosen, and conjugate gradients in each.
_STEPS, _CHOOSE_AT, _CG_STEPS = 6, 2, 12
#: More held-out pixels than this only take time.
_ENOUGH_HELD_OUT = 1000
#: A pixel's weight is halved at this multiple of the median misfit, as under a cloud.
_OUTLIER = 6.0


class Parallax(NamedTuple):
    #: In MSI pixels, with the shape (rows, columns, 2) of the HSI.
    displacement: Array
    #: The sigma of the PSF in MSI pixels, now that the displacement no longer widens it.
    sigma: float
    #: The fraction of the misfit that it removes at held-out pixels.
    gain: float


@dataclass(frozen=True, eq=False)
class _FlowProblem:
    """A displacement ``d`` leaves the whitened residual ``target - jacobian @ d``."""

    target: Array
    #: By row, by column, and by the logarithm of the PSF's sigma.
    jacobian: tuple[Array, Array, Array]
    weights: Array
    #: The high-pass of the MSI under the footprints.
    degraded: Array

    @classmethod
    def at(cls, level: Level, centres: Array, displacement: Array, sigma: float) -> "_FlowProblem":
        valid = level.usable(centres + displacement, 0)
        degraded, *derivatives = np.moveaxis(level.degrade(centres + displacement, sigma), 3, 0)
        x, y = highpass(degraded, valid), highpass(level.components, valid)
        weights = valid.astype(float)
        for _ in range(2):
            mapping, whitening = subspace.visible_directions(x, y, weights)
            misfit = np.mean(((y - x @ mapping) @ whitening) ** 2, axis=2)
            misfit = local_mean(misfit, valid, 1.0)
            weights = valid / (1 + misfit / (_OUTLIER * np.median(misfit[valid]) + 1e-30))
        down, along, wider = ((d @ (mapping @ whitening)).astype(np.float32) for d in derivatives)
        target = (level.components - degraded @ mapping) @ whitening
        target += down * displacement[..., :1] + along * displacement[..., 1:]
        return cls(target.astype(np.float32), (down, along, wider), weights.astype(np.float32), x)

    def moved(self, displacement: Array) -> Array:
        return self.jacobian[0] * displacement[..., :1] + self.jacobian[1] * displacement[..., 1:]

    def solve(self, prior: _Prior, used: Array) -> Array:
        """Return the displacement that fits the ``used`` pixels best."""
        mask = used[..., None].astype(np.float32)
        cover, weights = np.maximum(smooth(mask, 1.0), 1e-3), self.weights[..., None] * mask

        def gradient(residual: Array) -> Array:
            high = weights * (residual - smooth(residual * mask, 1.0) / cover)
            back = high - mask * smooth(high / cover, 1.0)
            forces = [np.einsum("ijc,ijc->ij", j, back) for j in self.jacobian[:2]]
            return smooth(np.dstack(forces), prior.sigma)

        def normal(u: Array) -> Array:
            displacement = smooth(u.reshape(curvature.shape), prior.sigma)
            return gradient(self.moved(displacement)).ravel() + ridge * u

        curvature = weights * np.dstack([np.sum(j**2, axis=2) for j in self.jacobian[:2]])
        ridge = prior.ridge / prior.sigma**2 * float(curvature[used].mean()) + 1e-20
        diagonal = smooth(curvature, prior.sigma).ravel() + ridge
        shape = diagonal.size, diagonal.size
        matrix = LinearOperator(shape, normal, dtype=np.float32)
        jacobi = LinearOperator(shape, lambda u: u / diagonal, dtype=np.float32)
        u = cg(matrix, gradient(self.target).ravel(), maxiter=_CG_STEPS, M=jacobi)[0]
        return smooth(u.reshape(curvature.shape), prior.sigma)

    def held_out_gain(self, prior: _Prior) -> float:
        """Return the fraction of the misfit that a displacement removes where it was not fitted."""
        valid, folds = self.weights > 0, subspace.folds(self.weights.shape, 1)
        losses, tested = np.zeros((2, *valid.shape)), np.zeros_like(valid)
        for fold in range(subspace.FOLDS):
            held = valid & (folds == fold)
            used = valid & ~held
            if tested.sum() >= _ENOUGH_HELD_OUT or not used.any():
                break
            fitted = self.target - self.moved(self.solve(prior, used))
            for loss, residual in zip(losses, (self.target, fitted), strict=True):
                loss[held] = np.sum(highpass(residual, used)[held] ** 2, axis=1)
            tested |= held
        return subspace.gain(losses[0], losses[1], self.weights * tested)

    def widening(self, prior: _Prior, displacement: Array) -> float:
        """Return the Gauss-Newton step in the logarithm of the PSF's sigma.

        The regression and the displacement can each mimic a part of it, which is left out.
        """
        valid = self.weights > 0
        wider = subspace.outside(self.degraded, highpass(self.jacobian[2], valid), self.weights)
        mimicked = self.moved(replace(self, target=wider.astype(np.float32)).solve(prior, valid))
        residual = highpass(self.target - self.moved(displacement), valid)
        rest = wider - highpass(mimicked, valid)
        gradient = subspace.mean(wider * residual, self.weights).sum()
        curvature = subspace.mean(wider * rest, self.weights).sum()
        return float(np.clip(gradient / max(curvature, 1e-30), -0.15, 0.15))


def find(level: Level, centres: Array, sigma: float) -> Parallax | None:
    """Return the displacement from ``centres``, or None if held-out pixels show none."""
    if level.usable(centres, 0).sum() < subspace.LEAST_PIXELS:
        return None
    displacement, prior = np.zeros(centres.shape, np.float32), _TRIAL
    for step in range(_STEPS):
        problem = _FlowProblem.at(level, centres, displacement, sigma)
        if step == 0 and (gain := problem.held_out_gain(prior)) < subspace.LEAST_GAIN:
            return None
        if step == _CHOOSE_AT:
            prior = max([_TRIAL, *_PRIORS], key=problem.held_out_gain)
        displacement = problem.solve(prior, problem.weights > 0)
        sigma *= np.exp(problem.widening(prior, displacement))
    return Parallax(displacement.astype(float), sigma, gain)


def recentred(hsi: Array, valid: Array, msi: Array, centres: Array, found: Parallax) -> Array:
    """Return what the HSI would have measured at ``centres``, had it not been displaced.

    The MSI tells the difference, so the HSI itself is not resampled.
    """
    sigma = max(found.sigma, LEAST_SIGMA)
    target = Footprints(centres, sigma).degrade(msi)
    degraded = Footprints(centres + found.displacement, sigma).degrade(msi)
    x, y = (highpass(image, valid)[valid] for image in (degraded, hsi))
    return hsi + (target - degraded) @ np.linalg.lstsq(x, y, rcond=1e-6)[0]
