"""Calibration: from a pair as measured to one that obeys the paper's sensor model.

Whatever method follows gets two images on one grid, in one unit, and the matrices U1, U2, U3.
"""

from dataclasses import dataclass, replace

import numpy as np

from loglrtr._toolbox.calibration import agreement, consensus, edges, fitting, noise, trust
from loglrtr._toolbox.calibration.fitting import Fitted
from loglrtr._toolbox.calibration.geometry.search import Motion
from loglrtr._toolbox.calibration.model import Corrections, Images, Placement, Sensors
from loglrtr._toolbox.calibration.parameters import UserParameters
from loglrtr._toolbox.calibration.radiometry import highlights
from loglrtr._types import Array

#: A calibration on part of the scene stands if it leaves under this fraction of the model error.
_FAR_BETTER = 0.5


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A pair that is ready for a method. The MSI is in the HSI's units."""

    fitted: Fitted
    msi: Array
    #: The MSI on its own grid, without the local repairs.
    native: Array
    #: The HSI pixels that were measured, and that agree with the MSI's extent.
    trusted: Array
    #: The factor on the MSI's detail at each working pixel; None where it is 1 throughout.
    detail_gain: Array | None
    #: The standard deviations of the noise by band, in the HSI and in ``native``.
    noise_std: tuple[Array, Array]
    #: How the MSI's noise grows with the signal; None if it does not.
    photon_noise: noise.PoissonGaussian | None
    #: The fraction of the detail on which the images differ by more than noise.
    model_error: float
    #: Do the two images show the same scene, as far as can be told?
    matched: bool
    #: The correlation of the two images' detail, before the local repairs.
    agreement: float
    corrections: Corrections
    #: Warnings for the caller.
    warnings: tuple[str, ...]


def calibrate(
    images: Images, placement: Placement, user: UserParameters, shared: Sensors | None = None
) -> Calibrated:
    """Estimate what was not stated, and apply the corrections that pass cross-validation.

    ``shared`` has the sensors of another tile of the same scene. Those that cannot differ between
    tiles are taken from it.
    """
    result = _repaired(_fitted(images, placement, user, shared), user.allowed, shared is not None)
    if result.model_error > agreement.HIGH_MISMATCH and "trust" in user.allowed:
        result = _from_inliers(result, images, placement, user, shared) or result
    return result


def _fitted(
    images: Images, placement: Placement, user: UserParameters, shared: Sensors | None
) -> Fitted:
    if user.matrices is None or user.srf is None:
        return fitting.fit(images, placement, user, shared)
    return fitting.as_given(images, placement, *user.matrices, user.srf)


def _from_inliers(
    first: Calibrated,
    images: Images,
    placement: Placement,
    user: UserParameters,
    shared: Sensors | None,
) -> Calibrated | None:
    """Calibrate again on the part that agrees. Return None unless that is far better."""
    working, operators = first.fitted.images, first.fitted.sensors.operators
    clear = consensus.largest_inlier_set(working.hsi, operators.spatial(working.msi), first.trusted)
    if clear is None:
        return None
    (top, _), (left, _) = first.fitted.grid.padding
    clear = clear[top : top + images.hsi.shape[0], left : left + images.hsi.shape[1]]
    fitted = _fitted(images._replace(hsi_valid=clear), placement, user, shared)
    measured = fitted.images._replace(hsi_valid=np.pad(images.hsi_valid, fitted.grid.padding))
    second = _repaired(
        replace(fitted, images=measured), user.allowed, shared is not None, fitted.images.hsi_valid
    )
    return second if second.model_error < _FAR_BETTER * first.model_error else None


def _masks(fitted: Fitted, is_tile: bool, clear: Array | None) -> trust.Masks:
    operators, shape = fitted.sensors.operators, fitted.native.msi.shape
    trusted = edges.unspoiled(fitted, fitted.images.trusted(operators.u1, operators.u2), is_tile)
    inliers = trusted if clear is None or not np.any(trusted & clear) else trusted & clear
    on_msi = fitted.grid.clear_of_edge(shape, operators)
    return trust.Masks(trusted, inliers, on_msi, fitted.grid.beyond(shape))


def _repaired(
    fitted: Fitted, allowed: frozenset[str], is_tile: bool, clear: Array | None = None
) -> Calibrated:
    """Bring the MSI to the HSI's units, correct it locally, and measure what disagreement is left.

    If ``clear`` is given, those HSI pixels alone show how the images agree.
    """
    images, operators = fitted.images, fitted.sensors.operators
    srf, gain, bias = fitted.sensors.response
    msi, native = gain * images.msi + bias, gain * fitted.native.msi + bias
    noise_std = fitted.noise_std[0], noise.pooled_in_either_unit(fitted.noise_std[1], np.abs(gain))
    masks, corrections = _masks(fitted, is_tile, clear), dict(fitted.corrections)

    if "highlights" in allowed and fitted.clipped.any():
        clipped = fitted.grid.resample_mask(fitted.clipped)
        added = highlights.restore(msi, clipped, images.hsi @ srf.T, masks.inliers, operators)
        if added is not None:
            msi = msi + added
            corrections["highlights"] = {"share": float(clipped.any(axis=2).mean())}

    photon_noise = None
    if "photon_noise" in allowed:
        photon_noise = noise.poisson_gaussian(native, fitted.native.msi_valid)
    if photon_noise is not None:
        darkest, brightest = photon_noise.factor(np.percentile(native, (1, 99)))
        corrections["photon_noise"] = {"factor": float(np.sqrt(brightest / darkest))}

    degraded, compared = operators.spatial(msi), masks.inliers & masks.on_msi
    found, is_low = agreement.compare(degraded, images.hsi, srf, compared, noise_std[0])
    # A weak correlation that registration has confirmed is jitter, unless a statement causes it.
    if fitted.registered and {"srf", "offset"} <= set(fitted.sensors.estimated):
        is_low = False
    repair = trust.repair(images._replace(msi=msi), masks, operators, "trust" in allowed)
    if repair is not None:
        msi = repair.gain * msi + repair.bias
        if repair.fraction > 0:
            corrections["trust"] = {"share": repair.fraction}

    # A response that is fitted to the wrong scene picks noisy bands, which excuse anything.
    error = max(
        agreement.model_error(images.hsi, msi, operators, masks.trusted, noise_std),
        fitted.least_error,
    )
    matched = not (is_low or fitted.obstacle)
    return Calibrated(
        fitted,
        msi,
        native,
        masks.trusted,
        None if repair is None else repair.gain,
        noise_std,
        photon_noise,
        error if matched else 1.0,
        matched,
        found,
        corrections,
        (*fitted.warnings, *_mismatch(fitted.obstacle, found, is_low)),
    )


def obstacle_warning(obstacle: Motion) -> str:
    """Return the warning for images that lie too far apart to be registered."""
    return (
        f"The two images do not show the same scene as they lie: {obstacle.excess()}. Bring them "
        "closer first; as it is, the MSI is of little use."
    )


def _mismatch(obstacle: Motion | None, correlation: float, is_low: bool) -> tuple[str, ...]:
    if obstacle is not None:
        return (obstacle_warning(obstacle),)
    if is_low:
        return (
            "The two images do not seem to show the same scene: their detail correlates by only "
            f"{correlation:.2f}. Check the files and their alignment, and any srf, psf or offset.",
        )
    return ()
