"""Real pairs' faults in tiles, held against the ground that both images were sampled from."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rasterio import Affine
from scipy import ndimage

import loglrtr
from loglrtr._toolbox.pipeline import overview, tiled

NORTH_UP, SHAPE = Affine.scale(40, -40), (24, 72)


@pytest.fixture
def site(ground):
    site = ground(96, 288)
    site.write_msi()
    return site


def fuse(site, **options):
    return loglrtr.fuse_files(*site.files, overwrite=True, **{"tile": 96, "workers": 1} | options)


def test_another_crs_at_an_odd_ratio_with_a_hole(site):
    site.write_hsi(Affine.scale(33, -33), (28, 88), "EPSG:32634", hole=np.s_[8:16, 24:36])
    report = fuse(site, error_map=site.folder / "error.tif")
    assert (report.tiles, report.ratio, report.aligned) == (3, 4, False)
    fused, truth = site.read(), site.truth()
    assert np.mean(np.isnan(fused) != np.isnan(site.upsampled())) < 0.002
    assert_array_equal(np.isnan(site.read("error.tif")), np.isnan(fused[..., :1]))
    assert site.psnr(truth, fused) > site.psnr(truth, site.upsampled()) + 10
    assert site.psnr(truth[:, 88:104], fused[:, 88:104]) > site.psnr(truth, fused) - 1.5  # a seam


@pytest.mark.parametrize("geometry", ["msi", "hsi"])
def test_a_turn_that_moves_the_far_tiles_beyond_their_own_reach(site, geometry, monkeypatch):
    monkeypatch.setattr(overview, "_PIXELS", 400)  # It is halved, as that of a large scene is.
    monkeypatch.setattr(overview, "_LEAST_SIDE", 12)
    error = site.error(-7, (30, 20))
    site.write_hsi(NORTH_UP, SHAPE, error=error)
    found = fuse(site, geometry=geometry).settings["corrections"]["alignment"]
    assert abs(found["rotation"]) == pytest.approx(7, abs=0.1)
    truth, shared = site.truth(error if geometry == "hsi" else None), np.s_[24:-24, 12:-12]
    assert site.psnr(truth[shared], site.read()[shared]) > 37


def test_a_turn_beyond_the_limit_is_named(site):
    site.write_hsi(NORTH_UP, SHAPE, error=site.error(25))
    with pytest.warns(UserWarning, match="rotated by about 25°"):
        fuse(site, method="glp")


def test_a_stated_shift_is_used(site):
    site.write_hsi(NORTH_UP, SHAPE, error=site.error(0, (80, -80)))
    report = fuse(site, psf="gaussian:9:1.7", offset=9.5, method="glp")
    assert report.settings["offset"] == (9.5, 9.5)
    assert "alignment" not in report.settings["corrections"]
    assert site.psnr(site.truth(), site.read()) > 32


def test_the_sensors_are_not_fitted_under_a_cloud(site, monkeypatch, rng):
    cloud = np.zeros(site.msi_shape)
    cloud[:, :108] = 0.9 + 2 * ndimage.gaussian_filter(rng.standard_normal((96, 108)), 4)
    site.write_msi(cloud=ndimage.gaussian_filter(cloud.clip(0, 1), 2))
    site.write_hsi(NORTH_UP, SHAPE, error=site.error(1))
    varieties = iter([4, 2, 3])  # The cloud covers the most varied tile.
    monkeypatch.setattr(tiled, "_variety", lambda window: next(varieties))
    with pytest.warns(UserWarning, match="disagree over [345]\\d% of the scene"):
        fuse(site, error_map=site.folder / "error.tif")
    fused, truth, estimate = site.read(), site.truth(), site.read("error.tif")
    under, clear = np.s_[:, :80], np.s_[:, 208:]
    assert site.psnr(truth[clear], fused[clear]) > 38
    assert site.psnr(truth[under], fused[under]) > site.psnr(truth[under], site.upsampled()[under])
    assert estimate[under].mean() > 1.5 * estimate[clear].mean()


def test_a_long_strip_is_not_searched_as_a_whole(ground, monkeypatch):
    site = ground(32, 544)
    site.write_msi()
    site.write_hsi(NORTH_UP, (8, 136))
    monkeypatch.setattr(overview, "_register", lambda *_: pytest.fail("It takes gigabytes."))
    assert fuse(site, tile=272, method="glp").tiles == 2
    assert site.psnr(site.truth(), site.read()) > site.psnr(site.truth(), site.upsampled()) + 5
