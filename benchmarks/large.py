"""Tiled fusion of mosaics of CAVE scenes, stretched to 100 bands."""

import itertools
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from measure import apart, report, stretch

import loglrtr

NAMES = "stuffed_toys", "oil_painting", "jelly_beans", "paints"
SPECTRA = stretch(31, 100).astype(np.float32)


def mosaic(side: int) -> np.ndarray:
    """Return a scene of 31 bands, rolled so that no cut of a tile lies on a join."""
    scenes = itertools.cycle(loglrtr.datasets.load(n).data.astype(np.float32) for n in NAMES)
    count = side // 512
    whole = np.vstack([np.hstack([next(scenes) for _ in range(count)]) for _ in range(count)])
    return np.roll(whole, (200, 200), (0, 1)) if count > 1 else whole


def write_pair(scene: np.ndarray, folder: Path) -> np.ndarray:
    """Save the two images of the stretched scene, and return their response matrix."""
    srf = loglrtr.simulate(np.ones((8, 8, 100)), wavelengths="400:700").srf
    pair = loglrtr.simulate(scene, srf=srf @ SPECTRA.T, snr=(None, 30), boundary="reflect")
    hsi = loglrtr.degradation.add_noise(pair.hsi @ SPECTRA, 25, np.random.default_rng(1))
    loglrtr.write(folder / "hsi.hdr", hsi.astype(np.float32), overwrite=True)
    loglrtr.write(folder / "msi.tif", pair.msi.astype(np.float32), overwrite=True)
    return srf


def errors(scene: np.ndarray, path: Path) -> tuple[float, np.ndarray]:
    """Return the PSNR of an output, and the mean squared error of each of its rows."""
    fused = np.load(path, mmap_mode="r")
    squares = np.array(
        [
            np.mean((np.clip(a, 0, 1) - b @ SPECTRA) ** 2, 0)
            for a, b in zip(fused, scene, strict=True)
        ]
    )
    return float(np.mean(-10 * np.log10(squares.mean(axis=0)))), squares.mean(axis=1)


def cost(*files: Path, **options: Any) -> tuple[loglrtr.Report, float]:
    """Fuse, and return the CPU seconds of all threads, which other programs hardly disturb."""
    started = time.process_time()
    return loglrtr.fuse_files(*files, **options), time.process_time() - started


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = [folder / name for name in ("hsi.hdr", "msi.tif", "out.npy")]
        for side, tiles in (512, (0, 256)), (1024, (0, 512)):
            scene, untiled = mosaic(side), None
            sensors = {"srf": write_pair(scene, folder), "psf": "gaussian:7:2"}
            for tile in tiles:
                job = {"tile": tile, "overwrite": True, "progress": False}
                (done, seconds), _, peak = apart(cost, *files, **sensors, **job)
                psnr, by_row = errors(scene, files[2])
                row = {"Side": str(side), "Tiles": str(done.tiles), "CPU s": f"{seconds:.1f}"}
                row["CPU s a megapixel"] = f"{seconds / side**2 * 1e6:.1f}"
                row |= {"Peak MB": f"{peak:.0f}", "PSNR": f"{psnr:.2f}"}
                if not tile:
                    untiled = by_row
                elif untiled is not None:
                    seam = slice(tile - 4, tile + 4)
                    growth = np.sqrt(by_row[seam].mean() / untiled[seam].mean()) - 1
                    row["Error on the seam"] = f"{growth:+.1%}"
                rows.append(row)
    report("large", rows)
