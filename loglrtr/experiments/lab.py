"""Runs trials, remembers them as records, and saves the tables and figures drawn from them.

Under the results folder, ``runs/`` has one JSON record for each trial, and ``NAME.json``
lists the records that the experiment NAME uses, each with its labels.
"""

import json
import os
import platform
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from loglrtr import plots
from loglrtr._errors import DataUnavailableError
from loglrtr._solver.settings import PRESETS
from loglrtr._toolbox.files import locks
from loglrtr._toolbox.files.atomic import staged, write_json
from loglrtr._toolbox.files.cube import check_format
from loglrtr._toolbox.pipeline.methods import blas
from loglrtr._types import Array, PathLike
from loglrtr.experiments._freshness import behaviour, is_fresh
from loglrtr.experiments._regions import error_map, region_errors
from loglrtr.experiments.paper import FALSE_COLOUR, METHODS, METRICS
from loglrtr.experiments.sites import SITES
from loglrtr.experiments.trials import QUICK_SIDE, SIMPLE, Trial, load_scene

__all__ = ["NOT_RUN", "Lab"]

#: In format 1, a trial's record held a hash of the source in place of its ``behaviour``.
FORMAT = 2
NOT_RUN = "not run: data not available"
Record = dict[str, Any]


def plain(value: Any) -> Any:
    """Return a value as strict JSON holds it, to eight digits."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.8g}") if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def environment() -> Record:
    """Describe the software and the computer, for a record."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return {
        "date": datetime.now(UTC).strftime("%Y-%m-%d"),
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in ("loglrtr", "numpy", "scipy")},
        "processor": models[0] if models else platform.machine(),
        "cores": os.cpu_count(),
        "threads": max((library.num_threads for library in blas().lib_controllers), default=1),
    }


def read_record(path: Path) -> Record:
    record = json.loads(path.read_text("utf-8"))
    check_format(path, record["format"], FORMAT)
    return record


def folder_for(output: PathLike | None, quick: bool) -> Path:
    return Path(output or ("results-quick" if quick else "results")).absolute()


class Lab:
    """The bench of one experiment. ``quick`` swaps in small crops of Indian Pines."""

    def __init__(self, name: str, quick: bool, output: PathLike | None, download: bool) -> None:
        self.name, self.quick, self.download = name, quick, download and not quick
        self.folder = folder_for(output, quick)
        self.cave = ["indian_pines_visible"] if quick else ["flowers", "superballs", "peppers"]
        self.remote = ["indian_pines"] if quick else ["pavia", "jasper_ridge", "indian_pines"]
        #: The seeds of every comparison that gets a verdict. Table 2 has two more.
        self.seeds = range(2 if quick else 3)
        self.rows: list[Record] = []
        self._absent: set[str] = set()

    def trial(self, scene: str, method: str, **given: Any) -> Trial:
        """Describe a trial. LogLRTR gets the scene's row of Table 1, if there is one."""
        fields = {k: given.pop(k) for k in list(given) if k in Trial.__dataclass_fields__}
        preset = scene if method == "loglrtr" and scene in PRESETS else None
        trial = Trial(scene, method, **{"preset": preset, "options": given, **fields})
        if not self.quick:
            return trial
        options = dict(trial.options)
        if method not in ("auto", "glp", *SIMPLE):
            options["iterations"] = 3
            if "rank" in options:
                options["rank"] = [min(r, 16) for r in options["rank"]]
        return replace(trial, side=min(trial.side or QUICK_SIDE, QUICK_SIDE), options=options)

    def scene(self, name: str) -> tuple[Any, str | None]:
        """Return a scene and its hash, or two Nones if it cannot be had."""
        if name in self._absent:
            return None, None
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            # Experiments run side by side, and only one of them may fetch or unpack a scene.
            with locks.awaited(self.folder / ".scenes.lock"):
                return load_scene(name, self.download)
        except DataUnavailableError as error:
            print(error)
            self._absent.add(name)
            return None, None

    def _preview_path(self, trial: Trial) -> Path:
        return self.folder / "previews" / f"{trial.key}.npz"

    def run(self, trial: Trial, preview: bool = False) -> Record | None:
        """Return the trial's record, running it unless a fresh one exists; None without data."""
        path = self.folder / "runs" / f"{trial.key}.json"
        scene, digest = self.scene(trial.scene)
        if path.exists():
            record = read_record(path)
            complete = not preview or scene is None or self._preview_path(trial).exists()
            if is_fresh(record) and digest in (None, record["data"]) and complete:
                return record
        if scene is None:
            return None
        truth, image, found = trial.run(scene)
        if trial.seed == 0 and (preview or trial.side is None) and trial.scene not in SITES:
            bands = self.display_bands(trial.scene)
            error = error_map(truth, image) if image.shape == truth.shape else 0
            with staged(self._preview_path(trial)) as (draft,):
                np.savez(draft, picture=np.float32(image[..., bands]), error=np.float32(error))
        if trial.method in METHODS and image.shape == truth.shape:
            found["regions"] = region_errors(truth, image)
        record = {"format": FORMAT, "trial": trial.plain(), "data": digest}
        record |= {"behaviour": behaviour(trial)} | environment() | plain(found)
        write_json(path, record)
        return record

    def display_bands(self, name: str) -> list[int]:
        """Return the paper's false-colour bands, from 0, or natural ones for other scenes."""
        if name in FALSE_COLOUR:
            return [band - 1 for band in FALSE_COLOUR[name]]
        scene, _ = self.scene(name)
        return plots.display_bands(scene.data, scene.wavelengths)

    def preview(self, trial: Trial) -> tuple[Array, Array]:
        """Return three bands of the trial's result, and its error map."""
        self.run(trial, preview=True)
        with np.load(self._preview_path(trial)) as stored:
            return stored["picture"], stored["error"]

    def add(self, trial: Trial, **labels: Any) -> Record | None:
        """Run a trial as a row of this experiment."""
        record = self.run(trial)
        row = {"scene": trial.scene, "method": trial.method, "seed": trial.seed, **plain(labels)}
        self.rows.append(row | {"run": record and trial.key})
        return record

    def finish(self) -> pd.DataFrame:
        """Save the list of rows, and return them with their scores."""
        write_json(self.folder / f"{self.name}.json", {"format": FORMAT, "rows": self.rows}, 0)
        return self.load(self.name)

    def load(self, name: str) -> pd.DataFrame:
        """Return an experiment's rows. Scores are NaN where it was not run."""
        path, rows = self.folder / f"{name}.json", []
        for row in read_record(path)["rows"] if path.exists() else []:
            record = row["run"] and read_record(self.folder / "runs" / f"{row['run']}.json")
            scores = dict.fromkeys(METRICS, np.nan) | (record or {}).get("scores", {})
            rows.append(row | scores | {"record": record})
        return pd.DataFrame(rows, columns=None if rows else ["scene", "method", "seed", *METRICS])

    def table(self, name: str, rows: Any) -> pd.DataFrame:
        """Save a formatted table, and return it for display."""
        frame = pd.DataFrame(rows).fillna("").astype(str)
        content = {
            "format": FORMAT,
            "columns": list(map(str, frame)),
            "rows": frame.values.tolist(),
        }
        write_json(self.folder / "tables" / f"{name}.json", content)
        return frame

    def figure(self, name: str, figure: Figure, dpi: int = 120) -> Any:
        """Save a figure, and return it for display."""
        from IPython.display import Image

        path = self.folder / "figures" / f"{name}.png"
        with staged(path) as (draft,):
            figure.savefig(draft, dpi=dpi)
        return Image(filename=str(path))
