import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import loglrtr
from loglrtr.degradation import sampling_matrix, upsample


@given(
    st.integers(1, 5), st.integers(0, 4), st.sampled_from(["wrap", "reflect"]), st.integers(0, 9)
)
def test_sampling_against_scipy(ratio, half, boundary, seed):
    rng = np.random.default_rng(seed)
    signal, kernel, offset = rng.random(6 * ratio), rng.random(2 * half + 1), seed % ratio
    wanted = ndimage.convolve1d(signal, kernel, mode=boundary)[offset::ratio]
    assert_allclose(sampling_matrix(6 * ratio, ratio, kernel, offset, boundary) @ signal, wanted)


@pytest.mark.parametrize("taps", [3, 4])
def test_a_fractional_offset_is_the_centre_of_mass(taps):
    matrix = sampling_matrix(32, 4, np.ones(taps) / taps, 1.3)
    assert (matrix @ np.arange(32))[2] == pytest.approx(9.3)


def test_simulate_follows_the_protocol(scene):
    clean = loglrtr.simulate(scene, snr=None)
    blurred = ndimage.gaussian_filter(scene, (2, 2, 0), radius=(3, 3, 0), mode="wrap")
    assert_allclose(clean.hsi, blurred[3::8, 3::8])
    assert clean.srf[0, 21] == pytest.approx(22 / 255)
    for truth, noisy, snr in zip(clean, loglrtr.simulate(scene), (25, 30), strict=True):
        measured = 10 * np.log10(np.mean(truth**2) / np.mean((noisy - truth) ** 2))
        assert measured == pytest.approx(snr, abs=0.4)


def test_the_seed_fixes_the_noise(scene):
    assert_array_equal(loglrtr.simulate(scene, seed=3).msi, loglrtr.simulate(scene, seed=3).msi)
    assert not np.allclose(loglrtr.simulate(scene, seed=3).msi, loglrtr.simulate(scene).msi)


def test_upsample_passes_through_its_samples(rng):
    coarse = rng.random((5, 6, 2))
    assert_allclose(upsample(coarse, 4)[1::4, 1::4], coarse, atol=1e-6)
    assert_allclose(upsample(coarse, 4, offset=3)[3::4, 3::4], coarse, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"ratio": 5}, "Crop it to 45 x 60"), ({"ratio": 0}, "ratio"), ({"snr": (1, 2, 3)}, "snr")],
)
def test_simulate_refuses(scene, arguments, message):
    with pytest.raises(loglrtr.InputError, match=message):
        loglrtr.simulate(scene, **arguments)
