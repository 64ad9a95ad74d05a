import gzip
from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from spectral.io import envi

from loglrtr import Cube, InputError, read, write

DATA = np.arange(-6, 18, dtype=np.int16).reshape(2, 4, 3)
HEADER = """ENVI
description = {Two lines,
  with lines = 99 in them}
; samples = 7
Samples = 4
lines   = 2
bands = 3
sensor type =
data type = 2
wavelength units = Micrometers
wavelength = {
 0.45, 0.55, ; the green one
 0.65,}
bbl = {1, 0, 1}
data ignore value = -6
reflectance scale factor = 10.0
"""


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("name", ["a.hdr", "a.img"])
def test_files_from_spectral_python(tmp_path, interleave, order, name):
    envi.save_image(str(tmp_path / "a.hdr"), DATA, interleave=interleave, byteorder=order)
    assert_array_equal(read(tmp_path / name).data, DATA)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("header", "file"), [("a.hdr", "a"), ("a.dat.hdr", "a.dat"), ("A.HDR", "A.RAW")]
)
def test_an_edited_header(tmp_path, encoding, header, file):
    (tmp_path / header).write_text(HEADER, encoding, newline="\r\n")
    DATA.transpose(2, 0, 1).astype("<i2").tofile(tmp_path / file)
    for cube in read(tmp_path / header), read(tmp_path / file):
        assert_allclose(cube.data, np.where(DATA == -6, np.nan, DATA / 10), rtol=1e-6)
        assert_array_equal(cube.wavelengths, [450, 550, 650])
        assert_array_equal(cube.bad_bands, [False, True, False])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lines   = 2", "lines = 3", "truncated"),
        ("lines   = 2", "lines = 99999999999", "over the limit"),
        ("lines   = 2", "", "'lines' is missing"),
        ("data type = 2", "data type = 6", "real types"),
        ("1, 0, 1", "1, 0", "has 2 values"),
        ("bands = 3", "bands = 3\nloglrtr format = 2", "Upgrade"),
    ],
)
def test_bad_headers(tmp_path, old, new, message):
    (tmp_path / "a.hdr").write_text(HEADER.replace(old, new))
    DATA.tofile(tmp_path / "a.img")
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.hdr")


def save(extra="", raw=None, name="a.img", start="interleave = bip\n"):
    Path(name).write_bytes(DATA.tobytes() if raw is None else raw)
    header = f"ENVI\nsamples = 4\nlines = 2\nbands = 3\ndata type = 2\n{start}{extra}\n"
    Path(name).with_suffix(".hdr").write_text(header, "utf-8")
    return name


