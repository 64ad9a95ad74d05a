"""Products that are one HDF5 or netCDF file, and HDF-EOS grids.

A product's function restates what is peculiar to it by the conventions that ``formats/hdf.py``
reads, and returns the name of its cube. EMIT and AVIRIS follow those conventions already.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files.cube import Request, Source
from loglrtr._toolbox.files.formats import cf, hdf
from loglrtr._toolbox.files.formats.hdf import Contents
from loglrtr._toolbox.files.formats.header import Header
from loglrtr._toolbox.files.formats.labelled import Index, Labelled
from loglrtr._toolbox.files.products.delivery import Delivery
from loglrtr._toolbox.files.products.metadata import Metadata
from loglrtr._toolbox.files.values import Scaling, blank
from loglrtr._types import Array

_PRISMA_PIXEL = 30.0


def _restate(file: Contents, name: str, axes: tuple[str, ...], **attributes: object) -> None:
    array = file.array(name)
    file.arrays[name] = array._replace(names=axes, attributes={**attributes, **array.attributes})


def _place(file: Contents, name: str, transform: tuple[float, ...], crs: str) -> None:
    a, b, c, d, e, f = transform
    mapping = {"crs_wkt": crs, "GeoTransform": (c, a, b, f, d, e)}
    file.arrays[name] = file.arrays[name]._replace(mapping=mapping)


def _degrees(packed: Array) -> Array:
    """HDF-EOS writes an angle as DDDMMMSSS.SS."""
    size = np.abs(packed)
    return np.sign(packed) * (size // 1e6 + size % 1e6 // 1e3 / 60 + size % 1e3 / 3600)


def _eos_grids(file: Contents) -> None:
    """Put the fields of HDF-EOS grids on their maps."""
    about = Metadata.parse(file.path, file.text("HDFEOS INFORMATION/StructMetadata.0"))
    for grid in about.all(r"GRID_\d+"):
        group = f"HDFEOS/GRIDS/{grid.text('GridName')}"
        code = cf.numbers(file.groups.get(group, {}), "epsgcode")
        projection = grid.text("Projection")
        corners = np.array([grid.numbers("UpperLeftPointMtrs"), grid.numbers("LowerRightMtrs")])
        if projection.endswith("GEO"):
            corners, code = _degrees(corners), np.array([4326])
        elif code is None and projection.endswith("UTM"):
            zone = grid.numbers("ZoneCode")
            code = np.where(zone > 0, 32600, 32700) + np.abs(zone)
        size = int(grid.number("YDim")), int(grid.number("XDim"))
        (left, top), (width, height) = corners[0], (corners[1] - corners[0]) / size[::-1]
        for name, array in file.arrays.items():
            if code is not None and name.startswith(f"{group}/") and array.shape[-2:] == size:
                _place(file, name, (width, 0, left, 0, height, top), f"EPSG:{code[0]:.0f}")
                _restate(file, name, ("band", "y", "x")[-len(array.shape) :])


def _prisma(file: Contents) -> str | None:
    """Join the two spectrometers of a Level 2 product, whose bands run backwards and overlap."""
    swaths = [f"HDFEOS/SWATHS/PRS_L2{level}_HCO" for level in "BCD"]
    swath = next((name for name in swaths if name in file.groups), None)
    if swath is None:
        return None
    cubes, lists = [], []
    for half in "Vnir", "Swir":
        cubes.append(file.array(f"{swath}/Data Fields/{half.upper()}_Cube"))
        low, high = (file.numbers(f"L2Scale{half}{end}")[0] for end in ("Min", "Max"))
        centres, fwhm = file.numbers(f"List_Cw_{half}"), file.numbers(f"List_Fwhm_{half}")
        if cubes[-1].shape != (cubes[0].shape[0], len(centres), cubes[0].shape[-1]):
            raise InputError(f"{file.path}: List_Cw_{half} does not fit {half.upper()}_Cube.")
        good = file.groups[""].get(f"List_Cw_{half}_Flags", 1)
        lists.append(np.broadcast_arrays(centres, fwhm, good, (high - low) / 65535, low))
    table = np.hstack(lists)
    order = np.argsort(table[0])[np.count_nonzero(table[0] <= 0) :]  # 0 nm marks an unused band.
    centres, fwhm, good, gain, bias = table[:, order]

    def read(index: Index) -> Array:
        halves = (cube.read((index[0], slice(None), index[1])).swapaxes(1, 2) for cube in cubes)
        counts = np.dstack([blank(half, half.max(axis=2, keepdims=True) == 0) for half in halves])
        return Scaling(gain, bias).apply(counts[..., order])

    name, shape = f"{swath}/Data Fields/VNIR_SWIR", (*cubes[0].shape[::2], len(order))
    said = {"wavelength": centres, "fwhm": fwhm, "bbl": good}
    file.arrays[name] = Labelled(shape, np.dtype("f4"), read, ("y", "x", "band"), said, {}, {})
    if "L2D" in swath:
        x, y = (file.numbers(f"Product_ULcorner_{axis}")[0] for axis in ("easting", "northing"))
        side, code = _PRISMA_PIXEL, file.numbers("Epsg_Code")[0]
        _place(file, name, (side, 0, x - side / 2, 0, -side, y + side / 2), f"EPSG:{code:.0f}")
    return name


def _neon(file: Contents) -> str | None:
    groups = [name for name in file.groups if name.endswith("/Reflectance/Metadata")]
    if len(groups) != 1:
        return None
    about, group = groups[0], groups[0].removesuffix("/Metadata")
    name, centres = f"{group}/Reflectance_Data", file.array(f"{about}/Spectral_Data/Wavelength")
    attributes, nm = dict(file.array(name).attributes), centres.read(())
    gain, good = 1 / file.numbers("Scale_Factor", attributes), np.ones(len(nm), bool)
    del attributes["Scale_Factor"]  # A divisor, unlike CF's.
    for n in 1, 2:  # Water vapour absorbs in these windows.
        if (edges := cf.numbers(file.groups[group], f"bandwindow{n}nanometers")) is not None:
            good &= (nm < edges[0]) | (nm > edges[-1])
    file.arrays[name] = file.arrays[name]._replace(attributes=attributes)
    _restate(file, name, ("y", "x", "band"), scale_factor=gain, bbl=good)
    grid = Header(file.path, {"map info": file.text(f"{about}/Coordinate_System/Map_Info")}).grid()
    if grid.transform is not None:
        _place(file, name, grid.transform, file.text(f"{about}/Coordinate_System/EPSG Code"))
    return name


def _tanager(file: Contents) -> str | None:
    for field in "surface_reflectance", "toa_radiance":
        for name in (f"HDFEOS/{kind}/HYP/Data Fields/{field}" for kind in ("GRIDS", "SWATHS")):
            if name in file.arrays:
                _restate(file, name, ("band", "y", "x"), _FillValue=-9999)
                return name
    return None


def _pace(file: Contents) -> str | None:
    """Surface reflectance, or else the ocean's remote-sensing reflectance."""
    return next((n for v in ("rhos", "Rrs") if (n := f"geophysical_data/{v}") in file.arrays), None)


def _open(file: Contents, request: Request) -> Source:
    try:
        _eos_grids(file)
    except InputError:  # Any other file opens without its map, and with a warning.
        if "HDFEOS/GRIDS/HYP" in file.groups:
            raise
    cube = _prisma(file) or _neon(file) or _tanager(file) or _pace(file)
    source = hdf.open_variable(file, replace(request, variable=request.variable or cube))
    is_product = cube is not None or cf.text(file.groups[""], "instrument") == "EMIT"
    is_placed = source.meta.transform is not None or source.meta.geolocation is not None
    if is_product and request.variable is None and not is_placed:
        raise InputError(
            f"{file.path} lacks its map, or the latitude and longitude of its pixels. Get the "
            f"product again. To read it as it is, name its cube with {request.flag('variable')}."
        )
    return source


def open_source(path: Path, request: Request) -> Source:
    return _open(hdf.contents(path), request)


def open_product(delivery: Delivery, path: Path) -> Source:
    copy = delivery.random_access(path) if delivery.archive else None
    return _open(hdf.contents(path, copy), delivery.request)
