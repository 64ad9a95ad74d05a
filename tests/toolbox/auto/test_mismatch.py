"""Two sensors that differ by parallax, by jitter, by a change of the ground, or by a shift."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import loglrtr
from loglrtr import Cube
from loglrtr._toolbox.auto import mismatch
from loglrtr._toolbox.calibration.geometry import parallax, registration, search, warp
from loglrtr._toolbox.cli import main

RATIO = 3


def field(shape, sigma, seed):
    values = np.random.default_rng(seed).standard_normal(shape)
    values = ndimage.gaussian_filter(values, sigma, axes=(0, 1))
    return values / values.std()


def land(side, materials=6, seed=0):
    """More materials than the MSI has bands, in patches with a fine texture."""
    shape = side, side, materials
    shares = np.exp(field(shape, 5, seed) + 0.5 * field(shape, 1.2, seed + 1))
    spectra = ndimage.gaussian_filter1d(np.random.default_rng(7).random((materials, 20)), 1.5)
    return shares / shares.sum(axis=2, keepdims=True) @ spectra


def noisy(image):
    return image + np.random.default_rng(len(image)).normal(0, 0.001, image.shape)


def msi_of(scene):
    return noisy(scene[..., [1, 5, 9, 14]])


def hsi_of(scene):
    return noisy(ndimage.gaussian_filter(scene, 0.42 * RATIO, axes=(0, 1))[1::RATIO, 1::RATIO])


def displaced(scene, displacement):
    where = np.indices(scene.shape[:2]) + np.moveaxis(displacement, 2, 0)
    return np.dstack([ndimage.map_coordinates(b.T, where, mode="reflect") for b in scene.T])


def decibels(truth, image):
    return -10 * np.log10(np.mean((truth - image) ** 2))


def fuse(*pair, **options):
    return loglrtr.fuse(*pair, passes=0, **options)  # Denoising would only take time.


def regression(hsi, msi):
    ratio = len(msi) // len(hsi)
    means = msi.reshape(len(hsi), ratio, -1, ratio, msi.shape[2]).mean(axis=(1, 3))
    design = np.dstack([means, np.ones(hsi.shape[:2])]).reshape(-1, msi.shape[2] + 1)
    mixture = np.linalg.lstsq(design, hsi.reshape(len(design), -1))[0]
    return msi @ mixture[:-1] + mixture[-1]


SCENE = land(96)
DISPLACEMENT = 0.3 * RATIO * field((96, 96, 2), 1.2 * RATIO, 5)
LEANING = displaced(SCENE, DISPLACEMENT)


def test_the_displacement_and_the_psf_are_found():
    hsi, msi = hsi_of(LEANING), msi_of(SCENE)
    everywhere = (np.ones(image.shape[:2], bool) for image in (hsi, msi))
    level = registration.pyramid(hsi, next(everywhere), msi, next(everywhere), RATIO)[-1]
    found = parallax.find(level, RATIO * level.coords + 1, 0.55 * RATIO)
    true = ndimage.gaussian_filter(DISPLACEMENT, 0.42 * RATIO, axes=(0, 1))[1::RATIO, 1::RATIO]
    assert np.std(found.displacement - true) < 0.35 * np.std(true)
    assert_allclose(found.sigma, 0.42 * RATIO, rtol=0.08)


@pytest.mark.parametrize(("geometry", "truth"), [("msi", SCENE), ("hsi", LEANING)])
def test_the_ground_lies_where_the_chosen_image_has_it(geometry, truth):
    pair = hsi_of(LEANING), msi_of(SCENE)
    result = fuse(*pair, geometry=geometry)
    other = LEANING if truth is SCENE else SCENE
    assert "parallax" in result.settings["corrections"]
    assert decibels(truth, result.image) > decibels(other, result.image) + 4
    plain = fuse(*pair, geometry=geometry, skip="parallax")
    assert decibels(truth, result.image) > decibels(truth, plain.image) + 2
    assert 0.5 < np.sqrt(np.mean(result.error**2) / np.mean((result.image - truth) ** 2)) < 2


def test_a_change_of_the_ground_is_kept_and_no_parallax_is_invented():
    later = SCENE * np.exp(0.08 * field((96, 96, 1), 8, 3) * np.linspace(1, -1, 20))
    pair = hsi_of(later), msi_of(SCENE)
    result = fuse(*pair)
    assert_array_equal(result.image, fuse(*pair, skip="parallax").image)
    assert decibels(later, result.image) > decibels(later, regression(*pair)) + 5


def test_tiles_correct_parallax_without_a_seam(tmp_path, capsys):
    for name, image in ("hsi", hsi_of(LEANING)), ("msi", msi_of(SCENE)):
        np.save(tmp_path / name, image)
    paths = (tmp_path / f"{name}.npy" for name in ("hsi", "msi", "out"))
    hsi, msi, out = map(str, paths)
    assert main(["fuse", hsi, msi, "-o", out, "--tile", "78", "--set", "passes=0"]) == 0
    tiled, whole = np.load(tmp_path / "out.npy"), fuse(hsi_of(LEANING), msi_of(SCENE)).image
    printed = capsys.readouterr().out
    assert "4 tiles" in printed
    assert "Corrected parallax" in printed
    for part in np.s_[:], np.s_[42:54], np.s_[:, 42:54]:
        assert decibels(SCENE[part], tiled[part]) > decibels(SCENE[part], whole[part]) - 1


@pytest.mark.parametrize("grain", [1.0, 0.6])
def test_an_hsi_made_by_nearest_neighbour(rng, grain):
    spectra = np.exp(-(((np.arange(20) - np.array([[3], [10], [16]])) / 5) ** 2))
    truth = 0.1 * np.exp(0.4 * field((160, 160, 3), grain, 0)) @ spectra
    rows, columns = 4 * np.indices((40, 40)) + rng.integers(0, 4, (2, 40, 40))
    pair = truth[rows, columns], truth[..., [3, 10, 16]]
    assert decibels(truth, fuse(*pair).image) > decibels(truth, regression(*pair)) - 15


def test_the_nugget_is_told_from_a_smooth_field(rng):
    white, smooth = 0.3 * rng.standard_normal((64, 64, 1)), field((64, 64, 1), 3, 0)
    assert np.std(mismatch._white_part(white + smooth) - white) < 0.5 * np.std(white)
    assert np.std(mismatch._white_part(smooth)) < 0.02


def test_the_fallback_counts_blur():
    msi = msi_of(SCENE)
    result = fuse(hsi_of(LEANING), msi, geometry="hsi", skip="alignment", caution=1)
    offered, taken = (np.diff(x, axis=0) for x in (msi, result.image[..., [1, 5, 9, 14]]))
    kept = np.vdot(offered, taken) / np.vdot(offered, offered)
    assert kept < 0.9
    assert_allclose(1 - result.fit["fallback"], kept, atol=0.06)


WIDE = land(180, seed=2)


@settings(max_examples=6)
@given(down=st.integers(-9, 9), along=st.integers(-9, 9), degrees=st.sampled_from([0, 3, -6]))
def test_the_search_finds_a_large_shift_with_a_rotation(down, along, degrees):
    moved = ndimage.rotate(WIDE, degrees, reshape=False, order=1, mode="reflect")
    hsi = hsi_of(moved)[10 + down : 50 + down, 10 + along : 50 + along]
    msi = msi_of(WIDE[30:150, 30:150])
    levels = registration.pyramid(hsi, np.ones((40, 40), bool), msi, np.ones((120, 120), bool), 3)
    start = warp.Warp(3 * np.eye(2), np.ones(2))
    motion = search.best_start(levels[0], start, True)
    assert_allclose(motion.shift, (down, along), atol=2)
    found = registration.register(levels, start, True)
    assert_allclose(abs(found.against(start, hsi.shape)["rotation"]), abs(degrees), atol=0.2)
    assert found.misfit < 0.02


@pytest.mark.parametrize(
    ("shift", "side"), [((1, 1), 32), ((3, 3), 32), ((-8, 5), 32), ((7, 0), 44)]
)
def test_a_wrong_map_gives_what_the_right_one_does(shift, side):
    """The MSI covers 32 x 32 cells. The HSI claims the same square, or a larger one."""
    msi = Cube(msi_of(WIDE[42:138, 42:138]), transform=(10, 0, 420, 0, -10, -420))
    claimed = np.full(2, 30 - side // 2)
    top, left = claimed + shift
    data = hsi_of(WIDE)[top : top + side, left : left + side]
    first, last = np.maximum((top, left), 14), np.minimum((top + side, left + side), 46)
    scores = []
    for row, column in claimed, (top, left):
        cube = fuse(Cube(data, transform=(30, 0, 30 * column, 0, -30, -30 * row)), msi).cube
        corner = np.array([-cube.transform[5], cube.transform[2]]).astype(int) // 10
        got, true = (
            image[tuple(map(slice, 3 * first - at, 3 * last - at))]
            for image, at in ((cube.data, corner), (WIDE, 0))
        )
        scores.append(decibels(true, got))
    assert scores[0] > scores[1] - 1


@pytest.mark.parametrize("side", [48, 96, 180])
def test_other_ground_is_not_taken_for_a_shifted_image(side):
    with pytest.warns(UserWarning, match="same scene"):
        result = fuse(hsi_of(land(side, seed=10)), msi_of(WIDE[:side, :side]))
    assert result.fit["fallback"] > 0.8
    assert "alignment" not in result.settings["corrections"]
