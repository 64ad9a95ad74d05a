"""Fit the sensor model: what holds over the whole of a window."""

from dataclasses import dataclass, replace

import numpy as np

from loglrtr._toolbox.calibration import agreement, trust
from loglrtr._toolbox.calibration.geometry import parallax, spatial, warp
from loglrtr._toolbox.calibration.geometry.grid import Grid
from loglrtr._toolbox.calibration.geometry.initial import Survey, survey
from loglrtr._toolbox.calibration.geometry.parallax import Parallax
from loglrtr._toolbox.calibration.geometry.search import Motion
from loglrtr._toolbox.calibration.geometry.spatial import Spatial
from loglrtr._toolbox.calibration.model import Corrections, Images, Placement, Sensors
from loglrtr._toolbox.calibration.noise import levels as noise
from loglrtr._toolbox.calibration.noise import stripes
from loglrtr._toolbox.calibration.psf import band_blur
from loglrtr._toolbox.calibration.psf import kernel as blur
from loglrtr._toolbox.calibration.psf.kernel import Judge
from loglrtr._toolbox.calibration.radiometry import chroma, highlights, response, spectral
from loglrtr._toolbox.calibration.stated import Stated
from loglrtr._types import Array
from loglrtr.degradation import Operators

#: Detail that the images do not share makes the blur seem wider: its variance, in HSI pixels,
#: grows by about this multiple of the share. Undoing too wide a blur costs far more than
#: undoing too narrow a one, so a loose pair's is also drawn towards a rather sharp sensor's,
#: half-way at the last share.
_WIDENING, _CAUTIOUS_WIDTH, _HALF_WAY = 0.4, 0.37, 0.03
#: A compressed picture's noise is read from its brightness, where texture can pass for it. Only
#: with less misfit than this does the images' disagreement keep that in check.
_COMPRESSED_MISFIT = 0.03
#: Real images do not wrap round. For a loose pair, wrapping must fit this much better.
_WRAP_HANDICAP = 1.2
#: An HSI pixel is clear of saturation if under this share of what it saw is clipped.
_CLEAR = 0.01
#: A smaller shift, in MSI pixels, is not reported.
_NOTABLE_SHIFT = 0.25


@dataclass(frozen=True, eq=False)
class Fitted:
    """A pair on its working grid with its sensors, before any local repair."""

    grid: Grid
    images: Images
    #: The pair on the images' own grids, where the MSI's noise is still white.
    native: Images
    #: The values of the native MSI that were saturated.
    clipped: Array
    #: The standard deviations of the two images' noise, band by band.
    sigmas: tuple[Array, Array]
    sensors: Sensors
    corrections: Corrections
    #: Statements of the caller's that the images contradict.
    doubts: tuple[str, ...] = ()
    #: Why the images could not be aligned, if they could not and that can be told.
    obstacle: Motion | None = None
    #: The variance, in working pixels, of the blur that disagreement adds to the sensor's.
    slack: float = 0.0
    #: The share of the detail that no response could reconcile, where that was measured.
    least_error: float = 0.0
    #: How far the HSI lies from where it was expected, in MSI pixels along each axis.
    shift: tuple[float, ...] = (0.0, 0.0)
    #: Did registration find more in common between the images than chance would give?
    registered: bool = False


def as_given(images: Images, placement: Placement, u1: Array, u2: Array, srf: Array) -> Fitted:
    """Take the caller's matrices, and fit nothing but the MSI's units if those differ."""
    view, valid = Operators(u1, u2, srf).spatial(images.msi), images.trusted(u1, u2)
    found = spectral.settle(images.hsi, [view], valid, valid, response.as_stated(srf))
    operators = Operators(u1, u2, found.response.srf)
    return Fitted(
        Grid.in_place(placement, placement.nominal.origin, "msi"),
        images,
        images,
        np.zeros(images.msi.shape, bool),
        noise.each_alone(images.hsi, valid, images.msi, images.msi_valid),
        Sensors(operators, found.response, None, None, None, found.estimated),
        {},
    )