@pytest.mark.parametrize(
    "file",
    [
        ("file compression = 1", gzip.compress(DATA.tobytes())),
        ("header offset = 5", bytes(5) + DATA.tobytes()),
        ("major frame offsets = {6, 3}", b"".join(bytes(6) + r.tobytes() + bytes(3) for r in DATA)),
        ("", DATA.transpose(0, 2, 1).tobytes(), "a.bil", ""),
        ("", None, "a.hyspex"),
    ],
)
def test_layouts_read_as_gdal_reads_them(file):
    with rasterio.open(save(*file)) as other:
        assert_array_equal(other.read().transpose(1, 2, 0), DATA)
    assert_array_equal(read("a.hdr").data, DATA)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("minor frame offsets = {2, 0}", "minor frame offsets"),
        ("file compression = 1", "file compression"),
        ("file type = ENVI Spectral Library", "file type"),
        ("read procedures = {a, b}", "read procedures"),
        ("map info = {UTM, 1, 1}", "map info"),
        ("data gain values = {1, 2}", "data gain values"),
        ("bbl = {1, 1, 1\nwavelength = {450, 550, 650}", "closing brace"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(extra, message):
    with pytest.raises(InputError, match=message):
        read(save(extra))


def test_a_data_file_that_is_too_long():
    with pytest.raises(InputError, match="96 bytes.*'data type'"):
        read(save(raw=DATA.astype("f4").tobytes()))
    with pytest.warns(UserWarning, match="The rest is not read"):
        assert_array_equal(read(save(raw=DATA.tobytes() + bytes(10))).data, DATA)


@pytest.mark.parametrize(
    "extra",
    [
        "data gain values = {2, 2, 2}\ndata offset values = {-10, -10, -10}\n"
        "reflectance scale factor = 100",
        "data reflectance gain values = {.02, .02, .02}\n"
        "data reflectance offset values = {-.1, -.1, -.1}",
    ],
)
def test_calibration(extra):
    assert_allclose(read(save(extra)).data, (2 * DATA - 10) / 100, atol=1e-7)


@pytest.mark.parametrize(
    "extra",
    [
        "description = {Run 3\n# of scans: 2}\nwavelength = {450, 550, 650}",
        "description = {first\n; second}\nwavelength = {450, 550, 650}",
        "description = {a {b} c\nbands = 9\n}\nwavelength = {450, 550, 650}",
        "description = {a { b}\nwavelength = {450, 550, 650}",
        "; an open { in a comment\nwavelength = {450,\n; 500}\n550, 650}",
        "wavelength =\n{450; 550; 650}",
        "wavelength = {450,0, 550,0, 650,0}",
        "wavelength = {450 nm, 550 nm, 650 nm}",
        "wavelength units = Centimeters\nwavelength = {4.5e-5, 5.5e-5, 6.5e-5}",
        "wavelength units = Unknown\nwavelength = {.45, .55, .65}",
        "wavelength units = Micrometers\nwavelength = {450, 550, 650}",
        "wavelength units = Wavenumber\nwavelength = {22222.222, 18181.818, 15384.615}",
        "wavelength units = GHz\nwavelength = {666205.46, 545077.2, 461219.17}",
        "band names = {450.0 Nanometers, 550.0 Nanometers, 650.0 Nanometers}",
    ],
)
def test_wavelengths_however_they_are_written(extra):
    assert_allclose(read(save(extra)).wavelengths, [450, 550, 650], rtol=1e-7)


def test_faulty_wavelengths_do_not_cost_the_image():
    with pytest.warns(UserWarning, match="2 values for 3 bands"):
        assert read(save("wavelength = {450, 550}")).wavelengths is None
    assert read(save("wavelength = {1, 2, 3}")).wavelengths is None


def test_a_semicolon_inside_a_value_is_no_comment():
    assert read(save("data units = W/m2; calibrated")).units == "W/m2; calibrated"


@pytest.mark.parametrize(
    ("info", "transform"),
    [
        ("Arbitrary, 1, 1, 0, 0, 1, 1, 0, North", None),
        ("UTM, 1, 1, 0, 0, 0, 0, 33, North, WGS-84", None),
        ("Arbitrary, 1, 1, 0, 0, 4, 4, 0, North", (4, 0, 0, 0, -4, 0)),
        ("UTM, 1.5, 1.5, 500005, 3999995, 10, 10,\n33, North, WGS-84", (10, 0, 5e5, 0, -10, 4e6)),
    ],
)
def test_map_info(info, transform):
    assert read(save(f"map info = {{{info}}}")).transform == transform


def test_a_header_finds_its_own_data_among_namesakes():
    save(name="leaf.bip")
    Path("leaf.hdr").rename("leaf.bip.hdr")
    Path("leaf.png").write_text("a preview")
    write("leaf.hdr", np.ones((8, 8, 3), "f4"))
    assert read("leaf.hdr").data.shape == (8, 8, 3)
    assert_array_equal(read("leaf.bip").data, DATA)


@pytest.mark.parametrize(
    "transform",
    [
        (-10, 0, 5e5, 0, 10, 4e6),
        (10, 2, 5e5, 0, -10, 4e6),
        (10, 0, 5e5, 0, 10, 4e6),
        (8, 6, 5e5, 6, -8, 4e6),
        (8, 3, 5e5, 6, -4, 4e6),
        (1, 0, 0, 0, -1, 0),
    ],
)
def test_an_output_keeps_its_grid_or_is_refused(transform):
    try:
        write("a.hdr", Cube(DATA, transform=transform, crs="EPSG:32631"))
    except InputError as error:
        assert ".tif" in str(error) and not list(Path().iterdir())
    else:
        with rasterio.open("a.img") as other:
            assert_allclose(
                [read("a.hdr").transform, other.transform[:6]], [transform] * 2, atol=1e-6
            )
