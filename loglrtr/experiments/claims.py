"""The paper's claims and our further questions, as cases for ``verdicts`` to judge."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from loglrtr.experiments import _measurements as measure
from loglrtr.experiments._measurements import by_seed, percent_lower, region
from loglrtr.experiments._verdicts import CONTRADICTED, HOLDS, TOLERANCE, Case, answer, weakest
from loglrtr.experiments.paper import BASELINES, CAVE, METRICS, published
from loglrtr.experiments.report import name, number

__all__ = ["judge"]

Load = Callable[[str], pd.DataFrame]
Rows = list[dict[str, str]]

_SCENES = *CAVE, "pavia"
_ABLATED = "flowers", "superballs"
_AERIAL = "jasper_ridge", "indian_pines"
#: The introduction's headline: the least gains over FSTRD, in dB of PSNR and percent of ERGAS.
_STATED_GAIN, _STATED_FALL = 0.69, 6.9
#: "Almost all bands", in percent. The direction holds over half.
_ALMOST_ALL = 90
#: The paper judges convergence by eye. We look at so many last iterations, and ask that the
#: image be fixed to three digits and the PSNR to a tenth of a decibel.
_TAIL, _STILL, _STILL_PSNR = 10, 1e-3, 0.1
#: With more cases than this, a finding names only those that are contradicted.
_LISTED = 4


class Claim(NamedTuple):
    """A statement or a question, and its cases."""

    text: str
    #: What is measured, as the beginning of a sentence.
    measured: str
    unit: str
    cases: list[Case]
    digits: int = 2


def _case(scene: str, values: pd.Series, of: str = "", **more: Any) -> Case:
    label = f"{of} on {name(scene)}" if of else name(scene)
    return Case(label, values.dropna().to_numpy(float), **more)


def _reaches(table: pd.DataFrame, method: str, scenes: Sequence[str], text: str) -> Claim:
    gaps = {s: by_seed(table, scene=s, method=method) - published(s, method) for s in scenes}
    cases = [_case(scene, gap, direction=None, size=-TOLERANCE) for scene, gap in gaps.items()]
    return Claim(text, "Our PSNR minus the paper's is", "dB", cases)


def _over_fstrd(table: pd.DataFrame) -> Iterator[Claim]:
    gains, falls = [], []
    for scene in _SCENES:
        ours, theirs = (by_seed(table, scene=scene, method=m) for m in ("loglrtr", "fstrd"))
        gains.append(_case(scene, ours - theirs, size=_STATED_GAIN))
        fall = percent_lower(table, scene, measure.score("ergas"), ["loglrtr"], ["fstrd"])
        falls.append(_case(scene, fall, size=_STATED_FALL))
    text = f"LogLRTR leads FSTRD in PSNR, by {_STATED_GAIN} dB or more."
    yield Claim(text, "It leads by", "dB", gains)
    text = f"LogLRTR lowers FSTRD's ERGAS, by {_STATED_FALL} % or more."
    yield Claim(text, "It lowers it by", "%", falls, 1)


def _table2(table: pd.DataFrame, unchanged: pd.DataFrame) -> Iterator[Claim]:
    reaches = "reaches its PSNR of Table 2"
    yield _reaches(unchanged, "loglrtr", _SCENES, f"LogLRTR {reaches}: Algorithm 1 unchanged.")
    yield _reaches(
        table, "loglrtr", _SCENES, "The same, with our initialisation, momentum and stopping rule."
    )
    for method in BASELINES:
        yield _reaches(table, method, _SCENES, f"{name(method)} {reaches}.")
    yield Claim(
        "LogLRTR has the highest PSNR of the four methods.",
        "It leads the best baseline by",
        "dB",
        [_case(scene, measure.lead(table, scene)) for scene in _SCENES],
    )
    yield from _over_fstrd(table)
    yield Claim(
        "LogLRTR is best on the other four metrics too.",
        "It leads the best baseline by",
        "",
        [_case(s, measure.lead(table, s, m), m.upper()) for s in _SCENES for m in METRICS[1:]],
        digits=4,
    )
    yield Claim(
        "LogLRTR has the highest PSNR and UIQI in almost all bands (Fig. 2).",
        "The share of the bands in which it leads is",
        "%",
        [
            _case(s, measure.bands_led(table, s, m), m.upper(), direction=50, size=_ALMOST_ALL)
            for s in _SCENES
            for m in ("psnr", "uiqi")
        ],
        digits=0,
    )


def _pictures(table: pd.DataFrame) -> Iterator[Claim]:
    def lower(
        scenes: Sequence[str], where: str, methods: Sequence[str], rivals: Sequence[str]
    ) -> list[Case]:
        return [_case(s, percent_lower(table, s, region(where), methods, rivals)) for s in scenes]

    yield Claim(
        "LogLRTR's error maps show the least error (Figs. 3 to 6).",
        "The mean of its map is under the best baseline's by",
        "%",
        lower(_SCENES, "all", ["loglrtr"], BASELINES),
        digits=1,
    )
    yield Claim(
        "CSTF blurs details of Pavia University that the three rings keep (Fig. 3).",
        "On the edges, the worst ring's error is under CSTF's by",
        "%",
        lower(["pavia"], "edges", ["ctrf", "fstrd", "loglrtr"], ["cstf"]),
        digits=1,
    )
    yield Claim(
        "LogLRTR and FSTRD keep the edges of Flowers better than CSTF and CTRF do (Fig. 4).",
        "On the edges, the worse of the first two has less error than the better of the others by",
        "%",
        lower(["flowers"], "edges", ["fstrd", "loglrtr"], ["cstf", "ctrf"]),
        digits=1,
    )
    yield Claim(
        "LogLRTR gives the cleanest surfaces on Superballs and Peppers (Figs. 5 and 6).",
        "On smooth, lit surfaces its error is under the best baseline's by",
        "%",
        lower(["superballs", "peppers"], "surfaces", ["loglrtr"], BASELINES),
        digits=1,
    )


def _difference(rows: pd.DataFrame, scene: str, first: str, second: str, **more: Any) -> Case:
    """Return the case that one variant has a higher PSNR than another."""
    one, other = (by_seed(rows, scene=scene, variant=variant) for variant in (first, second))
    return _case(scene, one - other, **more)


def _ablations(ablation: pd.DataFrame) -> Iterator[Claim]:
    for cores, variant in (
        ("two spatial cores", "no spatial LTNN"),
        ("spectral core", "no spectral LTNN"),
    ):
        stated = {s: published(s, "loglrtr") - published(s, variant) for s in _ABLATED}
        yield Claim(
            f"The LTNN on the {cores} raises the PSNR, by as much as in Table 3.",
            "It adds",
            "dB",
            [_difference(ablation, s, "loglrtr", variant, size=stated[s]) for s in _ABLATED],
        )


def _histories(
    runs: pd.DataFrame, read: Callable[[dict[str, list[float]]], Any], **bars: Any
) -> list[Case]:
    """Return the cases that a reading of each run's history is under the bars."""
    found = {s: by_seed(runs, lambda r: read(r["history"]), scene=s) for s in CAVE}
    return [_case(scene, values, below=True, **bars) for scene, values in found.items()]


