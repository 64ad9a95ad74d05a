"""Satellite and airborne products, as they are delivered: a file, a folder or an archive.

A new product is a row of ``PRODUCTS`` and a module with ``open_product(delivery, metadata)``. One
that is a single HDF5 or netCDF file is a function in ``hdf5.py``.
"""

import importlib
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.cube import Request, Source
from loglrtr._toolbox.files.products.delivery import Delivery, Opener


class Product(NamedTuple):
    module: str
    #: The names of its images and its metadata, as a pattern. The first group names the scene.
    files: str
    #: What its metadata may be called, with {} for the scene and * for any text; the best first.
    metadata: tuple[str, ...] = ("{}",)


PRODUCTS = (
    Product("sentinel2", r"(T\w{5}_\d{8}T\d{6})_B\w+\.jp2|MTD_MSIL\w\w\.xml", ("MTD_MSIL*.xml",)),
    Product(
        "landsat",
        r"(L[COET]0\d_L\w{3}_\d{6}_\d{8}_\d{8}_02_\w\w)_(MTL\.\w+|(SR_B|B)[1-9]\.TIF)",
        ("{}_MTL.txt", "{}_MTL.xml"),
    ),
    Product(
        "planetscope",
        r"(\w+)_AnalyticMS(_(SR|8b|metadata|harmonized|toar|clip|reproject|file_format))*"
        r"\.(tif|xml)",
        ("{}_AnalyticMS*_metadata*.xml", "{}_AnalyticMS_SR*.tif"),
    ),
    Product(
        "enmap",
        r"((?:ENMAP|DESIS).*L(?:1C|2A).*)-(METADATA\.XML|SPECTRAL_IMAGE(_COG)?"
        r"\.(TIFF?|BSQ|BIL|BIP|JP2|HDR))",
        ("{}-METADATA.XML",),
    ),
    Product(
        "aviris",
        r"((?:ang\d{8}|f\d{6}|AV\d{9})t\w+(?:rfl|refl|corr)\w*)(\.img|\.bin)?(\.hdr)?",
        ("{}.hdr", "{}.*.hdr"),
    ),
    Product(
        "hdf5",
        r"(PRS_L2.*\.he5|(EMIT_L2A_RFL_|PACE_OCI.*L2|AV\d.*RFL_ORT).*\.nc"
        r"|(NEON_.*reflectance|.*_(sr|radiance)(_hdf5)?)\.h5)",
    ),
)
#: These are known by their contents. In a folder, only the name tells them from side files.
_ANY_HDF5 = Product("hdf5", r"(.*\.(he5|h5|hdf5|nc4?))")


def _recognise(delivery: Delivery) -> tuple[Product, dict[Path, str]] | None:
    """Return the product nearest to the top, and the scene that each of its files belongs to."""
    for level in delivery.levels():
        for product in (*PRODUCTS, _ANY_HDF5) if delivery.archive else PRODUCTS:
            matches = {file: re.fullmatch(product.files, file.name, re.I) for file in level}
            if scenes := {file: found[1] or "" for file, found in matches.items() if found}:
                return product, scenes
    return None


def open_source(path: Path, request: Request, plain: Opener) -> Source:
    """Open the product at a path. Leave all else to ``plain``, which opens files and folders."""
    delivery = Delivery(path, request, plain)
    found = _recognise(delivery)
    if found is None and delivery.archive is not None:
        held = ", ".join(file.name for file in list(delivery.members)[:5])
        raise InputError(f"{path} is no product that we know. Unpack the archive: it has {held}.")
    if found is None:
        return plain(path, request)
    product, scenes = found
    metadata = {delivery.nearest(file, product.metadata, scene) for file, scene in scenes.items()}
    if len(metadata) > 1:
        listed = ", ".join(sorted(str(file) for file in metadata if file))
        raise InputError(f"{path} holds several products. Give the path of one: {listed}.")
    if (file := metadata.pop()) is not None:
        reader = importlib.import_module(f"{__name__}.{product.module}")
        source = reader.open_product(delivery, file)
        return replace(source, files=(delivery.archive,)) if delivery.archive else source
    lack = f"The metadata of {path} is missing: {product.metadata[0].format(max(scenes.values()))}."
    if delivery.archive is None:
        try:
            source = plain(path, request)
        except InputError as error:
            lack += f" {error}"
        else:
            warn(f"{lack} Without it, the values may not be reflectance.")
            return source
    raise InputError(f"{lack} Get the whole product again.")
