import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from loglrtr import InputError
from loglrtr._toolbox.calibration.described import kernels, response, wavelength_list

GRID = np.array([400.0, 450, 500, 550, 600])
WANTED = [[0.5, 1 / 3, 1 / 6, 0, 0], [0, 0.1, 0.2, 0.3, 0.4]]
CLEAN = "nm,blue,red\n400,0.9,0\n500,0.3,0.5\n550,0,0.75\n600,0,1\n"
TABLES = {
    "clean": CLEAN.encode(),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "title and footnote": f"Réponse, caméra 2\n\n{CLEAN}\nSource: lab\n".encode("cp1252"),
    "spaces, no header": CLEAN.split("\n", 1)[1].replace(",", "   ").encode(),
    "empty cells": CLEAN.replace(",0\n", ",\n").replace(",0,", ",,").encode(),
    "rows in um": "λ (µm),0.4,0.5,0.55,0.6\nblue,.9,.3,0,0\nred,0,.5,.75,1".encode(),
    "a gap inside a band": CLEAN.replace("500,", "450,n/a,0.25\n500,").encode(),
    "remarks": CLEAN.replace("\n", ",measured 3 times\n").encode(),
    "spaces after commas": CLEAN.replace(",", ", ").encode(),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ",").encode(),
    "wavelengths last": b"blue,red,nm\n0.9,0,400\n0.3,0.5,500\n0,0.75,550\n0,1,600",
    "numbered bands": CLEAN.replace("blue,red", "1,2").encode(),
    "MATLAB's NaN in the corner": CLEAN.replace("nm,blue,red", "NaN,2,4").encode(),
    "descending": b"600,0,1\n550,0,0.75\n500,0.3,0.5\n400,0.9,0",
    "index column": b",nm,b,r\n0,400,90%,0%\n1,500,30%,50%\n2,550,0%,75%\n3,600,0%,100%",
    "two-line heading": CLEAN.replace("nm,blue,red", "Wavelength,blue,red\n(nm),-,-").encode(),
    "line breaks in quoted headings": CLEAN.replace(
        "nm,blue", '"Wave\r\n(nm)","blue\nband"'
    ).encode(),
    "a commented heading": ("# " + CLEAN).encode(),
    "notes above, totals below": f"Serial,1234\nDate,2020-01-02\n{CLEAN}Total,1.2,2.25".encode(),
    "a column of widths": CLEAN.replace("\n", ",10\n").replace("red,10", "red,FWHM").encode(),
    "wavelengths in the middle, in um": b"b,wl,r\n.9,.4,0\n.3,.5,.5\n0,.55,.75\n0,.6,1",
    "angstroms": "λ [Å],b,r\n4000,.9,0\n5000,.3,.5\n5500,0,.75\n6000,0,1".encode(),
    "pandas without names": CLEAN.replace("nm,blue,red", "0,1,2").encode(),
    "wavelengths as headings": b",400,500,550,600\n0,.9,.3,0,0\n1,0,.5,.75,1",
    "long form": b"band,nm,rsr\nb,400,.9\nb,500,.3\nr,450,.25\nr,500,.5\nr,600,1",
    "long form, numbered": b"nm,band,r\n400,1,.9\n500,1,.3\n450,2,.25\n500,2,.5\n600,2,1",
    "wavelengths called band": CLEAN.replace("nm", "band").encode(),
    "pairs of columns": b"nm,b,nm,r\n400,.9,450,.25\n500,.3,500,.5\n,,600,1",
    "each line quoted": "\n".join(f'"{line}"' for line in CLEAN.split()).encode(),
    "markdown": ("|" + CLEAN.replace(",", "|").replace("\n", "|\n|")).encode(),
    "a matrix from pandas": pd.DataFrame(WANTED).to_csv().encode(),
    "a matrix from pandas, turned": pd.DataFrame(WANTED).T.to_csv(index=False).encode(),
    "a matrix from Python": f"srf = {WANTED}".encode(),
    "matrix": "\n".join(",".join(map(str, row)) for row in WANTED).encode(),
    "matrix in columns": "\n".join(f"{a} {b}" for a, b in np.transpose(WANTED)).encode(),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(tmp_path, name):
    (tmp_path / "srf.csv").write_bytes(TABLES[name])
    assert_allclose(response(tmp_path / "srf.csv", 5, 2, GRID), WANTED, atol=1e-12)


@pytest.mark.parametrize(("good", "line"), [("0.3", 3), (",1\n", 5)])
def test_a_slip_in_a_table_is_named(tmp_path, good, line):
    (tmp_path / "srf.csv").write_text(CLEAN.replace(good, good.strip() + "o"))
    with pytest.raises(InputError, match=f"line {line}"):
        response(tmp_path / "srf.csv", 5, 2, GRID)


