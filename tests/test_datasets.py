import hashlib
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy import io

from loglrtr import DataUnavailableError, datasets


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A folder behind a local server, in place of every real address."""
    folder = tmp_path / "served"
    folder.mkdir()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    url = f"http://127.0.0.1:{server.server_port}"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("LOGLRTR_DATA", str(tmp_path / "mine"))
    monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
    monkeypatch.setattr(datasets, "_CAVE_URL", f"{url}/cave.zip")
    monkeypatch.setattr(datasets, "_PAVIA_URLS", (f"{url}/refused.mat", f"{url}/PaviaU.mat"))
    yield folder
    server.shutdown()
    server.server_close()


def test_cave_is_downloaded_checked_and_kept(served, monkeypatch, rng):
    cube, digest = rng.integers(1, 60_000, (6, 5, 31), dtype=np.uint16), hashlib.sha256()
    with zipfile.ZipFile(served / "cave.zip", "w") as archive:
        for band in range(31):
            Image.fromarray(cube[..., band]).save(served / "band.png")
            digest.update((served / "band.png").read_bytes())
            archive.write(
                served / "band.png", f"flowers_ms/flowers_ms/flowers_ms_{band + 1:02}.png"
            )
    with pytest.raises(DataUnavailableError, match="checksum"):
        datasets.cave("flowers")
    monkeypatch.setitem(datasets._CAVE_SHA256, "flowers", digest.hexdigest())
    assert_allclose(datasets.cave("flowers").data, cube / cube.max())
    (served.parent / "cache/cave/complete_ms_data.zip").unlink()
    assert_allclose(datasets.cave("flowers", download=False).data, cube / cube.max())


def test_pavia_comes_from_the_mirror_and_is_cropped(served, monkeypatch, rng):
    cube = rng.integers(1, 255, (610, 340, 103), dtype=np.uint8)
    io.savemat(served / "PaviaU.mat", {"paviaU": cube})
    with pytest.raises(DataUnavailableError, match="checksum"):
        datasets.pavia_university()
    digest = hashlib.sha256((served / "PaviaU.mat").read_bytes()).hexdigest()
    monkeypatch.setattr(datasets, "_PAVIA_SHA256", digest)
    assert_allclose(datasets.pavia_university().data, cube[:256, :256, 10:] / 254)


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("flowers", "complete_ms_data.zip"),
        ("pavia", "PaviaU.mat"),
        ("jasper_ridge", "jasper_ridge"),
    ],
)
def test_a_missing_file_says_what_to_get_and_where_to_put_it(served, name, file):
    with pytest.raises(DataUnavailableError, match=f"Get .* put it at .*mine.*{file}"):
        datasets.load(name)


@pytest.mark.parametrize("name", datasets._CAVE_SHA256)
def test_the_hashes_are_those_of_the_public_bands(data, name):
    bands = sorted(data(f"cave/{name}_ms").rglob("*.png"))
    digest = hashlib.sha256(b"".join(band.read_bytes() for band in bands))
    assert digest.hexdigest() == datasets._CAVE_SHA256[name]
