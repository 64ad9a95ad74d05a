"""Reflectance from AVIRIS Classic, AVIRIS-NG and AVIRIS-3, as ENVI files."""

from pathlib import Path

from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.files.products import bands
from loglrtr._toolbox.files.products.delivery import Delivery
from loglrtr._toolbox.files.values import Scaling


def open_product(delivery: Delivery, metadata: Path) -> Source:
    names = [metadata.stem + ending for ending in ("", ".bin", ".img")]
    files = [file for name in names for file in delivery.find(metadata.parent, name)]
    image = delivery.image(files[0] if files else metadata.with_suffix(""))
    # Where reflectance is stored as integers, the header does not give their scale.
    return bands.calibrated(image, metadata, Scaling(1e-4), nodata=-9999)
