import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage.metrics import structural_similarity

from loglrtr import Cube, InputError, metrics, score
from loglrtr._toolbox.pipeline import score as by_blocks


@pytest.mark.parametrize("shape", [(7, 9), (32, 33), (71, 72), (111, 20), (130, 90)])
def test_blocks_give_the_scores_of_the_whole(shape, rng, monkeypatch):
    monkeypatch.setattr(by_blocks, "STRIP_VALUES", 1)
    monkeypatch.setattr(by_blocks, "_LEAST_SIDE", 40)
    truth = 300 * rng.random((*shape, 3)) - 5
    guess = truth + 30 * rng.standard_normal(truth.shape)
    assert score(truth, guess, 4) == pytest.approx(metrics.score(truth, guess, 4), rel=1e-10)


def test_a_missing_border_and_band_are_as_if_cut_off(scene, rng):
    scene = np.abs(scene)
    guess = scene + 0.01 * rng.standard_normal(scene.shape)
    wanted = metrics.score(scene[:, 9:, 1:], guess[:, 9:, 1:])
    guess[:, :9] = guess[..., 0] = -9999
    with pytest.warns(UserWarning, match="Leaving out 16.8%.* 1 bands"):
        assert score(scene, Cube(guess, nodata=-9999)) == pytest.approx(wanted)


def test_a_hole_costs_the_windows_that_hold_it(scene, rng):
    truth = scene[..., 9].copy()
    guess = np.clip(truth + 0.01 * rng.standard_normal(truth.shape), 0, 1)
    options = {"gaussian_weights": True, "use_sample_covariance": False, "full": True}
    ssim = structural_similarity(truth, guess, data_range=1, **options)[1][5:-5, 5:-5]
    truth[20, 50] = np.nan
    whole = np.isfinite(sliding_window_view(truth, (11, 11))).all(axis=(2, 3))
    found = score(truth, guess)
    assert found["ssim"] == pytest.approx(ssim[whole].mean())
    assert found["psnr"] == pytest.approx(-10 * np.log10(np.nanmean((truth - guess) ** 2)))


def test_images_on_different_grids(scene):
    here, there = (Cube(scene, transform=(10, 0, east, 0, -10, 0)) for east in (0, 10))
    with pytest.warns(UserWarning, match="different map grids"):
        score(here, there)


def test_nothing_to_score(scene):
    with pytest.raises(InputError, match="no valid value"):
        score(scene, scene * np.nan)
    with pytest.raises(InputError, match="infinite"):
        score(scene, scene + np.inf)
