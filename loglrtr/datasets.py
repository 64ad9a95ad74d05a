"""The public scenes that the book and the experiments use.

Each loader returns a :class:`~loglrtr.Cube` divided by its maximum. Files are sought
under the folder that ``LOGLRTR_DATA`` names, then in the user's cache, where downloads go.
"""

from pathlib import Path

import numpy as np

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._toolbox.files import data_folder
from loglrtr._toolbox.files.cube import Cube
from loglrtr._types import Array, PathLike

__all__ = ["NAMES", "cave", "indian_pines", "jasper_ridge", "load", "pavia_university"]

_CAVE_URL = "https://cave.cs.columbia.edu/old/databases/multispectral/zip/complete_ms_data.zip"
# The archive has no published checksum. These are of each scene's 31 PNG files, in order.
_CAVE_SHA256 = {
    "fake_and_real_peppers": "4e6170df109bba724c99f5742256c1a017877924dc34c8f2c3b6615cbe9ce2b9",
    "flowers": "47a4086149317a36cb12488d49e105076d4c20108170f49e1c462e08eff696ad",
    "jelly_beans": "0874ecd585d5dbabcd5ad219c12ae70f3e7e64c44241cd8925b2de2402d83772",
    "oil_painting": "3906751cf7a30c5f5d5b3d048e63dffc7429b07f1645ee3ad5bf7849a36f09cd",
    "paints": "a6f3964ab541ab88361d564591685d57f31d81ed125ddd6412cb850fb55f723e",
    "stuffed_toys": "ef5c0127ac3006790f2ea5da3300fce3fab04831adc0f82424ca79ea0d430a33",
    "superballs": "0a4c5a50465b8228319af3505a21a1071887014f7a4891c5c1a9364e719c81e0",
    "watercolors": "1a386d3d07329bd223bb67af4a71e0f397fab3975b32daf22b2237f9bbc5f225",
}
_CAVE_WAVELENGTHS = np.arange(400.0, 701, 10)
_PAVIA_URLS = (
    "https://www.ehu.eus/ccwintco/uploads/e/ee/PaviaU.mat",
    "https://huggingface.co/datasets/danaroth/pavia/resolve/main/PaviaU.mat",
)
_PAVIA_SHA256 = "28447fa87f7a5797845e9a189c0da85e23b1d06a4ba7361e5ff44efbf834d2fb"

#: What :func:`load` knows. ``peppers`` is CAVE's ``fake_and_real_peppers``.
NAMES = (*_CAVE_SHA256, "peppers", "pavia", "indian_pines", "jasper_ridge")


def _read(path: PathLike, variable: str | None = None) -> Cube:
    from loglrtr._toolbox.files.reading import read  # Indian Pines needs no reader.

    return read(path, variable=variable)


def _scaled(data: Array, wavelengths: Array) -> Cube:
    return Cube(np.ascontiguousarray(data, dtype=float) / data.max(), wavelengths)


def _extract_cave(name: str, download: bool) -> Path:
    from loglrtr._toolbox.files import downloads

    archive = downloads.fetch((_CAVE_URL,), None, "cave/complete_ms_data.zip", download)
    files = [f"{name}_ms_{band:02}.png" for band in range(1, len(_CAVE_WAVELENGTHS) + 1)]
    return downloads.extract(archive, files, _CAVE_SHA256[name], f"cave/{name}_ms")


def cave(name: str, *, download: bool = True) -> Cube:
    """Load a CAVE scene, such as ``"flowers"``: 512 x 512 x 31, 400 to 700 nm."""
    name = str(name).lower()
    name = {"peppers": "fake_and_real_peppers"}.get(name, name.removesuffix("_ms"))
    folder = data_folder.find(f"cave/{name}_ms")
    if folder is None:
        _checks.choice(name, "The CAVE scene", _CAVE_SHA256)
        folder = _extract_cave(name, download)
    data = _read(folder).data
    if data.shape[2] != len(_CAVE_WAVELENGTHS):
        raise InputError(f"{folder} has {data.shape[2]} bands, not 31. Copy the scene again.")
    return _scaled(data, _CAVE_WAVELENGTHS.copy())


def pavia_university(*, download: bool = True) -> Cube:
    """Load the paper's part of Pavia University: the upper left 256 x 256, the last 93 bands."""
    from loglrtr._toolbox.files import downloads

    path = downloads.fetch(_PAVIA_URLS, _PAVIA_SHA256, "scenes/PaviaU.mat", download)
    data = _read(path, "paviaU").data
    if data.shape != (610, 340, 103):
        raise InputError(f"{path} has shape {data.shape}, not (610, 340, 103). Get it again.")
    return _scaled(data[:256, :256, 10:], np.linspace(430, 860, 103)[10:])


def indian_pines() -> Cube:
    """Load Indian Pines, cut to 144 x 144 x 200. It ships with TensorLy."""
    from tensorly.datasets import load_indian_pines

    scene = load_indian_pines()
    return _scaled(scene.tensor[:144, :144], np.array(scene.ticks[1]))


def jasper_ridge(path: PathLike | None = None) -> Cube:
    """Load the 198 good bands of Jasper Ridge, 100 x 100, from ``jasper_ridge_224.mat``.

    The file gives no wavelengths; these are nominal, 224 even steps from 380 to 2500 nm.
    """
    relative = "scenes/jasper_ridge_224.mat"
    path = path or data_folder.find(relative)
    if path is None:
        raise data_folder.unavailable(
            "it from the GitHub repository CVC-Lab/HSI-MSI-Image-Fusion", relative
        )
    cube = _read(path)
    if cube.data.shape[2] != 224 or cube.bad_bands is None:
        raise InputError(f"{path} is not the 224-band Jasper Ridge file with its SlectBands list.")
    return _scaled(cube.data[..., ~cube.bad_bands], np.linspace(380, 2500, 224)[~cube.bad_bands])


def load(name: str, *, download: bool = True) -> Cube:
    """Load any scene in :data:`NAMES`."""
    name = _checks.choice(name, "The scene", NAMES)
    if name == "pavia":
        return pavia_university(download=download)
    if name == "indian_pines":
        return indian_pines()
    return jasper_ridge() if name == "jasper_ridge" else cave(name, download=download)
