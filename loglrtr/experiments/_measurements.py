"""From an experiment's rows to one number a seed, for each kind of claim.

Each function returns a series indexed by seed, so that arithmetic on two of them pairs the runs
that saw the same noise. It is empty where a scene was not run.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from loglrtr.experiments.paper import BASELINES

#: Reads a number from a record.
Reading = Callable[[dict[str, Any]], Any]
#: The metrics on which lower is better.
ERRORS = "ergas", "sam"


def score(metric: str) -> Reading:
    return lambda record: record["scores"][metric]


def region(name: str) -> Reading:
    return lambda record: record["regions"][name]


def labelled(rows: pd.DataFrame, **labels: object) -> pd.DataFrame:
    """Return the rows with these labels."""
    for label, value in labels.items():
        rows = rows[rows[label] == value] if label in rows else rows[:0]
    return rows


def by_seed(rows: pd.DataFrame, read: Reading | None = None, **labels: object) -> pd.Series:
    """Return a reading, by default the PSNR, of the rows with these labels."""
    rows, read = labelled(rows, **labels), read or score("psnr")
    found = {row.seed: read(row.record) for row in rows.itertuples() if row.record}
    return pd.Series(found, dtype=None if found else float)


def extreme(
    rows: pd.DataFrame, scene: str, methods: Sequence[str], read: Reading, lowest: bool
) -> pd.Series:
    """Return the readings of the method whose mean is the lowest, or else the highest."""
    found = [by_seed(rows, read, scene=scene, method=method) for method in methods]
    return (min if lowest else max)(found, key=lambda series: series.mean())


def lead(rows: pd.DataFrame, scene: str, metric: str = "psnr") -> pd.Series:
    """Return how much better LogLRTR is than the best baseline on that metric."""
    ours = by_seed(rows, score(metric), scene=scene, method="loglrtr")
    best = extreme(rows, scene, BASELINES, score(metric), lowest=metric in ERRORS)
    return best - ours if metric in ERRORS else ours - best


def percent_lower(
    rows: pd.DataFrame, scene: str, read: Reading, methods: Sequence[str], rivals: Sequence[str]
) -> pd.Series:
    """Return how far the worst of ``methods`` is under the best of ``rivals`` on an error."""
    worst = extreme(rows, scene, methods, read, lowest=False)
    return 100 * (1 - worst / extreme(rows, scene, rivals, read, lowest=True))


def bands_led(rows: pd.DataFrame, scene: str, metric: str) -> pd.Series:
    """Return the percentage of the bands in which LogLRTR is ahead of every baseline."""
    curves = pd.DataFrame(
        {
            method: by_seed(rows, lambda r: r["bands"][metric], scene=scene, method=method)
            for method in ("loglrtr", *BASELINES)
        }
    )
    shares = {
        seed: 100 * np.mean(np.greater(ours, np.max(others, axis=0)))
        for seed, ours, *others in curves.dropna().itertuples()
    }
    return pd.Series(shares, dtype=float)
