import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import loglrtr
from loglrtr import Cube, InputError
from loglrtr.metrics import psnr

SENSORS = {"srf": "nikon-d700", "psf": "gaussian:7:2"}
METHODS = [{}, *({"method": m, "iterations": 3} for m in ("loglrtr", "fstrd", "ctrf", "cstf"))]
METHODS += [{"method": "cnmf", "inner_steps": 5}, {"method": "hysure", "iterations": 1}]


@pytest.mark.parametrize("options", METHODS)
def test_seeded_unit_free_and_harmless_to_its_inputs(pair, options):
    hsi, msi = pair.hsi.copy(), np.asfortranarray(pair.msi)
    hsi.flags.writeable = msi.flags.writeable = False
    first = loglrtr.fuse(hsi, msi, **SENSORS, **options).image
    assert_array_equal(loglrtr.fuse(*pair, **SENSORS, **options).image, first)
    scaled = loglrtr.fuse(1e4 * hsi, 1e4 * msi, **SENSORS, **options).image
    assert_allclose(scaled / 1e4, first, atol=1e-5)


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("sensors", [SENSORS, {}])
@pytest.mark.parametrize("value", [0, 7])
def test_flat_images(options, sensors, value):
    hsi, msi = np.full((6, 5, 31), value), np.full((24, 20, 3), value)
    options = {**options, "iterations": 20} if options else {}
    assert_allclose(loglrtr.fuse(hsi, msi, **sensors, **options).image, value, atol=0.35)


def test_every_way_to_name_the_sensors(pair):
    wanted = loglrtr.fuse(*pair, **SENSORS).image
    for given in ({"operators": pair.operators}, {"srf": pair.srf, "psf": pair.psf, "offset": 1}):
        assert_allclose(loglrtr.fuse(*pair, **given).image, wanted, atol=1e-5)


def test_a_callback_can_stop_the_run(pair):
    result = loglrtr.fuse(
        *pair, **SENSORS, method="loglrtr", callback=lambda r: len(r.history) == 2
    )
    assert [step.iteration for step in result.history] == [1, 2]


def test_a_preset_selects_the_papers_model(pair):
    with pytest.warns(UserWarning, match=r"using \(5, 240, 5\)"):
        settings = loglrtr.fuse(*pair, **SENSORS, preset="peppers", iterations=1).settings
    found = [settings[name] for name in ("method", "lam", "alpha", "beta", "eta", "mu")]
    assert found == ["loglrtr", 1.2, 3e-4, (0.3, 0.3, 0.3), 0.9, 0.08]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hsi": np.ones((12, 15, 31))}, "whole multiple"),
        ({"hsi": np.ones((96, 128, 31))}, "HSI first"),
        ({"hsi": np.full((12, 16, 31), np.nan)}, "NaN"),
        ({"hsi": "scene.npy"}, "loglrtr.read"),
        ({"msi": np.ones((48, 64, 3), complex)}, "real numbers"),
        ({"srf": np.ones((31, 3))}, "Transpose"),
        ({"srf": np.zeros((3, 31))}, "Row 1"),
        ({"srf": "nikon"}, "nikon-d700"),
        ({"srf": "ikonos"}, "--wavelengths"),
        ({"psf": "gaussian:7"}, "gaussian:TAPS:SIGMA"),
        ({"psf": np.eye(5)}, "separable"),
        ({"operators": (1, 2, 3)}, "one or the other"),
        ({"operators": (1, 2, 3), "srf": None, "psf": None}, "of shapes"),
        ({"method": "best"}, "'auto'"),
        ({"method": "auto", "preset": "flowers"}, "preset"),
        ({"lam": 1}, "belongs to method 'loglrtr'"),
        ({"rank": (3, 9, 3)}, "three ranks"),
        ({"method": "loglrtr", "rank": (3, 0, 3)}, "rank"),
        ({"method": "loglrtr", "rank": (2, 200, 2)}, r"at most \(2, 96, 2\)"),
        ({"method": "loglrtr", "rank": (6, 20, 6), "start": "svd"}, "svd"),
        ({"method": "loglrtr", "start": [np.ones((2, 2, 2))] * 3}, "start"),
        ({"method": "loglrtr", "mu": 0}, "above 0"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input(pair, change, message):
    with pytest.raises(InputError, match=message):
        loglrtr.fuse(**{"hsi": pair.hsi, "msi": pair.msi, **SENSORS, **change})


@pytest.mark.parametrize("options", [SENSORS, {}, {**SENSORS, "method": "loglrtr"}])
def test_nodata_stays_nodata_and_spares_its_neighbours(make_scene, options):
    truth = make_scene(96, 96)
    pair = loglrtr.simulate(truth, 4)
    hsi, msi, missing = pair.hsi.copy(), pair.msi.copy(), np.zeros(truth.shape, bool)
    hsi[:2] = hsi[10, 10] = hsi[..., 7] = -9999
    missing[:8] = missing[40:44, 40:44] = missing[..., 7] = True
    msi[60:70, 20:33] = msi[:, -5:] = np.nan
    missing[60:70, 20:33] = missing[:, -5:] = True
    found = loglrtr.fuse(Cube(hsi, nodata=-9999), Cube(msi), **options).image
    assert_array_equal(np.isnan(found), missing)
    whole = loglrtr.fuse(*pair, **options).image
    assert np.std((found - truth)[~missing]) < 1.15 * np.std((whole - truth)[~missing])


@pytest.mark.parametrize(("rows", "columns"), [(11, 16), (12, 15)])
def test_sizes_that_are_no_exact_multiple(scene, pair, rows, columns):
    found = loglrtr.fuse(Cube(pair.hsi[:rows, :columns]), Cube(pair.msi[:46, :63]), **SENSORS).image
    assert found.shape == (46, 63, 31)
    assert psnr(scene[:46, :63], found) > psnr(scene, loglrtr.fuse(*pair, **SENSORS).image) - 2
