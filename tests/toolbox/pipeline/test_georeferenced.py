"""Pairs on different grids, held against the ground that both were sampled from."""

from unittest import mock

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio import Affine
from scipy import stats

import loglrtr
from loglrtr import plots
from loglrtr._toolbox.cli import main

NORTH_UP = Affine.scale(40, -40)
#: An HSI's pixel, its shape, and its CRS if that is not the MSI's.
GRIDS = {
    "the next UTM zone": (NORTH_UP, (24, 24), "EPSG:32634"),
    "degrees": (Affine.scale(4e-4, -4e-4), (24, 34), "EPSG:4326"),
    "turned by 30°": (Affine.rotation(30) * NORTH_UP, (24, 24)),
    "turned by 90°": (Affine.rotation(90) * NORTH_UP, (24, 24)),
    "south up": (Affine.scale(40, 40), (24, 24)),
    "ratio 3.3": (Affine.scale(33, -33), (32, 32)),
    "a fraction of a pixel off": (Affine.translation(13, 7) * NORTH_UP, (28, 28)),
}


@pytest.fixture
def site(ground):
    site = ground(96, 96)
    site.write_msi()
    return site


@pytest.mark.parametrize("name", GRIDS)
def test_any_grid_is_fused_onto_the_msi(site, name):
    site.write_hsi(*GRIDS[name])
    loglrtr.fuse_files(*site.files)
    with rasterio.open(site.files[2]) as out:
        assert (out.crs, out.transform, out.shape) == (site.crs, site.msi_grid, site.msi_shape)
    fused, truth, upsampled = site.read(), site.truth(), site.upsampled()
    assert site.psnr(truth, fused) > site.psnr(truth, upsampled) + 10
    assert np.mean(np.isnan(fused) != np.isnan(upsampled)) < 0.002


@pytest.mark.parametrize("change", [Affine.rotation(25, (48, 48)), Affine(1, 0, 0, 0, -1, 96)])
def test_a_turned_or_south_up_msi_keeps_its_grid(site, change):
    site.write_msi(site.msi_grid * change)
    site.write_hsi(NORTH_UP, (36, 36))
    loglrtr.fuse_files(*site.files)
    with rasterio.open(site.files[2]) as out:
        assert out.transform.almost_equals(site.msi_grid * change)
    assert site.psnr(site.truth(), site.read()) > site.psnr(site.truth(), site.upsampled()) + 10


def test_nodata_in_a_turned_hsi_stays_where_it_lies(site):
    site.write_hsi(Affine.rotation(20) * NORTH_UP, (32, 32), hole=np.s_[8:14, 10:20])
    loglrtr.fuse_files(*site.files)
    assert np.isnan(site.read()[..., 0]).sum() == pytest.approx(6 * 10 * 4**2, rel=0.02)
    assert np.mean(np.isnan(site.read()) != np.isnan(site.upsampled())) < 0.002
    assert site.psnr(site.truth(), site.read()) > 37


@pytest.mark.parametrize("geometry", ["msi", "hsi"])
def test_the_ground_lies_where_the_chosen_image_has_it(site, geometry, capsys):
    error = site.error(3, (30, -20))
    site.write_hsi(NORTH_UP, (24, 24), error=error)
    hsi, msi, out = site.files
    assert main(["fuse", hsi, msi, "-o", out, "--geometry", geometry]) == 0
    assert "Corrected alignment" in capsys.readouterr().out
    inner = np.s_[8:-8, 8:-8]  # Turned, the images do not share their corners.
    scores = {
        name: site.psnr(site.truth(fault)[inner], site.read()[inner])
        for name, fault in (("msi", None), ("hsi", error))
    }
    assert scores.pop(geometry) > 37
    assert scores.popitem()[1] < 25


def test_a_skipped_correction_is_not_applied(site):
    site.write_hsi(NORTH_UP, (24, 24), error=site.error(1.5))
    found = loglrtr.fuse_files(*site.files).settings["corrections"]
    assert abs(found["alignment"]["rotation"]) == pytest.approx(1.5, abs=0.1)
    corrected = site.psnr(site.truth(), site.read())
    report = loglrtr.fuse_files(*site.files, skip="all", overwrite=True)
    assert report.settings["corrections"] == {}
    assert site.psnr(site.truth(), site.read()) < corrected - 3


def test_the_error_map_lies_on_the_output(site, capsys):
    site.write_hsi(*GRIDS["turned by 30°"])
    hsi, msi, out = site.files
    assert main(["fuse", hsi, msi, "-o", out, "--error-map", str(site.folder / "error.tif")]) == 0
    assert "First HSI pixel" not in capsys.readouterr().out  # On turned grids that says nothing.
    with rasterio.open(site.folder / "error.tif") as opened:
        assert (opened.crs, opened.transform, opened.count) == (site.crs, site.msi_grid, 1)
    estimate = site.read("error.tif")[..., 0]
    true = np.sqrt(np.mean((site.read() - site.truth()) ** 2, axis=2))
    assert_array_equal(np.isnan(estimate), np.isnan(true))
    assert stats.spearmanr(estimate.ravel(), true.ravel(), nan_policy="omit").statistic > 0.3


def test_the_quick_look_shows_all_images_on_the_same_ground(site, monkeypatch):
    drawn = mock.Mock(wraps=plots.quicklook)
    monkeypatch.setattr(plots, "quicklook", drawn)
    site.write_hsi(Affine.scale(40, 40), (16, 36))  # South up, and wider but lower than the MSI.
    loglrtr.fuse_files(*site.files, method="glp", quicklook=site.folder / "look.png")
    hsi, msi, fused = drawn.call_args.args[:3]
    assert_array_equal(fused, site.read())
    assert_array_equal(msi, site.read("msi.tif")[16:80])
    assert site.psnr(hsi, fused[::2, ::2]) > 20
