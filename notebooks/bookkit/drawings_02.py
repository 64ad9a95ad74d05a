"""The diagrams of chapter 2."""

import numpy as np
from bookkit import BLUE, GREEN, GREY, RED, panels
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

CORE_COLOURS = BLUE, GREEN, RED
BAND_TINTS = "#cfe6f5", "#fbdcc4"
CENTRED = {"ha": "center", "va": "center"}
CORNERS = np.array([(-0.87, 0.5), (0.87, 0.5), (0, -1)])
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


def _matrix(
    ax: Axes, corner: Point, shape: tuple[int, int], shade: str, side: float
) -> None:
    """Draw a matrix as a grid of squares, from its top left corner."""
    for row, column in np.ndindex(shape):
        place = corner[0] + side * column, corner[1] - side * (row + 1)
        ax.add_patch(Rectangle(place, side, side, fc=shade, ec="white"))


def stacks() -> Figure:
    """Draw one entry of a ring: three slices, their product and its trace."""
    figure, ax = panels(1, 3.7)
    ranks, lefts = (2, 4, 3), (0, 5.6, 10.2)
    arrow = {"arrowstyle": "-|>", "color": GREY}
    for n, name in enumerate(("row $i$", "column $j$", "band $k$")):
        shape, x = (ranks[n], ranks[(n + 1) % 3]), lefts[n]
        size = 0.5 * shape[1], -0.5 * shape[0]
        for place in reversed(range(5)):
            corner = x + 0.3 * place, 8 + 0.3 * place
            fill = CORE_COLOURS[n] if place == 2 else "#ffffffcc"
            ax.add_patch(Rectangle(corner, *size, fc=fill, ec=GREY))
        middle = x + shape[1] / 2 * 0.9
        ax.text(middle, 10, f"core {n + 1}", **CENTRED)
        ax.annotate("", (middle, 3.7), (middle, 5.8), arrowprops=arrow)
        ax.text(middle, 5, name, backgroundcolor="white", **CENTRED)
        _matrix(ax, (x, 1.7 + 0.45 * shape[0]), shape, CORE_COLOURS[n], 0.9)
        label = f"$G^{{({n + 1})}}({'ijk'[n]})$"
        ax.text(middle, -0.9, label, size=11, **CENTRED)
    for x, sign in (4.6, "×"), (9.25, "×"), (12.9, "="):
        ax.text(x, 1.7, sign, size=14, **CENTRED)
    _matrix(ax, (13.8, 2.6), (2, 2), "#dddddd", 0.9)
    for step in 0, 0.9:
        _matrix(ax, (13.8 + step, 2.6 - step), (1, 1), "black", 0.9)
    ax.annotate("", (14.7, 6.6), (14.7, 2.9), arrowprops=arrow)
    ax.text(14.7, 5, "trace", backgroundcolor="white", **CENTRED)
    ax.text(14.7, 7.4, r"$\mathcal{X}(i, j, k)$", size=12, **CENTRED)
    _blank(ax, "", (-0.4, 16.4), (-1.6, 10.6))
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
            if label:
                backed = {"backgroundcolor": "white", "size": 11}
                ax.text(*place, f"${label}$", **backed, **CENTRED)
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
    _cube(axes[1], "a cube")
    _ring(axes[2], "the cube as a ring")
    return figure


def _core(n: int, place: Point) -> tuple[Point, str, str]:
    return place, CORE_COLOURS[n], rf"\mathcal{{G}}^{{({n + 1})}}"


def _cube(ax: Axes, title: str) -> None:
    legs = [((0, 0), 1.7 * CORNERS[n], "ijk"[n]) for n in range(3)]
    _network(ax, title, [((0, 0), GREY, r"\mathcal{X}")], [], legs)


def _ring(ax: Axes, title: str) -> None:
    _network(
        ax,
        title,
        [_core(n, CORNERS[n]) for n in range(3)],
        [(CORNERS[n - 1], CORNERS[n], "abc"[n]) for n in range(3)],
        [(CORNERS[n], 2 * CORNERS[n], "ijk"[n]) for n in range(3)],
    )


def two_cuts() -> Figure:
    """Draw TR-SVD: a cube, a core with the remainder, and the ring."""
    figure, axes = panels(3, 2.7)
    _cube(axes[0], "cut $i$ from $(j,k)$")
    axes[0].plot([-0.35, -1.1], [1, -0.3], "--", color="black")
    first, rest = np.array([-1, 0.4]), np.array([0.75, -0.5])
    _network(
        axes[1],
        "cut $(b,j)$ from $(k,a)$",
        [_core(0, first), (rest, GREY, r"\mathrm{rest}")],
        [],
        [
            (first, (-1.85, 0.9), "i"),
            (rest, (1.7, 0.7), "j"),
            (rest, (0.3, -1.9), "k"),
        ],
    )
    for bend, label in ((0.3, 0.6), "b"), ((-0.55, -0.75), "a"):
        axes[1].plot(*np.transpose([first, bend, rest]), c=GREY, lw=2, zorder=0)
        axes[1].text(*bend, f"${label}$", backgroundcolor="white", **CENTRED)
    axes[1].plot([-0.3, 2], [0, -1.1], "--", color="black", zorder=0.5)
    _ring(axes[2], "three cores")
    return figure


def relatives() -> Figure:
    """Draw the CP, Tucker and tensor train decompositions."""
    figure, axes = panels(3, 2.7)
    factors = [(1.2 * CORNERS[n], CORE_COLOURS[n], "ABC"[n]) for n in range(3)]
    free = [(CORNERS[n], 2.1 * CORNERS[n], "ijk"[n]) for n in range(3)]
    spokes = [((0, 0), corner, "") for corner in CORNERS]
    _network(axes[0], "CP", factors, spokes, free)
    axes[0].plot(0, 0, "o", color="black")
    axes[0].text(0, 0.35, "$a$", size=11, **CENTRED)
    middle = (0, 0), GREY, r"\mathcal{C}"
    _network(axes[1], "Tucker", [*factors, middle], spokes, free)
    row = np.array([(-1.55, 0), (0, 0), (1.55, 0)])
    _network(
        axes[2],
        "tensor train",
        [_core(n, row[n]) for n in range(3)],
        [(row[n], row[n + 1], "bc"[n]) for n in range(2)],
        [(row[n], row[n] - (0, 1.2), "ijk"[n]) for n in range(3)],
    )
    return figure
