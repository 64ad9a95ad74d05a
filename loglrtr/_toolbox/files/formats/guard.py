"""Keep a file from sending GDAL to the network.

Several formats name other datasets, and any name can be an address. So the drivers of services
and of indexes are never used, whatever a VRT names must be a local raster that passes the same
checks, and GDAL's own downloads are switched off besides.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from loglrtr._errors import InputError

#: GDAL's settings while we use it. No file has that name, and curl knows no such proxy.
OFFLINE = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "none://",
    "GDAL_HTTPS_PROXY": "none://",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
}
_SERVICES = "DAAS EEDA EEDAI GeoRaster HTTP JPIPKAK NGW OGCAPI PLMOSAIC PostGISRaster WCS WMS WMTS"
_INDEXES = "DERIVED GDALG GTI KMLSUPEROVERLAY MAP MRF PRF STACIT STACTA TIL TileDB"
REFUSED_DRIVERS = frozenset(f"{_SERVICES} {_INDEXES}".split())
#: These never open a dataset that the file names, as long as no overview is read.
SELF_CONTAINED_DRIVERS = ("GTiff", "ENVI", "PNG", "JPEG", "JP2OpenJPEG")
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
#: GDAL looks this far into a file to tell its format.
_SIGNATURE_BYTES = 1024
_ADDRESS = re.compile(r"://|/vsi|^\s*[\\/]{2}", re.I)
_SUBDATASET = re.compile(r'(?:NETCDF|HDF5):"?([^"]+?)"?:/*[\w/ .-]+', re.I)


def signature(path: Path) -> bytes:
    """Return the first bytes of a file."""
    with path.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)


def entries(folder: Path, starts: tuple[str, ...]) -> list[Path]:
    """Return the files whose names, in lower case, begin in one of these ways."""
    names = os.listdir(folder) if folder.is_dir() else []
    found = (folder / name for name in names if name.lower().startswith(starts))
    return [path for path in found if path.is_file()]


def _refusal(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} refers to {what[:120]}, and only plain files on this computer are read. "
        "Check that path, or make a GeoTIFF with gdal_translate."
    )


def tiff_sidecars(path: Path, kinds: str) -> list[Path]:
    """Return a raster's masks or overviews. GDAL opens them with any driver: they must be TIFFs."""
    name = path.name.lower()
    pattern = re.compile(rf"{re.escape(name)}(\.({kinds}))+")
    found = [
        other for other in entries(path.parent, (name,)) if pattern.fullmatch(other.name.lower())
    ]
    for sidecar in found:
        if not signature(sidecar).startswith(TIFF_SIGNATURES):
            raise InputError(f"{sidecar} is no mask or overview that GDAL wrote. Move it away.")
    return found


@contextmanager
def without_proxy_exceptions() -> Iterator[None]:
    """Hide the variables by which curl would go round the dead proxy, for the hosts they list."""
    hidden = {name: os.environ.pop(name) for name in ("no_proxy", "NO_PROXY") if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _texts(element: ElementTree.Element) -> Iterator[tuple[str, str, bool]]:
    """Yield each name and text in a VRT, and whether it counts from the VRT's folder."""
    # GDAL ignores the case of names, and takes an attribute for an element.
    attributes = {name.lower(): text for name, text in element.attrib.items()}
    name = element.tag.rpartition("}")[2].lower()
    yield name, element.text or "", attributes.get("relativetovrt", "0") != "0"
    for key, text in attributes.items():
        yield key, text, False
    if name not in ("metadata", "description"):
        for child in element:
            yield from _texts(child)


def vrt_sources(path: Path) -> list[Path]:
    """Return the local files that a VRT names, or nothing for another format."""
    if path.is_dir() or b"<VRTDataset" not in signature(path).partition(b"\0")[0]:
        return []
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is a damaged VRT ({error}). Build it again.") from None
    sources = []
    for name, text, is_relative in _texts(root):
        if name in ("geoloctransformer", "rpctransformer", "processingsteps", "rootpath", "ooi"):
            raise _refusal(path, f"further datasets, by <{name}>")
        if name in ("sourcefilename", "sourcedataset"):
            inner = _SUBDATASET.fullmatch(text)
            local = inner[1] if inner else text
            source = path.parent / local if is_relative else Path(local)
            # A colon, but for a drive's, or a bracket would make it a name of another kind.
            if _ADDRESS.search(local) or re.search("[:<]", local[2:]) or not source.is_file():
                raise _refusal(path, repr(text))
            sources.append(source)
        elif name != "description" and _ADDRESS.search(text):
            raise _refusal(path, repr(text))
    return list(dict.fromkeys(sources))


def check_crs(text: str) -> None:
    """Refuse a reference system given as an address, which GDAL would fetch."""
    is_definition = re.match(r"\s*(\w+\s*\[|\{|https?://(www\.)?opengis\.net/def/crs)", text)
    if _ADDRESS.search(text) and not is_definition:
        raise InputError(f"The CRS {text[:80]!r} is an address. Give WKT, or such as EPSG:32631.")


def is_only_raw(vrt: Path) -> bool:
    """Are all the sources of this VRT files of bare numbers, which GDAL opens with no driver?"""
    root = ElementTree.parse(vrt).getroot()
    bands = root.findall("VRTRasterBand[@subClass='VRTRawRasterBand']/SourceFilename")
    names = [name for name, _, _ in _texts(root) if name in ("sourcefilename", "sourcedataset")]
    return len(bands) == len(names)
