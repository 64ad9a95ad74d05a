import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from PIL import Image

from loglrtr import InputError, read


@pytest.mark.parametrize("mode", ["I;16", "RGBA"])
def test_a_folder_with_unpadded_numbers_and_a_preview(tmp_path, rng, mode):
    cube = rng.integers(0, 255, (4, 5, 12), dtype=np.uint8)
    folder = tmp_path / "scene2" / "scene2"
    folder.mkdir(parents=True)
    for band in range(12):
        Image.fromarray(cube[..., band]).convert(mode).save(folder / f"scene2_{band + 1}.png")
    Image.fromarray(cube[..., :3]).save(folder / "scene2_RGB.png")
    (folder / "._scene2_1.png").write_text("left by macOS")
    assert_array_equal(read(folder.parent).data, cube)


def test_wavelengths_in_file_names(tmp_path):
    for nm in (1000, 450, 550):
        Image.new("I;16", (2, 2), nm).save(tmp_path / f"{nm}nm.png")
    cube = read(tmp_path)
    assert_array_equal([cube.wavelengths, cube.data[0, 0]], [[450, 550, 1000]] * 2)


def test_a_missing_or_odd_band_is_named(tmp_path):
    for band in (*range(1, 9), *range(10, 20)):
        Image.new("L", (2, 2)).save(tmp_path / f"b{band}.png")
    with pytest.warns(UserWarning, match="after b8.png"):
        read(tmp_path)
    Image.new("L", (3, 2)).save(tmp_path / "b9.png")
    with pytest.raises(InputError, match="b9.png has shape"):
        read(tmp_path)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_colour_png_keeps_all_16_bits(tmp_path, rng):
    data = rng.integers(0, 65535, (3, 4, 5), dtype=np.uint16)
    with rasterio.open(tmp_path / "a.png", "w", "PNG", 5, 4, 3, dtype="uint16") as out:
        out.write(data)
    assert_array_equal(read(tmp_path / "a.png").data, data.transpose(1, 2, 0))


def test_a_photograph_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.new("RGB", (8, 4), (200, 100, 0)).save(tmp_path / "a.jpg", exif=exif)
    assert read(tmp_path / "a.jpg").data.shape == (8, 4, 3)


def test_watercolors(data):
    assert read(data("cave/watercolors_ms")).data.shape == (512, 512, 31)
