"""Drawing and widgets for the chapters. None of the mathematics is here."""

import base64
import html
import io
import json
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import matplotlib
import numpy as np
from IPython.display import HTML, Markdown, display
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from loglrtr import Cube, datasets, plots

RESULTS = Path(__file__).parents[1] / "results"
#: Okabe and Ito's colours, which most colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK, ORANGE, GREY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#777777",
)
matplotlib.rcParams.update(
    {
        "axes.prop_cycle": matplotlib.cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "legend.frameon": False,
        "legend.fontsize": 9,
        "image.interpolation": "nearest",
    }
)


@cache
def indian_pines() -> Cube:
    """Return the scene of most chapters: farmland seen by AVIRIS."""
    return datasets.indian_pines()


def balls(side: int = 64) -> np.ndarray:
    """Return a made-up scene of 31 bands: shaded, coloured balls on a striped cloth."""
    y, x = (np.indices((side, side)) + 0.5) / side
    band = np.linspace(0, 1, 31)
    scene = (0.2 + 0.1 * (np.sin(40 * x + 12 * y) > 0))[..., None] * (
        1 - 0.4 * band
    )
    for row, column, radius, peak in (
        (0.3, 0.3, 0.22, 0.9),
        (0.35, 0.74, 0.17, 0.48),
        (0.73, 0.56, 0.2, 0.15),
        (0.76, 0.18, 0.11, 0.66),
    ):
        height = 1 - ((y - row) ** 2 + (x - column) ** 2) / radius**2
        spectrum = 0.08 + np.exp(-(((band - peak) / 0.17) ** 2))
        scene[height > 0] = np.outer(0.5 + 0.5 * height[height > 0], spectrum)
    scene = ndimage.gaussian_filter(scene, (0.5, 0.5, 0))
    return scene / scene.max()


def colour(cube: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    """Return a picture of one of these two scenes, or of its MSI."""
    bands = {200: [28, 16, 7], 31: [24, 15, 6], 4: [2, 1, 0]}.get(cube.shape[2])
    return plots.false_colour(cube, bands, like=like)


def panels(
    columns: int, height: float = 2.9, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure as wide as the page, and its row of axes."""
    figure = Figure((8.2 if columns > 1 else 5.5, height), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    return figure, figure.subplots(1, columns, **options)


def image(
    ax: Any, values: np.ndarray, title: str, bar: str = "", **style: Any
) -> None:
    """Draw a picture, or a map with a colour bar labelled ``bar``."""
    shown = ax.imshow(values, **style)
    ax.set(title=title, xlabel="column", ylabel="row")
    if bar:
        ax.figure.colorbar(shown, ax=ax, label=bar, shrink=0.8)


def _tag(content: bytes, alt: str) -> str:
    source = f"data:image/webp;base64,{base64.b64encode(content).decode()}"
    return f'<img class="drawn" style="max-width:100%" alt="{html.escape(alt)}" src="{source}">'


def _render(figure: Figure, alt: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="webp", dpi=115, pil_kwargs={"quality": 88, "method": 2}
    )
    return _tag(buffer.getvalue(), alt)


def show(figure: Figure, alt: str) -> None:
    """Display a figure with its alternative text."""
    display(HTML(_render(figure, alt)))


def explore(
    draw: Callable[..., Figure],
    sliders: Mapping[str, Sequence[Any]],
    alt: str,
    start: int = 0,
) -> None:
    """Display ``draw(*values)`` under one slider for each argument.

    In a notebook, moving a slider calls ``draw``. The rendered book has no kernel, so
    there every frame is drawn beforehand and the sliders choose among them.
    """
    controls = [
        widgets.SelectionSlider(
            options=[
                (v if isinstance(v, str) else f"{v:g}", v) for v in values
            ],
            index=min(start, len(values) - 1),
            description=label,
            style={"description_width": "7em"},
            layout={"width": "min(32em, 98%)"},
        )
        for label, values in sliders.items()
    ]

    def frames(chosen: tuple[Any, ...]) -> widgets.Widget:
        if len(chosen) == len(controls):
            return widgets.HTML(_render(draw(*chosen), alt))
        control = controls[len(chosen)]
        children = [frames((*chosen, value)) for _, value in control.options]
        stack = widgets.Stack(children, selected_index=control.index)
        widgets.jsdlink((control, "index"), (stack, "selected_index"))
        return stack

    def redraw(_: Any = None) -> None:
        view.value = _render(
            draw(*(control.value for control in controls)), alt
        )

    if os.environ.get("LOGLRTR_STATIC"):
        view = frames(())
    else:
        view = widgets.HTML()
        redraw()
        for control in controls:
            control.continuous_update = False
            control.observe(redraw, "value")
    display(widgets.VBox([*controls, view]))


def rows(name: str) -> list[dict[str, str]]:
    """Return a recorded table."""
    stored = json.loads(
        (RESULTS / "tables" / f"{name}.json").read_text("utf-8")
    )
    return [
        dict(zip(stored["columns"], row, strict=True)) for row in stored["rows"]
    ]


def markdown(lines: Sequence[Mapping[str, str]]) -> str:
    """Lay rows out as a Markdown table in which every cell stays plain text."""
    escapes = str.maketrans({sign: "\\" + sign for sign in "\\|*_[]<>`$"})
    cells = [
        lines[0].keys(),
        ["---"] * len(lines[0]),
        *(line.values() for line in lines),
    ]
    text = "\n".join(
        f"| {' | '.join(c.translate(escapes) for c in row)} |" for row in cells
    )
    return text.replace("± ", "±\xa0").replace("the paper's", "the\xa0paper's")


def say(text: str) -> None:
    """Display computed prose."""
    display(Markdown(text))


def table(name: str) -> None:
    """Display a recorded table."""
    say(markdown(rows(name)))


def picture(name: str, alt: str) -> None:
    """Display a recorded figure."""
    buffer = io.BytesIO()
    with Image.open(RESULTS / "figures" / f"{name}.png") as stored:
        stored.save(buffer, "webp", quality=92)
    tag = _tag(buffer.getvalue(), alt)
    display(HTML(f'<div class="zoom" tabindex="0">{tag}</div>'))
