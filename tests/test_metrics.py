import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cosine
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from loglrtr import InputError, datasets, score
from loglrtr.metrics import q2n, score_bands


@pytest.fixture
def cubes(scene, rng):
    truth = scene[:36, :40, ::8]
    return truth, np.clip(truth + 0.02 * rng.standard_normal(truth.shape), 1e-3, 1)


def test_against_the_matlab_code_of_the_field(data):
    data("cave/flowers_ms")
    x = datasets.cave("flowers").data[192:288, 160:288]
    i, j, k = np.indices(x.shape)
    e = 0.9 * x + 0.08 * np.roll(x, 1, axis=0) + 0.004 * np.sin(0.7 * i + 1.3 * j + 2.1 * k)
    wanted = {
        "psnr": 46.099094,
        "ssim": 0.994841,
        "ergas": 0.64137,
        "sam": 1.459892,
        "uiqi": 0.997421,
    }
    assert score(x, e, ratio=8) == pytest.approx(wanted, abs=1e-5)


def test_bands_against_scikit_image_and_the_definitions(cubes):
    found = score_bands(*cubes, ratio=4)
    for band, (x, y) in enumerate(zip(*(np.moveaxis(c, 2, 0) for c in cubes), strict=True)):
        ssim = structural_similarity(
            x, y, data_range=1, gaussian_weights=True, use_sample_covariance=False
        )
        a, b = (sliding_window_view(image, (32, 32)).reshape(-1, 1024) for image in (x, y))
        uiqi = [
            4
            * np.cov(p, q)[0, 1]
            * p.mean()
            * q.mean()
            / np.cov(p, q).trace()
            / (p.mean() ** 2 + q.mean() ** 2)
            for p, q in zip(a, b, strict=True)
        ]
        assert found["psnr"][band] == pytest.approx(peak_signal_noise_ratio(x, y, data_range=1))
        assert found["ssim"][band] == pytest.approx(ssim)
        assert found["uiqi"][band] == pytest.approx(np.mean(uiqi))
        assert found["ergas"][band] == pytest.approx(25 * np.mean((x - y) ** 2) ** 0.5 / x.mean())


def test_sam_against_scipy(cubes):
    distances = [cosine(x, y) for x, y in zip(*(c.reshape(-1, 4) for c in cubes), strict=True)]
    wanted = np.degrees(np.arccos(1 - np.array(distances))).mean()
    assert score(*cubes)["sam"] == pytest.approx(wanted)


def test_units_do_not_matter(scene):
    assert score(4095 * scene, 4000 * scene + 9) == pytest.approx(
        score(scene, (4000 * scene + 9) / 4095)
    )


def test_black_pixels_black_bands_and_tiny_images(scene):
    truth = scene[:8, :9].copy()
    truth[0], truth[..., 0] = 0, 0
    wanted = {"psnr": np.inf, "ssim": 1, "ergas": 0, "sam": 0, "uiqi": 1}
    assert score(truth, truth) == pytest.approx(wanted, abs=1e-6)


def test_shapes_must_match(scene):
    with pytest.raises(InputError, match="one shape"):
        score(scene, scene[1:])


def _conjugate(x):
    return np.concatenate([x[..., :1], -x[..., 1:]], axis=-1)


def _times(x, y):
    """Multiply hypercomplex numbers, whose components lie along the last axis."""
    if x.shape[-1] == 1:
        return x * y
    (a, b), (c, d) = np.split(x, 2, axis=-1), np.split(y, 2, axis=-1)
    halves = _times(a, c) - _times(_conjugate(d), b), _times(d, a) + _times(b, _conjugate(c))
    return np.concatenate(halves, axis=-1)


@pytest.mark.parametrize(("bands", "padded"), [(1, 1), (2, 2), (3, 4), (8, 8), (19, 32)])
def test_q2n_against_hypercomplex_products_pixel_by_pixel(rng, bands, padded):
    truth = rng.random((13, 8, bands))
    guess = np.clip(0.5 * truth + 0.3 * np.roll(truth, 1, 2) + 0.3 * rng.random(truth.shape), 0, 1)
    expected = []
    for rows in [0, 1, 2, 3, 4, 5, 6, 7], [8, 9, 10, 11, 12, 12, 11, 10]:
        x, y = np.ones((2, 64, padded))
        block = truth[rows].reshape(64, bands)
        for out, cube in (x, truth), (y, guess):
            out[:, :bands] += (cube[rows].reshape(64, -1) - block.mean(0)) / block.std(0, ddof=1)
        covariance = _times(x, _conjugate(y)).mean(0) - _times(x.mean(0), _conjugate(y.mean(0)))
        mx, my, size = map(np.linalg.norm, (x.mean(0), y.mean(0), covariance))
        expected.append(4 * size * mx * my / (x.var(0).sum() + y.var(0).sum()) / (mx**2 + my**2))
    assert q2n(truth, guess, block=8) == pytest.approx(np.mean(expected), abs=1e-12)


def test_q2n_of_a_perfect_estimate_is_one_even_where_it_is_flat(scene):
    scene = scene.copy()
    scene[:32, :32], scene[..., 3] = 0.3, 0
    assert q2n(scene, scene) == pytest.approx(1)
