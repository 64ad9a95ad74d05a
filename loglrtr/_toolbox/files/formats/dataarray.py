"""An ``xarray.DataArray``, read so that it gives what its file would give.

xarray and rioxarray move the attributes that they have applied to ``encoding``. The others stay
through any cut or sum, and may then describe the file and no longer the array.
"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files import reading
from loglrtr._toolbox.files.cube import Request, Source
from loglrtr._toolbox.files.formats import cf, hdf, labelled
from loglrtr._types import Array

if TYPE_CHECKING:
    import xarray

_BAND_ATTRIBUTES = ("scales", "offsets", "long_name", "wavelength", "fwhm", "bbl")
_BAND_FIELDS = ("wavelengths", "bad_bands", "fwhm", "band_names")
_RANGE = ("valid_range", "valid_min", "valid_max")
#: So many values along each axis show whether an array holds whole numbers.
_SAMPLE_SIDE = 32
#: Nearly all packed numbers have 16 bits.
_LARGEST_PACKED = 2**16


def _band_indices(array: "xarray.DataArray") -> Array | None:
    """Return which of its file's bands the array holds. rioxarray numbers them from 1."""
    numbers = np.ravel(array.coords["band"]) if "band" in array.coords else np.empty(0)
    is_numbered = numbers.dtype.kind in "iu" and len(set(numbers[numbers > 0])) == len(numbers) > 0
    return numbers - 1 if is_numbered else None


def _for_bands(attributes: cf.Attributes, indices: Array | None) -> dict[str, Any]:
    """Cut the lists that describe the file's bands as the array has been cut."""
    found = dict(attributes)
    if indices is None:
        return found
    for name in found.keys() & _BAND_ATTRIBUTES:
        listed = cf.numbers({"list": found[name]}, "list")
        listed = np.ravel(found[name]) if listed is None else listed
        if len(listed) > indices.max():
            found[name] = listed[indices]
        elif len(listed) == 1 and name in ("wavelength", "fwhm", "bbl"):
            del found[name]  # The first band's tag.
    return found


def _grid_mapping(array: "xarray.DataArray") -> cf.Attributes:
    said, path = array.encoding | array.attrs, Path(str(array.encoding.get("source")))
    for name in cf.mapping_name(said), "spatial_ref", "crs":
        if name in array.coords:
            return array.coords[name].attrs
    if "grid_mapping" in said and path.is_file():
        with suppress(InputError, KeyError):  # By default, xarray leaves it behind in the Dataset.
            return hdf.contents(path).arrays[cf.mapping_name(said)].attributes
    return {}


def _labelled(array: "xarray.DataArray", indices: Array | None) -> labelled.Labelled:
    attributes, encoding = _for_bands(array.attrs, indices), _for_bands(array.encoding, indices)
    stored = encoding.get("dtype", encoding.get("rasterio_dtype"))
    if "_FillValue" in encoding:
        attributes.pop("data_ignore_value", None)  # Applied, though rioxarray leaves it behind.
    if stored is None and array.dtype.kind == "f" and attributes.keys() & _RANGE:
        warn("The DataArray's valid range is not applied: its values are not those of a file.")
        attributes = {name: value for name, value in attributes.items() if name not in _RANGE}
    attributes |= {name: encoding[name] for name in encoding.keys() & {"_Unsigned", "_FillValue"}}
    return labelled.Labelled(
        array.shape,
        array.dtype,
        lambda index: np.asarray(array.variable[index].values),
        tuple(map(str, array.dims)),
        attributes,
        {
            str(name): labelled.Coordinate(array.dims.index(c.dims[0]), c.values, c.attrs)
            for name, c in array.coords.items()
            if c.ndim == 1
        },
        _grid_mapping(array),
        {
            str(name): _labelled(c.reset_coords(drop=True), None)
            for name, c in array.coords.items()
            if c.ndim == 2
        },
        is_netcdf="dtype" in encoding and "rasterio_dtype" not in encoding,
        stored_type=None if stored is None else np.dtype(str(stored)),
        applied={name: encoding[name] for name in encoding.keys() & cf.PACKING},
    )


def _scaled_once(array: labelled.Labelled) -> labelled.Labelled:
    """Packed numbers are whole. If these are not, they have been resampled or unpacked."""
    axes, (_, _, bands) = labelled.layout(array, None)
    applied = {name: value for name, value in array.applied.items() if np.size(value) in (1, bands)}
    pending = {name: array.attributes[name] for name in array.attributes.keys() & cf.PACKING}
    array, scaling = array._replace(applied=applied), cf.scaling(pending, bands)
    is_packed = array.stored_type is None or array.stored_type.kind != "f"
    if not is_packed or array.dtype.kind != "f" or scaling.is_identity:
        return array
    steps = [1 if n in axes[2:] else size // _SAMPLE_SIDE + 1 for n, size in enumerate(array.shape)]
    sample = array.read(tuple(slice(None, None, step) for step in steps))
    sample = cf.scaling(applied, bands).undo(np.moveaxis(sample, axes[-1], -1))
    if not np.any(sample[np.isfinite(sample)] % 1):
        return array
    is_unpacked = not np.any(np.abs(scaling.undo(sample)) > _LARGEST_PACKED)
    warn(
        f"The DataArray's {' and '.join(sorted(pending))} are {'not ' * is_unpacked}applied, as "
        "the size of its values suggests. To leave no doubt, open it with mask_and_scale=True."
    )
    others = {name: value for name, value in array.attributes.items() if name not in pending}
    return array._replace(attributes=others, applied=applied | pending) if is_unpacked else array


def open_source(array: "xarray.DataArray") -> Source:
    """Open the image. A lazy one is read by windows."""
    indices, path = _band_indices(array), Path(str(array.encoding.get("source")))
    with suppress(AttributeError, RuntimeError):  # rioxarray is not loaded, or finds no such axes.
        if array.rio.crs and not array.coords.keys() & {"x", "y"}:
            array = array.rename({array.rio.y_dim: "y", array.rio.x_dim: "x"})
    source = labelled.open_source(_scaled_once(_labelled(array, indices)))
    if indices is None or "rasterio_dtype" not in array.encoding or not path.is_file():
        return source
    with suppress(InputError, IndexError):
        file, meta = reading.open_source(path, Request()), source.meta
        is_cut = source.shape[:2] != file.shape[:2] and not array.coords.keys() & {"x", "xc"}
        if is_cut and meta.transform is not None and meta.transform == file.meta.transform:
            warn("The DataArray has been cut but has no coordinates, so its grid may be wrong.")
        # rioxarray keeps the tags of the first band alone.
        for name in _BAND_FIELDS:
            if getattr(meta, name) is None and (listed := getattr(file.meta, name)) is not None:
                own: Any = np.array(listed)[indices]
                own = tuple(own.tolist()) if name == "band_names" else own
                source = source.with_meta(**{name: own})
    return source
