"""Fuse a scene tile by tile. Each tile takes the path of ``run.py``."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from loglrtr import __version__
from loglrtr._errors import InputError
from loglrtr._toolbox.calibration.calibrate import Calibrated, obstacle_warning
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.files.cube import Cube
from loglrtr._toolbox.pipeline import gaps, overview, run, tiles
from loglrtr._toolbox.pipeline.gaps import Bands, NoOverlapError
from loglrtr._toolbox.pipeline.job import Job
from loglrtr._toolbox.pipeline.overlap import Overlap, Window
from loglrtr._toolbox.pipeline.tiles import Notes, Tiling
from loglrtr._toolbox.pipeline.workers import Pool
from loglrtr._types import Array, Box

#: Corrections that are fitted on one tile and serve all. Each tile fits the others itself.
_SHARED = "tone", "band_blur"
#: The notes of a tile that are no figure of its fit.
_COUNTS = "pixels", "unmatched"
#: So many tiles at most are tried as that one, each with at least this fraction of the greatest
#: variety. A trial costs about half as much as fusing the tile.
_CANDIDATES, _LEAST_VARIETY = 6, 1 / 3
#: A tile whose images agree this well is taken at once. A cloud over a third of one leaves 0.7.
_CLEAR = 0.9


@dataclass(frozen=True, eq=False)
class _Contents:
    """What one reading of the whole scene shows."""

    bands: Bands
    #: The tiles on which the sensors may be fitted, the most varied first.
    candidates: list[Box]
    peak: float
    digest: str


@dataclass(frozen=True, eq=False)
class Tiled:
    """What was done. The tiles themselves are in the tiling's folder."""

    bands: Bands
    resumed: int
    settings: dict[str, Any]
    fit: dict[str, float]


def _variety(window: Window) -> float:
    """Return a measure of the HSI's detail where the MSI is there too. No one edge dominates."""
    centres = window.placement.guess(warp.coords(window.hsi.shape))
    on_msi = warp.nearest(np.isfinite(window.msi).max(axis=2, keepdims=True), centres)
    hsi = np.where(np.isfinite(window.hsi) & on_msi, window.hsi, np.nan)
    return float(np.nansum(np.sqrt(np.abs(np.diff(hsi, axis=0)))))


def _contents(tiling: Tiling) -> _Contents:
    digest, counts, varieties, peak = hashlib.sha256(), [], [], 0.0
    for box in tiling.boxes:
        window = tiling.overlap.read(box)
        digest.update(window.hsi.data)
        digest.update(window.msi.data)
        counts.append((gaps.presence(window.hsi), gaps.presence(window.msi)))
        varieties.append(_variety(window))
        peak = max(peak, np.abs(window.hsi).max(initial=0, where=np.isfinite(window.hsi)))
    bands = Bands(
        *(gaps.mostly_present(np.sum(each, axis=0)) for each in zip(*counts, strict=True))
    )
    first, *others = np.argsort(np.negative(varieties), kind="stable")[:_CANDIDATES]
    varied = [n for n in others if varieties[n] > _LEAST_VARIETY * varieties[first]]
    candidates = [tiling.boxes[n] for n in (first, *varied)]
    return _Contents(bands, candidates, float(peak), digest.hexdigest())


def _clearness(pair: Calibrated) -> float:
    """Return how well a tile's images agree, from 0 to 1."""
    if not pair.matched or np.isnan(pair.agreement):
        return 0.0
    return pair.agreement * (1 - run.disputed_fraction(pair))


def _clearest(overlap: Overlap, candidates: list[Box], plan: run.Plan) -> Calibrated:
    """Calibrate the candidates in turn until one is free of cloud and change; or take the best."""
    best = run.calibrated(overlap.read(candidates[0]), plan)
    for box in candidates[1:]:
        if _clearness(best) >= _CLEAR:
            break
        with suppress(NoOverlapError):
            best = max(best, run.calibrated(overlap.read(box), plan), key=_clearness)
    return best