def fit(measured: Images, placement: Placement, stated: Stated, like: Sensors | None) -> Fitted:
    """Estimate what was not stated. ``like`` has the sensors of another tile, if there is one."""
    corrections: dict[str, dict[str, float]] = {}
    images = measured
    if "stripes" in stated.allowed and (mended := stripes.destripe(images.hsi, images.hsi_valid)):
        images = images._replace(hsi=mended.hsi)
        corrections["stripes"] = {"elements": mended.elements, "dead": mended.dead}

    first = survey(images, placement.guess, stated.allowed, like)
    if (moved := _alignment(first, placement, stated, images.hsi.shape)) is not None:
        corrections["alignment"] = moved
    images = images._replace(msi=first.msi)
    sigmas = _sigmas(measured, images, first)
    if first.parallax is not None:
        size = np.sqrt(np.mean(np.sum(first.parallax.displacement**2, axis=2)))
        corrections["parallax"] = {"rms": float(size), "gain": first.parallax.gain}
        images, first = _without_parallax(images, first, first.parallax, stated.geometry)
    clipped = highlights.clipped_values(measured.msi, measured.msi_valid)

    space = _clear_of(spatial.settle(images, placement, stated, first), clipped)
    widths, slack, share = None, 0.0, 0.0
    if stated.kernels is None and first.matched:
        space, widths = _one_blur_for_all_bands(space, stated, like, sigmas[0])
        space, slack, share = _refined(space, sigmas, may_be_free=first.parallax is None)
    if widths is not None:
        corrections["band_blur"] = {
            "first": float(widths[0] / placement.ratio),
            "last": float(widths[-1] / placement.ratio),
        }

    sensors, doubts = _sensors(space, stated, like, is_loose=slack > 0 or not first.matched)
    where = warp.places(images.hsi.shape)
    return Fitted(
        space.grid,
        space.images,
        images,
        clipped,
        sigmas,
        replace(sensors, tone=first.tone, band_widths=widths),
        {**corrections, **first.corrections},
        (*space.doubts, *doubts),
        first.obstacle,
        slack,
        share,
        tuple(np.mean(first.registration.warp(where) - placement.guess(where), axis=(0, 1))),
        first.matched,
    )


def _without_parallax(
    images: Images, first: Survey, local: Parallax, geometry: str
) -> tuple[Images, Survey]:
    """Bring the one image to the geometry of the other, which the result is to have."""
    found = first.registration
    centres = found.warp(warp.places(images.hsi.shape))
    if geometry == "hsi":
        found = replace(found, warp=warp.Warp.through(centres + local.displacement), bent=True)
        return images, replace(first, registration=found)
    valid = images.hsi_valid & warp.within(centres, images.msi.shape)
    valid &= warp.nearest(images.msi_valid, centres)
    hsi = parallax.recentred(images.hsi, valid, images.msi, centres, local)
    return images._replace(hsi=hsi), first


def _alignment(
    first: Survey, placement: Placement, stated: Stated, shape: tuple[int, ...]
) -> dict[str, float] | None:
    """Describe how the MSI was moved. On parallel grids a shift alone is the blur's offset."""
    moved = first.registration.against(placement.nominal, shape)
    if first.registration.bent or placement.guess is not placement.nominal:
        return moved
    may_shift = stated.kernels is None or "alignment" in stated.allowed
    is_shifted = may_shift and not placement.aligned and moved["shift"] > _NOTABLE_SHIFT
    return moved if is_shifted else None


def _sigmas(measured: Images, linear: Images, first: Survey) -> tuple[Array, Array]:
    sigmas = noise.each_alone(*linear)
    if first.registration.misfit < _COMPRESSED_MISFIT and chroma.is_coarse(measured.msi):
        return sigmas[0], noise.from_brightness(linear.msi, linear.msi_valid)
    return sigmas


