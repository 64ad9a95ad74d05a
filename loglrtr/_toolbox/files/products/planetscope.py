"""PlanetScope's analytic scenes: one GeoTIFF of four or eight bands, and an XML file."""

from pathlib import Path

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.files.products import bands
from loglrtr._toolbox.files.products.delivery import Delivery
from loglrtr._toolbox.files.products.metadata import Metadata
from loglrtr._toolbox.files.values import Scaling

#: The edges of the bands in nm, by instrument and number of bands.
_SUPERDOVE = (431, 452), (465, 515), (513, 549), (547, 583)
_SUPERDOVE += (600, 620), (650, 680), (697, 713), (845, 885)  # type: ignore[assignment]
_EDGES = {
    ("PSB.SD", 8): _SUPERDOVE,
    ("PSB.SD", 4): _SUPERDOVE[1::2],
    ("PS2.SD", 4): ((464, 517), (547, 585), (650, 682), (846, 888)),
    ("PS2", 4): ((455, 515), (500, 590), (590, 670), (780, 860)),
}


def open_product(delivery: Delivery, metadata: Path) -> Source:
    file = delivery.path
    if file.suffix.lower() != ".tif":  # Take surface reflectance, and eight bands, if they came.
        stem = metadata.name[: metadata.name.lower().index("_analyticms")] + "_AnalyticMS"
        found = [f for f in delivery.find(metadata.parent, f"{stem}*.tif") if "udm" not in f.name]
        file = metadata.with_name(f"{stem}*.tif")
        file = max(found, key=lambda f: ("_SR" in f.name, "_8b" in f.name), default=file)
    image = delivery.image(file)
    count, scaling = image.shape[2], Scaling(1e-4)
    instrument = "PSB.SD" if count == 8 else ""
    is_radiance = "_SR" not in file.name and "_toar" not in file.name
    if metadata.suffix.lower() == ".xml":
        about = Metadata.parse(metadata, delivery.text(metadata))
        instrument = next((e.text("shortName") for e in about.all("Instrument")), instrument)
        if is_radiance:
            listed = about.all("bandSpecificMetadata")
            scaling = Scaling(np.array([band.number("reflectanceCoefficient") for band in listed]))
    elif is_radiance:
        raise InputError(f"{file} needs its AnalyticMS_metadata.xml beside it. Get that too.")
    edges = _EDGES.get((instrument, count))
    fields = bands.spectral([(np.array(e, float), np.ones(2)) for e in edges]) if edges else {}
    return bands.calibrated(image, metadata, scaling, nodata=0, **fields)
