"""From a solver's image to the output: its grid, its units, and its missing values."""

from dataclasses import dataclass

import numpy as np

from loglrtr._toolbox.calibration.calibrate import Calibrated
from loglrtr._toolbox.calibration.geometry import round_trip, warp
from loglrtr._toolbox.pipeline.gaps import Bands
from loglrtr._toolbox.pipeline.overlap import Window
from loglrtr._types import Array


@dataclass(frozen=True, eq=False)
class Restorer:
    """Takes each iterate of one window to the output."""

    #: The position on the working grid of each output pixel; None where the two grids are one.
    sources: Array | None
    #: The output's pixels that are missing in every band.
    missing: Array
    #: The HSI's nodata, and for each output pixel the position in the HSI.
    holes: Array
    in_hsi: Array | None
    bands: Array
    scale: float
    #: The least value that the output may have.
    floor: float
    #: The MSI on the working grid, and its detail that the output would lack, if any.
    msi: Array
    lost: Array | None

    @classmethod
    def of(
        cls,
        window: Window,
        bands: Bands,
        pair: Calibrated,
        geometry: str,
        scale: float,
        postprocess: bool,
    ) -> "Restorer":
        """With ``postprocess``, keep the HSI's sign, and the detail that resampling would lose."""
        fitted, grid, placement = pair.fitted, pair.fitted.grid, window.placement
        holes = window.holes & bands.hsi
        sources, in_hsi, valid = None, None, fitted.images.msi_valid
        if grid.to_output is not None:
            in_hsi = grid.to_output.inverse(placement.output_coords())
            sources = grid.from_hsi(in_hsi)
            valid = warp.nearest(valid, sources)
            if geometry == "msi":
                valid = warp.nearest(fitted.native.msi_valid, placement.output_coords())
        elif holes.any():
            in_hsi = (placement.output_coords() - (grid.ratio - 1) / 2) / grid.ratio
        missing = ~valid if window.off_hsi is None else ~valid | window.off_hsi
        floor = 0.0 if postprocess and not np.any(window.hsi[..., bands.hsi] < 0) else -np.inf
        lost = None
        if postprocess and sources is not None and geometry == "msi":
            lost = round_trip.lost(
                pair.native, pair.noise_std[1], grid, placement.output_coords(), sources
            )
            if pair.detail_gain is not None:
                lost *= warp.linear(np.minimum(pair.detail_gain, 1), sources)
        return cls(sources, missing, holes, in_hsi, bands.hsi, scale, floor, pair.msi, lost)

    def image(self, image: Array, dtype: type) -> Array:
        """Return the output's values. ``image`` may be overwritten."""
        if self.sources is not None:
            solved, image = image, warp.resample(image, self.sources)
            if self.lost is not None:
                image += self.lost @ round_trip.spectra(self.msi, solved).astype(np.float32)
        data: Array = np.ascontiguousarray(image, dtype)
        data *= self.scale
        if self.floor > -np.inf:
            np.maximum(data, self.floor, out=data)
        if not self.bands.all():
            data, good = np.full((*data.shape[:2], len(self.bands)), np.nan, dtype), data
            data[..., self.bands] = good
        data[self.missing] = np.nan
        if self.in_hsi is not None and self.holes.any():
            data[warp.nearest(self.holes, self.in_hsi)] = np.nan
        return data

    def on_output(self, values: Array) -> Array:
        """Move a smooth map of one band from the working grid to the output's."""
        if self.sources is None:
            return values
        return warp.linear(values[..., None], self.sources)[..., 0]

    def error(self, error: Array, data: Array) -> Array:
        """Return an error map on the grid of ``data``, and missing where that is."""
        error = np.multiply(self.on_output(error), self.scale, dtype=data.dtype)
        error[np.isnan(np.fmax.reduce(data, axis=2))] = np.nan
        return error
