"""Drawing and widgets for the chapters. None of the mathematics is here."""

import base64
import html
import io
import json
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import ipywidgets as widgets
import matplotlib
import numpy as np
from IPython.display import HTML, Markdown, display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageChops
from scipy import ndimage

from loglrtr import Cube, datasets, plots

RESULTS = Path(__file__).parents[2] / "results"
#: True under Pyodide, where a slow chapter takes a smaller problem.
IN_BROWSER = sys.platform == "emscripten"
#: Who reads the output: the "site", a "stored" notebook, or a "live" one.
MEDIUM = os.environ.get("LOGLRTR_MEDIUM", "live")
#: A figure of the page's width is then a little sharper than the page.
DPI = 115
#: The pictures in a stored notebook stay in git's history, so they are small.
STORED_DPI = 72
#: Okabe and Ito's colours, which most colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK, ORANGE, GREY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#777777",
)
#: The sign, style class and colour of each verdict in a table.
VERDICTS = {
    "holds": ("✓", "good", "#1a8a4a"),
    "cannot tell": ("?", "absent", GREY),
    "contradicted": ("✗", "bad", "#d6402b"),
    "not run": ("–", "absent", GREY),
}
#: The bands nearest to red, green and blue, by the number of bands: Indian
#: Pines, every fourth band of it, the balls, and IKONOS.
RGB = {200: [28, 16, 7], 50: [7, 4, 2], 31: [24, 15, 6], 4: [2, 1, 0]}
Row = Mapping[str, str]
Best = Literal["max", "min"]

