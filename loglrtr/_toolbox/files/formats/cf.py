"""What the attributes of the CF conventions say: packing, missing values and grid mappings.

Values are masked as the netCDF4 library masks them, and pyproj reads a grid mapping.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from loglrtr._errors import InputError, warn
from loglrtr._toolbox.files.extras import need
from loglrtr._toolbox.files.values import Scaling, matches
from loglrtr._types import Array

Attributes = Mapping[str, Any]

#: CF's names, and those that rioxarray takes over from GDAL and ENVI.
PACKING = ("scale_factor", "add_offset", "scales", "offsets", "reflectance_scale_factor")
FILLS = ("fillvalue", "missingvalue", "nodata", "nodatavals", "dataignorevalue")
#: What netCDF leaves in cells that were never written. Its guide exempts bytes.
_UNWRITTEN = {"i2": -(2**15) + 1, "u2": 2**16 - 1, "i4": -(2**31) + 1, "u4": 2**32 - 1}
_UNWRITTEN |= {"i8": -(2**63) + 2, "u8": 2**64 - 2}
_UNWRITTEN_FLOAT = 9.969209968386869e36


def attribute(attributes: Attributes, *names: str) -> Array | None:
    """Return the first of these attributes, whatever its case and separators, as a flat array."""
    plain = {re.sub(r"[\W_]", "", str(key).lower()): value for key, value in attributes.items()}
    for name in names:
        if plain.get(name) is not None and np.size(value := np.array(plain[name], ndmin=1)):
            return np.char.decode(value, errors="replace") if value.dtype.kind == "S" else value
    return None


def text(attributes: Attributes, *names: str) -> str | None:
    """Return an attribute as text."""
    value = attribute(attributes, *names)
    if value is None:
        return None
    first = value.flat[0]
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def numbers(attributes: Attributes, *names: str) -> Array | None:
    """Return an attribute as floats, even if it is a list in a text."""
    value = attribute(attributes, *names)
    if value is None or value.dtype.kind in "biuf":
        return None if value is None else value.ravel().astype(float)
    try:
        return np.array(re.sub(r"[{}\[\](),]", " ", " ".join(map(str, value.flat))).split(), float)
    except ValueError:
        return None


def scaling(attributes: Attributes, bands: int) -> Scaling:
    """Read the packing by its exact names: under others, some products mean a divisor."""
    exact = {name: value for name, value in attributes.items() if name in PACKING}
    for name in attributes.keys() - exact.keys():
        if re.fullmatch("scale[ _]?factor", str(name), re.I):
            warn(f"{name!r} is not applied, since it may multiply or divide.")
    names = ("scales", "scalefactor"), ("offsets", "addoffset"), ("reflectancescalefactor",)
    gain, bias, divisor = found = [numbers(exact, *either) for either in names]
    if any(values is not None and len(values) not in (1, bands) for values in found):
        raise InputError(f"The scale factors do not fit the {bands} bands. Correct or drop them.")
    return Scaling.of(gain, bias, divisor)


def stored_type(attributes: Attributes, dtype: np.dtype) -> np.dtype:
    """Return the type that is meant. Classic netCDF keeps unsigned integers in signed ones."""
    is_unsigned = dtype.kind == "i" and str(text(attributes, "unsigned")).lower() == "true"
    return np.dtype(f"u{dtype.itemsize}") if is_unsigned else dtype.newbyteorder("=")


def _as_stored(values: Array, attributes: Attributes, dtype: np.dtype) -> Array:
    """Wrap the negative numbers that stand for large unsigned ones."""
    is_wrapped = dtype.kind == "i" and stored_type(attributes, dtype).kind == "u"
    return values % 2.0 ** (8 * dtype.itemsize) if is_wrapped else values


def valid_range(attributes: Attributes, dtype: np.dtype, packing: Scaling) -> Array:
    """Return the lowest and the highest valid stored number."""
    limits, is_float = np.array([-np.inf, np.inf]), False
    for name, ends in ("validmin", [0]), ("validmax", [1]), ("validrange", [0, 1]):
        found = numbers(attributes, name)
        if found is not None and len(found) == len(ends):
            limits[ends] = _as_stored(found, attributes, dtype)
            is_float = np.asarray(attribute(attributes, name)).dtype.kind == "f"
    if dtype.kind not in "iu":
        with np.errstate(over="ignore"):
            return limits.astype(dtype)
    # Against CF's rule, many files give the range of the unpacked values, in their type.
    if is_float and np.size(packing.gain) == np.size(packing.bias) == 1:
        packed, room = np.sort(packing.undo(limits)), 2.0 ** (8 * dtype.itemsize)
        if np.all(np.isinf(limits) | (np.abs(packed) < room)):
            return packed
    return limits


def missing(
    stored: Array, attributes: Attributes, dtype: np.dtype, packing: Scaling, is_netcdf: bool
) -> Array:
    """Mark the numbers, stored as ``dtype``, that are fill values or outside the valid range."""
    low, high = valid_range(attributes, dtype, packing)
    found = (stored < low) | (stored > high)
    if dtype.kind == "f":
        found |= matches(stored, _UNWRITTEN_FLOAT)
    elif is_netcdf and "_FillValue" not in attributes and dtype.str[1:] in _UNWRITTEN:
        found |= stored == _UNWRITTEN[dtype.str[1:]]
    for name in FILLS:
        if (markers := numbers(attributes, name)) is not None:
            for marker in np.unique(_as_stored(markers[~np.isnan(markers)], attributes, dtype)):
                found |= matches(stored, marker)
    return found


def crs(mapping: Attributes) -> str | None:
    """Return the CRS of a grid mapping, from its WKT or else from its parameters."""
    named = text(mapping, "crswkt", "spatialref", "epsgcode")
    if named is not None or text(mapping, "gridmappingname") is None:
        return f"EPSG:{named}" if named and named.isdecimal() else named
    pyproj = need("pyproj", "xarray", "A grid mapping with no crs_wkt")
    values = {name: np.squeeze(value).tolist() for name, value in mapping.items()}
    values = {name: v.decode() if isinstance(v, bytes) else v for name, v in values.items()}
    try:
        return pyproj.CRS.from_cf(values).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError) as error:
        warn(f"The CRS is unknown, since the grid mapping is faulty ({error}).")
        return None


def mapping_name(attributes: Attributes) -> str:
    """Return the grid mapping's name; the first of a list such as ``utm: x y geo: lat lon``."""
    return (text(attributes, "gridmapping") or "spatial_ref").split(":")[0].split("/")[-1].strip()
