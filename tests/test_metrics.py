import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cosine
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from loglrtr import InputError, datasets, score
from loglrtr.metrics import score_bands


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