matplotlib.rcParams.update(
    {
        "axes.prop_cycle": matplotlib.cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10.5,
        "legend.frameon": False,
        "legend.fontsize": 9.5,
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
    return plots.false_colour(cube, RGB.get(cube.shape[2]), like=like)


def panels(
    columns: int, height: float = 2.9, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure as wide as the page, and its row of axes."""
    figure = Figure((8.2 if columns > 1 else 5, height), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    return figure, figure.subplots(1, columns, **options)


def image(
    ax: Any, values: np.ndarray, title: str, bar: str = "", **style: Any
) -> None:
    """Draw a picture, or a map with a colour bar labelled ``bar``."""
    shown = ax.imshow(values, **style)
    ax.set(title=title, xlabel="column", ylabel="row")
    ax.locator_params(integer=True, steps=[1, 2, 5, 10])
    if bar:
        ax.figure.colorbar(shown, ax=ax, label=bar, shrink=0.8)


def _pixels(figure: Figure, dpi: int = DPI) -> Image.Image:
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _encode(pixels: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    pixels.save(buffer, kind, **options)
    return base64.b64encode(buffer.getvalue()).decode()


def _blank_columns(pixels: Image.Image) -> np.ndarray:
    return np.asarray(pixels).min(axis=0).min(axis=1) == 255


def _gutters(figure: Figure, pixels: Image.Image) -> list[int]:
    """Return the blank pixel columns at which a row of panels can be cut."""
    blank = _blank_columns(pixels)
    axes = sorted(figure.axes, key=lambda ax: ax.bbox.x0)
    cuts = []
    for left, right in pairwise(axes):
        start, stop = int(left.bbox.x1), int(right.bbox.x0)
        if right.get_ylabel():  # Never between a panel and its own label.
            stop = min(stop, int(right.yaxis.label.get_window_extent().x0))
        runs, count = ndimage.label(blank[start:stop])
        if count and right.get_label() != "<colorbar>":
            widest = 1 + np.bincount(runs)[1:].argmax()
            cuts.append(start + int(np.flatnonzero(runs == widest).mean()))
    return cuts


def _html(figure: Figure, alt: str) -> str:
    """Return a figure, cut between its panels."""
    if re.search(r"(?i)(?<![\\\w])(inf|nan)\b", _lettering(figure)):
        raise ValueError(f"This figure shows inf or NaN: {alt}")
    pixels = _pixels(figure)
    return _strips(pixels, _gutters(figure, pixels), DPI, alt)


def _strips(
    pixels: Image.Image, cuts: Sequence[int], dpi: float, alt: str
) -> str:
    """Return a picture as strips side by side, which a phone can stack."""
    tags = []
    for start, stop in pairwise([0, *cuts, pixels.width]):
        part = pixels.crop((start, 0, stop, pixels.height))
        content = _encode(part, "webp", quality=90, method=2)
        tags.append(
            f'<img alt="" src="data:image/webp;base64,{content}" style="'
            f"width:{99.9 * part.width / pixels.width:.2f}%;"
            f'--inches:{part.width / dpi:.2f}">'
        )
    style = (
        f"display:flex;max-width:{96 * pixels.width / dpi:.0f}px;"
        f"--aspect:{pixels.width / pixels.height:.3f}"
    )
    return (
        f'<div class="drawn" role="img" aria-label="{html.escape(alt)}" '
        f'style="{style}">{"".join(tags)}</div>'
    )


def _lettering(figure: Figure) -> str:
    """Return the titles, notes and legends of a figure."""
    texts = [*figure.texts]
    for ax in figure.axes:
        texts += [ax.title, *ax.texts]
        if legend := ax.get_legend():
            texts += legend.get_texts()
    return "\n".join(filter(None, (text.get_text() for text in texts)))


def _compact(pixels: Image.Image) -> tuple[str, str]:
    """Return a small copy that GitHub can show: its media type, and itself.

    A line drawing survives a palette of 16 colours, and a photograph does not.
    """
    palette = pixels.quantize(16, Image.Quantize.MAXCOVERAGE)
    error = np.asarray(ImageChops.difference(pixels, palette.convert("RGB")))
    if error.mean() < 1.5:
        return "image/png", _encode(palette, "png", optimize=True)
    return "image/jpeg", _encode(pixels, "jpeg", quality=50, optimize=True)


def _still(pixels: Image.Image, alt: str, width: int, text: str = "") -> None:
    """Display a picture. nbval compares ``alt`` and ``text``, not pixels."""
    if MEDIUM == "stored":
        kind, content = _compact(pixels)
    else:
        kind, content = "image/png", _encode(pixels, "png")
    display(
        {kind: content, "text/plain": f"{alt}\n{text}".strip()},
        metadata={kind: {"alt": alt, "width": width}},
        raw=True,
    )


def show(figure: Figure, alt: str) -> None:
    """Display a figure with its alternative text."""
    if MEDIUM == "site":
        display(HTML(_html(figure, alt)))
        return
    pixels = _pixels(figure, STORED_DPI if MEDIUM == "stored" else DPI)
    width = min(pixels.width, round(96 * figure.get_figwidth()))
    _still(pixels, alt, width, _lettering(figure))


def picture_html(name: str, alt: str, columns: int = 1) -> str:
    """Return a recorded figure for the site. See ``picture``."""
    with Image.open(RESULTS / "figures" / f"{name}.png") as stored:
        pixels = stored.convert("RGB")
        dpi, _ = stored.info.get("dpi", (DPI, DPI))
    # Cut in the widest blank stripes, other than the two margins.
    runs = ndimage.find_objects(ndimage.label(_blank_columns(pixels))[0])
    inner = [r for (r,) in runs if r.start > 0 and r.stop < pixels.width]
    widest = sorted(inner, key=lambda r: r.start - r.stop)[: columns - 1]
    cuts = sorted((r.start + r.stop) // 2 for r in widest)
    strips = _strips(pixels, cuts, dpi, alt)
    return f'<div class="zoom" tabindex="0">{strips}</div>'


def picture(name: str, alt: str, columns: int = 1) -> None:
    """Display a recorded figure.

    A phone stacks its ``columns`` columns of panels, if blank stripes part
    them from top to bottom. Otherwise the figure scrolls sideways there.
    """
    if MEDIUM == "site":
        display(HTML(picture_html(name, alt, columns)))
        return
    with Image.open(RESULTS / "figures" / f"{name}.png") as stored:
        pixels = stored.convert("RGB")
    pixels.thumbnail((640, 900) if MEDIUM == "stored" else (1200, 2400))
    _still(pixels, alt, min(pixels.width, 900))


def _control(label: str, values: Sequence[Any], index: int) -> widgets.Widget:
    """Return buttons for names or for a few numbers, and else a slider."""
    named = any(isinstance(value, str) for value in values)
    common = {
        "options": [(v if isinstance(v, str) else f"{v:g}", v) for v in values],
        "index": min(index, len(values) - 1),
        "description": label,
    }
    style = {"description_width": "7em"}
    if named or len(values) <= 3:
        style["button_width"] = "auto"
        return widgets.ToggleButtons(**common, style=style)
    return widgets.SelectionSlider(
        **common,
        style=style,
        layout={"width": "min(32em, 98%)"},
        continuous_update=MEDIUM == "site",
    )


def explore(
    draw: Callable[..., Figure],
    sliders: Mapping[str, Sequence[Any]],
    alt: str,
    start: int | Sequence[int] = 0,
) -> None:
    """Display ``draw(*values)`` under one control for each argument.

    ``start`` is the first position of all the sliders, or of each. In a live
    notebook, moving a slider calls ``draw``. The site has no kernel, so there
    every frame is drawn beforehand. A stored notebook keeps the first frame.
    """
    starts = [start] * len(sliders) if isinstance(start, int) else start
    controls = [
        _control(label, values, index)
        for (label, values), index in zip(sliders.items(), starts, strict=True)
    ]

    def current() -> Figure:
        return draw(*(control.value for control in controls))

    def frames(chosen: tuple[Any, ...]) -> widgets.Widget:
        if len(chosen) == len(controls):
            return widgets.HTML(_html(draw(*chosen), alt))
        control = controls[len(chosen)]
        children = [frames((*chosen, value)) for _, value in control.options]
        stack = widgets.Stack(children, selected_index=control.index)
        widgets.jsdlink((control, "index"), (stack, "selected_index"))
        return stack

    def redraw(_: Any = None) -> None:
        view.value = _html(current(), alt)

    if MEDIUM == "stored":
        setting = ", ".join(f"{c.description}: {c.label}" for c in controls)
        say(f"*A still picture ({_plain(setting)}). Run the cell for sliders.*")
        show(current(), alt)
        return
    if MEDIUM == "site":
        view = frames(())
    else:
        view = widgets.HTML()
        redraw()
        for control in controls:
            control.observe(redraw, "value")
    display(widgets.VBox([*controls, view]).add_class("explore"))


def rows(name: str) -> list[dict[str, str]]:
    """Return a recorded table."""
    stored = json.loads(
        (RESULTS / "tables" / f"{name}.json").read_text("utf-8")
    )
    return [
        dict(zip(stored["columns"], row, strict=True)) for row in stored["rows"]
    ]


def _plain(text: str) -> str:
    """Return Markdown that shows ``text`` as it is."""
    escapes = str.maketrans({sign: "\\" + sign for sign in "\\|*_[]<>`$"})
    text = text.translate(escapes).replace("± ", "±\xa0")
    return text.replace("the paper's", "the\xa0paper's")


def _winners(
    lines: Sequence[Row],
    best: Best | Mapping[str, Best],
    ignore: Sequence[str],
) -> set[tuple[int, str]]:
    """Return the (row, column) of each best value. Ties all win."""
    label, *columns = lines[0]
    values = {}
    for row, line in enumerate(lines):
        for column in columns:
            number = re.match(r"[-+]?\d+\.?\d*", line[column].replace("−", "-"))
            names = f"{line[label]}\n{column}"
            if number and not any(word in names for word in ignore):
                values[row, column] = float(number[0])
    if isinstance(best, str):
        contests = [
            ([cell for cell in values if cell[0] == row], best)
            for row in range(len(lines))
        ]
    else:
        contests = [
            ([cell for cell in values if cell[1] == column], way)
            for column, way in best.items()
        ]
    winners = set()
    for cells, way in contests:
        choose = {"max": max, "min": min}[way]
        top = choose((values[cell] for cell in cells), default=None)
        winners |= {cell for cell in cells if values[cell] == top}
    return winners


def markdown(
    lines: Sequence[Row],
    best: Best | Mapping[str, Best] | None = None,
    ignore: Sequence[str] = (),
) -> str:
    """Lay rows out as a Markdown table. See ``table``."""
    winners = _winners(lines, best, ignore) if best else set()

    def entry(row: int, column: str) -> str:
        text = lines[row][column]
        if text in VERDICTS:
            sign, kind, shade = VERDICTS[text]
            style = f'class="verdict {kind}" style="color:{shade}"'
            return f"<span {style}>{sign}\xa0{text}</span>"
        if (row, column) in winners:
            return f"**{_plain(text.strip())}**"
        return _plain(text)

    columns = list(lines[0])
    cells = [
        [_plain(column) for column in columns],
        ["---"] * len(columns),
        *([entry(row, c) for c in columns] for row in range(len(lines))),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def say(text: str) -> None:
    """Display computed prose."""
    display(Markdown(text))


def table(
    source: str | Sequence[Row],
    *,
    best: Best | Mapping[str, Best] | None = None,
    ignore: Sequence[str] = (),
    fold: str = "",
) -> None:
    """Display a recorded table, by its name, or rows of text.

    ``best="max"`` makes the largest number of each row bold, and
    ``best={"SAM": "min"}`` the smallest of that column. A row or column whose
    name contains a word in ``ignore`` does not compete. With ``fold``, only
    that text shows until the reader clicks on it.
    """
    lines = rows(source) if isinstance(source, str) else source
    text = markdown(lines, best, ignore)
    if fold:
        summary = f"<summary>{html.escape(fold)}</summary>"
        text = f"<details>{summary}\n\n{text}\n\n</details>"
    say(text)
