import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import loglrtr
from loglrtr import metrics
from loglrtr._baselines import cnmf, hysure, vca
from loglrtr._toolbox.calibration.upsampling import interpolate
from loglrtr.degradation import upsample


def test_each_factor_converges_to_non_negative_least_squares(rng):
    data, e, a = rng.random((9, 12)), rng.random((9, 3)), rng.random((3, 12))
    found_e, found_a = e.copy(), a.copy()
    cnmf._fit_abundances(data, e, found_a, 0.7, 5000)
    cnmf._fit_endmembers(data, found_e, a, 5000)
    padded = np.vstack([e, np.full(3, 0.7)])
    assert_allclose(found_a.T, [optimize.nnls(padded, [*y, 0.7])[0] for y in data.T], atol=2e-3)
    assert_allclose(found_e, [optimize.nnls(a.T, y)[0] for y in data], atol=2e-3)


def test_against_the_algorithm_with_dense_matrices(make_scene, rng):
    pair = loglrtr.simulate(make_scene(48, 52) + 0.1, 4, rng.random((4, 31)) / 16)
    u1, u2, u3 = pair.operators
    y, z = pair.hsi.reshape(-1, 31).T.clip(0), pair.msi.reshape(-1, 4).T

    def unmix(v, w, h, order):
        for factor in order:
            if factor == "w":
                w = w * (v @ h.T) / (w @ h @ h.T)
            else:
                v1, w1 = (np.vstack([m, np.full(m.shape[1], 0.3)]) for m in (v, w))
                h = h * (w1.T @ v1) / (w1.T @ w1 @ h)
        return w, h

    w = vca.endmembers(pair.hsi, 5, 0).clip(1e-9)
    w, coarse = unmix(y, w, np.full((5, 156), 0.2), 8 * "h" + 8 * "wh")
    h = interpolate(coarse.T.reshape(12, 13, 5), pair.operators, 1).reshape(-1, 5).T
    for _ in range(2):
        _, h = unmix(z, u3 @ w, h, 8 * "h" + 8 * "wh")
        w, _ = unmix(y, w, h @ np.kron(u1, u2).T, 8 * "w" + 8 * "wh")

    options = {"endmembers": 5, "sum_to_one": 0.3, "inner_steps": 8, "iterations": 2}
    *_, last = cnmf.solve(*pair, pair.operators, cnmf.Settings.of(options, 31))
    assert_allclose(last.image.reshape(-1, 31).T, w @ h, atol=1e-4)


@pytest.mark.parametrize("method", ["cnmf", "hysure"])
def test_the_defaults_beat_upsampling(scene, pair, method):
    image = loglrtr.fuse(*pair, operators=pair.operators, method=method).image
    assert metrics.psnr(scene, image) > metrics.psnr(scene, upsample(pair.hsi, 4)) + 3


@pytest.mark.parametrize("module", [cnmf, hysure])
@pytest.mark.parametrize("level", [0.0, 0.5])
@pytest.mark.parametrize("bands", [1, 31])
def test_a_flat_scene_with_fewer_pixels_than_endmembers(module, level, bands):
    pair = loglrtr.simulate(np.ones((8, 8, bands)), 4, np.full((1, bands), 1 / bands), snr=None)
    settings = module.Settings.of({}, bands)
    *_, last = module.solve(level * pair.hsi, level * pair.msi, pair.operators, settings)
    assert_allclose(last.image, level, atol=2e-3)


def test_it_warns_of_images_that_are_not_positive(pair):
    hsi, msi = (image - image.mean() for image in pair)
    with pytest.warns(loglrtr.LoglrtrWarning, match="negative values"):
        loglrtr.fuse(hsi, msi, operators=pair.operators, method="cnmf", inner_steps=1)