def _one_blur_for_all_bands(
    space: Spatial, stated: Stated, like: Sensors | None, sigmas: Array
) -> tuple[Spatial, Array | None]:
    widths, centre = None if like is None else like.band_widths, space.grid.centre
    if like is None and "band_blur" in stated.allowed:
        judge = Judge.of(space.images, space.usable, space.blur)
        widths = band_blur.find_widths(space.images, judge, space.width, centre)
    if widths is None:
        return space, None
    hsi = band_blur.equalise(
        space.images, space.usable, widths, space.width, centre, sigmas + 1e-30
    )
    return replace(space, images=space.images._replace(hsi=hsi)), widths


def _refined(
    space: Spatial, sigmas: tuple[Array, Array], may_be_free: bool
) -> tuple[Spatial, float, float]:
    """Give a tight pair's blur a free shape, and narrow a loose pair's.

    Return the slack too, and the share of the detail on which the images differ beyond noise.
    """
    images, ratio = space.images, space.grid.ratio
    free = space.blur
    if may_be_free:
        free = Judge.of(images, space.usable, space.blur).free_kernel(space.blur)
    share = agreement.beyond_noise(images, space.usable, free, sigmas)
    if share < agreement.LOOSE:
        return replace(space, blur=free), 0.0, share
    seen = space.width / ratio
    width = np.sqrt(max(seen**2 - _WIDENING * share, seen**2 / 2))
    width -= max(width - _CAUTIOUS_WIDTH, 0) * share / (share + _HALF_WAY)
    narrowed = blur.gaussian(width * ratio, space.grid.centre)
    return replace(space, blur=narrowed), float(seen**2 - width**2) * ratio**2, share


def _clear_of(space: Spatial, clipped: Array) -> Spatial:
    """Stop learning from the HSI pixels that lie over saturated ones, if most do not."""
    if not clipped.any():
        return space
    spots = space.grid.carry_mask(clipped.max(axis=2, keepdims=True)).astype(float)
    clear = space.usable & (blur.reduce(spots, space.blur, space.grid.ratio)[..., 0] < _CLEAR)
    return replace(space, usable=clear) if clear.sum() > space.usable.sum() / 2 else space


def _sensors(
    space: Spatial, stated: Stated, like: Sensors | None, is_loose: bool
) -> tuple[Sensors, tuple[str, ...]]:
    images, ratio = space.images, space.grid.ratio
    boundaries = ["wrap", "reflect"]
    if like is not None or space.grid.sources is not None:
        boundaries = ["reflect"]
    elif stated.boundary is not None:
        boundaries = [stated.boundary]
    blurs = [replace(space.blur, boundary=boundary) for boundary in boundaries]
    views = [blur.reduce(images.msi, each, ratio) for each in blurs]
    valid = images.trusted(*blurs[-1].matrices(images.msi.shape, ratio))
    sound = trust.agreeing(images.hsi, views[-1], space.usable)
    # The border's pixels are what tells the boundaries apart. With mirrored edges alone they
    # may have seen other ground.
    valid = valid & (sound | ~blur.interior(np.ones_like(valid), 2)) if len(blurs) > 1 else sound
    known = None if stated.srf is None else response.as_stated(stated.srf)
    found = spectral.settle(
        images.hsi,
        views,
        valid,
        sound,
        like.response if like else known,
        _WRAP_HANDICAP if is_loose else 1.0,
    )
    chosen = blurs[found.view]
    doubts: tuple[str, ...] = ()
    if known is not None and like is None:
        doubts = spectral.doubts(found.response, images.hsi, views[found.view], sound)
    operators = Operators(*chosen.matrices(images.msi.shape, ratio), found.response.srf)
    estimated = like.estimated if like else (*space.estimated, *found.estimated)
    return Sensors(operators, found.response, chosen, None, None, estimated), doubts
