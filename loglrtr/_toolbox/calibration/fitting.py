"""Fit the sensor model: what holds over the whole of a window."""

from dataclasses import dataclass, replace

import numpy as np

from loglrtr._toolbox.calibration import agreement, noise, trust
from loglrtr._toolbox.calibration.geometry import initial, parallax, spatial, warp
from loglrtr._toolbox.calibration.geometry.grid import WorkingGrid
from loglrtr._toolbox.calibration.geometry.initial import InitialFit
from loglrtr._toolbox.calibration.geometry.search import Motion
from loglrtr._toolbox.calibration.geometry.spatial import Spatial
from loglrtr._toolbox.calibration.model import Corrections, Images, Placement, Sensors
from loglrtr._toolbox.calibration.parameters import UserParameters
from loglrtr._toolbox.calibration.psf import band_blur, kernel
from loglrtr._toolbox.calibration.psf.kernel import Criterion
from loglrtr._toolbox.calibration.radiometry import chroma, highlights, response, spectral, stripes
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: Detail that the images do not share makes the blur seem wider: its variance, in HSI pixels,
#: grows by about this multiple of the fraction. Undoing too wide a blur costs far more than
#: undoing too narrow a one, so a mismatched pair's is also drawn towards a rather sharp sensor's,
#: half-way at the last fraction.
_WIDENING, _CAUTIOUS_SIGMA, _HALF_WAY = 0.4, 0.37, 0.03
#: A compressed picture's noise is read from its brightness, where texture can pass for it. Only
#: with less misfit than this does the images' disagreement keep that in check.
_COMPRESSED_MISFIT = 0.03
#: Real images do not wrap round. For a mismatched pair, wrapping must fit this much better.
_WRAP_HANDICAP = 1.2
#: An HSI pixel is clear of saturation if under this fraction of its footprint is clipped.
_CLEAR = 0.01
#: A smaller shift, in MSI pixels, is not reported.
_NOTABLE_SHIFT = 0.25


@dataclass(frozen=True, eq=False)
class Fitted:
    """A pair on its working grid with its sensors, before any local repair."""

    grid: WorkingGrid
    images: Images
    #: The pair on the images' own grids, where the MSI's noise is still white.
    native: Images
    #: The values of the native MSI that were saturated.
    clipped: Array
    #: The standard deviations of the two images' noise, band by band.
    noise_std: tuple[Array, Array]
    sensors: Sensors
    corrections: Corrections
    #: Statements of the caller's that the images contradict.
    warnings: tuple[str, ...] = ()
    #: Why the images could not be aligned, if they could not and that can be told.
    obstacle: Motion | None = None
    #: The variance, in working pixels, of the blur that disagreement adds to the sensor's.
    excess_variance: float = 0.0
    #: The fraction of the detail that no response could reconcile, where that was measured.
    least_error: float = 0.0
    #: How far the HSI lies from where it was expected, in MSI pixels along each axis.
    shift: tuple[float, ...] = (0.0, 0.0)
    #: Did registration find more in common between the images than chance would give?
    registered: bool = False


def as_given(images: Images, placement: Placement, u1: Array, u2: Array, srf: Array) -> Fitted:
    """Take the caller's matrices, and fit nothing but the MSI's units if those differ."""
    view, valid = Operators(u1, u2, srf).spatial(images.msi), images.trusted(u1, u2)
    found = spectral.choose(images.hsi, [view], valid, valid, response.normalised(srf))
    operators = Operators(u1, u2, found.response.srf)
    return Fitted(
        WorkingGrid.in_place(placement, placement.nominal.origin, "msi"),
        images,
        images,
        np.zeros(images.msi.shape, bool),
        noise.each_alone(images.hsi, valid, images.msi, images.msi_valid),
        Sensors(operators, found.response, None, None, None, found.estimated),
        {},
    )


