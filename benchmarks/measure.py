"""Time a call in a process of its own, and report tables. Run on a quiet computer."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import loglrtr

RESULTS = Path(__file__).parents[1] / "results"


def peak_mb() -> float:
    """Return this process's peak resident memory, the interpreter and its libraries included."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _measured(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float, float]:
    started = time.perf_counter()
    value = function(*args, **options)
    return value, time.perf_counter() - started, peak_mb()


def apart(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float, float]:
    """Return the function's value, its seconds, and the peak megabytes of a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, *args, **options).result()


def fuse(pair: loglrtr.Pair, **options: Any) -> loglrtr.Result:
    return loglrtr.fuse(*pair, operators=pair.operators, progress=False, **options)


def stretch(bands: int, wanted: int) -> np.ndarray:
    """Return the matrix that interpolates spectra to another number of bands."""
    places = np.linspace(0, bands - 1, wanted)
    return np.array([np.interp(places, np.arange(bands), unit) for unit in np.eye(bands)])


def report(name: str, rows: list[dict[str, str]]) -> None:
    """Print a table, and save it for the book with a description of this computer."""
    from loglrtr.experiments.lab import Lab, environment

    lab, found = Lab(name, False, RESULTS, False), environment()
    print(lab.table(name, rows).to_string(index=False), end="\n\n", flush=True)
    found["software"] = ", ".join(f"{key} {value}" for key, value in found.pop("versions").items())
    lab.table("machine", [{key.title(): value for key, value in found.items()}])
