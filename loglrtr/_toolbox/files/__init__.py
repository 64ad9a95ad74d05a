"""Reading and writing images and tables.

``reading`` and ``writing`` choose a format, and each format has a module. All of them speak in
the terms of ``cube``. Nothing here imports rasterio, tifffile, h5py or xarray until it is needed.
"""

from loglrtr._toolbox.files.cube import Cube, as_path, existing
from loglrtr._toolbox.files.reading import open_source, read
from loglrtr._toolbox.files.writing import drafted, output_files, reserve, write

__all__ = [
    "Cube",
    "as_path",
    "drafted",
    "existing",
    "open_source",
    "output_files",
    "read",
    "reserve",
    "write",
]
