"""EnMAP and DESIS, L1C and L2A, which DLR delivers alike: SPECTRAL_IMAGE and METADATA.XML."""

from pathlib import Path

import numpy as np

from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.files.products import bands
from loglrtr._toolbox.files.products.delivery import Delivery
from loglrtr._toolbox.files.products.metadata import Metadata
from loglrtr._toolbox.files.values import Scaling

_ENDINGS = (".TIF", "_COG.TIF", ".TIFF", "_COG.TIFF", ".BSQ", ".BIL", ".BIP", ".JP2")
#: The mean that the metadata gives for a band with no data, as where water vapour absorbs.
_EMPTY = "-1000000"
_KEYS = "wavelengthCenterOfBand", "FWHMOfBand|wavelengthWidthOfBand", "GainOfBand", "OffsetOfBand"


def open_product(delivery: Delivery, metadata: Path) -> Source:
    about = Metadata.parse(metadata, delivery.text(metadata))
    listed = about.one("bandCharacterisation").element
    centres, fwhm, gain, bias = (
        np.array([Metadata(metadata, band).number(key) for band in listed]) for key in _KEYS
    )
    stem = metadata.name[: -len("METADATA.XML")] + "SPECTRAL_IMAGE"
    files = [file for end in _ENDINGS for file in delivery.find(metadata.parent, stem + end)]
    files = [delivery.path] if delivery.path in files else files
    image = delivery.image(files[0] if files else metadata.with_name(stem + _ENDINGS[0]))
    nodata = next((entry.number() for entry in about.all("backgroundValue")), -32768)
    fields = {"wavelengths": centres, "fwhm": fwhm, "nodata": nodata}
    means = [mean.text() for group in about.all("bandStatistics") for mean in group.all("mean")]
    if len(means) == len(centres) and _EMPTY in means:
        fields["bad_bands"] = np.array(means) == _EMPTY
    return bands.calibrated(image, metadata, Scaling(gain, bias), **fields)
