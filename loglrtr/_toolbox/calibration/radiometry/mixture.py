"""Corrections that are linear in their coefficients: a tone curve, or a field of light."""

from dataclasses import dataclass

import numpy as np

from loglrtr._toolbox.calibration import subspace
from loglrtr._types import Array

#: Held-out blocks along a side. They are large because the errors to be excluded are smooth.
_BLOCKS = 6


def band_grams(features: Array, weights: Array) -> Array:
    """Return a weighted Gram matrix of the features for each band."""
    rows = features.reshape(weights.size, -1, features.shape[-1]).swapaxes(0, 1)
    return (rows.swapaxes(1, 2) * weights.ravel()) @ rows


@dataclass(frozen=True, eq=False)
class Mixture:
    """The corrected, degraded MSI is ``features @ x``. Which ``x`` brings it into the subspace?"""

    #: What each feature leaves outside the subspace; and for each band, the features' covariance.
    outside: Array
    covariances: Array
    present: Array
    weights: Array

    @classmethod
    def of(cls, basis: Array, features: Array, present: Array, valid: Array) -> "Mixture":
        """``features`` is (rows, columns, bands, count), and ``present`` is today's ``x``."""
        misfit = subspace.Misfit.of(basis, features @ present, valid)
        scaled = (features - subspace.mean(features, misfit.weights)) / misfit.scale[:, None]
        covariances = band_grams(scaled, misfit.weights)
        return cls(
            subspace.outside(basis, scaled, misfit.weights), covariances, present, misfit.weights
        )

    def _gram(self, weights: Array) -> Array:
        rows = (self.outside * np.sqrt(weights)[..., None, None]).reshape(-1, len(self.present))
        return rows.T @ rows

    def _solve(self, gram: Array, prior: Array) -> Array:
        """Minimise the misfit plus the prior on the change, keeping the contrast."""
        contrast = np.sum(self.covariances @ self.present, axis=0)
        system = gram + prior + 1e-12 * (gram.trace() + 1) * np.eye(len(gram))
        free, along = np.linalg.solve(system, np.c_[prior @ self.present, contrast]).T
        shortfall = contrast @ (self.present - free)
        return free + along * shortfall / (contrast @ along + 1e-300)

    def best(self, prior: Array) -> Array:
        """Return the coefficients. ``prior`` is the precision of their change."""
        return self._solve(self._gram(self.weights), prior)

    def gain(self, prior: Array) -> float:
        """Return the fraction of the misfit that the change removes on held-out pixels."""
        folds = subspace.folds(self.weights.shape, min(self.weights.shape) // _BLOCKS)
        grams = [self._gram(self.weights * (folds == n)) for n in range(subspace.FOLDS)]
        after = np.zeros(self.weights.shape)
        for n, own in enumerate(grams):
            fitted = self._solve(sum(grams) - own, prior)
            # Band by band at the old contrast, or dimming a band that fits badly would count.
            old, new = (self.covariances @ x @ x + 1e-30 for x in (self.present, fitted))
            after[folds == n] = (self.outside[folds == n] @ fitted) ** 2 @ (old / new)
        before = np.sum((self.outside @ self.present) ** 2, axis=2)
        return subspace.gain(before, after, self.weights)
