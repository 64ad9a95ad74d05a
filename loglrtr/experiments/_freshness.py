"""Is a record what today's code would give? Decided by behaviour, not by source text.

Each kind of trial is run on a tiny seeded scene, through the whole path, once as it is and
once with pixels missing. A trial on a real pair is run on a part of that pair. A record keeps
a few numbers that sum the results up. It is fresh while today's code gives the same numbers.
"""

import json
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import loglrtr
from loglrtr._errors import DataUnavailableError
from loglrtr._toolbox.files.cube import Cube
from loglrtr._toolbox.pipeline.methods import OPTIONS, Choice
from loglrtr._types import Array
from loglrtr.experiments import sites
from loglrtr.experiments.trials import PARIS, SIMPLE, Trial, load_scene

#: Other BLAS kernels move the numbers by up to 0.002; a weight changed by a fifth moves them
#: by more than this.
TOLERANCE = 5e-3
#: Options that only set an amount. The rest choose which code runs, and so the kind of trial.
_AMOUNTS = (
    *("rank", "iterations", "tol", "lam", "alpha", "beta", "eta", "mu"),
    *("sparsity", "start_scale", "weights", "seed", "endmembers", "sum_to_one", "subspace"),
)
#: Enough for momentum to act, and too few for rounding errors to grow.
_ITERATIONS = 4
_SIDE, _BANDS, _RATIO = 40, 31, 4
#: Calibration needs more pixels before it corrects anything.
_FAULTY_SIDE = 80
#: The most HSI pixels, along a side, that are taken of a real pair.
_REAL_SIDE = 48
_PROJECTIONS = 4


def kind(trial: Trial) -> str:
    """Return, as JSON, the tiny trial that runs the same code as this one."""
    options = {name: value for name, value in trial.options.items() if name not in _AMOUNTS}
    if trial.scene in PARIS:
        tiny = trial
    elif trial.scene in sites.SITES:
        tiny = replace(trial, ratio=2)
    else:
        kept = {name: getattr(trial, name) for name in ("blind", "boundary", "fault", "trace")}
        tiny = Trial("probe", trial.method, trial.preset, options, ratio=_RATIO, **kept)
    return json.dumps(tiny.plain(), sort_keys=True)


def behaviour(trial: Trial) -> list[float]:
    """Return the numbers that stand for what today's code does with this kind of trial."""
    return _probe(kind(trial))


def is_fresh(record: dict[str, Any]) -> bool:
    """Does today's code behave as did the code that made this record?

    The record of a real pair that is not at hand counts as fresh: nothing could replace it.
    """
    trial = Trial(**record["trial"])
    if "behaviour" in record:
        recorded = record["behaviour"]
    else:
        recorded = _format_1().get(record["code"], {}).get(kind(trial), [])
    try:
        today = behaviour(trial)
    except DataUnavailableError:
        return True
    return len(recorded) == len(today) and np.allclose(recorded, today, rtol=0, atol=TOLERANCE)


@cache
def _format_1() -> dict[str, dict[str, list[float]]]:
    """Records of format 1 hold a hash of the source. Return what each such source did."""
    return json.loads(Path(__file__).with_name("format-1.json").read_text("utf-8"))["behaviour"]


def _scene(side: int) -> Array:
    """Return patches of six materials under uneven light."""
    rng = np.random.default_rng(0)
    spectra = ndimage.gaussian_filter1d(rng.random((6, _BANDS)) ** 3, 2.5, axis=1)
    fields = ndimage.gaussian_filter(rng.standard_normal((side, side, 7)), (3, 3, 0))
    scene = spectra[fields[..., :6].argmax(axis=2)] * (1 + 3 * fields[..., 6:])
    return scene / scene.max()


def _summary(error: Array) -> list[float]:
    """Return an error's size, and its pattern as projections that are each about 1."""
    values = np.nan_to_num(error).ravel()
    size = np.linalg.norm(values)
    directions = np.random.default_rng(0).standard_normal((_PROJECTIONS, len(values)))
    return [np.log(size), *(directions @ values / size)]


def _with_gaps(trial: Trial, scene: Cube) -> Array:
    pair = trial.degrade(scene)[1]
    pair.hsi[6, 3], pair.msi[5:14, 20:27] = np.nan, np.nan
    return loglrtr.fuse(
        Cube(pair.hsi),
        Cube(pair.msi),
        operators=None if trial.blind else pair.operators,
        method=trial.method,
        preset=trial.preset,
        progress=False,
        **trial.options,
    ).image


def _defaults_at_full_size(trial: Trial) -> list[float]:
    """Return the defaults that the tiny problem overrides, or is too small to show."""
    choice = Choice.of(trial.method, trial.preset, trial.options)
    chosen = choice.for_shape((512, 512, _BANDS), 3).describe()
    return [*chosen["rank"], chosen["iterations"], np.log(chosen["tol"] + 1e-30)]


@cache
def _probe(described: str) -> list[float]:
    trial = Trial(**json.loads(described))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        numbers = _simulated(trial) if trial.scene == "probe" else _real(trial)
    return [round(float(number), 5) for number in numbers]


def _real(trial: Trial) -> list[float]:
    """Return the size of the error in each quarter of Paris, or of a site's first plot."""
    if trial.scene in PARIS:
        truth, image, _ = trial.run(load_scene(trial.scene, False)[0])
    else:
        truth, hsi, msi = sites.one_scale_down(*sites.files(trial.scene)[0], 2)
        coarse, fine = np.s_[:_REAL_SIDE, :_REAL_SIDE], np.s_[: 2 * _REAL_SIDE, : 2 * _REAL_SIDE]
        truth, image = truth[fine], trial.fuse(hsi[coarse], msi[fine])[0]
    # Where there is no truth, the detail stands in.
    error = image - truth if image.shape == truth.shape else np.diff(image, axis=0)
    quarters = [part for half in np.array_split(error, 2) for part in np.array_split(half, 2, 1)]
    return [np.log(np.nanmean(part**2)) / 2 for part in quarters]


def _simulated(trial: Trial) -> list[float]:
    scene = Cube(_scene(_SIDE if trial.fault is None else _FAULTY_SIDE))
    numbers = []
    if {"rank", "iterations"} <= set(OPTIONS.get(trial.method, ())):
        numbers += _defaults_at_full_size(trial)
        short = {"iterations": _ITERATIONS, "rank": [3, 12, 3]}
        trial = replace(trial, options=trial.options | short)
    if trial.fault is not None and trial.method == "auto":
        # Rounding errors of calibration can regroup the denoiser's patches. The kinds of trial
        # without a fault stand for it.
        trial = replace(trial, options=trial.options | {"passes": 0})
    truth, image, found = trial.run(scene)
    numbers += [*_summary(image - truth), *np.log(list(found["scores"].values()))]
    if "error" in found:
        numbers.append(np.log(found["error"]["ratio"]))
    if trial.trace:
        # Logarithms of differences near zero magnify rounding errors, so this counts for a tenth.
        numbers.append(np.log(abs(found["history"]["objective"][0])) / 10)
    if trial.method not in SIMPLE and trial.fault is None:
        numbers += _summary(_with_gaps(trial, scene) - truth)
    return numbers
