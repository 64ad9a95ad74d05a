"""Pairs from two real sensors, and their scores under Wald's protocol or at full size."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import loglrtr
from loglrtr._toolbox.calibration.geometry.pyramid import binned
from loglrtr._toolbox.files import data_folder
from loglrtr._toolbox.pipeline import quality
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
    """Return a plot's two images, less the HSI's bad bands, with no value taken for nodata."""
    if coarse == fine:
        hsi, msi = (loglrtr.read(coarse, variable=name) for name in ("im20", "im10"))
    else:
        hsi, msi = (loglrtr.read(path) for path in (coarse, fine))
    lost = _NEON_LOST if hsi.data.shape[2] == _NEON_BANDS else []
    # The photograph of SJER declares its brightest value to be nodata.
    return np.delete(hsi.data, lost, 2).astype(float), np.nan_to_num(
        msi.data.astype(float), nan=255
    )


def one_scale_down(coarse: Path, fine: Path, ratio: int) -> tuple[Array, Array, Array]:
    """Return the truth of Wald's protocol, which is the measured HSI, and its two inputs."""
    truth, msi = images(coarse, fine)
    degrade = quality.degrade if coarse == fine else binned  # A photograph is far sharper.
    return truth, quality.degrade(truth, ratio), degrade(msi, len(msi) // len(truth))


def error_blocks(estimate: Array, truth: Array, image: Array) -> Array:
    """Return the estimated and the true RMS error of each block, as two columns."""
    true = np.sqrt(np.mean((image - truth) ** 2, axis=2))
    return binned(np.dstack([estimate, true]), _BLOCK).reshape(-1, 2)


def error_scores(blocks: Array) -> dict[str, float]:
    """Return the mean estimate over the mean error, and the rank correlation of the two."""
    estimated, true = blocks[np.isfinite(blocks).all(axis=1)].T
    rank = stats.spearmanr(estimated, true).statistic if len(true) > 2 else np.nan
    return {"ratio": estimated.mean() / true.mean(), "rank": rank}


def _means(rows: list[dict[str, float]]) -> dict[str, float]:
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}


def score_reduced(site: str, ratio: int, fuser: Fuser) -> dict[str, Any]:
    """Score each plot under Wald's protocol, and the error estimate if the method has one."""
    scores, blocks = [], []
    for plot in files(site):
        truth, hsi, msi = one_scale_down(*plot, ratio)
        image, result = fuser(hsi, msi)
        scores.append(quality.against(truth, image))
        if result is not None and result.error is not None:
            blocks.append(error_blocks(result.error, truth, image))
    found = {"scores": _means(scores), "plots": [each["psnr"] for each in scores]}
    return found | ({"error": error_scores(np.vstack(blocks))} if blocks else {})


def score_full_size(site: str, method: str) -> dict[str, Any]:
    """Return the means, over some plots, of :func:`loglrtr.check` for a method and for GLP."""
    pairs = (images(*plot) for plot in files(site)[::_EVERY])
    scores = [loglrtr.check(*pair, methods=("glp", method)).scores for pair in pairs]
    return {"check": {name: _means([each[name] for each in scores]) for name in scores[0]}}