def _papers(load: Load) -> Iterator[Claim]:
    table, unchanged = load("table2"), measure.labelled(load("unchanged"), study="paper")
    long = measure.labelled(load("convergence"), variant="long")
    yield from _table2(table, unchanged)
    yield from _pictures(table)
    yield from _ablations(load("table3"))
    yield Claim(
        "Large ranks do better than small ones on Pavia University (Fig. 1).",
        "The largest rank leads the smallest by",
        "dB",
        [_difference(load("rank"), "pavia", "largest", "smallest")],
    )
    yield Claim(
        "The relative change falls towards zero (Fig. 7a).",
        "At the end of a long run of the unchanged algorithm on a crop, it is",
        "",
        _histories(long, lambda h: np.mean(h["change"][-_TAIL:]), direction=None, size=_STILL),
        digits=4,
    )
    yield Claim(
        "The PSNR becomes stable (Fig. 7b).",
        f"In the last {_TAIL} iterations of that run it moves by",
        "dB",
        _histories(long, lambda h: np.ptp(h["psnr"][-_TAIL:]), direction=None, size=_STILL_PSNR),
    )


def _questions(load: Load) -> Iterator[Claim]:
    table, ablation, penalties, sweep = map(load, ("table2", "table3", "penalty", "rank"))
    long = measure.labelled(load("convergence"), variant="long")
    yield Claim(
        "Does the LTNN help, with all else equal?",
        "Against β = 0 it adds",
        "dB",
        [_difference(ablation, scene, "loglrtr", "no LTNN") for scene in _ABLATED],
    )
    yield Claim(
        "Does LogLRTR fall behind FSTRD once its LTNN is off?",
        "FSTRD then leads by",
        "dB",
        [_difference(ablation, scene, "fstrd", "no LTNN") for scene in _ABLATED],
    )
    yield Claim(
        "Does the logarithm beat the plain TNN, each at its best β?",
        "Its PSNR minus the TNN's is",
        "dB",
        [_difference(penalties, scene, "logarithm", "plain TNN") for scene in CAVE],
    )
    yield Claim(
        "Does our version lead on our two scenes from the air, with all four methods tuned?",
        "It leads the best baseline by",
        "dB",
        [_case(scene, measure.lead(table, scene)) for scene in _AERIAL],
    )
    yield Claim(
        "Do large ranks do better than small ones on those scenes?",
        "The largest rank leads the smallest by",
        "dB",
        [_difference(sweep, scene, "largest", "smallest") for scene in _AERIAL],
    )
    yield Claim(
        "Does every iteration lower the objective, as the theorem for PAM needs?",
        "In 120 iterations of the unchanged algorithm on a crop, the number that raise it is",
        "",
        _histories(long, lambda h: np.sum(np.diff(h["objective"]) > 0), direction=1),
        digits=0,
    )


