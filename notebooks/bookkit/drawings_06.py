"""The diagram of chapter 6."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from bookkit import BLUE, GREEN, GREY, RED, panels
from matplotlib.axes import Axes
from matplotlib.figure import Figure

TOP, BOTTOM, HALF_BOX = 5.6, 1.1, 0.35


def _loop(ax: Axes, x: float, side: float, boxes: Mapping[str, str]) -> None:
    """Draw a column of boxes, and a line that leads from the last to the first."""
    arrow = {"arrowstyle": "-|>", "color": GREY, "lw": 1.5, "shrinkA": 0}
    heights = np.linspace(TOP, BOTTOM, len(boxes))
    for y, (text, shade) in zip(heights, boxes.items(), strict=True):
        frame = {"boxstyle": "round,pad=0.5", "fc": "white", "ec": shade}
        ax.text(x, y, text, ha="center", va="center", size=11, bbox=frame)
    above, below = TOP + 1, BOTTOM - 0.8
    for upper, lower in pairwise([above + HALF_BOX, *heights]):
        start, end = (x, upper - HALF_BOX), (x, lower + HALF_BOX)
        ax.annotate("", end, start, arrowprops=arrow)
    ax.plot([x, x, side, side, x], [BOTTOM, below, below, above, above], c=GREY)


def two_loops() -> Figure:
    """Return PAM's loop over the cores, one of which opens into ADMM's loop."""
    figure, ax = panels(1, 3.8)
    _loop(ax, 1.7, 0.3, {f"core {n}": GREY for n in (1, 2, 3)})
    updates = {
        "R: shrink the differences": BLUE,
        "G: solve a linear system": RED,
        "V: shrink singular values": GREEN,
        "M, N: add the mismatches": GREY,
    }
    _loop(ax, 6.7, 9.8, updates)
    ax.plot([2.5, 4], [3.6, 6.2], ":", [2.5, 4], [3.1, 0.5], ":", color=GREY)
    for x, title in (1.7, "PAM: one iteration"), (6.7, "ADMM: one step"):
        ax.text(x, 7, title, ha="center", size=11, weight="bold")
    ax.set(xlim=(0, 10), ylim=(0, 7.5))
    ax.set_axis_off()
    return figure
