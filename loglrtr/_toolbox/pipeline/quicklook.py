"""A picture of a job's inputs and output, all on the output's ground."""

from pathlib import Path

import numpy as np

from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.files.atomic import staged
from loglrtr._toolbox.files.cube import Source
from loglrtr._toolbox.pipeline.layout import covering
from loglrtr._toolbox.pipeline.overlap import Overlap
from loglrtr._types import Array

#: The longest side of each picture, in pixels.
_SIDE = 800


def _sampled(source: Source, coords: Array) -> Array:
    """Return the pixel nearest to each place, and NaN off the image. It is read by strips."""
    inside = warp.within(coords, source.shape)
    box = covering(coords[inside], source.shape, margin=1)
    source = source.part(*box)
    index = np.rint(np.where(inside[..., None], coords, 0)).astype(int) - [p.start for p in box]
    rows, columns = np.moveaxis(np.clip(index, 0, np.subtract(source.shape[:2], 1)), -1, 0)
    values = np.full((*inside.shape, source.shape[2]), np.nan, np.float32)
    for top, strip in source.strips():
        here = inside & (rows >= top) & (rows < top + len(strip))
        values[here] = strip[rows[here] - top, columns[here]]
    return values


def save_quicklook(path: Path, overlap: Overlap, image: Source, error: Source | None) -> None:
    """Draw the HSI where its file puts it, the MSI, the fused image and its estimated error."""
    from loglrtr import plots  # Matplotlib is slow to import.

    rows, columns = image.shape[:2]
    step = -(-max(rows, columns) // _SIDE)
    coords = np.moveaxis(np.mgrid[:rows:step, :columns:step], 0, -1).astype(float)
    in_msi = coords + [axis.fine + axis.keep.start for axis in overlap.layout.axes]
    # Two samples across each HSI pixel show all that it has, in far less memory.
    sparse = max(overlap.ratio // (2 * step), 1)
    in_hsi = overlap.layout.nominal.inverse(in_msi[::sparse, ::sparse])
    figure = plots.quicklook(
        _sampled(overlap.hsi, in_hsi),
        _sampled(overlap.msi, in_msi),
        _sampled(image, coords),
        image.meta.wavelengths,
        error=None if error is None else _sampled(error, coords)[..., 0],
    )
    with staged(path) as (draft,):
        figure.savefig(draft)