def _fingerprint(contents: _Contents, job: Job, settings: dict[str, Any]) -> str:
    rounded = {
        name: np.round(value, 6).tolist() if isinstance(value, np.ndarray) else value
        for name, value in settings.items()
    }
    grids = job.overlap.hsi.meta.transform, job.overlap.msi.meta.transform
    parts = __version__, contents.digest, grids, sorted(job.user.allowed), rounded
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def fuse_tile(plan: run.Plan, window: Window) -> tuple[Array, Notes]:
    """Return a tile's values, with the error estimate as one more band; and its figures."""
    try:
        pair = run.calibrated(window, plan)
    except NoOverlapError:
        shape = window.placement.output_coords().shape[:2]
        return np.full((*shape, window.hsi.shape[2] + 1), np.nan, np.float32), {}
    result = run.solved(window, plan, pair, Cube(np.empty(0, np.float32)))
    error = result.error
    if error is None:
        error = np.full(result.image.shape[:2], np.nan, np.float32)
    notes = {
        f"{name}.{figure}": float(value)
        for name, figures in pair.corrections.items()
        for figure, value in figures.items()
    }
    notes["pixels"] = float(np.isfinite(result.image).any(axis=2).sum())
    notes["unmatched"] = float(not pair.matched)
    del pair  # Its images would add to the peak of memory.
    return np.dstack([result.image, error]), result.fit | notes


def _mean(all_notes: list[Notes], key: str) -> float:
    """Average a figure by the tiles' valid pixels. A fraction is 0 in the tiles that lack it."""
    default = 0.0 if key.endswith(".share") else np.nan
    values = np.array([notes.get(key, default) for notes in all_notes])
    pixels, known = np.array([notes["pixels"] for notes in all_notes]), np.isfinite(values)
    return float(np.average(values[known], weights=pixels[known])) if known.any() else np.nan


def _summary(all_notes: list[Notes]) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """Average the tiles' fits and corrections."""
    fit: dict[str, float] = {}
    corrections: dict[str, dict[str, float]] = {}
    for key in dict.fromkeys(key for notes in all_notes for key in notes if key not in _COUNTS):
        name, _, figure = key.partition(".")
        if figure:
            corrections.setdefault(name, {})[figure] = _mean(all_notes, key)
        else:
            fit[name] = _mean(all_notes, key)
    return fit, corrections


def _unmatched_tiles(all_notes: list[Notes]) -> tuple[str, ...]:
    """Return a warning if in some tiles the images share nothing."""
    unmatched = [notes for notes in all_notes if notes["unmatched"]]
    if not unmatched:
        return ()
    shares = [notes | {"trust.share": 1.0} if notes in unmatched else notes for notes in all_notes]
    return (
        f"The images disagree over {_mean(shares, 'trust.share'):.0%} of the scene, perhaps from "
        f"cloud, shadow or change. In {len(unmatched)} of {len(all_notes)} tiles they have next "
        "to nothing in common.",
    )


def fuse_tiles(job: Job, tiling: Tiling, pool: Pool, progress: bool) -> Tiled:
    """Fit the sensors on one varied and clear tile, and fuse every tile that is not yet done."""
    if not isinstance(job.choice.options.get("start", ""), str):
        raise InputError("Cores of your own cannot start a tiled run. Give tile=0.")
    contents, ratio = _contents(tiling), job.overlap.ratio
    scale = job.scale or contents.peak or 1.0
    plan = run.Plan(replace(job.user, boundary="reflect"), job.choice, scale, contents.bands)
    smallest = [ratio * min(s.stop - s.start for s in spans) for spans in tiling.spans]
    method = plan.method(tuple(smallest))
    overlap, obstacle = overview.look(job.overlap, contents.bands, job.user)
    tiling = replace(tiling, overlap=overlap)
    pair = _clearest(tiling.overlap, contents.candidates, plan)
    settings = run.describe(method, pair, job.user.geometry, scale)
    warnings = pair.warnings
    if obstacle is not None and not pair.matched:  # One tile cannot tell a rotation of the whole.
        warnings = (obstacle_warning(obstacle),)
    run.warn(warnings, 0.0)

    todo = tiling.resume(_fingerprint(contents, job, settings))
    # A ring's default rank follows the size of the window, and is to be the same in all.
    rank = {"rank": settings["rank"]} if job.choice.solver.rank_follows_size else {}
    choice = replace(job.choice, options=job.choice.options | rank)
    task = partial(fuse_tile, replace(plan, choice=choice, shared=pair.fitted.sensors))
    shared = {name: dict(pair.corrections[name]) for name in _SHARED if name in pair.corrections}
    del pair  # Its images would add to the peak of memory.
    tiles.run_all(pool, tiling, todo, task, progress)

    all_notes = [notes for notes in map(tiling.notes, tiling.boxes) if notes.get("pixels")]
    if not all_notes:
        raise NoOverlapError("No pixel is valid in both images. Check their nodata values.")
    fit, corrections = _summary(all_notes)
    if not warnings:
        run.warn(_unmatched_tiles(all_notes), _mean(all_notes, "trust.share"))
        run.warn_if_unused(fit["fallback"])
    resumed = len(tiling.boxes) - len(todo)
    return Tiled(contents.bands, resumed, settings | {"corrections": corrections | shared}, fit)
