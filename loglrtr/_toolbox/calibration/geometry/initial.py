"""Initial registration: register a pair, and make the MSI proportional to light.

The two depend on each other, so a pair whose MSI was changed is registered once more.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.geometry import parallax, registration, search, warp
from loglrtr._toolbox.calibration.geometry.footprints import LEAST_SIGMA, Footprints
from loglrtr._toolbox.calibration.geometry.parallax import Parallax
from loglrtr._toolbox.calibration.geometry.registration import Registration
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._toolbox.calibration.model import Corrections, Images, Sensors
from loglrtr._toolbox.calibration.radiometry import chroma, tone
from loglrtr._toolbox.calibration.radiometry.tone import Tone
from loglrtr._types import Array

#: Two different scenes seem to share some detail by chance, the more the fewer their pixels. A
#: match explains more than this many pixels' worth of it, held within these two fractions.
_CHANCE, _CHANCE_LIMITS = 160, (0.1, 0.4)
#: With more than this, it is worth asking whether a motion beyond the limits would do better.
_POOR_MATCH = 0.3
#: Fewer HSI pixels cannot be registered.
_PIXELS_TO_REGISTER = 16
#: Fewer cannot tell a tone curve, or the lighting, from the scene itself. More only take time.
_PIXELS_FOR_TONE, _PIXELS_FOR_LIGHT, _ENOUGH_FOR_LIGHT = 100, 200, 4000
#: A footprint counts if this fraction of it lies on valid MSI pixels.
_FULLY_COVERED = 0.97


@dataclass(frozen=True, eq=False)
class InitialFit:
    """The MSI in linear light on its own grid, and where the HSI lies on it."""

    msi: Array
    registration: Registration
    #: Did the registration find the HSI's scene in the MSI?
    matched: bool
    #: If not, why not, where that can be told.
    obstacle: search.Motion | None
    #: The local displacement, if there is one.
    parallax: Parallax | None
    tone: Tone | None
    corrections: Corrections
    #: The factor that evens out the light, if any does.
    light: Array | None = None

    def linear(self, coded: Array) -> Array:
        """Return an image like the MSI in linear, even light."""
        values = coded if self.tone is None else self.tone(coded)
        return values if self.light is None else values * self.light


def _register(images: Images, start: Warp, allowed: frozenset[str]) -> InitialFit:
    unmoved = Registration(start, False, registration.TYPICAL_SIGMA * start.ratio, 1.0)
    unmatched = InitialFit(images.msi, unmoved, False, None, None, None, {})
    is_flat = any(np.all(image == image[0, 0]) for image in (images.hsi, images.msi))
    if is_flat or images.hsi_valid.sum() < _PIXELS_TO_REGISTER:
        return unmatched
    levels = registration.pyramid(*images, start.ratio)
    found = registration.register(levels, start, "alignment" in allowed)
    obstacle = search.beyond_limits(levels[0], start) if found.misfit > _POOR_MATCH else None
    centres = found.warp(levels[-1].coords)
    by_chance = np.clip(_CHANCE / (levels[-1].usable(centres, 0).sum() + 1), *_CHANCE_LIMITS)
    if obstacle or 1 - found.misfit < by_chance:
        return replace(unmatched, obstacle=obstacle)
    return InitialFit(images.msi, found, True, None, None, None, {})


def _with_parallax(images: Images, first: InitialFit) -> InitialFit:
    """Add the local displacement between the HSI and the MSI in linear light, if there is one."""
    found, linear = first.registration, images._replace(msi=first.msi)
    (level,) = registration.pyramid(*linear, found.warp.ratio, count=1)
    local = parallax.find(level, found.warp(level.coords), found.sigma)
    if local is not None:
        found = replace(found, sigma=local.sigma)
    return replace(first, registration=found, parallax=local)


class _View(NamedTuple):
    """A registered HSI's subspace, its footprints, and which of those lie well on the MSI."""

    basis: Array
    footprints: Footprints
    valid: Array

    @classmethod
    def of(cls, images: Images, first: InitialFit) -> "_View | None":
        """Return None if there are too few pixels to learn about the light."""
        step = int(np.sqrt(images.hsi_valid.sum() / _ENOUGH_FOR_LIGHT)) or 1
        hsi, valid = images.hsi[::step, ::step], images.hsi_valid[::step, ::step]
        found = first.registration
        centres = found.warp(warp.coords(images.hsi.shape)[::step, ::step])
        if first.parallax is not None:
            centres += first.parallax.displacement[::step, ::step]
        footprints = Footprints(centres, max(found.sigma, LEAST_SIGMA))
        valid = valid & warp.within(centres, images.msi.shape, -2 * found.sigma)
        if not images.msi_valid.all():
            valid &= footprints.degrade(images.msi_valid[..., None])[..., 0] > _FULLY_COVERED
        if valid.sum() < _PIXELS_FOR_TONE:
            return None
        return cls(subspace.components(hsi, valid, images.msi.shape[2]), footprints, valid)

    def gain(self, msi: Array, candidate: Array) -> float:
        """Return the fraction of the misfit that a candidate, made without the HSI, removes."""
        first, second = self.footprints.degrade(msi), self.footprints.degrade(candidate)
        misfit = subspace.Misfit.of(self.basis, first, self.valid, steepness=1)
        losses = (subspace.unexplained(self.basis, x, misfit, first) for x in (first, second))
        before, after = (loss.sum(axis=2) for loss in losses)
        return subspace.gain(before, after, misfit.weights)


