"""From two files to a third, whole or in tiles."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._toolbox.calibration.described import Description
from loglrtr._toolbox.files import fill, reading, writing
from loglrtr._toolbox.files.cube import MAX_GB, Cube, Request, Source, as_path, existing
from loglrtr._toolbox.pipeline.job import Job
from loglrtr._toolbox.pipeline.methods import Choice
from loglrtr._toolbox.pipeline.overlap import Overlap
from loglrtr._toolbox.pipeline.quicklook import save_quicklook
from loglrtr._toolbox.pipeline.tiled import fuse_tiles
from loglrtr._toolbox.pipeline.tiles import Tiling
from loglrtr._toolbox.pipeline.workers import Pool, pool
from loglrtr._types import PathLike

#: A scene is fused whole up to this many MSI pixels and output values, which take about 2 GB;
#: and up to this side, since U1 and U2 grow with its square.
_WHOLE_PIXELS, _WHOLE_VALUES, _WHOLE_SIDE = 1024**2, 64e6, 2048
#: A tile's side in MSI pixels. It learns its spectra from its own HSI pixels, so at a high
#: ratio it grows, up to twice as large, to have the second number of those on a side.
_TILE, _TILE_HSI = 512, 32
#: With many bands it shrinks, to hold no more values than this.
_TILE_VALUES = 32e6


@dataclass(frozen=True, eq=False)
class Report:
    """What :func:`fuse_files` did."""

    #: The shape of the output.
    shape: tuple[int, int, int]
    #: How many MSI pixels span one HSI pixel, rounded up if that is not a whole number.
    ratio: int
    #: The number of tiles; 1 for a scene that was fused whole.
    tiles: int
    #: How many of those an interrupted run had already finished.
    resumed: int
    #: As :attr:`Result.settings`. What ``auto`` chooses tile by tile stays None. The blur is
    #: that of one varied and clear tile, and a correction's figures are means over the tiles.
    settings: dict[str, Any]
    #: As :attr:`Result.fit`, averaged over the tiles.
    fit: dict[str, float]
    #: Did the files put each HSI pixel on its own square of MSI pixels? If not, the offset and
    #: the blur in ``settings`` are those of the working grid.
    aligned: bool = True


def fuse_files(
    hsi: PathLike,
    msi: PathLike,
    output: PathLike,
    *,
    srf: Description | None = None,
    psf: Description | None = None,
    offset: float | tuple[float, float] | None = None,
    boundary: str | None = None,
    wavelengths: Description | None = None,
    geometry: str = "msi",
    skip: str | Collection[str] = (),
    method: str | None = None,
    preset: str | None = None,
    scale: float | None = None,
    seed: int = 0,
    hsi_variable: str | None = None,
    msi_variable: str | None = None,
    hsi_shape: tuple[int, int] | None = None,
    msi_shape: tuple[int, int] | None = None,
    hsi_nodata: float | None = None,
    msi_nodata: float | None = None,
    max_gb: float = MAX_GB,
    tile: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    quicklook: PathLike | None = None,
    error_map: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Report:
    """Fuse two files of any size into a third, of 32-bit floats. This is ``loglrtr fuse``.

    The sensors and the method are given as for :func:`fuse`, and the variables, shapes,
    nodata and size limit as for :func:`read`.

    Parameters
    ----------
    tile
        The side of a tile in MSI pixels, or 0 never to tile. By default a scene of over
        1024 x 1024 pixels or 64 million values, or with a side of over 2048, is cut into
        tiles of 512: smaller over 120 bands, and up to 1024 at ratios above 16. Small tiles cost
        accuracy.
    scheduler
        The address of a Dask scheduler to send the tiles to. Its workers need loglrtr.
    workers
        How many tiles this computer fuses at once; by default one a core, up to four.
    quicklook
        A PNG or JPEG file for a picture of the inputs, the result and its estimated error.
    error_map
        A file for :attr:`Result.error`, as an image of one band. It needs method ``auto``.
    overwrite
        Replace an existing output. An input is never replaced.
    """
    hsi_file = reading.open_source(hsi, Request.of(hsi_variable, hsi_shape, max_gb, "hsi"))
    msi_file = reading.open_source(msi, Request.of(msi_variable, msi_shape, max_gb, "msi"))
    overlap = Overlap.of(
        fill.declare(hsi_file, hsi_nodata, "hsi"), fill.declare(msi_file, msi_nodata, "msi")
    )
    hsi_part, msi_part = overlap.parts()  # Of a whole satellite tile, the rest is never read.
    fill.settle(hsi_part, hsi_nodata, "hsi")
    fill.settle(msi_part, msi_nodata, "msi")
    job = Job.of(
        overlap,
        np.float32,
        Choice.of(method, preset, {**options, "seed": seed}),
        srf=srf,
        psf=psf,
        offset=offset,
        boundary=boundary,
        wavelengths=wavelengths,
        geometry=geometry,
        skip=skip,
        scale=scale,
    )
    targets = _Targets.of(job, output, error_map, quicklook)
    inputs = [*hsi_file.files, *msi_file.files, *existing(srf, psf, wavelengths)]
    workers = None if workers is None else _checks.whole(workers, "workers")
    folder = targets.output.with_name(targets.output.name + ".tiles")
    tiling = Tiling(job.overlap, _tile_side(job.overlap, tile, scheduler), folder)
    with targets.reserved(job, overwrite, inputs):
        if len(tiling.boxes) == 1 and scheduler is None:
            fused = _whole(job, progress)
        else:
            with pool(scheduler, workers) as threads:
                fused = _in_tiles(job, tiling, threads, progress)
        targets.write(job.overlap, fused, overwrite)
        tiling.clear()
    return replace(fused.report, aligned=overlap.layout.first is not None)


class _Fused(NamedTuple):
    image: Source
    error: Source | None
    report: Report


def _is_large(overlap: Overlap) -> bool:
    rows, columns, bands = overlap.shape
    return rows * columns > _WHOLE_PIXELS or rows * columns * bands > _WHOLE_VALUES


def _tile_side(overlap: Overlap, tile: int | None, scheduler: str | None) -> int:
    longest = max(overlap.shape[:2])
    if tile is not None:
        return _checks.whole(tile, "tile", 0) or 2 * longest
    if _is_large(overlap) or scheduler or longest > _WHOLE_SIDE:
        least = _TILE
        if longest > _TILE:  # A scene that fits in one usual tile is not worth cutting.
            least = min(_TILE, int(np.sqrt(_TILE_VALUES / overlap.shape[2])))
        return int(np.clip(_TILE_HSI * overlap.ratio, least, 2 * _TILE))
    return 2 * longest


def _error_meta(job: Job) -> Cube:
    return replace(job.meta, wavelengths=None, bad_bands=None, fwhm=None, band_names=None)


def _whole(job: Job, progress: bool) -> _Fused:
    result, overlap = job.in_one_piece(None, progress), job.overlap
    error = (
        None if result.error is None else Source.of(replace(_error_meta(job), data=result.error))
    )
    report = Report(overlap.shape, overlap.ratio, 1, 0, result.settings, result.fit)
    return _Fused(Source.of(result.cube), error, report)


def _in_tiles(job: Job, tiling: Tiling, threads: Pool, progress: bool) -> _Fused:
    done, shape = fuse_tiles(job, tiling, threads, progress), job.overlap.shape
    meta = replace(job.meta, bad_bands=None if done.bands.hsi.all() else ~done.bands.hsi)
    error = tiling.mosaic(_error_meta(job), range(shape[2], shape[2] + 1))
    return _Fused(
        tiling.mosaic(meta, range(shape[2])),
        error if job.choice.solver.models_errors else None,
        Report(shape, job.overlap.ratio, len(tiling.boxes), done.resumed, done.settings, done.fit),
    )


@dataclass(frozen=True)
class _Targets:
    """The files to be written."""

    output: Path
    error_map: Path | None
    quicklook: Path | None

    @classmethod
    def of(
        cls, job: Job, output: PathLike, error_map: PathLike | None, quicklook: PathLike | None
    ) -> "_Targets":
        image = as_path(output)
        error, picture = (None if p is None else as_path(p) for p in (error_map, quicklook))
        if picture is not None:
            _checks.choice(picture.suffix, "The quick look's ending", (".png", ".jpg", ".jpeg"))
        if error is not None and not job.choice.solver.models_errors:
            raise InputError(
                f"Method {job.choice.name!r} does not estimate its error. Leave the error map "
                "out, or use method 'auto'."
            )
        # Two ENVI files of one stem would share their header, whatever their endings.
        if error is not None and error.resolve().with_suffix("") == image.resolve().with_suffix(""):
            raise InputError(f"{error} is named like the output. Give the error map another name.")
        return cls(image, error, picture)

    def reserved(self, job: Job, overwrite: bool, inputs: list[Path]) -> ExitStack:
        """Check that all can be written, and keep other runs from them until the block ends."""
        shape, extras = job.overlap.shape, [] if self.quicklook is None else [self.quicklook]
        with ExitStack() as stack:
            stack.enter_context(
                writing.reserve(self.output, shape, job.meta, overwrite, inputs, extras)
            )
            if self.error_map is not None:
                one_band = (*shape[:2], 1), _error_meta(job)
                stack.enter_context(writing.reserve(self.error_map, *one_band, overwrite, inputs))
            return stack.pop_all()

    def write(self, overlap: Overlap, fused: _Fused, overwrite: bool) -> None:
        """Replace no file until all are written, so that an old one never describes a new one."""
        with ExitStack() as stack:
            stack.enter_context(writing.drafted(self.output, fused.image, overwrite))
            if self.error_map is not None and fused.error is not None:
                stack.enter_context(writing.drafted(self.error_map, fused.error, overwrite))
            if self.quicklook is not None:
                save_quicklook(self.quicklook, overlap, fused.image, fused.error)
