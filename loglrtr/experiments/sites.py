"""Pairs from two real sensors, and their scores one scale down or at full size."""

import hashlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, stats

import loglrtr
from loglrtr import metrics
from loglrtr._toolbox.calibration.geometry.pyramid import binned
from loglrtr._toolbox.files import data_folder
from loglrtr._toolbox.pipeline.result import Result
from loglrtr._types import Array

#: For each site, its folder under the data folder and the names of its coarse images.
SITES = {
    "osbs": ("real/neon", "HSI/OSBS_*.tif"),
    "sjer": ("real/neon", "HSI/SJER_*.tif"),
    "sentinel2": ("real/sentinel2", "*.mat"),
}
#: Of NEON's 426 bands, those under water vapour and at the noisy end. OSBS comes without them.
_NEON_BANDS, _NEON_LOST = 426, np.r_[191:212, 281:315, 403:426]
#: The blur before pixels are averaged, in coarse pixels. It is no model that ``fuse`` assumes.
_BLUR = 0.3
#: The error estimate is judged on squares of this side.
_BLOCK = 8
#: At full size one plot in so many is fused.
_EVERY = 8
#: Fuses an HSI and an MSI; the result is None for a method that is not one of ``fuse``'s.
Fuser = Callable[[Array, Array], tuple[Array, Result | None]]


def files(site: str) -> list[tuple[Path, Path]]:
    """Return the coarse and the fine image's file for each plot of a site."""
    relative, pattern = SITES[site]
    folder = data_folder.find(relative)
    coarse = [] if folder is None else sorted(folder.glob(pattern))
    if not coarse:
        raise data_folder.unavailable("it as data/README.md describes", f"{relative}/{pattern}")
    if site == "sentinel2":
        return [(path, path) for path in coarse]
    return [(path, path.parents[1] / "RGB" / path.name) for path in coarse]


def digest(site: str) -> str:
    """Return a hash of a site's files."""
    return hashlib.sha256(b"".join(p.read_bytes() for two in files(site) for p in two)).hexdigest()


def images(coarse: Path, fine: Path) -> tuple[Array, Array]:
    """Return a plot's two images, with no value taken for nodata."""
    if coarse == fine:
        hsi, msi = (loglrtr.read(coarse, variable=name) for name in ("im20", "im10"))
    else:
        hsi, msi = (loglrtr.read(path) for path in (coarse, fine))
    # The photograph of SJER declares its brightest value to be nodata.
    return hsi.data.astype(float), np.nan_to_num(msi.data.astype(float), nan=255)


def _reduced(image: Array, ratio: int) -> Array:
    return binned(ndimage.gaussian_filter(image, _BLUR * ratio, axes=(0, 1)), ratio)


def one_scale_down(coarse: Path, fine: Path, ratio: int) -> tuple[Array, Array, Array]:
    """Return the measured coarse image, which is the truth, and the two inputs made from it."""
    truth, msi = images(coarse, fine)
    if truth.shape[2] == _NEON_BANDS:
        truth = np.delete(truth, _NEON_LOST, axis=2)
    shrink = _reduced if coarse == fine else binned  # A photograph is far sharper.
    return truth, _reduced(truth, ratio), shrink(msi, len(msi) // len(truth))


def error_blocks(estimate: Array, truth: Array, image: Array) -> Array:
    """Return the estimated and the true RMS error of each block, as two columns."""
    true = np.sqrt(np.mean((image - truth) ** 2, axis=2))
    return binned(np.dstack([estimate, true]), _BLOCK).reshape(-1, 2)


def error_scores(blocks: Array) -> dict[str, float]:
    """Return the mean estimate over the mean error, and the rank correlation of the two."""
    estimated, true = blocks[np.isfinite(blocks).all(axis=1)].T
    rank = stats.spearmanr(estimated, true).statistic if len(true) > 2 else np.nan
    return {"ratio": estimated.mean() / true.mean(), "rank": rank}


def _decibels(power: float, error: Array) -> float:
    return float(10 * np.log10(power / np.mean(error**2)))


def _findings(results: list[tuple[dict[str, float], list[str]]]) -> dict[str, Any]:
    return {
        "fit": {key: np.mean([fit[key] for fit, _ in results]) for key in results[0][0]},
        "corrections": dict(Counter(name for _, names in results for name in names)),
    }


def score_reduced(site: str, ratio: int, fuser: Fuser) -> dict[str, Any]:
    """Fuse each plot one scale down. The PSNR is of the whole cube, with its maximum as peak."""
    psnr, sam, blocks, results = [], [], [], []
    for plot in files(site):
        truth, hsi, msi = one_scale_down(*plot, ratio)
        image, result = fuser(hsi, msi)
        psnr.append(_decibels(truth.max() ** 2, image - truth))
        sam.append(np.nanmean(metrics.angle_map(truth, image)))
        if result is not None:
            results.append((result.fit, list(result.settings["corrections"])))
        if result is not None and result.error is not None:
            blocks.append(error_blocks(result.error, truth, image))
    found: dict[str, Any] = {"scores": {"psnr": np.mean(psnr), "sam": np.mean(sam)}, "plots": psnr}
    if blocks:
        found["error"] = error_scores(np.vstack(blocks))
    return found | (_findings(results) if results else {})


def score_full_size(site: str, fuser: Fuser) -> dict[str, Any]:
    """Fuse some plots as they are. With no truth, ask how well they give their HSI back."""
    back, negative, results = [], [], []
    for plot in files(site)[::_EVERY]:
        hsi, msi = images(*plot)
        image, result = fuser(hsi, msi)
        back.append(_decibels(np.mean(hsi**2), binned(image, len(msi) // len(hsi)) - hsi))
        negative.append(np.mean(image < 0))
        if result is not None:
            results.append((result.fit, list(result.settings["corrections"])))
    found = {"plots": back, "negative": np.mean(negative)}
    return found | (_findings(results) if results else {})
