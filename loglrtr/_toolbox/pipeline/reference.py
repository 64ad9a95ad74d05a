"""What ``check`` holds results against: one window of the measured pair, in register."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.pyramid import binned
from loglrtr._toolbox.calibration.model import Images
from loglrtr._toolbox.calibration.upsampling import interpolate
from loglrtr._toolbox.files.cube import Cube
from loglrtr._toolbox.pipeline import gaps, quality, run
from loglrtr._toolbox.pipeline.job import Job
from loglrtr._toolbox.pipeline.overlap import Overlap
from loglrtr._toolbox.pipeline.restore import Restorer
from loglrtr._types import Array

#: The window's side in MSI pixels, or in HSI pixels if that is more; and its most values.
_SIDE, _HSI_SIDE, _VALUES = 512, 32, 64e6
#: The side of QNR's blocks in MSI pixels, as is customary, or in HSI pixels if that is more.
_BLOCK, _HSI_BLOCK = 32, 4


def bounded(overlap: Overlap) -> Overlap:
    """Of 5 x 5 windows across a large scene, return the most central with the fewest gaps."""
    side = min(max(_SIDE, _HSI_SIDE * overlap.ratio), np.sqrt(_VALUES / overlap.shape[2]))
    side = max(int(side // overlap.ratio), 1)
    if max(overlap.cells) <= side:
        return overlap
    spans = []
    for cells in overlap.cells:
        starts = dict.fromkeys(max(cells - side, 0) * n // 4 for n in (2, 1, 3, 0, 4))
        spans.append([slice(start, min(start + side, cells)) for start in starts])
    best, most = overlap, -1.0
    for box in product(*spans):
        part = overlap.part((box[0], box[1]))
        window = part.read(part.whole)
        valid = min(np.isfinite(image).any(axis=2).mean() for image in (window.hsi, window.msi))
        if valid > most + 0.05:
            best, most = part, valid
        if most > 0.95:
            break
    return best


@dataclass(frozen=True, eq=False)
class Reference:
    """Its images have the usable bands alone, but for ``cubic``."""

    ratio: int
    bands: gaps.Bands
    srf: Array | None
    #: The window as it was measured, and where its files put the HSI on the MSI.
    images: Images
    nominal: warp.Warp
    #: On the output's grid: the MSI as measured, and the registered HSI upsampled.
    msi: Array
    cubic: Array
    #: For each square of ``ratio`` output pixels: the nearest HSI pixel, and the MSI degraded
    #: by the estimated point spread function at that pixel.
    coarse_hsi: Array
    coarse_msi: Array

    @classmethod
    def of(cls, job: Job) -> "Reference":
        """Calibrate the job's pair, with the warnings that ``fuse`` would give."""
        window, keep = job.overlap.read(job.overlap.whole), job.overlap.keep
        bands, ratio = gaps.usable_bands(window), job.overlap.ratio
        pair = run.calibrated(window, run.Plan(job.user, job.choice, None, bands))
        run.warn(pair.warnings, run.disputed_fraction(pair))
        images, grid = gaps.set_aside(window, bands), pair.fitted.grid
        hsi, operators = pair.fitted.images.hsi, pair.fitted.sensors.operators
        restorer = Restorer.of(window, bands, pair, "msi", 1.0, postprocess=False)
        cubic = restorer.image(interpolate(hsi.astype(np.float32), operators, 3), np.float32)
        output = window.placement.output_coords()
        msi = warp.nearest(_blanked(images.msi, images.msi_valid), output)
        working = warp.coords(output.shape) if restorer.sources is None else restorer.sources
        cells = (binned(working[keep], ratio) - grid.centre) / ratio
        degraded = operators.spatial(grid.resample(images.msi))
        both = _blanked(np.dstack([hsi, degraded]), pair.trusted)
        both = _blanked(warp.nearest(both, cells), warp.within(cells, hsi.shape))
        srf, nominal = job.user.for_bands(*bands).srf, window.placement.nominal
        coarse = np.split(both, [hsi.shape[2]], axis=2)
        return cls(ratio, bands, srf, images, nominal, msi[keep], cubic[keep], *coarse)

    def distortions(self, image: Array) -> dict[str, float]:
        """Return QNR and its parts. UIQI needs one unit, so the MSI is matched to the HSI."""
        known = np.isfinite(self.coarse_msi).all(axis=2)
        low, grey = self.coarse_msi[known], self.coarse_hsi[known].mean(axis=1)
        gain = grey.std() / np.where(np.ptp(low, axis=0) > 0, low.std(axis=0), 1)
        bias = grey.mean() - gain * low.mean(axis=0)
        coarse = np.dstack([self.coarse_hsi, gain * self.coarse_msi + bias])
        fine = np.dstack([image[..., self.bands.hsi], (gain * self.msi + bias).astype(image.dtype)])
        side = max(_BLOCK // self.ratio, _HSI_BLOCK)
        return quality.distortions(coarse, fine, self.ratio, self.coarse_hsi.shape[2], side)

    def degraded(self, ratio: int) -> tuple[Array, Cube, Cube, Array]:
        """Return the truth of Wald's protocol, its HSI and MSI, and that HSI upsampled.

        The MSI lies where the files put it: a registration would have seen the truth.
        """
        hsi, hsi_valid, msi, msi_valid = self.images
        rows, columns = (size - size % ratio for size in hsi_valid.shape)
        hsi, hsi_valid = hsi[:rows, :columns], hsi_valid[:rows, :columns]
        fine = warp.coords((self.ratio * rows, self.ratio * columns))
        where = self.nominal((fine + 0.5) / self.ratio - 0.5)
        msi_valid = warp.within(where, msi.shape) & warp.nearest(msi_valid, where)
        msi = quality.degrade(warp.resample(msi, where), self.ratio)
        low = quality.degrade(hsi, ratio)
        return (
            _blanked(hsi, hsi_valid),
            Cube(_blanked(low, binned(hsi_valid, ratio)[..., 0] > 0.5)),
            Cube(_blanked(msi, binned(msi_valid, self.ratio)[..., 0] > 0.5)),
            quality.cubic(low, hsi.shape),
        )


def _blanked(image: Array, valid: Array) -> Array:
    return np.where(valid[..., None], image, np.nan)
