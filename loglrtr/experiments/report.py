"""The names, colours and number formats that all tables and figures share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from loglrtr.experiments.lab import NOT_RUN
from loglrtr.experiments.paper import METRICS, published

_NAMES = {
    "cubic": "cubic upsampling",
    "cstf": "CSTF",
    "ctrf": "CTRF",
    "fstrd": "FSTRD",
    "loglrtr": "LogLRTR",
    "auto": "auto (ours)",
    "glp": "GLP",
    "cnmf": "CNMF",
    "hysure": "HySure",
    "osbs": "NEON, OSBS",
    "sjer": "NEON, SJER",
    "sentinel2": "Sentinel-2",
    "pavia": "Pavia University",
    "indian_pines_visible": "Indian Pines, 31 bands",
    "salinas_a": "Salinas-A",
    "regression": "regression",
}
#: Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777"
_ORDER = "loglrtr", "auto", "fstrd", "ctrf", "cstf", "regression", "cubic"
_DIGITS = {"psnr": 2, "ssim": 3, "ergas": 3, "sam": 2, "uiqi": 3}


def name(key: str) -> str:
    """Return a scene's or a method's name as a reader sees it."""
    return _NAMES.get(key, key if " " in key else key.replace("_", " ").title())


def style(method: str) -> dict[str, Any]:
    """Return a method's colour, dashes and label for a line."""
    index = _ORDER.index(method)
    dashes = ("-", "-", "--", ":", "-.", "--", ":")[index]
    return {"color": COLOURS[index], "linestyle": dashes, "label": name(method)}


def number(values: Any, digits: int = 2, sign: str = "") -> str:
    """Format one value, or the mean and standard deviation of several; empty if there is none."""
    values = np.atleast_1d(np.asarray(values, dtype=float))
    if not len(values) or np.isnan(values).any():
        return ""
    spread = f" ± {values.std(ddof=1):.{digits}f}" if len(values) > 1 else ""
    return f"{values.mean():{sign}z.{digits}f}".replace("-", "−") + spread


def scores(rows: pd.DataFrame) -> dict[str, str]:
    """Return the cells of the five metrics."""
    cells = {metric.upper(): number(rows[metric], _DIGITS[metric]) for metric in METRICS}
    return cells | {"PSNR": cells["PSNR"] or NOT_RUN}


def published_scores(scene: str, method: str) -> list[dict[str, str]]:
    """Return the paper's row for a method, or no row where it has none."""
    if np.isnan(published(scene, method)):
        return []
    cells = {m.upper(): number(published(scene, method, m), _DIGITS[m]) for m in METRICS}
    return [{"Method": f"{name(method)}, the paper's", **cells}]


def measured(rows: pd.DataFrame, key: str) -> list[float]:
    """Return one entry of the record of each row that was run."""
    return [record[key] for record in rows.record if record and key in record]


def span(counts: list[float]) -> str:
    """Format the least and the greatest of some whole numbers."""
    ends = sorted({min(counts), max(counts)}) if counts else []
    return " to ".join(map(str, ends))


def options(values: dict[str, Any]) -> str:
    """Format options as ``--set`` takes them."""
    return ", ".join(f"{key}={value}".replace(" ", "") for key, value in values.items())


def panels(rows: int, columns: int, **shared: Any) -> tuple[Figure, Any]:
    """Return a figure and its two-dimensional array of axes."""
    layout = ConstrainedLayoutEngine(wspace=0.08)  # Blank stripes, at which a phone can cut.
    figure = Figure((3.1 * columns + 0.4, 2.6 * rows + 0.5), layout=layout)
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for ax in axes.flat:
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
    return figure, axes