def _linearise(
    view: _View, msi: Array, allowed: frozenset[str]
) -> tuple[Tone | None, Array | None]:
    """Return the tone curve and the factor for the light. Each can pass for the other."""
    curve = light = None
    for _ in range(2):
        if "tone" in allowed:
            curve = tone.find_tone(view.basis, msi, view.footprints, view.valid, light)
        if "light" in allowed and view.valid.sum() >= _PIXELS_FOR_LIGHT:
            linear = msi if curve is None else curve(msi)
            light = tone.find_light(view.basis, linear, view.footprints, view.valid)
        if light is None:
            break
    if curve is not None and light is not None:  # Is the curve validated if it comes second?
        alone = tone.find_light(view.basis, msi, view.footprints, view.valid)
        if tone.find_tone(view.basis, msi, view.footprints, view.valid, alone) is None:
            return None, alone
    return curve, light


def _in_linear_light(
    images: Images, coded: Array, first: InitialFit, allowed: frozenset[str], given: Tone | None
) -> InitialFit:
    """Find the tone curve, unless that is ``given`` and applied, and the light."""
    view = _View.of(images, first)
    if view is None:
        return first
    own_curve, light = _linearise(view, images.msi, allowed)
    curve, corrections = own_curve or given, {}
    if own_curve is not None:
        corrections["tone"] = {"gamma": own_curve.gamma}
    if light is not None:
        corrections["light"] = {"least": float(light.min()), "most": float(light.max())}
    found = replace(first, tone=curve, light=light, corrections=corrections)
    return replace(found, msi=found.linear(coded))


def estimate(
    images: Images, start: Warp, allowed: frozenset[str], shared: Sensors | None
) -> InitialFit:
    """Examine a pair. ``shared`` has the sensors of another tile of the same scene, if any."""
    coded, curve = images.msi, None if shared is None else shared.tone
    if shared is not None:
        allowed -= {"tone"}
    if curve is not None:
        images = images._replace(msi=curve(images.msi))
    result = replace(_register(images, start, allowed), tone=curve)
    if not result.matched:
        return result
    result = _in_linear_light(images, coded, result, allowed, curve)
    if result.corrections:
        again = _register(images._replace(msi=result.msi), start, allowed)
        result = replace(result, registration=again.registration) if again.matched else result
    if {"alignment", "parallax"} <= allowed:
        result = _with_parallax(images, result)
    if result.parallax is not None:
        # Parallax can pass for a tone curve, or hide one.
        corrected = result.corrections
        result = _in_linear_light(images, coded, result, allowed, curve)
        if corrected or result.corrections:
            result = _with_parallax(images, result)
    if "chroma" in allowed and chroma.is_coarse(coded) and (view := _View.of(images, result)):
        sharper = result.linear(chroma.sharpened(coded))
        if (gain := view.gain(result.msi, sharper)) > 0:
            corrections = {**result.corrections, "chroma": {"gain": gain}}
            result = replace(result, msi=sharper, corrections=corrections)
    return result
