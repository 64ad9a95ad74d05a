"""Each correction is applied where it is needed, and nowhere else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import loglrtr
from loglrtr import InputError
from loglrtr._toolbox.calibration.geometry import round_trip
from loglrtr.experiments.faults import EVERYTHING, FAULTS, Fault, degrade

INNER = np.s_[12:-12, 12:-12]
SRF = np.exp(-(((np.arange(31) - np.array([[24], [15], [5]])) / 5) ** 2))
SRF /= SRF.sum(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def truth(make_scene):
    return make_scene(128, 128)


def flawed(truth, fault):
    return degrade(truth, SRF, fault, (35, 40), 0)


def fuse(*pair, **options):
    return loglrtr.fuse(*pair, passes=0, **options)  # Denoising would only take time.


def decibels(truth, image):
    return -10 * np.log10(np.mean((image - truth)[INNER] ** 2))


@pytest.fixture(scope="module")
def clean(truth):
    return fuse(*flawed(truth, Fault()))


def test_a_clean_pair_is_left_alone(clean):
    assert clean.settings["corrections"] == {}
    assert clean.settings["caution"] == clean.fit["fallback"] == 0


@pytest.mark.parametrize(
    ("name", "fault", "allowance"),
    [
        ("alignment", Fault(degrees=-9, zoom=0.92), 1),
        ("alignment", Fault(warp=2), 1.5),
        ("tone", Fault(gamma=1.8), 0.5),
        ("light", Fault(vignette=0.4), 1),
        ("stripes", Fault(stripes=0.05), 0.5),
        ("band_blur", Fault(blur=(0.3, 0.6)), 1.5),
        ("highlights", Fault(clipped=0.03), 2),
    ],
)
@pytest.mark.filterwarnings("ignore:The (two )?images")  # With the correction skipped, they differ.
def test_a_fault_is_corrected_unless_skipped(truth, clean, name, fault, allowance):
    pair = flawed(truth, fault)
    corrected, left = fuse(*pair), fuse(*pair, skip=name.upper())
    assert name in corrected.settings["corrections"]
    assert name not in left.settings["corrections"]
    assert decibels(truth, corrected.image) > decibels(truth, clean.image) - allowance
    assert decibels(truth, corrected.image) > decibels(truth, left.image) + 0.2


def test_the_amounts_are_reported(truth):
    found = fuse(*flawed(truth, Fault(degrees=4, zoom=1.05, gamma=2))).settings["corrections"]
    assert_allclose(found["alignment"]["rotation"], 4, atol=0.1)
    assert_allclose(found["alignment"]["zoom"], 1.05, atol=0.003)
    assert_allclose(found["tone"]["gamma"], 2, atol=0.1)


def test_faults_together_and_for_another_method(truth):
    pairs = flawed(truth, Fault()), flawed(truth, FAULTS[EVERYTHING])
    plain, faulty = (loglrtr.fuse(*pair, method="glp") for pair in pairs)
    assert {"stripes", "alignment", "tone", "light"} <= set(faulty.settings["corrections"])
    assert decibels(truth, faulty.image) > decibels(truth, plain.image) - 1


def test_a_ratio_that_is_not_whole(truth, clean):
    found = fuse(*flawed(truth, Fault(ratio=3.7))).image
    assert decibels(truth, found) > decibels(truth, clean.image) - 1


def test_detail_that_resampling_loses_is_put_back(truth, monkeypatch):
    pair = flawed(truth, Fault(degrees=2))
    found = fuse(*pair).image
    monkeypatch.setattr(round_trip, "lost", lambda *_: np.zeros((128, 128, 3), np.float32))
    assert decibels(truth, found) > decibels(truth, fuse(*pair).image) + 0.1


@pytest.mark.parametrize("shift", [2, 5])
def test_an_hsi_that_saw_ground_beyond_the_msi(truth, shift):
    scores = []
    for moved in 0, shift:
        hsi = flawed(np.roll(truth, (-moved, moved), (0, 1)), Fault())[0][4:-4, 4:-4]
        result = fuse(hsi, flawed(truth, Fault())[1][16:-16, 16:-16])
        scores.append(decibels(truth[16:-16, 16:-16], result.image))
        assert result.settings["corrections"].keys() <= {"alignment"}
    assert scores[1] > scores[0] - 0.5


def test_noise_that_grows_with_the_signal(make_scene):
    smooth = ndimage.zoom(make_scene(40, 40) ** 2, (4, 4, 1), order=1)
    pair = degrade(smooth, SRF, Fault(photon_noise=True), (30, 28), 0)
    found, plain = (loglrtr.fuse(*pair, passes=1, skip=skip) for skip in ((), "photon_noise"))
    assert list(found.settings["corrections"]) == ["photon_noise"]
    assert decibels(smooth, found.image) > decibels(smooth, plain.image)
    assert fuse(*degrade(smooth, SRF, Fault(), (30, 28), 0)).settings["corrections"] == {}


def test_the_result_follows_the_geometry_asked_for(truth):
    hsi, msi = flawed(truth, Fault())
    turned, moved = (ndimage.rotate(x, 3, reshape=False, mode="reflect") for x in (truth, msi))
    assert decibels(turned, fuse(hsi, moved).image) > 35
    assert decibels(truth, fuse(hsi, moved, geometry="HSI").image) > 35
    assert decibels(truth, turned) < 25


def test_a_turn_beyond_the_limit_is_named(truth):
    with pytest.warns(UserWarning, match="rotated by about (2.|30)°, and the limit is 10°"):
        fuse(*flawed(truth, Fault(degrees=25)))


def test_under_a_cloud_the_result_falls_back(truth, clean):
    hsi, msi = flawed(truth, Fault(cloud=0.15))
    with pytest.warns(UserWarning, match=r"disagree over \d+% of the scene"):
        result = fuse(hsi, msi)
    errors = np.mean((result.image - truth) ** 2, axis=2)
    cubic = np.mean((loglrtr.degradation.upsample(hsi, 4, 1.5) - truth) ** 2, axis=2)
    cloud, far = np.s_[73:93, 41:61], np.s_[10:35, 85:118]
    assert errors[cloud].mean() < 1.1 * cubic[cloud].mean()
    assert errors[far].mean() < 1.3 * np.mean((clean.image - truth)[far] ** 2)
    assert 0.5 < result.error[cloud].mean() / np.sqrt(errors[cloud]).mean() < 2
    assert 0.03 < result.fit["fallback"] < 0.3


@pytest.mark.parametrize("first_column", [96, 60])
def test_the_clear_part_of_a_cloudy_scene_keeps_its_detail(truth, clean, rng, first_column):
    hsi, msi = flawed(truth, Fault())
    cloud = msi.max() * (0.9 + 2 * ndimage.gaussian_filter(rng.normal(size=(128, 128, 1)), 4))
    msi[:, first_column:] = cloud[:, first_column:] + rng.normal(0, 0.003, (128, 1, 3))
    with pytest.warns(UserWarning, match=r"disagree over \d+% of the scene"):
        result = fuse(hsi, msi)
    found, wanted = (decibels(truth[:, :56], each.image[:, :56]) for each in (result, clean))
    assert found > wanted - 1
    assert_allclose(
        result.settings["corrections"]["trust"]["share"], 1.07 - first_column / 128, atol=0.07
    )


def test_another_scene_gives_about_the_upsampled_hsi(truth, make_scene):
    hsi, msi = flawed(truth, Fault())[0], flawed(make_scene(128, 128, seed=1), Fault())[1]
    with pytest.warns(UserWarning, match="same scene"):
        result = fuse(hsi, msi)
    cubic = loglrtr.degradation.upsample(hsi, 4, 1.5)
    assert decibels(truth, result.image) > decibels(truth, cubic)
    assert result.fit["fallback"] > 0.9


@pytest.mark.parametrize(
    ("stated", "name"),
    [({"srf": SRF[::-1]}, "srf"), ({"psf": "gaussian:5:0.8"}, "psf"), ({"offset": 0}, "offset")],
)
def test_a_contradicted_statement_is_named(truth, stated, name):
    with pytest.warns(UserWarning) as caught:
        fuse(*flawed(truth, Fault()), **stated)
    assert f"contradict the stated {name}" in str(caught[0].message)


def test_a_box_of_the_ratios_size_is_the_block_mean(truth):
    hsi = truth.reshape(32, 4, 32, 4, 31).mean(axis=(1, 3))
    result = fuse(hsi, truth @ SRF.T, srf=SRF, psf="box:4")
    assert_allclose(result.operators.spatial(truth), hsi, atol=1e-12)


def test_explicit_operators_are_used_as_given(truth):
    pair = loglrtr.simulate(truth, 4)
    result = loglrtr.fuse(pair.hsi, np.abs(pair.msi) ** 0.8, operators=pair.operators, method="glp")
    assert result.settings["corrections"] == {}
    for used, given in zip(result.operators[:2], pair.operators, strict=False):
        assert_array_equal(used, given)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"skip": "gamma"}, "'tone'"), ({"skip": 3}, "names"), ({"geometry": "map"}, "'hsi'")],
)
def test_bad_input(pair, given, message):
    with pytest.raises(InputError, match=message):
        loglrtr.fuse(*pair, **given)