def fit(
    measured: Images, placement: Placement, user: UserParameters, shared: Sensors | None
) -> Fitted:
    """Estimate what was not stated. ``shared`` has the sensors of another tile, if there is one."""
    corrections: dict[str, dict[str, float]] = {}
    images = measured
    if "stripes" in user.allowed and (destriped := stripes.destripe(images.hsi, images.hsi_valid)):
        images = images._replace(hsi=destriped.hsi)
        corrections["stripes"] = {"elements": destriped.elements, "dead": destriped.dead}

    first = initial.estimate(images, placement.guess, user.allowed, shared)
    if (moved := _alignment(first, placement, user, images.hsi.shape)) is not None:
        corrections["alignment"] = moved
    images = images._replace(msi=first.msi)
    noise_std = _sigmas(measured, images, first)
    if first.parallax is not None:
        size = np.sqrt(np.mean(np.sum(first.parallax.displacement**2, axis=2)))
        corrections["parallax"] = {"rms": float(size), "gain": first.parallax.gain}
        images, first = _without_parallax(images, first, first.parallax, user.geometry)
    clipped = highlights.clipped_values(measured.msi, measured.msi_valid)

    space = _clear_of(spatial.choose(images, placement, user, first), clipped)
    band_sigmas, excess, mismatch = None, 0.0, 0.0
    if user.kernels is None and first.matched:
        space, band_sigmas = _one_blur_for_all_bands(space, user, shared, noise_std[0])
        space, excess, mismatch = _refined(space, noise_std, may_be_free=first.parallax is None)
    if band_sigmas is not None:
        corrections["band_blur"] = {
            "first": float(band_sigmas[0] / placement.ratio),
            "last": float(band_sigmas[-1] / placement.ratio),
        }

    sensors, warnings = _sensors(space, user, shared, is_mismatched=excess > 0 or not first.matched)
    where = warp.coords(images.hsi.shape)
    return Fitted(
        space.grid,
        space.images,
        images,
        clipped,
        noise_std,
        replace(sensors, tone=first.tone, band_sigmas=band_sigmas),
        {**corrections, **first.corrections},
        (*space.warnings, *warnings),
        first.obstacle,
        excess,
        mismatch,
        tuple(np.mean(first.registration.warp(where) - placement.guess(where), axis=(0, 1))),
        first.matched,
    )


def _without_parallax(
    images: Images, first: InitialFit, local: parallax.Parallax, geometry: str
) -> tuple[Images, InitialFit]:
    """Bring the one image to the geometry of the other, which the result is to have."""
    found = first.registration
    centres = found.warp(warp.coords(images.hsi.shape))
    if geometry == "hsi":
        found = replace(found, warp=warp.Warp.through(centres + local.displacement), deformed=True)
        return images, replace(first, registration=found)
    valid = images.hsi_valid & warp.within(centres, images.msi.shape)
    valid &= warp.nearest(images.msi_valid, centres)
    hsi = parallax.recentred(images.hsi, valid, images.msi, centres, local)
    return images._replace(hsi=hsi), first


def _alignment(
    first: InitialFit, placement: Placement, user: UserParameters, shape: tuple[int, ...]
) -> dict[str, float] | None:
    """Describe how the MSI was moved. On parallel grids a shift alone is the blur's offset."""
    moved = first.registration.against(placement.nominal, shape)
    if first.registration.deformed or placement.guess is not placement.nominal:
        return moved
    may_shift = user.kernels is None or "alignment" in user.allowed
    is_shifted = may_shift and not placement.aligned and moved["shift"] > _NOTABLE_SHIFT
    return moved if is_shifted else None


def _sigmas(measured: Images, linear: Images, first: InitialFit) -> tuple[Array, Array]:
    noise_std = noise.each_alone(*linear)
    if first.registration.misfit < _COMPRESSED_MISFIT and chroma.is_coarse(measured.msi):
        return noise_std[0], noise.from_brightness(linear.msi, linear.msi_valid)
    return noise_std


