import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.cluster.vq import vq
from scipy.interpolate import interpn
from scipy.stats import multivariate_normal

import loglrtr
from loglrtr import datasets
from loglrtr._toolbox.auto import clusters, kriging
from loglrtr._toolbox.auto import denoise as denoiser
from loglrtr._toolbox.auto.denoise import denoise
from loglrtr._toolbox.calibration import upsampling
from loglrtr.degradation import upsample
from loglrtr.metrics import psnr


def run(pair, **options):
    return loglrtr.fuse(*pair, operators=pair.operators, **options)


@pytest.mark.parametrize(
    ("side", "bands", "ratio", "colours", "snr"),
    [
        (32, 31, 2, 1, 15),
        (32, 224, 8, 10, 15),
        (32, 31, 32, 3, 30),
        (32, 31, 16, 10, (15, None)),
        (64, 100, 32, 6, None),
        (48, 31, 2, 3, None),
        (48, 224, 3, 4, 50),
    ],
)
def test_never_worse_than_the_floors(make_scene, side, bands, ratio, colours, snr):
    truth = make_scene(side, side, bands)
    srf = np.eye(colours)[np.arange(bands) * colours // bands].T
    pair = loglrtr.simulate(truth, ratio, srf / srf.sum(axis=1, keepdims=True), snr=snr)
    blurred = pair.operators.spatial(pair.msi).reshape(-1, colours)
    regression = pair.msi @ np.linalg.lstsq(blurred, pair.hsi.reshape(-1, bands))[0]
    floor = max(psnr(truth, regression), psnr(truth, upsample(pair.hsi, ratio)))
    assert psnr(truth, run(pair).image) > floor


def test_noise_is_found_band_by_band(make_scene, rng):
    clean = loglrtr.simulate(make_scene(128, 128), 4, snr=None)
    wanted = np.where(np.arange(31) % 10 == 4, 0.04, 0.01), np.array([0.01, 0.03, 0.01])
    noisy = [x + s * rng.standard_normal(x.shape) for x, s in zip(clean, wanted, strict=True)]
    settings = loglrtr.fuse(*noisy, operators=clean.operators).settings
    assert_allclose(settings["hsi_noise"], wanted[0], rtol=0.25)
    assert_allclose(settings["msi_noise"], wanted[1], rtol=0.25)
    assert run(clean).settings["msi_noise"].max() < 1e-6


@pytest.mark.parametrize("passes", [1, 2])
def test_denoising_across_several_blocks(make_scene, rng, passes):
    clean = make_scene(24, 400, 31)[..., ::12]
    found = denoise(
        clean + 0.03 * rng.standard_normal(clean.shape), np.full(3, 0.03), passes, 0
    ).image
    assert np.std(found - clean) < 0.018


@pytest.mark.parametrize("bands", [8, 16])
def test_many_noisy_bands_gain_from_wider_patches(rng, monkeypatch, bands):
    clean = datasets.indian_pines().data[:96, :96, 10:90][..., :: 80 // bands]
    noisy, sigma = clean + 0.05 * rng.standard_normal(clean.shape), np.full(bands, 0.05)
    wide = denoise(noisy, sigma, 1, 0).image
    monkeypatch.setattr(denoiser, "_WIDE_ENOUGH", 2)
    narrow = denoise(noisy, sigma, 1, 0).image
    assert np.std(wide - clean) < np.std(narrow - clean)


@pytest.mark.parametrize("shape", [(3, 41, 9), (1, 8, 30), (20, 17, 18)])
@pytest.mark.parametrize("side", [2, 5])
def test_unfiltered_patches_add_up_to_the_image(rng, shape, side):
    image = rng.standard_normal(shape).astype(np.float32)
    basis = np.linalg.qr(rng.standard_normal((side * side * shape[0],) * 2))[0].astype(np.float32)
    total = denoiser._put_back(denoiser._transformed(image, side, basis), basis, side, shape)
    ones = np.ones(np.subtract(shape[1:], side - 1))
    assert_allclose(total / denoiser._covering(ones, denoiser._taper(side)), image, atol=1e-5)


def test_a_later_pass_against_a_dense_wiener_filter(rng):
    clean = rng.standard_normal((50, 3)) @ rng.standard_normal((3, 12))
    noisy = clean + rng.standard_normal(clean.shape)
    covariance = np.cov(clean.T, bias=True)
    wanted = noisy @ np.linalg.solve(covariance + np.eye(12), covariance)
    assert_allclose(denoiser._wiener(noisy, clean)[0], wanted, atol=1e-4)


def test_nearest_centres_against_scipy(rng):
    points, centres = rng.standard_normal((1300, 5)), rng.standard_normal((9, 5))
    assert np.array_equal(clusters.nearest(points, centres), vq(points, centres)[0])


@pytest.mark.parametrize("seed", range(5))
def test_a_rare_hue_gets_an_anchor(seed):
    rng = np.random.default_rng(seed)
    hues = 0.01 * rng.standard_normal((10_000, 3))
    hues[:30, 0] += 1
    assert kriging._anchors(hues, np.ones(len(hues)), rng)[:, 0].max() > 0.9


def test_coefficients_are_interpolated_as_scipy_does(pair, rng):
    fine = [rng.standard_normal((*pair.msi.shape[:2], n)).astype(np.float32) for n in (1, 4, 2)]
    coarse = pair.hsi.shape[:2]
    process = kriging.Kriging(
        fine, np.zeros((*coarse, 3)), pair.operators, np.ones(coarse, bool), (1, 1, 1)
    )
    fields = rng.standard_normal((*coarse, 7, 3)).astype(np.float32)
    centres = [upsampling.centres(u) for u in pair.operators[:2]]
    sides = zip(pair.msi.shape, centres, strict=False)
    where = np.meshgrid(*(np.clip(range(n), c.min(), c.max()) for n, c in sides), indexing="ij")
    wanted = np.einsum("ijf,ijfr->ijr", np.dstack(fine), interpn(centres, fields, np.dstack(where)))
    assert_allclose(process._applied(fields, map), wanted, atol=1e-4)


def test_a_window_against_a_dense_gaussian_process(rng):
    root = rng.standard_normal((20, 6))
    kernel, data = (
        root @ root.T,
        3 * root @ rng.standard_normal((6, 2)) + rng.standard_normal((20, 2)),
    )
    duals = kriging._duals(kernel, data)
    # The duals are what the mean leaves of the data, times the spectral covariance.
    spectral = np.linalg.lstsq(data - kernel @ duals, duals)[0]
    assert_allclose(spectral, spectral.T, atol=1e-10)
    covariance = np.kron(kernel, spectral)
    wanted = covariance @ np.linalg.solve(covariance + np.eye(40), data.ravel())
    assert_allclose((kernel @ duals).ravel(), wanted)
    assert 2 < np.linalg.eigvalsh(spectral).max() < 40


def test_a_window_gets_about_the_most_likely_amplitude(rng):
    root = rng.standard_normal((20, 6))
    kernel, data = root @ root.T, 3 * root @ rng.standard_normal(6) + rng.standard_normal(20)
    best = max(
        np.logspace(-2, 3, 200),
        key=lambda size: multivariate_normal(cov=size * kernel + np.eye(20)).logpdf(data),
    )
    wanted = best * kernel @ np.linalg.solve(best * kernel + np.eye(20), data)
    spectrum = np.array([0.6, -0.8])
    found = kernel @ kriging._duals(kernel, np.outer(data, spectrum))
    # The package tries fewer amplitudes.
    shrinkage = np.linalg.norm(wanted - kernel @ np.linalg.lstsq(kernel, data)[0])
    assert np.linalg.norm(found - np.outer(wanted, spectrum)) < 0.35 * shrinkage


def test_settings_can_be_handed_back_and_overridden(pair):
    first = run(pair)
    chosen = {name: first.settings[name] for name in ("hsi_noise", "msi_noise", "rank", "weights")}
    assert_allclose(run(pair, **chosen).image, first.image, atol=1e-4)
    plain = run(pair, rank=0, passes=0, match_hsi=False, match_msi=False).image
    assert (
        np.linalg.matrix_rank(plain.reshape(-1, 31), tol=1e-3) == 4
    )  # three colours and a constant


def test_indian_pines():
    scene = datasets.indian_pines()
    pair = loglrtr.simulate(scene, 4, "ikonos")
    assert psnr(scene.data, run(pair).image) > 41.2
    assert psnr(scene.data, run(pair, method="loglrtr").image) > 40


def test_texture_in_the_msi_does_not_drag_the_hsi_noise_down(make_scene, rng):
    truth = make_scene(32, 32, 150) * (1 + 0.1 * rng.standard_normal((32, 32, 1)))
    pair = loglrtr.simulate(truth, 2, np.eye(2).repeat(75, axis=1) / 75, snr=50)
    result = run(pair)
    wanted = np.std(pair.hsi - pair.operators.spatial(truth))
    assert_allclose(result.settings["hsi_noise"], wanted, rtol=0.25)
    assert psnr(truth, result.image) > psnr(truth, run(pair, match_hsi=False).image) - 0.1
