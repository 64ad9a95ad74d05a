"""Join images of one band each: the files of a folder, the pages of a TIFF, or variables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from loglrtr._errors import InputError
from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.files.formats import gdal
from loglrtr._toolbox.files.values import Scaling
from loglrtr._types import Array

#: Bands share a grid if no corner of one is further than this from the other's, in pixels.
_GRID_TOLERANCE = 0.01


def same_grid(first: Source, other: Source) -> bool:
    """Do two images of one size lie on the same map, or both on none?"""
    a, b = first.meta, other.meta
    if gdal.crs_differ(a.crs, b.crs):
        return False
    if a.transform is None or b.transform is None:
        return a.transform is b.transform
    rows, columns, _ = first.shape
    corners = np.array([[0, columns, 0, columns], [0, 0, rows, rows], [1, 1, 1, 1]])
    own, others = (np.reshape(transform[:6], (2, 3)) for transform in (a.transform, b.transform))
    shift = np.abs((own - others) @ corners).max()
    return bool(shift <= _GRID_TOLERANCE * np.abs(own[:, :2]).max())


def _check_band(name: str, band: Source, first_name: str, first: Source) -> None:
    """Refuse a band that cannot lie on the first."""
    if band.shape != (*first.shape[:2], 1):
        raise InputError(
            f"{name} has shape {band.shape}, but a band must be {first.shape[:2]} and grey. "
            "Leave it out, or resample it."
        )
    if not same_grid(first, band):
        raise InputError(
            f"{name} does not lie on the map grid of {first_name}. Leave it out, or resample it "
            "with gdalwarp."
        )
    depths = [source.meta.data.dtype for source in (first, band) if source.scaling.is_identity]
    if len({dtype.itemsize for dtype in depths if dtype.kind == "u"}) > 1:
        raise InputError(
            f"{name} and {first_name} mix 8-bit and 16-bit values. Save all bands at one depth."
        )


def join(named: Mapping[str, Source]) -> Source:
    """Stack the bands in the order given, each with its own scaling, nodata and wavelength."""
    bands = list(named.values())
    for name, band in named.items():
        _check_band(name, band, next(iter(named)), bands[0])

    def window(rows: slice, columns: slice) -> Array:
        return np.concatenate([band.window(rows, columns) for band in bands], axis=2)

    metas = [band.meta for band in bands]
    centres = [meta.wavelengths for meta in metas if meta.wavelengths is not None]
    widths = [meta.fwhm for meta in metas if meta.fwhm is not None]
    names = tuple(name for meta in metas for name in meta.band_names or ())
    bad = np.array([meta.bad_bands is not None and meta.bad_bands[0] for meta in metas])
    meta = replace(
        metas[0],
        data=np.empty(0, np.result_type(*{meta.data.dtype for meta in metas})),
        wavelengths=np.hstack(centres) if len(centres) == len(bands) else None,
        fwhm=np.hstack(widths) if len(widths) == len(bands) else None,
        band_names=names if len(names) == len(bands) else None,
        nodata=metas[0].nodata if len({meta.nodata for meta in metas}) == 1 else None,
        bad_bands=bad if bad.any() else None,
    )
    files = tuple(dict.fromkeys(file for band in bands for file in band.files))
    scaling = Scaling.of_bands([band.scaling for band in bands])
    return Source((*bands[0].shape[:2], len(bands)), window, meta, files, scaling)
