"""The one path that every window takes, be it a whole scene or a tile.

set gaps aside → calibrate → solve → restore grid and units
"""

import time
import warnings
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from loglrtr import _errors
from loglrtr._toolbox.auto.solve import Estimate, Scaled
from loglrtr._toolbox.calibration import agreement, calibrate
from loglrtr._toolbox.calibration.calibrate import Calibrated
from loglrtr._toolbox.calibration.model import Sensors
from loglrtr._toolbox.calibration.parameters import UserParameters
from loglrtr._toolbox.files.cube import Cube
from loglrtr._toolbox.pipeline import gaps
from loglrtr._toolbox.pipeline.methods import Choice, Method
from loglrtr._toolbox.pipeline.overlap import Window
from loglrtr._toolbox.pipeline.progress import progress_bar
from loglrtr._toolbox.pipeline.restore import Restorer
from loglrtr._toolbox.pipeline.result import Callback, Result, Step
from loglrtr._types import Array, Box

#: Disagreement over this fraction of the scene, or more, draws a warning.
_WORTH_A_WARNING = 0.05
#: So does holding back this fraction of the MSI's detail.
_NEARLY_ALL = 0.8


@dataclass(frozen=True, eq=False)
class Plan:
    """What is the same for every window of a scene."""

    user: UserParameters
    choice: Choice
    #: What the solvers' images are divided by; None for their largest magnitude.
    scale: float | None
    bands: gaps.Bands
    #: The sensors of the scene's most varied tile; None for a scene in one piece.
    shared: Sensors | None = None

    def method(self, shape: tuple[int, ...]) -> Method:
        """Return the checked method for a working grid of this shape."""
        counts = int(self.bands.hsi.sum()), int(self.bands.msi.sum())
        return self.choice.for_shape((shape[0], shape[1], counts[0]), counts[1])


def calibrated(window: Window, plan: Plan) -> Calibrated:
    """Set the gaps aside and calibrate."""
    images = gaps.set_aside(window, plan.bands)
    with warnings.catch_warnings():
        # Refuse bad options before any long work. Their warnings come later, once.
        warnings.simplefilter("ignore", UserWarning)
        if window.placement.aligned:
            plan.method(window.msi.shape)
    user = plan.user.for_bands(*plan.bands)
    return calibrate.calibrate(images, window.placement, user, plan.shared)


def warn(messages: tuple[str, ...], disputed: float) -> None:
    """Pass calibration's warnings on to the caller of ``fuse`` or ``fuse_files``."""
    if disputed >= _WORTH_A_WARNING and not messages:
        messages = (
            f"The images disagree over {disputed:.0%} of the scene, perhaps from cloud, shadow or "
            "change. There the result falls back towards the upsampled HSI.",
        )
    for message in messages:
        _errors.warn(message)


def warn_if_unused(fallback: float) -> None:
    """Say so if, for no reason that was given before, the MSI did next to nothing."""
    if fallback > _NEARLY_ALL:
        _errors.warn(
            "The MSI explains next to none of the HSI's detail, so the result is little more than "
            "the upsampled HSI. Check that the MSI shows the same scene."
        )


def disputed_fraction(pair: Calibrated) -> float:
    """Return the fraction of the scene in which the images plainly disagree."""
    return pair.corrections["trust"]["share"] if "trust" in pair.corrections else 0.0


def _scaled(pair: Calibrated, scale: float | None, geometry: str) -> Scaled:
    images, sensors = pair.fitted.images, pair.fitted.sensors
    scale = scale or float(max(np.abs(images.hsi).max(), np.abs(pair.msi).max())) or 1.0
    msi = pair.msi / scale
    # A regression on the MSI is no substitute for a measured pixel of a mismatched pair.
    is_mismatched = pair.model_error > agreement.HIGH_MISMATCH and sensors.blur is not None
    kept = images.hsi_valid if is_mismatched else pair.trusted
    hsi = gaps.consistent_hsi(images.hsi / scale, msi, sensors.operators, pair.trusted, kept)
    return Scaled(hsi, msi, scale, pair, geometry)


def _decibels(observed: Array, explained: Array, where: Array) -> float:
    signal, error = (
        np.einsum("ijk,ijk->ij", x, x)[where].sum() for x in (observed, observed - explained)
    )
    return float(10 * np.log10((signal + 1e-30) / (error + 1e-30)))


def _fit(problem: Scaled, state: Estimate, image: Array, restorer: Restorer) -> dict[str, float]:
    pair = problem.pair
    operators = pair.fitted.sensors.operators.astype(image.dtype)
    used = 1.0
    if pair.detail_gain is not None:
        used = float(restorer.on_output(np.minimum(pair.detail_gain[..., 0], 1)).mean())
    return {
        "hsi": _decibels(problem.hsi, operators.spatial(image), pair.trusted),
        "msi": _decibels(problem.msi, operators.spectral(image), pair.fitted.images.msi_valid),
        "agreement": pair.agreement,
        "model_error": pair.model_error,
        "fallback": float(1 - used * state.detail_used),
    }


def describe(method: Method, pair: Calibrated, geometry: str, scale: float) -> dict[str, object]:
    """Return ``result.settings``."""
    corrections = {name: dict(figures) for name, figures in pair.corrections.items()}
    extras = {"scale": scale, "geometry": geometry, "corrections": corrections}
    return method.describe() | extras | pair.fitted.sensors.describe()


def solved(
    window: Window,
    plan: Plan,
    pair: Calibrated,
    meta: Cube,
    keep: Box = (slice(None), slice(None)),
    callback: Callback | None = None,
    progress: bool = False,
) -> Result:
    """Run the method on a calibrated pair, and return the part ``keep`` of its output."""
    problem, sensors = _scaled(pair, plan.scale, plan.user.geometry), pair.fitted.sensors
    scale, gain, geometry = problem.scale, sensors.response.gain, plan.user.geometry
    method = plan.method(problem.msi.shape).in_units(1 / scale, gain / scale)
    postprocess = plan.choice.solver.postprocess
    restorer = Restorer.of(window, plan.bands, pair, geometry, scale, postprocess)
    if not plan.bands.hsi.all():
        meta = replace(meta, bad_bands=~plan.bands.hsi)
    history: list[Step] = []

    def result(state: Estimate) -> Result:
        image, cores = state.image(), state.cores
        fit = _fit(problem, state, image, restorer)
        data = restorer.image(image, meta.data.dtype.type)
        if cores is not None:
            cores = [cores[0].astype(float), cores[1].astype(float), cores[2].astype(float) * scale]
        chosen = method.having(state.found).in_units(scale, scale / gain)
        return Result(
            replace(meta, data=data[keep]),
            cores,
            list(history),
            describe(chosen, pair, geometry, scale),
            sensors.operators,
            fit,
            None if state.error is None else restorer.error(state.error, data)[keep],
        )

    states = method.iterate(problem)
    with closing(states), progress_bar(plan.choice.name, method.steps, progress) as bar:
        started = time.perf_counter()
        for number, state in enumerate(states, 1):
            seconds = time.perf_counter() - started
            history.append(Step(number, state.objective, state.change, seconds))
            bar.update()
            answer = callback and callback(result(state))
            if isinstance(answer, bool | np.bool_) and answer:
                break
            started = time.perf_counter()
    return result(state)
