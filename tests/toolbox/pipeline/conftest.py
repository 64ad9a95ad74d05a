"""A known scene on the ground, and its images as GeoTIFF files that rasterio writes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.warp
from rasterio import Affine
from scipy import ndimage

UTM = "EPSG:32633"
#: The scene's own grid, of 10 m, near the edge of its zone.
GRID = Affine(10, 0, 720_000, 0, -10, 5_300_000)
#: The MSI lies this many pixels inside the scene, so that the HSI may see ground around it.
BORDER = 32


@dataclass
class Ground:
    """Writes ``hsi.tif`` and ``msi.tif``, and scores an output by the map coordinates it states."""

    scene: np.ndarray
    folder: Path

    crs = UTM
    msi_grid = GRID * Affine.translation(BORDER, BORDER)

    @property
    def msi_shape(self):
        return self.scene.shape[0] - 2 * BORDER, self.scene.shape[1] - 2 * BORDER

    @property
    def middle(self):
        return GRID * (self.scene.shape[1] / 2, self.scene.shape[0] / 2)

    def error(self, degrees=0.0, metres=(0.0, 0.0)):
        """Return a fault of georeferencing: from where a file puts a pixel to where it lies."""
        return Affine.translation(*metres) * Affine.rotation(degrees, self.middle)

    def centred(self, pixel, shape, crs=UTM):
        """Return the grid with this ``pixel`` whose middle is the scene's."""
        (x,), (y,) = rasterio.warp.transform(UTM, crs, *zip(self.middle))
        return Affine.translation(x, y) * pixel * Affine.translation(-shape[1] / 2, -shape[0] / 2)

    def seen(self, grid, shape, crs=UTM, blur=0.0, error=None):
        """Sample the scene, blurred by so many of its own pixels, at the centres of a grid."""
        rows, columns = np.indices(shape).reshape(2, -1) + 0.5
        where = np.array(rasterio.warp.transform(crs, UTM, *(grid * (columns, rows))))
        columns, rows = ~GRID * (error or Affine.identity()) * where
        bands = ndimage.gaussian_filter(self.scene, (blur, blur, 0)).transpose(2, 0, 1)
        places = rows - 0.5, columns - 0.5
        values = [ndimage.map_coordinates(band, places, mode="reflect") for band in bands]
        return np.stack(values, axis=-1).reshape(*shape, -1)

    def _write(self, name, image, grid, crs, nodata):
        noisy = image + np.random.default_rng(len(image)).normal(0, 0.002, image.shape)
        size = dict(zip(("height", "width", "count"), image.shape, strict=True))
        profile = {"dtype": "float32", "crs": crs, "transform": grid, "nodata": nodata, **size}
        with rasterio.open(self.folder / name, "w", "GTiff", **profile) as out:
            out.write(np.nan_to_num(noisy, nan=nodata or 0).transpose(2, 0, 1))

    def write_hsi(self, pixel, shape, crs=UTM, blur=1.7, error=None, hole=None):
        """Write an HSI on a centred grid. ``hole`` indexes the pixels that are nodata."""
        grid = self.centred(pixel, shape, crs)
        image = self.seen(grid, shape, crs, blur, error)
        if hole is not None:
            image[hole] = np.nan
        self._write("hsi.tif", image, grid, crs, -9999)

    def write_msi(self, grid=msi_grid, cloud=None):
        """Write four broad bands. ``cloud`` is an opacity for each pixel."""
        groups = np.array_split(self.seen(grid, self.msi_shape), 4, axis=2)
        image = np.dstack([group.mean(axis=2) for group in groups])
        if cloud is not None:
            image += cloud[..., None] * (0.9 - image)
        self._write("msi.tif", image, grid, UTM, None)

    @property
    def files(self):
        return [str(self.folder / name) for name in ("hsi.tif", "msi.tif", "out.tif")]

    def read(self, name="out.tif"):
        with rasterio.open(self.folder / name) as opened:
            return opened.read(masked=True).filled(np.nan).transpose(1, 2, 0)

    def truth(self, error=None):
        """Return the scene on the output's grid."""
        with rasterio.open(self.folder / "out.tif") as out:
            return self.seen(out.transform, out.shape, out.crs, error=error)

    def upsampled(self):
        """Return the HSI as GDAL's cubic resampling puts it on the output's grid."""
        with rasterio.open(self.files[0]) as hsi, rasterio.open(self.files[2]) as out:
            image = np.empty((hsi.count, *out.shape), np.float32)
            grid = {"dst_transform": out.transform, "dst_crs": out.crs, "dst_nodata": np.nan}
            cubic = rasterio.warp.Resampling.cubic
            rasterio.warp.reproject(
                rasterio.band(hsi, hsi.indexes), image, resampling=cubic, **grid
            )
        return image.transpose(1, 2, 0)

    @staticmethod
    def psnr(truth, image):
        """In dB, for a peak of 1, over the values that are not missing."""
        return -10 * np.log10(np.nanmean((truth - image) ** 2))


@pytest.fixture
def ground(make_scene, tmp_path):
    """Return a function that lays out a scene for an MSI of so many rows and columns."""

    def make(rows, columns):
        return Ground(make_scene(rows + 2 * BORDER, columns + 2 * BORDER, bands=12), tmp_path)

    return make
