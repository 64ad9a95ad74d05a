"""Pairs that differ by more than noise, and the estimate of the error."""

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

import loglrtr
from loglrtr.experiments import faults


def block_means(image, side):
    rows, columns = len(image) // side, image.shape[1] // side
    return image.reshape(rows, side, columns, side, -1).mean(axis=(1, 3))


def upsampled(hsi, ratio):
    bands = np.moveaxis(hsi, 2, 0)
    return np.dstack([ndimage.zoom(b, ratio, grid_mode=True, mode="reflect") for b in bands])


@settings(max_examples=8)
@given(seed=st.integers(0, 999), bands=st.sampled_from([6, 40, 200]), foreign=st.floats(0.2, 1))
@pytest.mark.filterwarnings("ignore:The (two images|images|MSI)")
def test_foreign_detail_never_costs_more_than_the_msi_gives(make_scene, seed, bands, foreign):
    truth, other = (make_scene(40, 40, bands, each) for each in (seed, seed + 1000))
    hsi = block_means(ndimage.gaussian_filter(truth, (1.2, 1.2, 0)), 4)
    msi = ((1 - foreign) * truth + foreign * other)[..., [0, bands // 4, bands // 2]]
    image = loglrtr.fuse(hsi, msi, geometry="hsi").image
    assert image.min() >= 0
    assert np.std(image - truth) < 1.05 * np.std(upsampled(hsi, 4) - truth)


def test_the_error_estimate_has_the_size_and_the_pattern_of_the_error():
    pines = loglrtr.datasets.indian_pines()
    truth = pines.data[:96, :96]
    pair = loglrtr.simulate(loglrtr.Cube(truth, pines.wavelengths), 4, "ikonos")
    result = loglrtr.fuse(1000 * pair.hsi, 1000 * pair.msi, operators=pair.operators)
    true = np.sqrt(np.mean((result.image - 1000 * truth) ** 2, axis=2))
    assert 1 / 1.5 < result.error.mean() / true.mean() < 1.5
    assert stats.spearmanr(*(block_means(x, 8).ravel() for x in (result.error, true)))[0] > 0.5


@pytest.mark.parametrize("plot", ["OSBS_3", "OSBS_21"])
@pytest.mark.filterwarnings("ignore:The two images")  # The first is the plot that agrees least.
def test_a_forest_plot_one_scale_down(data, plot):
    images = []
    for kind in "HSI", "RGB":
        with rasterio.open(data(f"real/neon/{kind}/{plot}.tif")) as file:
            images.append(np.moveaxis(file.read(), 0, 2).astype(float))
    truth, msi = images[0], block_means(images[1], 10)
    hsi = block_means(ndimage.gaussian_filter(truth, (0.6, 0.6, 0)), 2)
    image = loglrtr.fuse(hsi, msi, geometry="hsi").image
    assert image.min() >= 0
    assert np.std(image - truth) < np.std(upsampled(hsi, 2) - truth)


def test_caution_is_a_share(pair):
    with pytest.raises(loglrtr.InputError, match="from 0 to 1"):
        loglrtr.fuse(*pair, caution=2)


def test_a_cloud_is_taken_neither_for_a_shift_nor_for_parallax(data):
    """On this dark scene, the search fits best where it has moved the cloud out of view."""
    truth = loglrtr.read(data("cave/fake_and_real_peppers_ms")).data[128:384, 128:384]
    truth = truth / truth.max()
    srf = loglrtr.simulate(np.ones((8, 8, 31))).srf
    pair = faults.degrade(truth, srf, faults.FAULTS["cloud"], (30, 35), 0)
    with pytest.warns(UserWarning, match="disagree"):
        result = loglrtr.fuse(*pair, passes=0)
    assert list(result.settings["corrections"]) == ["trust"]
    assert result.fit["model_error"] < 0.004
