"""The diagrams of chapter 2."""

import numpy as np
from bookkit import BLUE, GREEN, GREY, RED, panels
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

CORE_COLOURS = BLUE, GREEN, RED
BAND_TINTS = "#cfe6f5", "#fbdcc4"
CENTRED = {"ha": "center", "va": "center"}
Point = tuple[float, float] | np.ndarray


def _blank(ax: Axes, title: str, xlim: Point, ylim: Point) -> None:
    ax.set(title=title, xlim=xlim, ylim=ylim, aspect="equal")
    ax.set_axis_off()


def _cell(ax: Axes, x: float, y: float, value: int) -> None:
    """Draw an entry of the numbered tensor, tinted by its last digit."""
    tint = BAND_TINTS[value % 10]
    ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fc=tint, ec=GREY))
    ax.text(x, y, f"{value:03}", **CENTRED)


def unfolding(tensor: np.ndarray) -> Figure:
    """Draw the numbered tensor as two bands, and unfolded along mode 1."""
    figure, (left, right) = panels(2, 2.5)
    for (i, j, k), value in np.ndenumerate(tensor):
        _cell(left, j + 3.4 * k, i - 0.6 * k, value)
        _cell(right, 2 * j + k, i, value)
        if i == 0:
            right.text(2 * j + k, -0.8, f"{j}, {k}", **CENTRED)
            left.text(j + 3.4 * k, -0.8 - 0.6 * k, f"j = {j}", **CENTRED)
    for ax in left, right:
        for i in 0, 1:
            ax.text(-1.05, i, f"i = {i}", **CENTRED)
    for k in 0, 1:
        left.text(1 + 3.4 * k, 1.9 - 0.6 * k, f"slice k = {k}", **CENTRED)
    right.text(-1.05, -0.8, "j, k =", **CENTRED)
    _blank(left, "the tensor: 2 × 3 × 2", (-1.6, 6), (2.3, -1.8))
    _blank(right, "unfolded along mode 1: 2 × 6", (-1.6, 6), (2.3, -1.8))
    return figure


def stacks() -> Figure:
    """Draw three cores as stacks of matrices, with one slice pulled out of each."""
    figure, axes = panels(3, 2.7)
    ranks, counts, chosen = (2, 4, 3), (7, 8, 9), (1, 2, 3)
    for n, (ax, name) in enumerate(
        zip(axes, ("row", "column", "band"), strict=True)
    ):
        height, width = ranks[n], ranks[(n + 1) % 3]
        for place in reversed(range(counts[n])):
            corner = (0.35 * place, 0.3 * place)
            fill = CORE_COLOURS[n] if place == chosen[n] else "white"
            ax.add_patch(Rectangle(corner, width, height, fc=fill, ec=GREY))
        tint = to_rgba(CORE_COLOURS[n], 0.45)
        for row, column in np.ndindex(height, width):
            corner = (column, -1 - height + row)
            ax.add_patch(Rectangle(corner, 1, 1, fc=tint, ec="white"))
        label = f"$G^{{({n + 1})}}({'ijk'[n]})$\n{height} × {width}"
        ax.text(width + 0.4, -2, label, va="center", size=11)
        title = f"core {n + 1}: a matrix\nfor each {name} ${'ijk'[n]}$"
        _blank(ax, title, (-2, 9), (-5.2, 6.3))
    return figure


def _network(
    ax: Axes,
    title: str,
    discs: list[tuple[Point, str, str]],
    joined: list[tuple[Point, Point, str]],
    free: list[tuple[Point, Point, str]],
) -> None:
    for legs, share in (joined, 0.5), (free, 1):
        for start, end, label in legs:
            ax.plot(*np.transpose([start, end]), color=GREY, lw=2, zorder=0)
            place = np.add(start, share * np.subtract(end, start))
            ax.text(
                *place,
                f"${label}$",
                backgroundcolor="white",
                size=11,
                **CENTRED,
            )
    for place, shade, label in discs:
        ax.scatter(*place, s=1000, color=shade)
        ax.text(*place, f"${label}$", color="white", size=12, **CENTRED)
    _blank(ax, title, (-2.1, 2.1), (-2.2, 1.4))


def networks() -> Figure:
    """Draw a matrix product, a cube and a ring as discs with legs."""
    figure, axes = panels(3, 2.7)
    left, right = (-0.8, 0), (0.8, 0)
    _network(
        axes[0],
        "a product of two matrices",
        [(left, BLUE, "P"), (right, GREEN, "Q")],
        [(left, right, "a")],
        [(left, (-1.9, 0), "i"), (right, (1.9, 0), "j")],
    )
    corners = np.array([(-0.87, 0.5), (0.87, 0.5), (0, -1)])
    _network(
        axes[1],
        "a cube",
        [((0, 0), GREY, r"\mathcal{X}")],
        [],
        [((0, 0), 1.3 * corners[n], "ijk"[n]) for n in range(3)],
    )
    _network(
        axes[2],
        "the cube as a ring",
        [
            (corners[n], CORE_COLOURS[n], rf"\mathcal{{G}}^{{({n + 1})}}")
            for n in range(3)
        ],
        [(corners[n - 1], corners[n], "abc"[n]) for n in range(3)],
        [(corners[n], 2 * corners[n], "ijk"[n]) for n in range(3)],
    )
    return figure
