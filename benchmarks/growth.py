"""Time and memory for a long strip and for many bands, at a usual size and at ten times it.

The pairs are fused from files with no options, so the sensors are estimated too.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from measure import apart, peak_mb, report, stretch

import loglrtr
from loglrtr._toolbox.cli import main

RATIO = 4
#: Rows, columns and bands. AVIRIS and EnMAP have 224 bands.
CASES = {
    "strip": ((1600, 64, 31), (16000, 64, 31)),
    "bands": ((128, 128, 224), (128, 128, 2240)),
}
FILES = "truth.npy", "hsi.npy", "msi.npy", "fused.npy"


def write_pair(shape: tuple[int, int, int], folder: Path) -> None:
    """Cut a scene into ribbons, lay them end to end, and save that with its two images."""
    rows, columns, bands = shape
    scene = loglrtr.datasets.load("stuffed_toys").data.astype(np.float32)
    ribbons = np.vstack(np.hsplit(np.roll(scene, (-192, -192), (0, 1)), len(scene) // columns))
    truth = np.resize(ribbons, (rows, columns, 31))
    msi = truth @ loglrtr.simulate(np.ones((8, 8, 31))).srf.T
    truth = truth @ stretch(31, bands).astype(np.float32)
    hsi = truth.reshape(rows // RATIO, RATIO, columns // RATIO, RATIO, bands).mean(axis=(1, 3))
    rng = np.random.default_rng(0)
    noisy = [loglrtr.degradation.add_noise(image, 35, rng) for image in (hsi, msi)]
    for name, image in zip(FILES, (truth, *noisy), strict=False):
        loglrtr.write(folder / name, image.astype(np.float32), overwrite=True)


def cost(*words: object) -> tuple[float, float]:
    """Run a command. Return its CPU seconds, and the megabytes that the imports had taken."""
    import loglrtr._toolbox.cli.commands  # noqa: F401

    idle, started = peak_mb(), time.process_time()
    if main([str(word) for word in words]):
        raise RuntimeError(f"loglrtr {words[0]} failed")
    return time.process_time() - started, idle


if __name__ == "__main__":
    table = []
    with tempfile.TemporaryDirectory() as scratch:
        truth, hsi, msi, fused = (Path(scratch, name) for name in FILES)
        commands = {
            "fuse": ("fuse", hsi, msi, "-o", fused, "--overwrite"),
            "score": ("score", truth, fused, "--ratio", RATIO),
        }
        for shapes in CASES.values():
            for shape in shapes:
                write_pair(shape, Path(scratch))
                row = {"Output": " × ".join(map(str, shape))}
                for name, words in commands.items():
                    (seconds, idle), _, peak = apart(cost, *words)
                    row |= {f"{name}, CPU s": f"{seconds:.1f}", f"{name}, MB": f"{peak - idle:.0f}"}
                table.append(row)
    report("growth", table)
