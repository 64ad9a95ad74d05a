"""The one standard by which every claim is judged: an interval over seeds, held against a bar.

A claim's direction (is there a gain?) and its size (is it as large as stated?) each have a bar.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from loglrtr._types import Array

#: From the weakest to the strongest.
VERDICTS = CONTRADICTED, CANNOT_TELL, HOLDS = "contradicted", "cannot tell", "holds"
NOT_RUN = "not run"
#: Any method reaches its published PSNR if it is within so many dB, or above. This is half of the
#: paper's headline lead, 0.69 dB: a score that is further down is nearer to the runner-up's.
TOLERANCE = 0.69 / 2
FEWEST_SEEDS = 3
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Case:
    """A claim on one scene: that the expected value of a measurement is above its bars."""

    label: str
    #: One for each seed. For a comparison, the difference between two runs on the same noise.
    values: Array
    #: The two bars; None where the claim has no such part.
    direction: float | None = 0.0
    size: float | None = None
    #: The claim is that the value is below the bars.
    below: bool = False

    @property
    def was_run(self) -> bool:
        return len(self.values) >= FEWEST_SEEDS

    def interval(self) -> tuple[float, float]:
        """Return Student's confidence interval for the mean."""
        t = stats.t.ppf((1 + _CONFIDENCE) / 2, len(self.values) - 1)
        mean, half = self.values.mean(), t * self.values.std(ddof=1) / np.sqrt(len(self.values))
        return mean - half, mean + half

    def verdict(self, part: str) -> str:
        """Judge the ``"direction"`` or the ``"size"``. Empty if the claim has no such part."""
        bar = getattr(self, part)
        if bar is None:
            return ""
        if not self.was_run:
            return NOT_RUN
        sign = -1 if self.below else 1
        worst, best = sorted(sign * (end - bar) for end in self.interval())
        return CONTRADICTED if best < 0 else HOLDS if worst > 0 else CANNOT_TELL


def weakest(cases: Iterable[Case], part: str) -> str:
    """Return the verdict on a claim about all these cases, from those that were run."""
    return min((case.verdict(part) for case in cases), key=(*VERDICTS, NOT_RUN, "").index)


def answer(cases: Sequence[Case]) -> str:
    """Return the answer to a question, where the cases may disagree."""
    if {HOLDS, CONTRADICTED} <= {case.verdict("direction") for case in cases}:
        return "it depends on the scene"
    verdict = weakest(cases, "direction")
    return {HOLDS: "yes", CONTRADICTED: "no"}.get(verdict, verdict)
