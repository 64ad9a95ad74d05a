"""Readers of the recorded tables, and the drawings of chapters 9 and 10."""

import re
from collections.abc import Sequence

from bookkit import (
    BLUE,
    GREY,
    MEDIUM,
    RED,
    RESULTS,
    VERDICTS,
    panels,
    picture_html,
    rows,
    say,
)
from IPython.display import HTML, display
from matplotlib.figure import Figure

CAVE = "Flowers", "Superballs", "Peppers"
METHODS = "CSTF", "CTRF", "FSTRD", "LogLRTR"


def numbers(cell: str) -> list[float]:
    """Return the numbers in a cell of a table."""
    found = re.findall(r"[-+]?\d+\.?\d*", cell.replace("−", "-"))
    return [float(text) for text in found]


def lookup(
    name: str, label: str, column: str = "PSNR", scene: str = ""
) -> float:
    """Return the first number in a column, in the row that begins so."""
    found = (r for r in rows(name) if next(iter(r.values())) == label)
    (row,) = (r for r in found if not scene or r["Scene"] == scene)
    return numbers(row[column])[0]


def by_method(scenes: Sequence[str]) -> list[dict[str, str]]:
    """Return the PSNRs of some scenes with a row for each method, for a phone."""
    by_scene = {row.pop("Scene"): row for row in rows("table2")}
    lines = []
    for method in by_scene[scenes[0]]:
        if method == "LogLRTR" and scenes == CAVE:
            line = {"Method": "LogLRTR, unchanged"}
            for scene in scenes:
                ours = lookup("unchanged", scene)
                gap = lookup("unchanged", scene, "Minus the paper's")
                line[scene] = f"{ours:.2f} ({gap:+.2f})".replace("-", "−")
            lines.append(line)
        label = method if method in METHODS else f"{method} †"
        cells = {scene: by_scene[scene][method] for scene in scenes}
        lines.append({"Method": label.replace("LRTR", "LRTR, ours")} | cells)
    return lines


def whole_scenes() -> None:
    """Offer the figures of the whole scenes, folded."""
    if MEDIUM != "site":
        say("The whole scenes, as in the paper, are in `results/figures/`.")
        return
    for path in sorted((RESULTS / "figures").glob("scene-*.png")):
        name = path.stem.removeprefix("scene-").title()
        alt = f"{name} by five methods, with error maps."
        summary = f"<summary>All of {name}, as in the paper</summary>"
        figure = picture_html(path.stem, alt, columns=6)
        display(HTML(f"<details>{summary}{figure}</details>"))


def psnr(scene: str, method: str, table: str = "table2") -> float:
    """Return a method's mean PSNR in the paper's Table 2 or 3."""
    key = scene.lower().replace(" ", "_")
    return lookup(f"{table}-{key}", method, "PSNR")


def statement(words: str) -> dict[str, str]:
    """Return the one claim or question that contains these words."""
    both = rows("claims") + rows("questions")
    (row,) = (r for r in both if words in list(r.values())[1])
    return row


def evidence(words: str) -> dict[str, dict[str, str]]:
    """Return the rows of evidence for that statement, by case."""
    number = statement(words)["No."]
    return {r["Case"]: r for r in rows("evidence") if r["No."] == number}


def means(words: str) -> list[float]:
    """Return the mean of each of its cases."""
    return [numbers(row["Mean"])[0] for row in evidence(words).values()]


def between(values: list[float]) -> str:
    """Return the range of some decibels, for a sentence."""
    return f"{min(values):.2f} to {max(values):.2f} dB".replace("-", "−")


def ours_and_theirs() -> Figure:
    """Draw our PSNR of each method and scene beside the paper's."""
    figure, axes = panels(3, 2.7)
    circle = {"mfc": "none", "ms": 10, "mew": 1.5, "color": RED}
    for ax, scene in zip(axes, CAVE, strict=True):
        theirs = [psnr(scene, f"{method}, the paper's") for method in METHODS]
        ours = [psnr(scene, method) for method in METHODS]
        ax.plot(theirs, METHODS, "o", label="the paper's", **circle)
        ax.plot(ours, METHODS, "o", color=BLUE, label="ours")
        unchanged = lookup("unchanged", scene)
        ax.plot(unchanged, "LogLRTR", "x", color=BLUE, label="unchanged")
        ax.set(title=scene, xlabel="PSNR (dB)", xlim=(41.4, 46.9))
        ax.set(xticks=range(42, 47), ylim=(-0.5, 3.5))
        ax.grid(axis="y", alpha=0.3)
    box = {"frameon": True, "framealpha": 1, "borderaxespad": 0}
    axes[0].legend(loc="lower right", handletextpad=0, **box)
    return figure


def gains() -> Figure:
    """Draw three published gains beside our intervals for them."""
    titles = {
        "leads FSTRD": "the lead over FSTRD",
        "two spatial cores": "from the spatial LTNN",
        "spectral core": "from the spectral LTNN",
    }
    figure, axes = panels(3, 2.9, sharey=True)
    circle = {"mfc": "none", "ms": 10, "mew": 1.5, "color": RED}
    for ax, (words, title) in zip(axes, titles.items(), strict=True):
        cases = evidence(words)
        theirs = [numbers(row["Bars"])[1] for row in cases.values()]
        if words == "leads FSTRD":  # The bar is the least of these.
            theirs = [
                psnr(s, "LogLRTR, the paper's") - psnr(s, "FSTRD, the paper's")
                for s in cases
            ]
        ax.axhline(0, color=GREY, lw=1)
        ax.plot(list(cases), theirs, "o", label="the paper's", **circle)
        ax.plot(list(cases), means(words), "o", ms=4, color=BLUE, label="ours")
        for scene, row in cases.items():
            ends = numbers(row["95 % interval"])
            ax.plot([scene, scene], ends, "_-", color=BLUE)
        ax.set(title=title, ylabel="gain (dB)", xlim=(-0.5, len(cases) - 0.5))
        ax.tick_params(labelleft=True, labelsize=9)
    axes[2].legend(loc="upper right", handletextpad=0)
    return figure


def standard() -> Figure:
    """Draw four intervals against the two bars, with their verdicts."""
    examples = {
        ("holds", "holds"): (0.75, 1.05),
        ("holds", "cannot tell"): (0.5, 0.9),
        ("holds", "contradicted"): (0.15, 0.45),
        ("cannot tell", "contradicted"): (-0.2, 0.35),
    }
    figure, ax = panels(1, 3)
    for height, (verdicts, ends) in enumerate(examples.items()):
        ax.plot(ends, [-height, -height], "|-", color=BLUE, lw=2.5, ms=9)
        for place, verdict in zip((0, 0.69), verdicts, strict=True):
            style = {"color": VERDICTS[verdict][2], "backgroundcolor": "white"}
            ax.text(place, 0.25 - height, verdict, ha="center", **style)
    for place, name in (0, "direction"), (0.69, "size"):
        ax.axvline(place, color=GREY, ls=":", zorder=0)
        ax.text(place, 0.85, name, ha="center", weight="bold")
    ax.set(xlabel="gain (dB)", xlim=(-0.35, 1.1), ylim=(-3.4, 0.75), yticks=[])
    ax.spines["left"].set_visible(False)
    return figure
