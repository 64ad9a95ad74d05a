"""Take an ``xarray.DataArray`` wherever an image is wanted."""

import sys
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from loglrtr._errors import InputError
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._toolbox.files.formats import labelled

if TYPE_CHECKING:
    import xarray

Other = TypeVar("Other")


def _described(array: "xarray.DataArray") -> labelled.Labelled:
    coordinates = {
        str(name): labelled.Coordinate(array.dims.index(c.dims[0]), c.values, c.attrs)
        for name, c in array.coords.items()
        if c.ndim == 1
    }
    name = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    mappings = [array.coords[n].attrs for n in (name, "spatial_ref", "crs") if n in array.coords]
    attributes = dict(array.attrs)
    if "_FillValue" in array.encoding:
        # Already applied, though rioxarray leaves ENVI's own copy of it behind.
        attributes.pop("data_ignore_value", None)
    return labelled.Labelled(
        array.shape,
        array.dtype,
        lambda index: np.asarray(array.variable[index].values),
        tuple(map(str, array.dims)),
        attributes,
        coordinates,
        mappings[0] if mappings else {},
    )


def _open(image: object) -> Source | None:
    xarray = sys.modules.get("xarray")  # Whoever has a DataArray has imported it.
    if xarray is not None and isinstance(image, xarray.Dataset):
        raise InputError(f"Give one variable of the Dataset: it has {list(image.data_vars)}.")
    if xarray is not None and isinstance(image, xarray.DataArray):
        return labelled.open_source(_described(image))
    return None


def as_cube(image: Other) -> Cube | Other:
    """Turn a DataArray into a Cube, and return anything else as it is."""
    source = _open(image)
    return image if source is None else source.load()


def as_source(image: Cube | ArrayLike) -> Source:
    """Wrap an array, a Cube or a DataArray. A lazy DataArray is then read by windows."""
    source = _open(image)
    if source is not None:
        return source
    return Source.of(image if isinstance(image, Cube) else np.asanyarray(image))