@pytest.mark.parametrize(
    ("name", "centres"),
    [
        ("sentinel-2", [492, 560, 665, 833]),
        ("Sentinel-2B:B8A,B11", [864, 1610]),
        ("landsat-8", [482, 561, 655, 865, 1609, 2201]),
        ("landsat-5", [486, 570, 660, 838]),
        ("ikonos", [480, 550, 665, 805]),
    ],
)
def test_named_responses_have_the_published_centres(name, centres):
    grid = np.arange(400.0, 2500, 2)
    assert_allclose(response(name, len(grid), len(centres), grid) @ grid, centres, atol=4)


def test_a_band_outside_the_hsi_is_named():
    with pytest.raises(InputError, match="Band 4 of ikonos"):
        response("ikonos", 31, 4, np.arange(400.0, 701, 10))


def test_wavelength_lists(tmp_path):
    (tmp_path / "w.txt").write_text("band;µm\n1;0,4\n2;0,45\n3;0,5\n4;0,55\n5;0,6", "utf-8")
    (tmp_path / "plain.txt").write_text("0,4\n0,45\n0,5\n0,55\n0,6", "utf-8")
    (tmp_path / "trailing.txt").write_text("nm,\n400,\n450.0,\n500,\n550,\n600,")
    for spec in *tmp_path.iterdir(), "400:600", GRID / 1000:
        assert_allclose(wavelength_list(spec, 5), GRID)


def test_a_row_that_begins_with_a_spreadsheet_error_is_not_dropped(tmp_path):
    (tmp_path / "psf.csv").write_text("# a comment\n1,2,1\n#DIV/0!,4,2\n1,2,1\n")
    with pytest.raises(InputError, match="line 3"):
        kernels(tmp_path / "psf.csv")


def test_a_blur_from_a_file(tmp_path):
    np.savetxt(tmp_path / "psf.txt", np.outer([1, 3], [1, 2, 1]))
    down, along = kernels(tmp_path / "psf.txt")
    assert_allclose([*down, *along], [0.25, 0.75, 0.25, 0.5, 0.25])


CENTRES = [900, 950, 1000, 1050, 1100]
LISTS = [
    "[900, 950, 1000, 1050, 1100]",
    "wavelength = {\n 900.0, 950.0,\n 1000.0, 1050.0, 1100.0}",
    "array([ 900.,  950., 1000.,\n 1050., 1100.], dtype=float32)",
    str([np.float64(nm) for nm in CENTRES]),
    "wl <- c(900, 950, 1000, 1050, 1100)",
    "wl = [900; 950; 1000; 1050; 1100];",
    "wavelengths: 900 950 1000 1050 1100",
    "900, 950, 1000,\n1050, 1100",
    "900 950 1000\n1050 1100",
    "900\n950\n1,000\n1,050\n1,100",
    "900\n950\n1.000\n1.050\n1.100",
    "900,0\n950,0\n1.000,0\n1.050,0\n1.100,0",
    "900.0\n950.0\n1,000.0\n1,050.0\n1,100.0",
    "900\n950\n1 000\n1 050\n1 100",
    "0,900\n0,950\n1,000\n1,050\n1,100",
    "900 nm\n950 nm\n1 µm\n1.05 µm\n1.1 µm",
    "0\n900\n950\n1000\n1050\n1100",
    "1,900\n2,950\n3,1000\n4,1050\n5,1100",
    "wavelength,fwhm\n900,10\n950,11\n1000,12\n1050,13\n1100,14",
    "fwhm (nm);centre (nm)\n10,1;900\n10,2;950\n10,3;1.000\n10,4;1.050\n10,5;1.100",
    "min nm,max nm\n890,910\n940,960\n990,1010\n1040,1060\n1090,1110",
    "Band  Wavelength (m)\n1  9e-7\n2  9.5e-7\n3  1e-6\n4  1.05e-6\n5  1.1e-6",
    ",0\n0,900\n1,950\n2,1000\n3,1050\n4,1100",
    "11,900\n12,950\n14,1000\n15,1050\n16,1100",
    str([str(nm) for nm in CENTRES]),
    "wavelength units = nm\nwavelength = {900, 950,\n1000, 1050, 1100}\nfwhm = {9, 9, 9, 9, 9}",
    "Bands: 5\nB1,900\nB2,950\nB3,1000\nB4,1050\nB5,1100",
]


@pytest.mark.parametrize("text", LISTS)
def test_wavelengths_as_people_paste_them(tmp_path, text):
    (tmp_path / "w.txt").write_text(text + "\n", "utf-8")
    assert_allclose(wavelength_list(tmp_path / "w.txt", 5), CENTRES)


def test_bands_by_their_centres_and_widths(tmp_path):
    (tmp_path / "srf.csv").write_text("band,centre (um),FWHM (um)\n1,0.45,0.06\n2,0.56,0.04")
    grid = np.arange(300.0, 700)
    blue, green = response(tmp_path / "srf.csv", 400, 2, grid)
    assert_allclose([blue @ grid, green @ grid], [450, 560])
    assert_allclose([blue[180] / blue[150], green[240] / green[260]], 0.5)


