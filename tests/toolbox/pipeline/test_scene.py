"""Whole jobs, from two files to a third."""

import sys
from contextlib import nullcontext
from dataclasses import replace

import dask
import numpy as np
import psutil
import pytest
import rasterio
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import loglrtr
from loglrtr import Cube, InputError
from loglrtr._toolbox.pipeline import tiles
from loglrtr.metrics import psnr

SENSORS = {"srf": "nikon-d700", "psf": "gaussian:7:2"}
WAVELENGTHS = np.arange(400.0, 701, 10)
#: For tests of the job, and not of its result.
QUICK = {"skip": "all"}


@pytest.fixture(scope="module")
def truth(make_scene):
    return make_scene(128, 192)


@pytest.fixture(scope="module")
def cubes(truth):
    pair = loglrtr.simulate(truth, 4, offset=1.5, boundary="reflect")
    return (
        Cube(pair.hsi, WAVELENGTHS, None, (40, 0, 5e5, 0, -40, 4e6), "EPSG:32631", units="W/m2"),
        Cube(pair.msi, None, None, (10, 0, 5e5, 0, -10, 4e6), "EPSG:32631"),
    )


@pytest.fixture
def job(tmp_path, cubes):
    def run(hsi=cubes[0], msi=cubes[1], out="out.tif", **options):
        loglrtr.write(tmp_path / "hsi.hdr", hsi, overwrite=True)
        loglrtr.write(tmp_path / "msi.tif", msi, overwrite=True)
        paths = (tmp_path / name for name in ("hsi.hdr", "msi.tif", out))
        return loglrtr.fuse_files(*paths, **{**SENSORS, **options}), loglrtr.read(tmp_path / out)

    return run


@pytest.mark.parametrize("tile", [0, 64])
def test_different_extents_give_the_overlap_on_the_msi_grid(job, cubes, truth, tmp_path, tile):
    hsi = replace(cubes[0], data=cubes[0].data[2:, :40], transform=(40, 0, 5e5, 0, -40, 4e6 - 80))
    msi = replace(cubes[1], data=cubes[1].data[:101, 7:], transform=(10, 0, 5e5 + 70, 0, -10, 4e6))
    _, fused = job(hsi, msi, tile=tile)
    with rasterio.open(tmp_path / "out.tif") as opened:
        assert opened.transform[:6] == (10, 0, 5e5 + 70, 0, -10, 4e6 - 80)
        assert opened.crs.to_epsg() == 32631
    assert_array_equal(fused.wavelengths, WAVELENGTHS)
    assert fused.units == "W/m2"
    whole = job(out="whole.npy")[1].data
    assert (
        psnr(truth[8:101, 7:160], fused.data) > psnr(truth[8:101, 7:160], whole[8:101, 7:160]) - 1
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"crs": "EPSG:32632"}, "do not overlap"),
        ({"transform": (10, 0, 9e5, 0, -10, 4e6)}, "do not overlap"),
        ({"transform": (80, 0, 5e5, 0, -80, 4e6)}, "0.5 x 0.5 MSI pixels. Give the HSI first"),
    ],
)
def test_grids_that_do_not_fit(job, cubes, change, message):
    with pytest.raises(InputError, match=message):
        job(msi=replace(cubes[1], **change))


def test_no_file_is_replaced_unasked(job, tmp_path):
    for name in ("msi.tif", "hsi.img", "hsi.dat"):
        with pytest.raises(InputError, match="one of the inputs"):
            job(out=name, overwrite=True)
    (tmp_path / "out.tif").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        job()
    assert (tmp_path / "out.tif").read_text() == "mine"


def test_tiles_blend_without_a_seam(job, truth):
    whole = job(out="whole.npy")[1].data
    report, tiled = job(tile=96)
    assert report.tiles == 4
    assert psnr(truth, tiled.data) > psnr(truth, whole) - 0.3
    for seam in np.s_[60:68], np.s_[:, 92:100]:
        assert np.std((tiled.data - truth)[seam]) < 1.1 * np.std((whole - truth)[seam])


def test_empty_tiles_and_bad_bands(job, cubes):
    hsi, missing = cubes[0].data.copy(), np.zeros((128, 192, 31), bool)
    hsi[:, :22], missing[:, :88], missing[..., 3] = np.nan, True, True
    _, fused = job(replace(cubes[0], data=hsi, nodata=-9999, bad_bands=np.arange(31) == 3), tile=64)
    assert_array_equal(np.isnan(fused.data), missing)
    assert fused.nodata == -9999


@pytest.mark.parametrize(("second", "resumed"), [({}, 2), ({"scale": 2}, 0)])
def test_an_interrupted_job_resumes_unless_it_changed(job, tmp_path, monkeypatch, second, resumed):
    save, saved = tiles.Tiling.save, []

    def interrupt(self, box, *result):
        if len(saved) == 2:
            raise KeyboardInterrupt
        saved.append(save(self, box, *result))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tiles.Tiling, "save", interrupt)
        job(tile=96, **QUICK)
    assert not (tmp_path / "out.tif").exists()
    with nullcontext() if resumed else pytest.warns(UserWarning, match="other inputs or settings"):
        report, fused = job(tile=96, **QUICK, **second)
    assert report.resumed == resumed
    assert not (tmp_path / "out.tif.tiles").exists()
    assert_array_equal(fused.data, job(out="again.npy", tile=96, **QUICK, **second)[1].data)


def test_a_cluster_that_loses_a_worker(job, monkeypatch):
    wanted = job(out="local.npy", tile=96, **QUICK)[1].data
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    brief = dask.config.set({"distributed.comm.timeouts.connect": "3s"})  # for the dead worker
    with brief, LocalCluster(**layout, **quiet) as cluster, Client(cluster) as client:
        save, before = tiles.Tiling.save, set(client.nthreads())
        victims = [cluster.workers[0].process.process]

        def kill_then_save(*arguments):
            while victims:
                psutil.Process(victims.pop().pid).kill()
            save(*arguments)

        monkeypatch.setattr(tiles.Tiling, "save", kill_then_save)
        _, fused = job(tile=96, **QUICK, scheduler=cluster.scheduler_address)
        assert before - set(client.nthreads())
    assert_allclose(fused.data, wanted, atol=1e-5)


def test_a_local_job_needs_no_dask_whose_timeouts_would_end_it_after_a_pause(job, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert job(tile=96, **QUICK, workers=2)[0].tiles == 4
