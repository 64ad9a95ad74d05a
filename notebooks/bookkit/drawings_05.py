"""The diagram of chapter 5."""

from bookkit import BLUE, GREEN, RED, panels
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

RANK, SLICES = 3, 5
ENTRIES = {
    (depth, row, column)
    for depth in range(SLICES)
    for row in range(RANK)
    for column in range(RANK)
}


def _stack(ax: Axes, marked: set[tuple[int, int, int]], shade: str) -> None:
    """Draw a core as slices one behind another, with some entries marked."""
    for depth, row, column in sorted(ENTRIES, reverse=True):
        corner = column + 1.15 * depth, RANK - 1 - row + depth
        fill = shade if (depth, row, column) in marked else "white"
        ax.add_patch(Rectangle(corner, 1, 1, fc=fill, ec="#999999", lw=0.6))
        if (row, column) == (0, 0):
            origin = 1.15 * depth, depth
            ax.add_patch(Rectangle(origin, RANK, RANK, fill=False, lw=1.6))
    ax.annotate("", (8.2, 3.7), (3.6, -0.3), arrowprops={"arrowstyle": "->"})
    ax.set(xlim=(-0.2, 8.4), ylim=(-0.6, 7.3), aspect="equal")
    ax.set_axis_off()


def t_svd() -> Figure:
    """Return the three stages of the t-SVD."""
    tube = {(depth, 0, RANK - 1) for depth in range(SLICES)}
    first_slice = {entry for entry in ENTRIES if entry[0] == 0}
    diagonals = {entry for entry in ENTRIES if entry[1] == entry[2]}
    stages = (
        ("1. transform each tube", tube, BLUE, "image row"),
        ("2. cut into Fourier slices", first_slice, GREEN, "frequency"),
        ("3. take each slice's SVD", diagonals, RED, "frequency"),
    )
    figure, axes = panels(3, 2.7)
    for ax, (title, marked, shade, along) in zip(axes, stages, strict=True):
        _stack(ax, marked, shade)
        ax.text(6.3, 1.2, along, rotation=41, ha="center", va="center")
        ax.set_title(title)
    return figure
