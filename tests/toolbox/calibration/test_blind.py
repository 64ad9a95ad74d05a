import numpy as np
import pytest
from numpy.testing import assert_allclose

import loglrtr
from loglrtr.metrics import psnr


@pytest.fixture(scope="module")
def large(make_scene):
    return make_scene(96, 112)


@pytest.mark.parametrize("offset", [1, 1.4, 3, -0.5, 9])
def test_blur_and_shift_are_found(large, offset):
    pair = loglrtr.simulate(large, 4, offset=offset)
    blind = loglrtr.fuse(pair.hsi, 300 * pair.msi + 20)
    assert_allclose(blind.settings["centre"], offset, atol=0.15)
    known = loglrtr.fuse(*pair, operators=pair.operators)
    assert psnr(large, blind.image) > psnr(large, known.image) - 1


def test_an_uneven_blur_keeps_its_axes_and_direction(large):
    pair = loglrtr.simulate(large, 4, psf=np.outer([6, 3, 1], [1, 2, 3, 2, 1]), snr=50)
    found = loglrtr.fuse(*pair, srf=pair.srf).operators
    assert_allclose(found.u1, pair.operators.u1, atol=0.03)
    assert_allclose(found.u2, pair.operators.u2, atol=0.03)


def test_gain_and_bias_are_fitted_only_when_the_units_differ(pair):
    sensors = {"srf": pair.srf, "psf": pair.psf}
    same = loglrtr.fuse(*pair, **sensors)
    assert same.settings["estimated"] == ()
    other = loglrtr.fuse(pair.hsi, [100, 200, 400] * pair.msi + 30, **sensors)
    assert_allclose(other.settings["gain"], [1 / 100, 1 / 200, 1 / 400], rtol=0.03)
    assert np.std(other.image - same.image) < 0.003


@pytest.mark.parametrize("boundary", ["wrap", "reflect"])
def test_the_boundary_is_recognised(scene, boundary):
    pair = loglrtr.simulate(scene, 4, boundary=boundary)
    assert loglrtr.fuse(*pair, srf=pair.srf, psf=pair.psf).settings["boundary"] == boundary


def test_two_different_scenes_get_a_warning(large, make_scene):
    other = loglrtr.simulate(make_scene(96, 112, seed=1), 4)
    with pytest.warns(UserWarning, match="same scene"):
        loglrtr.fuse(loglrtr.simulate(large, 4).hsi, other.msi)


@pytest.mark.parametrize("snr", [15, 25])
def test_a_turned_image_gets_a_warning_and_a_noisy_one_does_not(snr):
    pines = loglrtr.datasets.indian_pines()
    pair = loglrtr.simulate(
        loglrtr.Cube(pines.data[:64, :64], pines.wavelengths), 4, "ikonos", snr=snr
    )
    loglrtr.fuse(*pair)
    with pytest.warns(UserWarning, match="same scene"):
        loglrtr.fuse(pair.hsi, np.rot90(pair.msi))


def test_a_scene_with_dark_water_loses_under_half_a_decibel(data):
    data("scenes/jasper_ridge_224.mat")
    scene = loglrtr.datasets.load("jasper_ridge")
    pair = loglrtr.simulate(scene, 4, "ikonos")
    blind, known = loglrtr.fuse(*pair), loglrtr.fuse(*pair, operators=pair.operators)
    assert psnr(scene.data, blind.image) > psnr(scene.data, known.image) - 0.5
