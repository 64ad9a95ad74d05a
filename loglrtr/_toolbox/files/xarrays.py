"""Take an ``xarray.DataArray`` wherever an image is wanted."""

import sys
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from loglrtr._errors import InputError
from loglrtr._toolbox.files.cube import Cube, Source

Other = TypeVar("Other")


def _open(image: object) -> Source | None:
    xarray = sys.modules.get("xarray")  # Whoever has a DataArray has imported it.
    if xarray is not None and isinstance(image, xarray.Dataset):
        raise InputError(f"Give one variable of the Dataset: it has {list(image.data_vars)}.")
    if xarray is not None and isinstance(image, xarray.DataArray):
        from loglrtr._toolbox.files.formats import dataarray

        return dataarray.open_source(image)
    return None


def as_cube(image: Other) -> Cube | Other:
    """Turn a DataArray into a Cube, and return anything else as it is."""
    source = _open(image)
    return image if source is None else source.load()


def as_source(image: Cube | ArrayLike) -> Source:
    """Wrap an array, a Cube or a DataArray. A lazy DataArray is then read by windows."""
    return _open(image) or Source.of(image if isinstance(image, Cube) else np.asanyarray(image))