def _one_blur_for_all_bands(
    space: Spatial, user: UserParameters, shared: Sensors | None, noise_std: Array
) -> tuple[Spatial, Array | None]:
    band_sigmas, centre = None if shared is None else shared.band_sigmas, space.grid.centre
    if shared is None and "band_blur" in user.allowed:
        criterion = Criterion.of(space.images, space.usable, space.blur)
        band_sigmas = band_blur.find_sigmas(space.images, criterion, space.sigma, centre)
    if band_sigmas is None:
        return space, None
    hsi = band_blur.equalise(
        space.images, space.usable, band_sigmas, space.sigma, centre, noise_std + 1e-30
    )
    return replace(space, images=space.images._replace(hsi=hsi)), band_sigmas


def _refined(
    space: Spatial, noise_std: tuple[Array, Array], may_be_free: bool
) -> tuple[Spatial, float, float]:
    """Give the PSF a free shape if the mismatch is low, and narrow it if that is high.

    Return the excess PSF variance too, and the model error.
    """
    images, ratio = space.images, space.grid.ratio
    free = space.blur
    if may_be_free:
        free = Criterion.of(images, space.usable, space.blur).free_kernel(space.blur)
    mismatch = agreement.beyond_noise(images, space.usable, free, noise_std)
    if mismatch < agreement.HIGH_MISMATCH:
        return replace(space, blur=free), 0.0, mismatch
    apparent = space.sigma / ratio
    sigma = np.sqrt(max(apparent**2 - _WIDENING * mismatch, apparent**2 / 2))
    sigma -= max(sigma - _CAUTIOUS_SIGMA, 0) * mismatch / (mismatch + _HALF_WAY)
    narrowed = kernel.gaussian(sigma * ratio, space.grid.centre)
    return replace(space, blur=narrowed), float(apparent**2 - sigma**2) * ratio**2, mismatch


def _clear_of(space: Spatial, clipped: Array) -> Spatial:
    """Stop learning from the HSI pixels that lie over saturated ones, if most do not."""
    if not clipped.any():
        return space
    spots = space.grid.resample_mask(clipped.max(axis=2, keepdims=True)).astype(float)
    clear = space.usable & (kernel.degrade(spots, space.blur, space.grid.ratio)[..., 0] < _CLEAR)
    return replace(space, usable=clear) if clear.sum() > space.usable.sum() / 2 else space


def _sensors(
    space: Spatial, user: UserParameters, shared: Sensors | None, is_mismatched: bool
) -> tuple[Sensors, tuple[str, ...]]:
    images, ratio = space.images, space.grid.ratio
    boundaries = ["wrap", "reflect"]
    if shared is not None or space.grid.sources is not None:
        boundaries = ["reflect"]
    elif user.boundary is not None:
        boundaries = [user.boundary]
    blurs = [replace(space.blur, boundary=boundary) for boundary in boundaries]
    views = [kernel.degrade(images.msi, each, ratio) for each in blurs]
    valid = images.trusted(*blurs[-1].matrices(images.msi.shape, ratio))
    inliers = trust.agreeing(images.hsi, views[-1], space.usable)
    # The border's pixels are what tells the boundaries apart. With mirrored edges alone they
    # may cover other ground.
    border = ~kernel.interior(np.ones_like(valid), 2)
    valid = valid & (inliers | border) if len(blurs) > 1 else inliers
    known = None if user.srf is None else response.normalised(user.srf)
    found = spectral.choose(
        images.hsi,
        views,
        valid,
        inliers,
        shared.response if shared else known,
        _WRAP_HANDICAP if is_mismatched else 1.0,
    )
    chosen = blurs[found.view]
    warnings: tuple[str, ...] = ()
    if known is not None and shared is None:
        warnings = spectral.contradictions(found.response, images.hsi, views[found.view], inliers)
    operators = Operators(*chosen.matrices(images.msi.shape, ratio), found.response.srf)
    estimated = shared.estimated if shared else (*space.estimated, *found.estimated)
    return Sensors(operators, found.response, chosen, None, None, estimated), warnings
