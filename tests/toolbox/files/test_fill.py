import numpy as np
import pytest
from numpy.testing import assert_array_equal

import loglrtr
from loglrtr._toolbox.files import fill
from loglrtr._toolbox.files.cube import Source


@pytest.mark.parametrize("value", [0, -9999, -32768, 65535, float(np.finfo("f4").min)])
@pytest.mark.parametrize("where", [np.s_[:, :3], np.tri(12, 16, -8, dtype=bool)])
def test_a_border_is_noticed(pair, value, where):
    hsi = pair.hsi.copy()
    hsi[where] = value
    assert fill.find(Source.of(hsi))[0] == value


def test_shadow_and_glare_are_no_border(scene):
    ramp = np.clip(np.linspace(-0.2, 1, 64), 0, None)[:, None]
    spot = scene.copy()
    spot[20:30, 20:30] = 0
    for image in scene, scene * ramp, spot, np.minimum(9000 * scene * ramp, 255).astype("u1"):
        assert fill.find(Source.of(image)) is None


def test_a_declared_fill_gives_the_result_of_nan(pair):
    sensors = {"srf": pair.srf, "psf": pair.psf}
    hsi = pair.hsi.copy()
    hsi[:, :3] = np.nan
    wanted = loglrtr.fuse(loglrtr.Cube(hsi), pair.msi, **sensors).image
    hsi[:, :3] = 0
    assert_array_equal(loglrtr.fuse(hsi, pair.msi, hsi_nodata=0, **sensors).image, wanted)
    with pytest.warns(UserWarning, match="give 0 for --hsi-nodata"):
        fill.settle(Source.of(hsi), None, "hsi")
    assert_array_equal(fill.settle(Source.of(hsi), np.nan).load().data, hsi)


def test_a_declared_number_is_a_stored_one(raster):
    stored = np.array([[[0, 0], [0, 5], [-9999, 5]]], "i2")
    raster("a.tif", stored, then={"scales": [1e-4, 3e-5], "offsets": [-0.1, 0]})
    assert_array_equal(np.isnan(loglrtr.read("a.tif", nodata=0).data), [[[1, 1], [0, 0], [0, 0]]])
    assert_array_equal(np.isnan(loglrtr.read("a.tif", nodata=-9999).data), stored < 0)
