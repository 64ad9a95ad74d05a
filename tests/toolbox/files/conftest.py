"""Write images with other people's libraries."""

import warnings

import numpy as np
import pytest
import rasterio


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)


@pytest.fixture(scope="session")
def raster():
    """Write (rows, columns, bands) with GDAL. Attributes in ``then`` are set on the dataset."""

    def write(name, data, driver="GTiff", then=None, **profile):
        data = np.atleast_3d(data)
        grid = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
        size = dict(zip(("height", "width", "count"), data.shape, strict=True))
        with rasterio.open(name, "w", driver, dtype=data.dtype, **size, **grid | profile) as out:
            out.write(data.transpose(2, 0, 1))
            for key, value in (then or {}).items():
                setattr(out, key, value)
        return name

    return write
