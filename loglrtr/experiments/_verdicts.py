"""The one standard by which every claim is judged: an interval over seeds, held against a bar."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from loglrtr._types import Array

#: From the weakest to the strongest.
VERDICTS = CONTRADICTED, CANNOT_TELL, SMALLER, HOLDS = (
    "contradicted",
    "cannot tell",
    "holds, but smaller than published",
    "holds",
)
NOT_RUN = "not run"
#: Any method reaches its published PSNR if it is within so many dB, or above. This is half of the
#: paper's headline lead, 0.69 dB: a score that is further down is nearer to the runner-up's.
TOLERANCE = 0.69 / 2
FEWEST_SEEDS = 3
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Case:
    """A claim on one scene: that the expected value of a measurement is above ``bar``."""

    label: str
    #: One for each seed. For a comparison, the difference between two runs on the same noise.
    values: Array
    bar: float = 0.0
    #: What the paper reports for the same measurement, if its size is part of the claim.
    published: float | None = None
    #: The claim is that the value is below the bar.
    below: bool = False

    @property
    def was_run(self) -> bool:
        return len(self.values) >= FEWEST_SEEDS

    def interval(self) -> tuple[float, float]:
        """Return Student's confidence interval for the mean."""
        t = stats.t.ppf((1 + _CONFIDENCE) / 2, len(self.values) - 1)
        mean, reach = self.values.mean(), t * self.values.std(ddof=1) / np.sqrt(len(self.values))
        return mean - reach, mean + reach

    def verdict(self) -> str:
        if not self.was_run:
            return NOT_RUN
        sign = -1 if self.below else 1
        worst, best = sorted(sign * end for end in self.interval())
        if best < sign * self.bar:
            return CONTRADICTED
        if worst <= sign * self.bar:
            return CANNOT_TELL
        if self.published is not None and best < sign * self.published:
            return SMALLER
        return HOLDS


def weakest(cases: Iterable[Case]) -> str:
    """Return the verdict on a claim about all these cases, from those that were run."""
    found = [case.verdict() for case in cases if case.was_run]
    return min(found, key=VERDICTS.index, default=NOT_RUN)


def answer(cases: Sequence[Case]) -> str:
    """Return the answer to a question, where the cases may disagree."""
    if {HOLDS, CONTRADICTED} <= {case.verdict() for case in cases}:
        return "it depends on the scene"
    verdict = weakest(cases)
    return {HOLDS: "yes", CONTRADICTED: "no"}.get(verdict, verdict)