def _and(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))


def _finding(claim: Claim) -> str:
    """Return what was measured, as a sentence."""
    cases = [case for case in claim.cases if case.was_run]
    if not cases:
        return "We do not have the scene."
    if len(cases) > _LISTED:
        held = sum(case.verdict("direction") == HOLDS for case in cases)
        against = [case.label for case in cases if case.verdict("direction") == CONTRADICTED]
        count = f"The direction holds in {held} of {len(cases)} cases."
        return f"{count} It is contradicted for {_and(against)}." if against else count
    amounts = [f"{number(c.values.mean(), claim.digits)} {claim.unit}".strip() for c in cases]
    parts = [f"{amount} on {case.label}" for amount, case in zip(amounts, cases, strict=True)]
    return f"{claim.measured} {_and(parts)}."


def _evidence(label: str, claim: Claim) -> Iterator[dict[str, str]]:
    for case in claim.cases:
        if case.was_run:
            low, high = (number(end, claim.digits) for end in case.interval())
            side = "under" if case.below else "over"
            bars = (bar for bar in (case.direction, case.size) if bar is not None)
            yield {
                "No.": label,
                "Case": case.label,
                "Mean": f"{number(case.values.mean(), claim.digits)} {claim.unit}".strip(),
                "95 % interval": f"{low} to {high}",
                "Bars": ", ".join(f"{side} {bar:.3g}" for bar in bars).replace("-", "−"),
                "Direction": case.verdict("direction"),
                "Size": case.verdict("size"),
                "Each seed": ", ".join(number(value, claim.digits + 1) for value in case.values),
            }


def judge(load: Load) -> dict[str, Rows]:
    """Return the three tables, given a function that loads an experiment's rows."""
    claims = {str(n): claim for n, claim in enumerate(_papers(load), 1)}
    questions = {f"Q{n}": claim for n, claim in enumerate(_questions(load), 1)}
    return {
        "claims": [
            {
                "No.": n,
                "The paper says": c.text,
                "Direction": weakest(c.cases, "direction"),
                "Size": weakest(c.cases, "size"),
                "We find": _finding(c),
            }
            for n, c in claims.items()
        ],
        "questions": [
            {"No.": n, "We ask": c.text, "Answer": answer(c.cases), "We find": _finding(c)}
            for n, c in questions.items()
        ],
        "evidence": [row for n, c in (claims | questions).items() for row in _evidence(n, c)],
    }
