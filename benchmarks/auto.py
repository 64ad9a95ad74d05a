"""Time and memory of the default method, from file to file. Needs 5 GB of disk.

With ``--against REVISION``, each job is also run by that commit of the package, in turns.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import large
import numpy as np
from measure import report, stretch

import loglrtr
from loglrtr._toolbox.files.data_folder import find
from loglrtr.degradation import add_noise

ROOT = Path(__file__).parents[1]
#: What each process runs. It uses only names that every release has.
PROGRAM = """
import json, sys, time
from measure import peak_mb
from loglrtr import fuse_files
import rasterio
files, options = json.loads(sys.argv[1])
started = time.perf_counter()
fuse_files(*files, overwrite=True, progress=False, **options)
print(json.dumps([time.perf_counter() - started, peak_mb()]))
"""


class Job(NamedTuple):
    name: str
    files: tuple[Path, Path]
    options: dict[str, Any]
    #: The scene's 31 bands, where it is known.
    truth: np.ndarray | None
    repeats: int = 1


def jobs(folder: Path) -> Iterator[Job]:
    """Write each pair when its turn comes."""
    files = folder / "hsi.hdr", folder / "msi.tif"

    def write(*images: np.ndarray) -> None:
        for path, image in zip(files, images, strict=True):
            loglrtr.write(path, image.astype(np.float32), overwrite=True)

    flowers = loglrtr.datasets.load("flowers").data
    pair = loglrtr.simulate(flowers)
    write(*pair)
    np.savetxt(folder / "srf.csv", pair.srf, delimiter=",")
    known = {"srf": str(folder / "srf.csv"), "psf": "gaussian:7:2"}
    yield Job("Flowers, 512 × 512 × 31, sensors stated", files, known, flowers, 5)
    yield Job("The same, blind", files, {}, flowers, 5)

    sjer = [find(f"real/neon/{kind}/SJER_052.tif") for kind in ("HSI", "RGB")]
    if sjer[0] and sjer[1]:
        yield Job("NEON SJER, 400 × 400 × 426, blind", (sjer[0], sjer[1]), {}, None, 3)

    scene = large.mosaic(2048)
    np.savetxt(folder / "srf.csv", large.write_pair(scene, folder), delimiter=",")
    yield Job("Mosaic, 2048 × 2048 × 100, sensors stated", files, known, scene)

    rng = np.random.default_rng(0)
    for side in 318, 1002:
        truth = scene[:side, :side]
        hsi = truth.reshape(side // 3, 3, side // 3, 3, 31).mean(axis=(1, 3)) @ stretch(31, 224)
        msi = np.dstack([bands.mean(axis=2) for bands in np.array_split(truth, 4, axis=2)])
        write(add_noise(hsi, 35, rng), add_noise(msi, 35, rng))
        yield Job(f"Mosaic, {side} × {side} × 224, four bands at ratio 3, blind", files, {}, truth)
    yield Job("The same, one tile at a time", files, {"workers": 1}, truth)


def psnr(truth: np.ndarray, path: Path) -> float:
    """Return the mean PSNR of the bands, reading one row at a time."""
    fused = np.load(path, mmap_mode="r")
    spectra = stretch(31, fused.shape[2]).astype(np.float32)
    rows = zip(fused, truth, strict=True)
    squares = [np.mean((np.clip(a, 0, 1) - b @ spectra) ** 2, axis=0) for a, b in rows]
    return float(np.mean(-10 * np.log10(np.mean(squares, axis=0))))


def run(job: Job, package: Path, output: Path) -> tuple[float, float, float]:
    """Return the seconds, the peak megabytes and the PSNR of one run in a new process."""
    arguments = json.dumps([[*map(str, job.files), str(output)], job.options])
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(package), f"{ROOT}/benchmarks"])}
    command = [sys.executable, "-c", PROGRAM, arguments]
    seconds, peak = json.loads(subprocess.check_output(command, env=variables, cwd=output.parent))
    return seconds, peak, np.nan if job.truth is None else psnr(job.truth, output)


def checked_out(revision: str, folder: Path) -> Path:
    """Return a folder that holds the package as it was at a commit."""
    archive = folder / "release.tar"
    subprocess.run(["git", "archive", "-o", archive, revision, "loglrtr"], cwd=ROOT, check=True)
    with tarfile.open(archive) as members:
        members.extractall(folder / "release", filter="data")
    return folder / "release"


def row(job: Job, runs: list[tuple[float, float, float]]) -> dict[str, str]:
    seconds, peak, score = np.median(runs, axis=0)
    figures = f"{seconds:.1f}", f"{peak:.0f}", "" if np.isnan(score) else f"{score:.2f}"
    return dict(zip(("Job", "Seconds", "Peak MB", "PSNR"), (job.name, *figures), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="REVISION")
    against, table = parser.parse_args().against, []
    with tempfile.TemporaryDirectory() as scratch:
        packages = {"this checkout": ROOT}
        if against:
            packages[against] = checked_out(against, Path(scratch))
        for job in jobs(Path(scratch)):
            runs: dict[str, list[tuple[float, float, float]]] = {name: [] for name in packages}
            for _ in range(job.repeats):
                for name, package in packages.items():
                    runs[name].append(run(job, package, Path(scratch, "out.npy")))
            for name in packages:
                print(f"{name}:", *row(job, runs[name]).values(), sep="  ", flush=True)
            table.append(row(job, runs["this checkout"]))
    report("auto-cost", table)
