"""What a product's metadata says of its bands, and the spectral responses of satellites."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._toolbox.files.formats import raster, stack
from loglrtr._toolbox.files.products.delivery import Delivery
from loglrtr._toolbox.files.responses import Curve, satellite_curves
from loglrtr._toolbox.files.values import Scaling


def calibrated(image: Source, metadata: Path, scaling: Scaling, **fields: Any) -> Source:
    """Scale an image's counts to reflectance, and give it these fields of a Cube."""
    count = len(fields.get("wavelengths", range(image.shape[2])))
    if count != image.shape[2] or np.size(scaling.gain) not in (1, count):
        raise InputError(f"{metadata} does not describe the bands of {image.files[0].name}.")
    if image.meta.data.dtype.kind == "f":
        scaling = Scaling()  # A copy that someone has converted already.
    source = raster.completed(image, Cube(image.meta.data, **fields), scaling, metadata)
    return source.with_meta(srf=fields.get("srf"))


def spectral(curves: Sequence[Curve]) -> dict[str, Any]:
    """Return the fields of a Cube whose bands have these responses."""
    centres = [np.trapezoid(x * y, x) / np.trapezoid(y, x) for x, y in curves]
    widths = [np.ptp(x[y >= y.max() / 2]) for x, y in curves]
    return {"wavelengths": np.array(centres), "fwhm": np.array(widths), "srf": tuple(curves)}


def published(satellite: str, names: Sequence[str]) -> dict[str, Any]:
    """As :func:`spectral`, for a satellite's published responses, if we have them."""
    try:
        return spectral(satellite_curves(satellite, names))
    except InputError as error:
        warn(f"The spectral response will be estimated. {error}")
        return {}


def chosen(delivery: Delivery, held: Collection[str]) -> list[str]:
    """Return the bands that the caller has listed, as the product spells them."""
    spelt = {name.lstrip("B0"): name for name in held}
    listed = delivery.request.variable.upper().split(",") if delivery.request.variable else []
    try:
        return [spelt[name.strip().lstrip("B0")] for name in listed]
    except KeyError as error:
        raise InputError(f"{delivery.path} has {','.join(held)}, but no band {error}.") from None


def joined(delivery: Delivery, files: Sequence[Path]) -> Source:
    """Stack a product's files of one band each."""
    advice = f", or list the bands that you have with {delivery.request.flag('variable')}"
    source = stack.join({str(file): delivery.image(file, advice) for file in files})
    delivery.request.check_size(delivery.path, source.shape, source.meta.data.itemsize)
    return source
