"""Make an MSI proportional to the HSI's light: undo a tone curve, and even out the lighting."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from loglrtr._pca import principal_axes
from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.footprints import Footprints
from loglrtr._toolbox.calibration.radiometry.mixture import Mixture, band_grams
from loglrtr._types import Array

#: A curve is a table of this many levels, as in an 8-bit photograph.
_LEVELS = 256
#: Powers with a straight toe. sRGB has 2.4 and 0.055, and television 2.2 and 0.099.
_POWERS, _TOES = np.arange(1.1, 3.55, 0.05), (0.0, 0.02, 0.055, 0.1, 0.2)
#: A spline of this many intervals then bends the curve, to follow a camera's contrast curve.
_CURVE_INTERVALS = 6
#: Prior standard deviations: of that spline's second differences, and of the light's change.
_PRIOR_CURVE, _PRIOR_LIGHT = 0.1, 0.3
#: A smaller departure from a straight line, or from even light, is left alone.
_LEAST_CURVE, _LEAST_LIGHT = 0.015, 0.04


@dataclass(frozen=True, eq=False)
class Tone:
    """A rising curve from the MSI's values to light, the same for all its bands."""

    values: Array
    light: Array

    def __call__(self, msi: Array) -> Array:
        # Straight on beyond both ends, for a tile that is darker or brighter than any before.
        slopes = np.diff(self.light)[[0, -1]] / np.diff(self.values)[[0, -1]]
        below, above = np.minimum(msi - self.values[0], 0), np.maximum(msi - self.values[-1], 0)
        return np.interp(msi, self.values, self.light) + slopes[0] * below + slopes[1] * above

    @property
    def gamma(self) -> float:
        """The plain power that agrees with the curve half-way up."""
        middle = (self.light[_LEVELS // 2] - self.light[0]) / np.ptp(self.light)
        return float(np.log(max(middle, 1e-9)) / np.log(0.5))


def _power_with_toe(x: Array, power: float, toe: float) -> Array:
    knee = toe / (power - 1)
    curve = ((np.maximum(x, knee) + toe) / (1 + toe)) ** power
    return curve * np.minimum(x / knee, 1) if toe else curve


def _best_power(basis: Array, histograms: Array, valid: Array) -> Array:
    """Return the table, among the powers and the straight line, that fits the subspace best."""
    x = np.linspace(0, 1, _LEVELS)
    tables = np.array([x, *(_power_with_toe(x, *shape) for shape in product(_POWERS, _TOES))]).T
    # The tables are so alike that a few of their principal components hold them all.
    axes = principal_axes(tables.T, 10)
    features, mixtures = (histograms @ axes.astype(np.float32)).astype(float), axes.T @ tables
    best = 0
    for _ in range(2):  # Which pixels are outliers depends on the curve.
        weights = subspace.Misfit.of(basis, features @ mixtures[:, best], valid).weights
        centred = features - subspace.mean(features, weights)
        parts = subspace.outside(basis, features, weights), centred
        residual, total = (
            np.einsum("im,cij,jm->cm", mixtures, band_grams(part, weights), mixtures)
            for part in parts
        )
        best = int(np.log((residual + 1e-30) / (total + 1e-30) + 1e-9).sum(axis=0).argmin())
    return tables[:, best]


def find_tone(
    basis: Array, msi: Array, footprints: Footprints, valid: Array, light: Array | None
) -> Tone | None:
    """Return the MSI's tone curve, if one is validated. ``light`` is from :func:`find_light`."""
    black, white = min(float(msi.min()), 0.0), float(msi.max())
    if white <= black:
        return None
    levels = np.rint((msi - black) * ((_LEVELS - 1) / (white - black))).astype(np.uint8)
    histograms, x = footprints.histograms(levels, _LEVELS), np.linspace(0, 1, _LEVELS)
    if light is not None:
        histograms *= warp.nearest(light, footprints.centres)[..., None].astype(np.float32)
    curve = _best_power(basis, histograms, valid)
    tables = np.column_stack([curve, warp.spline_basis(x, _CURVE_INTERVALS)])
    present = np.eye(tables.shape[1])[0]
    curvatures = np.diff(np.eye(tables.shape[1])[1:], 2, axis=0)
    features = (histograms @ tables.astype(np.float32)).astype(float)
    mixture = Mixture.of(basis, features, present, valid)
    prior = curvatures.T @ curvatures / _PRIOR_CURVE**2 + np.eye(len(present))
    if mixture.gain(prior) > subspace.LEAST_GAIN:
        # Once more, since the pixels that the power suits least were weighted down.
        mixture = Mixture.of(basis, features, mixture.best(prior), valid)
        curve = np.maximum.accumulate(tables @ mixture.best(prior))
        curve = (curve - curve[0]) / (np.ptp(curve) or 1.0)
    # On held-out pixels, does the straight line gain by moving towards this curve?
    ends = np.column_stack([x, curve]).astype(np.float32)
    test = Mixture.of(basis, histograms @ ends, np.array([1.0, 0.0]), valid)
    if np.abs(curve - x).max() < _LEAST_CURVE or test.gain(np.zeros((2, 2))) <= subspace.LEAST_GAIN:
        return None
    return Tone(black + x * (white - black), black + curve * (white - black))


def _light_basis(where: Sequence[Array], shape: tuple[int, ...]) -> list[Array]:
    return [warp.spline_basis((where[n] + 0.5) / shape[n], 1) for n in (0, 1)]


def find_light(basis: Array, msi: Array, footprints: Footprints, valid: Array) -> Array | None:
    """Return a smooth factor for each MSI pixel, if one passes cross-validation."""
    down, along = _light_basis(list(footprints.centres.reshape(-1, 2).T), msi.shape)
    fields = (down[:, :, None] * along[:, None]).reshape(*valid.shape, 1, -1)
    features, even = footprints.degrade(msi)[..., None] * fields, np.ones(fields.shape[-1])
    prior = np.eye(len(even)) / _PRIOR_LIGHT**2
    mixture = Mixture.of(basis, features, even, valid)
    if mixture.gain(prior) <= subspace.LEAST_GAIN:
        return None
    # Once more, since the badly lit pixels were weighted down the first time.
    coefficients = Mixture.of(basis, features, mixture.best(prior), valid).best(prior)
    down, along = _light_basis([np.arange(size) for size in msi.shape[:2]], msi.shape)
    factor = down @ coefficients.reshape(down.shape[1], -1) @ along.T
    if factor.min() <= 0 or np.ptp(factor) < _LEAST_LIGHT * factor.mean():
        return None
    return factor[..., None] / factor.mean()
