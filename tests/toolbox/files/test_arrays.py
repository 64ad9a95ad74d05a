import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io

from loglrtr import InputError, read, write

CUBE = np.arange(20 * 30 * 17.0).reshape(20, 30, 17)
MATRIX = CUBE.transpose(2, 1, 0).reshape(17, 600)  # pixels in MATLAB's order


def test_matlab_7_3_has_its_axes_reversed(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["x"], file["labels"] = CUBE.T, np.ones((30, 20))
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_array_equal(read(tmp_path / "a.mat").data, CUBE)


@pytest.mark.parametrize("matrix", [MATRIX, MATRIX.T])
def test_bands_by_pixels(tmp_path, matrix):
    io.savemat(tmp_path / "a.mat", {"Y": matrix, "nRow": np.uint8(20), "nCol": np.uint8(30)})
    assert_array_equal(read(tmp_path / "a.mat").data, CUBE)
    io.savemat(tmp_path / "b.mat", {"Y": matrix})
    with pytest.raises(InputError, match="--shape"):
        read(tmp_path / "b.mat")
    assert_array_equal(read(tmp_path / "b.mat", shape=(20, 30)).data, CUBE)


def test_two_images_need_a_choice(tmp_path):
    np.savez(tmp_path / "a.npz", hs=CUBE, ms=CUBE[..., :9])
    with pytest.raises(InputError, match=r"hs \(20, 30, 17\), ms .* --variable"):
        read(tmp_path / "a.npz")
    assert_array_equal(read(tmp_path / "a.npz", variable="ms").data, CUBE[..., :9])


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}, {}], [{}, {}]]))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", data=CUBE, crs=np.array([{}]))
    assert read(tmp_path / "a.npz").crs is None


@pytest.mark.parametrize(
    ("name", "variable", "shape", "bad"),
    [
        ("jasper_ridge_224", None, (100, 100, 224), 26),
        ("Samson", None, (95, 95, 156), 0),
        ("SalinasA_corrected", None, (83, 86, 204), 0),
        ("pavia_centre_crop_v73", None, (100, 100, 102), 0),
        ("salton_sea_roi", None, (51, 56, 224), 20),
        ("paris_data_hs_ms", "MSim", (72, 72, 9), 0),
        ("paris_data_hs_pan", "HSim", (72, 58, 128), 0),
        ("paris_data_hs_pan", "PCim", (216, 174, 1), 0),
    ],
)
def test_public_scenes(data, name, variable, shape, bad):
    cube = read(data(f"scenes/{name}.mat"), variable=variable)
    assert cube.data.shape == shape
    assert np.count_nonzero(cube.bad_bands) == bad


def test_samson_lies_as_its_abundance_map_does(data):
    path = data("scenes/Samson.mat")
    parts = io.loadmat(path)
    mixed, image = parts["S_GT"] @ parts["GT"], read(path).data
    upright, turned = (
        np.corrcoef(mixed.ravel(), x.ravel())[0, 1] for x in (image, image.swapaxes(0, 1))
    )
    assert upright > turned


def test_a_struct_a_batch_axis_and_plain_hdf5():
    centres = np.arange(400.0, 570, 10)
    io.savemat("a.mat", {"scene": {"cube": CUBE, "info": {"wl": centres}, "name": "leaf"}})
    np.save("b.npy", CUBE[None])
    with h5py.File("c.mat", "w") as file:
        file["cube"] = CUBE
    for name in "a.mat", "b.npy", "c.mat":
        assert_array_equal(read(name).data, CUBE)
    assert_array_equal(read("a.mat", variable="scene.cube").wavelengths, centres)


def test_what_a_file_holds_in_place_of_an_image_is_named():
    io.savemat("a.mat", {"c": np.array([CUBE, 1], object), "video": np.ones((2, 3, 4, 5))})
    with pytest.raises(InputError, match=r"c \(1, 2\) cell, video \(2, 3, 4, 5\)"):
        read("a.mat")


@pytest.mark.parametrize("name", ["bands", "Wavelength_nm", "band_centers", "lambda"])
def test_wavelengths_by_other_names(name):
    io.savemat("a.mat", {"cube": CUBE, name: np.arange(400, 570, 10)})
    assert_array_equal(read("a.mat").wavelengths, np.arange(400, 570, 10))
    io.savemat("a.mat", {"cube": CUBE, name: np.arange(1, 18)})
    assert read("a.mat").wavelengths is None


def test_bands_that_come_first():
    np.savez("a.npz", cube=CUBE.transpose(2, 0, 1), wl=np.arange(400, 570, 10))
    np.save("b.npy", CUBE.transpose(2, 0, 1))
    assert_array_equal(read("a.npz").data, CUBE)
    assert_array_equal(read("b.npy", shape=(20, 30)).data, CUBE)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.hdr", "a.tif"])
def test_the_size_limit_counts_the_stored_type(name):
    write(name, np.ones((100, 100, 50), "u2"))
    assert read(name, max_gb=0.0011).data.nbytes == 1e6
