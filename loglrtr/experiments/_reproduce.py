"""Runs the experiment notebooks through papermill, several at once."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._toolbox.files.atomic import check_targets
from loglrtr._toolbox.files.cube import need
from loglrtr._toolbox.pipeline.progress import progress_bar

#: In starting order: the long ones are early, so that no core waits at the end.
NAMES = (
    "tuning",
    "penalty",
    "table2",
    "unchanged",
    "real",
    "convergence",
    "table3",
    "speed",
    "gap",
    "rank",
    "sensitivity",
    "auto",
    "figures",
    "blind",
    "claims",
)
#: The experiments whose records each one reads. Begun sooner, it would run their trials again.
_AFTER = {
    **dict.fromkeys(("table2", "table3", "rank", "unchanged"), ("tuning",)),
    "convergence": ("tuning", "unchanged"),
    "speed": ("unchanged", "convergence"),
    "figures": ("tuning", "table2"),
    "claims": NAMES[:-1],
}
#: Each notebook holds whole scenes in memory, so more at once than this must be asked for.
_MOST_WORKERS = 4
_THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_POLL_SECONDS = 0.2


def notebook(name: str) -> Path:
    """Return an experiment's notebook, from the wheel or else from the checkout."""
    here = Path(__file__).parent
    folder = here / "notebooks"
    return (
        folder if folder.is_dir() else here.parents[1] / "notebooks/experiments"
    ) / f"{name}.ipynb"


def run(
    quick: bool,
    only: list[str] | None,
    output: Path | None,
    download: bool,
    workers: int | None = None,
    stored: Path | None = None,
) -> None:
    """Execute the notebooks, and compare their records with those in the folder ``stored``.

    Trials that have a fresh record in ``output`` cost nothing, so a run resumes.
    """
    for name in only or ():
        _checks.choice(name, "--only", NAMES)
    if workers is not None:
        _checks.whole(workers, "--workers")
    for module in "papermill", "pandas", "ipykernel":
        need(module, "reproduce", "Reproducing")
    from loglrtr.experiments.lab import folder_for

    folder = folder_for(output, quick)
    if stored is not None and not (stored / "runs").is_dir():
        raise InputError(f"--compare: {stored} has no records. Give a folder such as results.")
    if stored is not None and stored.resolve() == folder.resolve():
        raise InputError(f"--compare: {stored} is the output too. Give -o another folder.")
    check_targets([folder / "executed" / "any"], overwrite=True)
    (folder / "executed").mkdir(parents=True, exist_ok=True)
    names = [name for name in NAMES if not only or name in only]
    parameters = {"quick": quick, "output": str(folder), "download": download}
    workers = min(workers or min(os.cpu_count() or 1, _MOST_WORKERS), len(names))
    since, done = time.time(), 0
    with (
        progress_bar("new trials", None) as bar,
        closing(_schedule(names, folder, parameters, workers)) as events,
    ):
        for finished in events:
            for name, seconds in finished.items():
                done += 1
                bar.write(f"[{done}/{len(names)}] {name}: {_summary(folder, name, seconds)}")
                sys.stdout.flush()
            if not bar.disable:
                records = (folder / "runs").glob("*.json")
                bar.update(sum(path.stat().st_mtime >= since for path in records) - bar.n)
    if not only:
        _prune(folder)
    print(f"Done in {(time.time() - since) / 60:.1f} min. Tables and records are in {folder}")
    if stored is not None:
        _print_comparison(folder, stored, names)


def _print_comparison(folder: Path, stored: Path, names: list[str]) -> None:
    import pandas as pd

    from loglrtr.experiments._comparison import changed_verdicts, compare

    if "claims" in names:
        print("Verdicts that changed:", ", ".join(changed_verdicts(folder, stored)) or "none")
    print(f"The PSNR, in dB, that differs most from its record in {stored}:")
    table = pd.DataFrame(compare(folder, stored, names))
    print(table.to_string(index=False, na_rep="", float_format="{:.3f}".format))


class _Running(NamedTuple):
    process: "subprocess.Popen[bytes]"
    errors: IO[bytes]
    started: float


def _schedule(
    names: list[str], folder: Path, parameters: dict[str, Any], workers: int
) -> Generator[dict[str, float], None, None]:
    """Keep the workers busy. Yield, often, the seconds of the notebooks that have just ended."""
    waiting, running = list(names), dict[str, _Running]()
    with ExitStack() as stack:
        while waiting or running:
            for name in list(waiting):
                is_ready = {*waiting, *running}.isdisjoint(_AFTER.get(name, ()))
                if is_ready and len(running) < workers:
                    waiting.remove(name)
                    running[name] = stack.enter_context(_start(name, folder, parameters, workers))
            time.sleep(_POLL_SECONDS)
            ended = [name for name, job in running.items() if job.process.poll() is not None]
            yield {name: _seconds(name, running.pop(name), folder) for name in ended}


@contextmanager
def _start(name: str, folder: Path, parameters: dict[str, Any], workers: int) -> Iterator[_Running]:
    """Start a notebook, and stop it if the block ends first."""
    environment = dict(os.environ)
    # One trial gains little from a second thread, so the cores are shared out.
    if workers > 1 and environment.keys().isdisjoint(_THREAD_VARIABLES):
        threads = max((os.cpu_count() or 1) // workers, 1)
        environment |= dict.fromkeys(_THREAD_VARIABLES, str(threads))
    executed = folder / "executed" / f"{name}.ipynb"
    command = [sys.executable, "-m", "loglrtr.experiments._execute"]
    command += [str(notebook(name)), str(executed), json.dumps(parameters)]
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stderr=errors) as process,
    ):
        try:
            yield _Running(process, errors, time.perf_counter())
        finally:
            process.terminate()


def _seconds(name: str, job: _Running, folder: Path) -> float:
    """Return how long a notebook took, or say why it failed."""
    if job.process.returncode:
        job.errors.seek(0)
        lines = job.errors.read().decode(errors="replace").strip().splitlines()
        cause = lines[-1] if lines else f"its process ended with status {job.process.returncode}"
        raise ChildProcessError(
            f"The experiment {name} failed ({cause}). See {folder / 'executed' / name}.ipynb. "
            "If memory ran out, give fewer --workers. Finished records are kept."
        )
    return time.perf_counter() - job.started


def _summary(folder: Path, name: str, seconds: float) -> str:
    from loglrtr.experiments.lab import read_record

    rows = read_record(folder / f"{name}.json")["rows"]
    absent = sorted({row["scene"] for row in rows if row["run"] is None})
    note = f"; not run, data not available: {', '.join(absent)}" if absent else ""
    return f"{sum(row['run'] is not None for row in rows)} records, {seconds:.0f} s{note}"


def _prune(folder: Path) -> None:
    """Delete the stale records that no experiment uses."""
    from loglrtr.experiments._freshness import is_fresh
    from loglrtr.experiments.lab import read_record

    used = {row["run"] for name in NAMES for row in read_record(folder / f"{name}.json")["rows"]}
    for path in (folder / "runs").glob("*-*-??????????.json"):
        if path.stem not in used and not is_fresh(read_record(path)):
            path.unlink()