def test_a_comma_that_nothing_settles_is_reported(tmp_path):
    (tmp_path / "w.txt").write_text("400,5\n410,25\n420,75\n")
    with pytest.warns(UserWarning, match="line 1.*decimal comma"):
        assert_allclose(wavelength_list(tmp_path / "w.txt", 3), [400.5, 410.25, 420.75])


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("nm,b,r\n400,.9,0\n500,.3,.5\n1,000,0,1\n1100,0,1", 4),
        ('"wave\nnm",b,r\n400,.9,0\n500,.3x,.5\n550,0,.75\n600,0,1', 4),
        ("400 .9 0\n500 .3\n550 0 .75\n600 0 1", 2),
        ("nm,b,r\n400,.9,0\n,.3,.5\n550,0,.75\n600,0,1", 3),
        ("nm,b,r\n4OO,.9,0\n500,.3,.5\n550,0,.75\n600,0,1", 2),
        ("nm;b;r\n400;0.9;0\n500;0,3;1,000\n550;0;.75\n600;0;1", 3),
        ("nm,b,r\n400,.9,0\n500,.3,.5\n550,0,.75\nSecond camera,,\n400,1,1\n500,1,1", 5),
    ],
)
def test_what_cannot_be_read_is_named_by_its_line(tmp_path, text, line):
    (tmp_path / "srf.csv").write_text(text)
    with pytest.raises(InputError, match=f"line {line}:"):
        response(tmp_path / "srf.csv", 5, 2, GRID)


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n0,3\n0,4\n0,2",
        "offset,weight\n-1,1\n0,3\n1,4\n2,2",
        "[0.1, 0.3, 0.4, 0.2]",
        "0,1,2,3\n0.1,0.3,0.4,0.2",
        ",0\n0,0.1\n1,0.3\n2,0.4\n3,0.2",
    ],
)
def test_a_blur_in_one_dimension(tmp_path, text):
    (tmp_path / "psf.csv").write_text(text)
    assert_allclose(kernels(tmp_path / "psf.csv"), [[0.1, 0.3, 0.4, 0.2]] * 2)


@given(
    form=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,", ",,", "|."]),
    header=st.booleans(),
    index=st.booleans(),
    digits=st.sampled_from([None, "%.3f", "%.6e"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    seed=st.integers(0, 99),
)
def test_whatever_pandas_writes(form, header, index, digits, encoding, seed):
    rng = np.random.default_rng(seed)
    down, along = (rng.integers(1, 20, rng.integers(3, 8)) / 10 for _ in range(2))
    curves = rng.integers(1, 999, (5, 3)) / 1000
    centres = 900.125 + 50 * np.arange(5)
    options = {"sep": form[0], "decimal": form[1], "header": header, "index": index}
    with tempfile.TemporaryDirectory() as folder:

        def saved(table):
            path = Path(folder, "t.csv")
            pd.DataFrame(table).to_csv(path, float_format=digits, encoding=encoding, **options)
            return path

        found = kernels(saved(np.outer(down, along)))
        assert_allclose(np.hstack(found), [*down / down.sum(), *along / along.sum()])
        assert_allclose(response(saved(curves.T), 5, 3, None), curves.T)
        assert_allclose(
            response(saved(np.c_[centres, curves]), 5, 3, centres).T, curves / curves.sum(0)
        )
        assert_allclose(wavelength_list(saved(centres), 5), centres)


@pytest.mark.parametrize("first", ["", "inf", "NaN", "about 0.02"])
def test_a_spoilt_first_cell_makes_no_heading_of_its_row(tmp_path, first):
    (tmp_path / "psf.csv").write_text(f"{first},0.06,0.02\n0.12,0.36,0.12\n0.06,0.18,0.06")
    with pytest.raises(InputError, match="line 1"):
        kernels(tmp_path / "psf.csv")


def test_tables_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (tmp_path / "srf.csv").write_text(CLEAN)
    (tmp_path / "a.hdr").write_text("ENVI\nbands = 5\nwavelength = {400, 450, 500, 550, 600}")
    assert_allclose(response("~/srf.csv", 5, 2, wavelength_list("~/a.hdr", 5)), WANTED)


def test_a_total_or_a_slip_among_labelled_bands(tmp_path):
    path, rows = tmp_path / "bands.csv", "green,550,35\nred,640,50\n"
    wavelengths = np.arange(400.0, 2000, 10)
    path.write_text(f"band,centre,fwhm\nblue,470,40\n{rows}Total,1660,125\n")
    found = response(path, len(wavelengths), None, wavelengths)
    assert wavelengths[found.argmax(axis=1)].tolist() == [470, 550, 640]
    path.write_text(f"band,centre,fwhm\nblue,about 470,40\n{rows}")
    with pytest.raises(InputError, match="line 2: 'about 470' is not a number"):
        response(path, len(wavelengths), None, wavelengths)
