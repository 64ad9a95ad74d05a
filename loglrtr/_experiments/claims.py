"""The paper's claims, each as checks on the records. No verdict is typed by anyone."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from loglrtr._experiments.paper import METRICS, published
from loglrtr._experiments.report import name, number
from loglrtr._types import Array

CAVE = "flowers", "superballs", "peppers"
BASELINES = "cstf", "ctrf", "fstrd"
ABLATIONS = "no spectral LTNN", "no spatial LTNN"
#: A PSNR counts as reproduced down to this many dB under the paper's; a baseline's to 0.7.
TOLERANCE = 0.2

Load = Callable[[str], pd.DataFrame]


class Check(NamedTuple):
    """One case of a claim. It holds if ``margin`` is not negative; NaN means not run."""

    case: str
    shown: str
    margin: float


def verdict(checks: list[Check]) -> str:
    """Judge a claim by those of its cases that were run."""
    held = [check.margin >= 0 for check in checks if not np.isnan(check.margin)]
    if not held:
        return "not run"
    return "reproduced" if all(held) else "partly" if any(held) else "not reproduced"


def _rows(frame: pd.DataFrame, **labels: object) -> pd.DataFrame:
    for label, value in labels.items():
        frame = frame[frame[label] == value] if label in frame else frame[:0]
    return frame.dropna(subset="psnr")


def _mean(frame: pd.DataFrame, scene: str, metric: str = "psnr", **labels: object) -> float:
    return float(_rows(frame, scene=scene, **labels)[metric].mean())


def _at_least(scene: str, value: float, least: float, unit: str = "dB") -> Check:
    return Check(name(scene), f"{number(value, 2, '+')} {unit}", value - least)


def _published(table: pd.DataFrame, scene: str, method: str, tolerance: float) -> Check:
    gap = _mean(table, scene, method=method) - published(scene, method)
    return _at_least(scene, gap, -tolerance)


def _lead(table: pd.DataFrame, scene: str) -> Array:
    """Return, for each metric, how much better LogLRTR is than the best baseline."""
    signs = np.array([1, 1, -1, -1, 1])
    means = signs * [
        [_mean(table, scene, metric, method=method) for metric in METRICS]
        for method in ("loglrtr", *BASELINES)
    ]
    return means[0] - means[1:].max(axis=0)


def _best(table: pd.DataFrame, scene: str) -> Check:
    lead = _lead(table, scene)
    return Check(name(scene), f"{np.sum(lead > 0)} of 5", lead.min())


def _bands(table: pd.DataFrame, scene: str) -> Check:
    runs = [_rows(table, scene=scene, method=m, seed=0) for m in ("loglrtr", *BASELINES)]
    if any(run.empty for run in runs):
        return Check(name(scene), "", np.nan)
    curves = np.array([list(run.record.iloc[0]["bands"].values()) for run in runs])
    share = float(np.mean(curves[0] > curves[1:].max(axis=0)))
    return Check(name(scene), f"{share:.0%}", share - 0.9)


def _ablations(table: pd.DataFrame, scene: str) -> tuple[Check, Check]:
    fstrd, *partial, full = (
        _mean(table, scene, variant=variant) for variant in ("fstrd", *ABLATIONS, "loglrtr")
    )
    shown = f"{fstrd:.2f}, {partial[0]:.2f} and {partial[1]:.2f}, {full:.2f} dB"
    margin = np.min([np.min(partial) - fstrd, full - np.max(partial)])
    theirs = published(scene, ABLATIONS[0]) - published(scene, ABLATIONS[1])
    ours = partial[0] - partial[1]
    order = f"{number(ours, 2, '+')} dB (the paper's: {number(theirs, 2, '+')})"
    return Check(name(scene), shown, margin), Check(name(scene), order, ours * theirs)


def _rank(sweep: pd.DataFrame, scene: str) -> Check:
    rows = _rows(sweep, scene=scene)
    if rows.empty:
        return Check(name(scene), "", np.nan)
    ordered = rows.sort_values(["outer", "middle"])
    gap = ordered.psnr.iloc[-1] - rows.psnr.max()
    return _at_least(scene, gap, -TOLERANCE)


def _histories(runs: pd.DataFrame, variant: str) -> Iterator[tuple[str, dict[str, list[float]]]]:
    for row in _rows(runs, variant=variant).itertuples():
        yield name(row.scene), row.record["history"]


def _claims(load: Load) -> Iterator[tuple[str, str, list[Check]]]:
    table, ablation, sweep, runs = map(load, ("table2", "table3", "rank", "convergence"))
    scenes = (*CAVE, "pavia")

    def lead(scene: str, metric: str = "psnr") -> float:
        ours, theirs = (_mean(table, scene, metric, method=m) for m in ("loglrtr", "fstrd"))
        return ours - theirs if metric == "psnr" else 100 * (1 - ours / theirs)

    close = f"ours less the paper's is at least −{TOLERANCE} dB"
    yield (
        "LogLRTR reaches Table 2's PSNR on CAVE",
        close,
        [_published(table, scene, "loglrtr", TOLERANCE) for scene in CAVE],
    )
    yield (
        "LogLRTR reaches Table 2's PSNR on Pavia University",
        close,
        [_published(table, "pavia", "loglrtr", TOLERANCE)],
    )
    for method in BASELINES:
        yield (
            f"{name(method)} reaches Table 2's PSNR",
            "ours less the paper's is at least −0.7 dB",
            [_published(table, scene, method, 0.7) for scene in scenes],
        )
    yield (
        "LogLRTR has the highest PSNR of the four methods",
        "it leads the best baseline",
        [_at_least(scene, _lead(table, scene)[0], 0) for scene in scenes],
    )
    yield (
        "LogLRTR is best on all five metrics",
        "it beats the three baselines on 5 of 5",
        [_best(table, scene) for scene in scenes],
    )
    yield (
        "It gains at least 0.69 dB over FSTRD",
        "the gain is at least 0.69 dB",
        [_at_least(scene, lead(scene), 0.69) for scene in scenes],
    )
    yield (
        "That gain comes from the LTNN",
        "the gain over β = 0, all else equal, is at least 0.69 dB",
        [
            _at_least(
                s,
                _mean(ablation, s, variant="loglrtr") - _mean(ablation, s, variant="no LTNN"),
                0.69,
            )
            for s in CAVE[:2]
        ],
    )
    yield (
        "It lowers FSTRD's ERGAS by 6.9 %",
        "the fall rounds to 6.9 % or more",
        [_at_least(scene, lead(scene, "ergas"), 6.85, "%") for scene in scenes],
    )
    yield (
        "It is best in almost every band (Fig. 2)",
        "it leads on 90 % of the bands' PSNR and UIQI values",
        [_bands(table, scene) for scene in scenes],
    )
    ranks, orders = zip(*(_ablations(ablation, scene) for scene in CAVE[:2]), strict=True)
    yield (
        "Each LTNN term helps (Table 3)",
        "PSNR rises from FSTRD, to both ablations, to the full model",
        list(ranks),
    )
    yield (
        "The two ablations rank as in Table 3",
        "no spectral less no spatial has the paper's sign",
        list(orders),
    )
    largest = f"the largest rank is within {TOLERANCE} dB of the best"
    yield "Large ranks are best on Pavia University (Fig. 1)", largest, [_rank(sweep, "pavia")]
    yield (
        "That advice carries over to other remote-sensing scenes",
        largest,
        [_rank(sweep, scene) for scene in ("jasper_ridge", "indian_pines")],
    )
    yield (
        "The relative change tends to zero (Fig. 7)",
        "the last is under 0.001",
        [
            Check(scene, f"{h['change'][-1]:.4f}", 1e-3 - h["change"][-1])
            for scene, h in _histories(runs, "default")
        ],
    )
    yield (
        "The PSNR settles (Fig. 7)",
        "it moves by under 0.05 dB in the last five iterations",
        [
            Check(scene, f"{np.ptp(h['psnr'][-6:]):.3f} dB", 0.05 - np.ptp(h["psnr"][-6:]))
            for scene, h in _histories(runs, "default")
        ],
    )
    rises = {s: int(np.sum(np.diff(h["objective"]) > 0)) for s, h in _histories(runs, "plain")}
    yield (
        "PAM's convergence theorem applies",
        "without our momentum, no iteration raises the objective",
        [Check(scene, f"{count} did", -count) for scene, count in rises.items()],
    )
    start = _mean(load("gap"), "flowers", variant="SVD start") - published("flowers", "loglrtr")
    yield "A TR-SVD start gives these results", close, [_at_least("flowers", start, -TOLERANCE)]
    log, tnn = (
        _rows(load("sensitivity"), scene="flowers", study=study).psnr.max()
        for study in ("log, mode 2", "TNN, mode 2")
    )
    yield (
        "The logarithm beats the plain TNN",
        "it leads, each at its best β, on the central quarter of the scene",
        [_at_least("flowers", log - tnn, 0)],
    )


def judge(load: Load) -> list[dict[str, str]]:
    """Return the table of claims, given a function that loads an experiment's rows."""
    return [
        {
            "Claim": claim,
            "Verdict": verdict(checks),
            "It holds where": rule,
            "Evidence": "; ".join(
                f"{check.case}: {'not run' if np.isnan(check.margin) else check.shown}"
                for check in checks
            ),
        }
        for claim, rule, checks in _claims(load)
    ]
