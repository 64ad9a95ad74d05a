"""The diagram of chapter 3."""

import numpy as np
from bookkit import BLUE, GREEN, GREY, RED, panels
from matplotlib.figure import Figure

CORNERS = np.array([(-0.87, 0.5), (0.87, 0.5), (0, -1)])
#: Each ring's title, and the cores that carry a sensor's matrix.
RINGS = {
    r"the scene $\mathcal{X}$": (),
    r"the HSI $\mathcal{Y}$": (0, 1),
    r"the MSI $\mathcal{Z}$": (2,),
}


def rings() -> Figure:
    """Draw the scene and its two images as rings."""
    figure, axes = panels(3, 2.7)
    label = {"ha": "center", "va": "center", "color": "white", "size": 11}
    for ax, (title, shrunk) in zip(axes, RINGS.items(), strict=True):
        ax.fill(*(0.8 * CORNERS.T), fill=False, ec=GREY, lw=2, zorder=0)
        for n, corner in enumerate(CORNERS):
            leg = np.outer(corner, [0.8, 2.5])
            ax.plot(*leg, color=GREY, lw=2, zorder=0)
            ax.scatter(*(0.8 * corner), s=850, color=(BLUE, GREEN, RED)[n])
            ax.text(*(0.8 * corner), rf"$\mathcal{{G}}^{{({n + 1})}}$", **label)
            if n in shrunk:
                ax.scatter(*(1.85 * corner), s=430, marker="s", color="#555555")
                ax.text(*(1.85 * corner), f"$U_{n + 1}$", **label)
        ax.set(title=title, xlim=(-2.3, 2.3), ylim=(-2.6, 1.5), aspect="equal")
        ax.set_axis_off()
    return figure
