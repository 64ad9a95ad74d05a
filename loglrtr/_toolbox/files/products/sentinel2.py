"""Sentinel-2 L1C and L2A: a .SAFE folder with a JPEG 2000 file for each band and pixel size."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.files.formats import raster
from loglrtr._toolbox.files.products import bands
from loglrtr._toolbox.files.products.delivery import Delivery
from loglrtr._toolbox.files.products.metadata import Metadata
from loglrtr._toolbox.files.responses import Curve
from loglrtr._toolbox.files.values import Scaling

#: The bands in the order of the metadata's band_id, and the size of their pixels in metres.
_BANDS = {"B01": 60, "B02": 10, "B03": 10, "B04": 10, "B05": 20, "B06": 20, "B07": 20, "B08": 10}
_BANDS |= {"B8A": 20, "B09": 60, "B10": 60, "B11": 20, "B12": 20}
#: From this processing baseline on, the counts have an offset.
_OFFSET_BASELINE = 4


def _files(delivery: Delivery, about: Metadata) -> dict[str, Path]:
    """Return the bands that were asked for, or else all, at the finest pixel size that has them."""
    by_size: dict[int, dict[str, Path]] = defaultdict(dict)
    for entry in about.all("IMAGE_FILE(_2A)?"):
        file = about.path.parent / f"{entry.text()}.jp2"
        found = re.search(rf"_({'|'.join(_BANDS)})(?:_(\d+)m)?$", file.stem)
        if found and (delivery.path == about.path or file.is_relative_to(delivery.path)):
            by_size[int(found[2] or _BANDS[found[1]])][found[1]] = file
    wanted = bands.chosen(delivery, [b for b in _BANDS if any(b in f for f in by_size.values())])
    for _, files in sorted(by_size.items()):
        if set(wanted) <= set(files):
            return {name: files[name] for name in wanted or _BANDS if name in files}
    raise InputError(f"{about.path} does not list the bands of {delivery.path} at one pixel size.")


def _curve(band: Metadata) -> Curve:
    response = band.numbers("VALUES")
    return band.number("MIN") + band.number("STEP") * np.arange(len(response)), response


def open_product(delivery: Delivery, metadata: Path) -> Source:
    about = Metadata.parse(metadata, delivery.text(metadata))
    files = _files(delivery, about)
    ids = [str(list(_BANDS).index(name)) for name in files]
    offsets = {e.element.get("band_id"): e.number() for e in about.all("(BOA|RADIO)_ADD_OFFSET")}
    has_offsets = any(e.number() >= _OFFSET_BASELINE for e in about.all("PROCESSING_BASELINE"))
    if has_offsets and not set(ids) <= set(offsets):
        raise InputError(f"{metadata} lacks the ADD_OFFSET of a band. Get the product again.")
    gain = 1 / about.number("(L2A_)?(BOA_)?QUANTIFICATION_VALUE")
    scaling = Scaling(gain, gain * np.array([offsets.get(n, 0) for n in ids]))
    listed = {e.element.get("bandId"): e for e in about.all("Spectral_Information")}
    if all(n in listed and listed[n].all("VALUES") for n in ids):
        fields = bands.spectral([_curve(listed[n]) for n in ids])
    else:
        fields = bands.published(about.text("SPACECRAFT_NAME"), list(files))
    if set(ids) <= set(listed):
        fields["wavelengths"] = np.array([listed[n].number("CENTRAL") for n in ids])
    # The counts 0 and 65535 stand for no data and for saturation.
    image = raster.with_nodata(bands.joined(delivery, list(files.values())), 0)
    return bands.calibrated(image, metadata, scaling, nodata=65535, band_names=(*files,), **fields)
