"""Landsat 4 to 9, Collection 2: a GeoTIFF for each band, and an MTL file."""

from pathlib import Path

import numpy as np

from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.files.products import bands
from loglrtr._toolbox.files.products.delivery import Delivery
from loglrtr._toolbox.files.products.metadata import Metadata
from loglrtr._toolbox.files.values import Scaling


def open_product(delivery: Delivery, metadata: Path) -> Source:
    about = Metadata.parse(metadata, delivery.text(metadata))
    # A Level 2 file repeats the names and gains of its Level 1 parent, in other groups.
    contents = about.one("PRODUCT_CONTENTS")
    is_surface = contents.text("PROCESSING_LEVEL").startswith("L2")
    rescaling = about.one(
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS" if is_surface else "LEVEL1_RADIOMETRIC_RESCALING"
    )
    files = {
        f"B{n}": metadata.parent / contents.text(f"FILE_NAME_BAND_{n}")
        for n in range(1, 10)
        if rescaling.all(f"REFLECTANCE_MULT_BAND_{n}") and contents.all(f"FILE_NAME_BAND_{n}")
    }
    given = [name for name, file in files.items() if file.stem == delivery.path.stem]
    if delivery.path.suffix.lower() == ".tif" and not given:
        return delivery.image(delivery.path)  # A thermal band has no reflectance.
    names = bands.chosen(delivery, files) or given
    names = names or [name for name in files if name not in ("B8", "B9")]  # panchromatic, cirrus
    sun = 1 if is_surface else np.sin(np.radians(about.number("SUN_ELEVATION")))
    gain, bias = (
        np.array([rescaling.number(f"REFLECTANCE_{term}_BAND_{name[1:]}") for name in names]) / sun
        for term in ("MULT", "ADD")
    )
    image = bands.joined(delivery, [files[name] for name in names])
    fields = bands.published(about.text("SPACECRAFT_ID").replace("_", "-"), names)
    fields |= {"nodata": 0, "band_names": tuple(names)}
    return bands.calibrated(image, metadata, Scaling(gain, bias), **fields)
