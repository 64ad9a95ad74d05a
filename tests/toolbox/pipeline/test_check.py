"""Scores with no ground truth, against loops written from their definitions and a known scene."""

import json
from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from rasterio import Affine

import loglrtr
from loglrtr._toolbox.cli import main
from loglrtr._toolbox.pipeline import quality, reference


def uiqi(x, y, side):
    values = []
    for top, left in product(*(range(0, size - side + 1, side) for size in x.shape)):
        a, b = (image[top : top + side, left : left + side].ravel() for image in (x, y))
        correlation = np.corrcoef(a, b)[0, 1]
        brightness = 2 * a.mean() * b.mean() / (a.mean() ** 2 + b.mean() ** 2)
        values.append(correlation * brightness * 2 * a.std() * b.std() / (a.var() + b.var()))
    return np.mean(values)


@given(seed=st.integers(0, 99), ratio=st.integers(1, 4), side=st.integers(2, 5))
def test_the_distortions_follow_their_definitions(seed, ratio, side):
    rng = np.random.default_rng(seed)
    coarse, fine = (rng.random((7 * r, 10 * r, 5)) @ rng.random((5, 5)) for r in (1, ratio))

    def change(i, j):
        after = uiqi(fine[..., i], fine[..., j], side * ratio)
        return abs(after - uiqi(coarse[..., i], coarse[..., j], side))

    spectral = np.mean([change(i, j) for i, j in permutations(range(3), 2)])
    spatial = np.mean([change(i, j) for i, j in product(range(3), (3, 4))])
    expected = {"d_lambda": spectral, "d_s": spatial, "qnr": (1 - spectral) * (1 - spatial)}
    assert quality.distortions(coarse, fine, ratio, 3, side) == pytest.approx(expected)


def test_the_withheld_score_ignores_levels_and_gaps(rng):
    noise = rng.standard_normal((40, 40))
    gappy = noise / 10 + 7
    gappy[10:20, 5:9] = np.nan
    squares = quality.high_pass_errors({"large": noise, "small": gappy}, 2)
    assert squares["large"] == pytest.approx(100 * squares["small"])


def test_the_withheld_band_takes_no_part_in_the_fusion(make_scene):
    """Detail that only this band has cannot be predicted; that which all bands share can."""
    hsi, msi = loglrtr.simulate(make_scene(64, 64, 12), 4, np.eye(4).repeat(3, 1), snr=(50, 50))
    assert loglrtr.check(hsi, msi, methods="glp").scores["glp"]["withheld"] > 5
    msi[..., 2] += 3 * msi.std() * (np.indices((64, 64)).sum(axis=0) % 2 - 0.5)
    assert abs(loglrtr.check(hsi, msi, methods="glp").scores["glp"]["withheld"]) < 0.2


def test_a_part_of_a_turned_and_gappy_pair_of_files(ground, monkeypatch, capsys):
    monkeypatch.setattr(reference, "_SIDE", 80)
    monkeypatch.setattr(reference, "_HSI_SIDE", 1)
    site = ground(80, 200)
    site.write_hsi(Affine.rotation(4) * Affine.scale(38, -38), (27, 56), hole=np.s_[:, 20:42])
    site.write_msi()
    picture = site.folder / "look.png"
    assert main(["check", *site.files[:2], "--json", "--quicklook", str(picture)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (
        found["notes"][0] == "Rows 0 to 79 and columns 0 to 79 of the MSI: a part of the overlap."
    )
    cubic = found["scores"].pop("cubic")
    assert list(found["scores"]) == ["glp", "auto"]
    for scores in found["scores"].values():
        assert scores["wald_psnr"] > cubic["wald_psnr"] + 3
        assert scores["withheld"] > 3
        assert scores["qnr"] == pytest.approx(0.937, abs=0.03)  # That of the true scene.
    assert Image.open(picture).size == (3 * 80 + 16, 80 + 24)
    assert main(["check", *site.files[:2], "--quicklook", str(picture)]) == 2


def test_a_window_of_an_aligned_pair_scores_as_its_crop_does(make_scene, monkeypatch):
    hsi, msi = loglrtr.simulate(make_scene(64, 128, 8), 4, np.eye(4).repeat(2, 1))
    crop = loglrtr.check(hsi[:, 8:24], msi[:, 32:96], methods="glp")
    monkeypatch.setattr(reference, "_VALUES", 64 * 64 * 8)
    part = loglrtr.check(hsi, msi, methods="glp")
    assert part.window == np.s_[0:64, 32:96]
    assert part.scores["glp"] == pytest.approx(crop.scores["glp"])


def test_what_cannot_be_scored_is_said_and_the_picture_is_not_resampled(scene, tmp_path):
    found = loglrtr.check(scene[2:28:4, 2::4], scene[:28].mean(axis=2), methods="glp")
    assert np.isnan(list(found.scores["glp"].values())).all()
    for missing in "No Wald's protocol", "No withheld band", "No D_lambda":
        assert missing in str(found)
    found.figure().savefig(tmp_path / "look.png")
    saved = np.asarray(Image.open(tmp_path / "look.png"))[-28:, -64:, :3]
    np.testing.assert_allclose(saved / 255, found.pictures["glp"], atol=1 / 255)


@pytest.mark.parametrize("bad", [{"withhold": 3}, {"withhold": -1}, {"methods": "best"}])
def test_bad_arguments_are_named(pair, bad):
    with pytest.raises(loglrtr.InputError, match=next(iter(bad))):
        loglrtr.check(*pair, **bad)
