"""Reflectance from AVIRIS Classic, AVIRIS-NG and AVIRIS-3, as ENVI files."""

from pathlib import Path

from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.files.products import bands
from loglrtr._toolbox.files.products.delivery import Delivery
from loglrtr._toolbox.files.values import Scaling


def open_product(delivery: Delivery, metadata: Path) -> Source:
    file = metadata  # On disk, the header leads to its data file.
    if delivery.archive is not None:
        found = delivery.nearest(metadata, ("{}", "{}.bin", "{}.img"), metadata.stem)
        file = found or metadata.with_suffix("")
    image = delivery.image(file)
    # Where reflectance is stored as integers, the header does not give their scale.
    return bands.calibrated(image, metadata, Scaling(1e-4), nodata=-9999)
