"""Is a record what today's code would give? Decided by behaviour, not by source text.

Each kind of trial is run on a tiny seeded scene, through the whole path, once as it is and
once with pixels missing. A record keeps a few numbers that sum those two results up. It is
fresh while today's code gives the same numbers.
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
from loglrtr._toolbox.files.cube import Cube
from loglrtr._toolbox.pipeline.methods import OPTIONS, Choice
from loglrtr._types import Array
from loglrtr.experiments.faults import UNMENDED
from loglrtr.experiments.sites import SITES
from loglrtr.experiments.trials import FLOORS, PARIS, Trial

#: Other BLAS kernels move the numbers by up to 0.002; a weight changed by a fifth moves them
#: by more than this.
TOLERANCE = 5e-3
#: Options that only set an amount. The rest choose which code runs, and so the kind of trial.
_AMOUNTS = (
    *("rank", "iterations", "tol", "lam", "alpha", "beta", "eta", "mu"),
    *("sparsity", "start_scale", "weights", "seed"),
)
#: Enough for momentum to act, and too few for rounding errors to grow.
_ITERATIONS = 4
_SIDE, _BANDS, _RATIO = 40, 31, 4
#: Calibration needs more pixels before it corrects anything.
_FAULTY_SIDE = 80
_PROJECTIONS = 4


def kind(trial: Trial) -> str:
    """Return, as JSON, the tiny trial that runs the same code as this one."""
    options = {name: value for name, value in trial.options.items() if name not in _AMOUNTS}
    tiny = Trial("probe", trial.method, trial.preset, options, ratio=_RATIO, blind=trial.blind)
    fault = UNMENDED if trial.scene in (*SITES, *PARIS) else trial.fault
    return json.dumps(replace(tiny, boundary=trial.boundary, fault=fault).plain(), sort_keys=True)


def behaviour(trial: Trial) -> list[float]:
    """Return the numbers that stand for what today's code does with this kind of trial."""
    return _probe(kind(trial))


def is_fresh(record: dict[str, Any]) -> bool:
    """Does today's code behave as did the code that made this record?"""
    trial = Trial(**record["trial"])
    if "behaviour" in record:
        recorded = record["behaviour"]
    else:
        recorded = _format_1().get(record["code"], {}).get(kind(trial), [])
    today = behaviour(trial)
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
    scene = Cube(_scene(_SIDE if trial.fault is None else _FAULTY_SIDE))
    numbers = []
    if "iterations" in OPTIONS.get(trial.method, ()):
        numbers += _defaults_at_full_size(trial)
        short = {"iterations": _ITERATIONS, "rank": [3, 12, 3]}
        trial = replace(trial, options=trial.options | short)
    if trial.fault is not None and trial.method == "auto":
        # Rounding errors of calibration can regroup the denoiser's patches. The kinds of trial
        # without a fault stand for it.
        trial = replace(trial, options=trial.options | {"passes": 0})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        truth, image, found = trial.run(scene)
        numbers += [*_summary(image - truth), *np.log(list(found["scores"].values()))]
        if "error" in found:
            numbers.append(np.log(found["error"]["ratio"]))
        if trial.method not in FLOORS and trial.fault is None:
            numbers += _summary(_with_gaps(trial, scene) - truth)
    return [round(float(number), 5) for number in numbers]
