"""The pieces of calibration, against SciPy and dense algebra."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

from loglrtr._toolbox.calibration import upsampling
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.footprints import Footprints
from loglrtr.degradation import Operators, sampling_matrix

seeds = st.integers(0, 999)


def operators(rows, columns, ratio, offset, boundary="reflect"):
    kernel = np.array([1, 4, 6, 4, 1]) / 16
    u1, u2 = (sampling_matrix(n * ratio, ratio, kernel, offset, boundary) for n in (rows, columns))
    return Operators(u1, u2, np.empty(0))


@given(seeds, st.integers(16, 30), st.integers(16, 30))
def test_resampling_is_scipys(seed, rows, columns):
    rng = np.random.default_rng(seed)
    image, where = rng.random((rows, columns, 2)), rng.uniform(-3, 33, (5, 7, 2))
    coords = np.moveaxis(where, 2, 0)
    wanted = ndimage.map_coordinates(image[..., 1], coords, order=5, mode="reflect")
    assert_allclose(warp.resample(image, where)[..., 1], wanted, atol=1e-6)


@given(seeds)
def test_a_non_rigid_warp_and_its_inverse(seed):
    rng = np.random.default_rng(seed)
    displacement = 8 * ndimage.gaussian_filter(rng.standard_normal((20, 24, 2)), (4, 4, 0))
    deformed = warp.Warp(
        4 * np.eye(2) + rng.uniform(-0.5, 0.5, (2, 2)), rng.normal(size=2), displacement
    )
    where = rng.uniform(0, 19, (30, 2))
    assert_allclose(deformed.inverse(deformed(where)), where, atol=1e-3)


def test_footprints_apply_a_gaussian_blur(rng):
    image = rng.random((30, 40, 2))
    centres = warp.coords((10, 13)) * 3 + 1
    wanted = ndimage.gaussian_filter(image, (2, 2, 0), truncate=3)[1::3, 1::3]
    assert_allclose(Footprints(centres, 2.0).degrade(image), wanted, atol=1e-5)


@given(seeds)
def test_footprints_know_their_derivatives(seed):
    rng = np.random.default_rng(seed)
    image, step = rng.random((24, 24, 1)), 0.01
    centres = rng.integers(4, 20, (3, 3, 2)) + rng.uniform(-0.4, 0.4, (3, 3, 2))

    def degraded(row=0, column=0, widening=0):
        return Footprints(centres + [row, column], 1.5 * np.exp(widening)).degrade(image)

    jacobian = Footprints(centres, 1.5).degrade_with_jacobian(image)
    for n, name in enumerate(("row", "column", "widening"), 1):
        wanted = (degraded(**{name: step}) - degraded(**{name: -step})) / (2 * step)
        assert_allclose(jacobian[..., n], wanted, atol=1e-4)


@given(seeds, st.integers(2, 4), st.integers(0, 1))
def test_upsampling_is_dense_kriging(seed, ratio, offset):
    u, length = operators(5, 6, ratio, offset), 1.5
    coarse = np.random.default_rng(seed).random((5, 6, 1))
    priors = [
        np.exp(-np.abs(np.subtract.outer(range(n), range(n))) / (length * ratio))
        for n in (5 * ratio, 6 * ratio)
    ]
    prior, blur = np.kron(*priors), np.kron(u.u1, u.u2)
    gram = blur @ prior @ blur.T
    gram += gram.diagonal().mean() / 1000 * np.eye(30)
    wanted = prior @ blur.T @ np.linalg.solve(gram, (coarse - coarse.mean()).ravel())
    found = upsampling.Upsampler.of(u, length).exactly(coarse)
    assert_allclose(found.ravel(), wanted + coarse.mean(), atol=1e-4)


@given(seeds, st.integers(2, 5), st.integers(0, 1))
def test_interpolation_passes_through_the_coarse_pixels(seed, ratio, offset):
    coarse = np.random.default_rng(seed).random((16, 17, 2))
    fine = upsampling.interpolate(coarse, operators(16, 17, ratio, offset, "wrap"), 3)
    assert_allclose(fine[offset::ratio, offset::ratio], coarse, atol=1e-6)
