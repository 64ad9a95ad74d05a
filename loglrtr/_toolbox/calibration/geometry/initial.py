"""The first look at a pair: register it, and make the MSI proportional to light.

The two depend on each other, so a pair whose MSI was changed is registered once more.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from loglrtr._toolbox.calibration import span
from loglrtr._toolbox.calibration.geometry import parallax, search, warp
from loglrtr._toolbox.calibration.geometry import registration as geometry
from loglrtr._toolbox.calibration.geometry.footprints import NARROWEST, Footprints
from loglrtr._toolbox.calibration.geometry.parallax import Parallax
from loglrtr._toolbox.calibration.geometry.registration import Registration
from loglrtr._toolbox.calibration.geometry.search import Motion
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._toolbox.calibration.model import Corrections, Images, Sensors
from loglrtr._toolbox.calibration.radiometry import chroma
from loglrtr._toolbox.calibration.radiometry import tone as radiometry
from loglrtr._toolbox.calibration.radiometry.tone import Tone
from loglrtr._types import Array

#: Two different scenes seem to share some detail by chance, the more the fewer their pixels. A
#: match explains more than this many pixels' worth of it, held within these two fractions.
_CHANCE, _CHANCE_LIMITS = 160, (0.1, 0.4)
#: With more than this, it is worth asking whether a motion beyond the limits would do better.
_POOR_MATCH = 0.3
#: Fewer HSI pixels cannot be registered.
_LEAST_PIXELS = 16
#: Fewer cannot tell a tone curve, or the lighting, from the scene itself. More only take time.
_PIXELS_FOR_TONE, _PIXELS_FOR_LIGHT, _ENOUGH_FOR_LIGHT = 100, 200, 4000
#: A footprint counts if this share of it lies on valid MSI pixels.
_WHOLLY_SEEN = 0.97


@dataclass(frozen=True, eq=False)
class Survey:
    """The MSI in linear light on its own grid, and where the HSI lies on it."""

    msi: Array
    registration: Registration
    #: Did the registration find the HSI's scene in the MSI?
    matched: bool
    #: If not, why not, where that can be told.
    obstacle: Motion | None
    #: The local displacement, if there is one.
    parallax: Parallax | None
    tone: Tone | None
    corrections: Corrections


def _register(images: Images, start: Warp, allowed: frozenset[str]) -> Survey:
    unmoved = Registration(start, False, geometry.USUAL_WIDTH * start.ratio, 1.0)
    unmatched = Survey(images.msi, unmoved, False, None, None, None, {})
    is_flat = not (np.ptp(images.hsi, axis=(0, 1)).any() and np.ptp(images.msi, axis=(0, 1)).any())
    if is_flat or images.hsi_valid.sum() < _LEAST_PIXELS:
        return unmatched
    levels = geometry.pyramid(*images, start.ratio)
    found = geometry.register(levels, start, "alignment" in allowed)
    obstacle = search.beyond_limits(levels[0], start) if found.misfit > _POOR_MATCH else None
    centres = found.warp(levels[-1].places)
    by_chance = np.clip(_CHANCE / (levels[-1].usable(centres, 0).sum() + 1), *_CHANCE_LIMITS)
    if obstacle or 1 - found.misfit < by_chance:
        return replace(unmatched, obstacle=obstacle)
    local = None
    if {"alignment", "parallax"} <= allowed:
        local = parallax.find(levels[-1], centres, found.width)
    if local is not None:
        found = replace(found, width=local.width)
    return Survey(images.msi, found, True, None, local, None, {})


class _View(NamedTuple):
    """How a registered HSI sees the MSI: its span, its footprints, and those that lie well."""

    basis: Array
    footprints: Footprints
    valid: Array

    @classmethod
    def of(cls, images: Images, first: Survey) -> "_View | None":
        """Return None if there are too few pixels to learn about the light."""
        step = int(np.sqrt(images.hsi_valid.sum() / _ENOUGH_FOR_LIGHT)) or 1
        hsi, valid = images.hsi[::step, ::step], images.hsi_valid[::step, ::step]
        found = first.registration
        centres = found.warp(warp.places(images.hsi.shape)[::step, ::step])
        if first.parallax is not None:
            centres += first.parallax.displacement[::step, ::step]
        footprints = Footprints(centres, max(found.width, NARROWEST))
        valid = valid & warp.within(centres, images.msi.shape, -2 * found.width)
        if not images.msi_valid.all():
            valid &= footprints.see(images.msi_valid[..., None])[..., 0] > _WHOLLY_SEEN
        if valid.sum() < _PIXELS_FOR_TONE:
            return None
        return cls(span.components(hsi, valid, images.msi.shape[2]), footprints, valid)

    def gain(self, msi: Array, rival: Array) -> float:
        """Return the share of the misfit that a rival, made without the HSI, clearly removes."""
        first, second = self.footprints.see(msi), self.footprints.see(rival)
        misfit = span.Misfit.of(self.basis, first, self.valid, steepness=1)
        before, after = (span.unexplained(self.basis, x, misfit, first) for x in (first, second))
        return span.gain(before.sum(axis=2), after.sum(axis=2), misfit.weights)


def _linearise(
    view: _View, msi: Array, allowed: frozenset[str]
) -> tuple[Tone | None, Array | None]:
    """Return the tone curve and the factor for the light. Each can pass for the other."""
    tone = light = None
    for _ in range(2):
        if "tone" in allowed:
            tone = radiometry.find_tone(view.basis, msi, view.footprints, view.valid, light)
        if "light" in allowed and view.valid.sum() >= _PIXELS_FOR_LIGHT:
            linear = msi if tone is None else tone(msi)
            light = radiometry.find_light(view.basis, linear, view.footprints, view.valid)
        if light is None:
            break
    if tone is not None and light is not None:  # Does the curve earn its place if it comes second?
        alone = radiometry.find_light(view.basis, msi, view.footprints, view.valid)
        if radiometry.find_tone(view.basis, msi, view.footprints, view.valid, alone) is None:
            return None, alone
    return tone, light


def survey(images: Images, start: Warp, allowed: frozenset[str], like: Sensors | None) -> Survey:
    """Examine a pair. ``like`` has the sensors of another tile of the same scene, if any."""
    coded, tone = images.msi, None if like is None else like.tone
    if tone is not None:
        images = images._replace(msi=tone(images.msi))
    result = replace(_register(images, start, allowed), tone=tone)
    view = _View.of(images, result) if result.matched else None
    if view is None:
        return result
    own_tone, light = _linearise(view, images.msi, allowed - {"tone"} if like else allowed)
    tone, corrections = own_tone or tone, {}

    def linear(values: Array) -> Array:
        return (values if tone is None else tone(values)) * (1 if light is None else light)

    if own_tone is not None:
        corrections["tone"] = {"gamma": own_tone.gamma}
    if light is not None:
        corrections["light"] = {"least": float(light.min()), "most": float(light.max())}
    msi = linear(coded)
    if corrections:
        again = _register(images._replace(msi=msi), start, allowed)
        result = again if again.matched else result
    if "chroma" in allowed and chroma.is_coarse(coded):
        sharper, view = linear(chroma.sharpened(coded)), _View.of(images, result) or view
        if (gain := view.gain(msi, sharper)) > 0:
            msi, corrections["chroma"] = sharper, {"gain": gain}
    return replace(result, msi=msi, tone=tone, corrections=corrections)
