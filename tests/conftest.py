"""Small made-up scenes, and the public data where it is present."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy import ndimage

import loglrtr

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def make_scene():
    """Patches of six materials under uneven light, with a maximum of 1."""

    def make(rows=48, columns=64, bands=31, seed=0):
        rng = np.random.default_rng(seed)
        spectra = ndimage.gaussian_filter1d(rng.random((6, bands)) ** 3, bands / 12, axis=1)
        fields = ndimage.gaussian_filter(rng.standard_normal((rows, columns, 7)), (3, 3, 0))
        light = 1 + 3 * fields[..., 6:]
        scene = ndimage.gaussian_filter(spectra[fields[..., :6].argmax(axis=2)], (0.5, 0.5, 0))
        return scene * light / (scene * light).max()

    return make


@pytest.fixture(scope="session")
def scene(make_scene):
    return make_scene()


@pytest.fixture(scope="session")
def pair(scene):
    return loglrtr.simulate(scene, ratio=4)


@pytest.fixture
def data():
    """Return the path of a public file, or skip the test."""

    def find(relative):
        path = Path(os.environ.get("LOGLRTR_DATA", "data"), relative)
        if not path.exists():
            pytest.skip(f"{relative} is not under LOGLRTR_DATA; see data/README.md")
        return path

    return find
