"""The table of PSNRs in book/related.md is what the code gives."""

import re
from pathlib import Path

import numpy as np
import pytest

import loglrtr
from loglrtr.metrics import psnr

PAGE = Path(__file__).parents[1] / "book" / "related.md"


def measure():
    scene = loglrtr.datasets.indian_pines()

    def fused(ratio=4, **changes):
        pair = loglrtr.simulate(scene, ratio, "ikonos", **changes)
        return loglrtr.fuse(*pair, operators=pair.operators, method="hysure").image

    truth, image = scene.data, fused()
    tops = truth.max(axis=(0, 1))
    return {
        "None": psnr(truth, image),
        "Ratio": psnr(truth, fused(8)),
        "Blur": psnr(truth, fused(psf="box:4")),
        "Noise": psnr(truth, fused(snr=None)),
        "Peak": psnr(truth / tops, image / tops),
        "Mean": -10 * np.log10(np.mean((truth - image.clip(0, 1)) ** 2)),
    }


def test_the_table_of_conventions():
    rows = re.findall(r"(?m)^\| (\w+) \|.*\| (\d+\.\d) \|$", PAGE.read_text("utf-8"))
    assert {name: float(value) for name, value in rows} == pytest.approx(measure(), abs=0.1)
