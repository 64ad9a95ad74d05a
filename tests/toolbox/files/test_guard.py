"""No file sends GDAL to the network. The only address here is a server that the test starts."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

from loglrtr import Cube, InputError, read, write
from loglrtr._toolbox.files.formats import gdal

# In a process of its own, since GDAL may hold the interpreter's lock while it waits.
SERVER = """
import http.server, sys
class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        open(sys.argv[1], "a").write(self.path + "\\n")
        self.send_error(404)
    do_HEAD = do_GET
    def log_message(self, *_): pass
server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
"""


def vrt(source, tag="SourceFilename"):
    return (
        '<VRTDataset rasterXSize="4" rasterYSize="4"><VRTRasterBand dataType="Byte" band="1">'
        f'<SimpleSource><{tag} relativeToVRT="1">{source}</{tag}><SourceBand>1</SourceBand>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "requests"
    with subprocess.Popen([sys.executable, "-c", SERVER, log], stdout=subprocess.PIPE) as server:
        yield f"http://127.0.0.1:{int(server.stdout.readline())}", log
        server.kill()


@pytest.fixture
def server(running, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    running[1].write_text("")
    return running


def service(url):
    return f"<WCS_GDAL><ServiceURL>{url}/wcs?</ServiceURL><CoverageName>a</CoverageName></WCS_GDAL>"


def test_gdal_alone_would_call_the_server(server):
    url, log = server
    Path("a.vrt").write_text(vrt(f"/vsicurl/{url}/control.tif"))
    with pytest.raises(rasterio.errors.RasterioIOError), rasterio.open("a.vrt") as opened:
        opened.read()
    assert "control.tif" in log.read_text()


@pytest.mark.parametrize("name", ["a.vrt", "a.tif", "a.jp2", "a.img"])
@pytest.mark.parametrize("kind", ["curl", "plain", "case", "nested", "service", "to service"])
def test_a_file_that_names_an_address_is_refused(server, name, kind):
    url, log = server
    Path("inner.vrt").write_text(vrt(f"/vsicurl/{url}/a.tif"))
    Path("service.xml").write_text(service(url))
    texts = {
        "curl": vrt(f"/vsicurl/{url}/a.tif"),
        "plain": vrt(f"{url}/a.tif"),
        "case": vrt(f"{url}/a.tif", "sourcefilename"),
        "nested": vrt("inner.vrt"),
        "service": service(url),
        "to service": vrt("service.xml"),
    }
    Path(name).write_text(texts[kind])
    with pytest.raises(InputError):
        read(name)
    assert log.read_text() == ""


def test_sidecars_do_not_call_out(server, raster):
    url, log = server
    data = np.ones((4, 4, 1), "u1")
    raster("a.tif", data)
    Path("a.tif.ovr").write_text(service(url))
    assert_array_equal(read("a.tif").data, data)
    Path("a.tif.msk").write_text(service(url))
    with pytest.raises(InputError, match="a.tif.msk"):
        read("a.tif")
    assert log.read_text() == ""


def test_the_overview_of_a_vrts_source_does_not_call_out(server, raster):
    url, log = server
    raster("a.tif", np.ones((8, 8, 1), "u1"))
    Path("a.tif.ovr").write_text(service(url))
    size = '<{0}Rect xOff="0" yOff="0" xSize="{1}" ySize="{1}"/>'.format
    halved = f"</SourceBand>{size('Src', 8)}{size('Dst', 4)}"
    Path("a.vrt").write_text(vrt("a.tif").replace("</SourceBand>", halved))
    with pytest.raises(InputError, match="a.tif.ovr"):
        read("a.vrt")
    assert log.read_text() == ""


def test_another_format_that_names_a_service_does_not_call_out(server):
    url, log = server
    Path("service.xml").write_text(service(url))
    Path("a.ers").write_text(
        'DatasetHeader Begin\nDataFile = "service.xml"\nDataSetType = Translated\n'
        "RasterInfo Begin\n"
        "NrOfLines = 4\nNrOfCellsPerLine = 4\nNrOfBands = 1\nRasterInfo End\nDatasetHeader End\n"
    )
    with pytest.raises(InputError):
        read("a.ers")
    assert log.read_text() == ""


def test_a_crs_is_never_fetched(server):
    url, log = server
    with pytest.raises(InputError, match="address"):
        write("a.tif", Cube(np.ones((2, 2, 2)), crs=f"{url}/crs"))
    with pytest.raises(InputError, match="address"):
        gdal.crs_differ("EPSG:4326", f"{url}/crs")
    assert log.read_text() == ""


def test_a_vrt_that_names_itself():
    Path("a.vrt").write_text(vrt("a.vrt"))
    with pytest.raises(InputError, match="itself"):
        read("a.vrt")
