"""Fuse two images that fit in memory."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._toolbox.calibration.described import Description
from loglrtr._toolbox.files import fill, xarrays
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._toolbox.pipeline.job import Job
from loglrtr._toolbox.pipeline.methods import Choice
from loglrtr._toolbox.pipeline.overlap import Overlap
from loglrtr._toolbox.pipeline.result import Callback, Result
from loglrtr._types import Array


def fuse(
    hsi: ArrayLike | Cube,
    msi: ArrayLike | Cube,
    *,
    srf: Description | None = None,
    psf: Description | None = None,
    offset: float | tuple[float, float] | None = None,
    boundary: str | None = None,
    wavelengths: Description | None = None,
    operators: tuple[Array, Array, Array] | None = None,
    hsi_nodata: float | None = None,
    msi_nodata: float | None = None,
    geometry: str = "msi",
    skip: str | Collection[str] = (),
    method: str | None = None,
    preset: str | None = None,
    scale: float | None = None,
    seed: int = 0,
    callback: Callback | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Fuse a low-resolution hyperspectral image with a high-resolution multispectral one.

    Parameters
    ----------
    hsi, msi
        Arrays of shape ``(rows, columns, bands)``, finite, that show the same ground
        at any ratio. Or :class:`Cube` objects, as :func:`read` gives, or xarray's
        DataArrays: then NaN is nodata, and the images are aligned and cut to their overlap.
    srf
        The MSI's spectral response: a name such as ``"nikon-d700"``, ``"ikonos"``,
        ``"sentinel-2"`` or ``"landsat-8"``, a file, or an array of MSI bands by HSI bands.
        If None, it is the MSI's own :attr:`Cube.srf`, or else estimated. A gain and bias are
        fitted if the images' units differ.
    psf
        The HSI's blur, in MSI pixels: ``"gaussian:TAPS:SIGMA"``, ``"box:TAPS"``, a file,
        or a 1-D or separable 2-D array. Estimated, together with the offset, if None.
    offset
        The MSI pixel, from 0, on which the first HSI pixel is centred; one number, or one
        for rows and one for columns. By default what the georeferencing says, or else
        ``(ratio - 1) // 2`` (half a pixel more for an even kernel at an even ratio),
        unless the images clearly show another.
    boundary
        ``"wrap"`` or ``"reflect"``: what the blur finds beyond the image's edge. By
        default, whichever makes the two images agree better.
    wavelengths
        The HSI's band centres in nm or micrometres, a file of them, or ``"FIRST:LAST"``.
        Needed to resample a response, unless the cube carries them.
    operators
        Explicit ``(U1, U2, U3)``, in place of the five arguments above. They are used as
        given, and the images are not corrected.
    hsi_nodata, msi_nodata
        A fill value that the image does not declare, as for :func:`read`; NaN for none.
    geometry
        Where the images are not in register: ``"msi"`` puts the ground where the MSI has
        it, and ``"hsi"`` where the HSI has it, so that labels drawn on the HSI still fit.
    skip
        Corrections not to try: any of ``"stripes"``, ``"alignment"``, ``"parallax"``,
        ``"tone"``, ``"light"``, ``"chroma"``, ``"band_blur"``, ``"highlights"``,
        ``"photon_noise"`` and ``"trust"``, or ``"all"``.
    method
        ``"auto"``, the default; ``"loglrtr"``, the paper's model and the default with a
        preset; one of its baselines, ``"fstrd"``, ``"ctrf"`` and ``"cstf"``; or a classic:
        ``"cnmf"``, ``"hysure"`` or ``"glp"``.
    preset
        A row of the paper's Table 1: ``"flowers"``, ``"superballs"``, ``"peppers"``, ``"pavia"``.
    scale
        The solvers see the images divided by this. By default their largest magnitude.
    seed
        Fixes the result.
    callback
        Called with a :class:`Result` after each iteration; returning True stops the run.
    progress
        Show a progress bar, in a terminal or a notebook, once a run has taken two seconds.
    **options
        Options of the method, such as ``rank``, ``lam`` or ``iterations``.

    Examples
    --------
    >>> import loglrtr
    >>> scene = np.random.default_rng(0).random((32, 32, 3)) @ np.eye(3, 31, 10)
    >>> hsi, msi = loglrtr.simulate(scene, ratio=4)
    >>> fuse(hsi, msi, srf="nikon-d700", psf="gaussian:7:2")
    <Result of auto: shape (32, 32, 31), 3 iterations>
    """
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}: give a function of one argument.")
    hsi, msi = xarrays.as_cube(hsi), xarrays.as_cube(msi)
    values = hsi.data if isinstance(hsi, Cube) else hsi
    job = Job.of(
        Overlap.of(*_sources(hsi, msi, hsi_nodata, msi_nodata)),
        np.float32 if getattr(values, "dtype", None) == np.float32 else np.float64,
        Choice.of(method, preset, {**options, "seed": seed}),
        srf=srf,
        psf=psf,
        offset=offset,
        boundary=boundary,
        wavelengths=wavelengths,
        geometry=geometry,
        skip=skip,
        scale=scale,
        operators=operators,
    )
    return job.in_one_piece(callback, progress)


def _sources(
    hsi: ArrayLike | Cube, msi: ArrayLike | Cube, hsi_nodata: float | None, msi_nodata: float | None
) -> tuple[Source, Source]:
    are_bare = not isinstance(hsi, Cube) and not isinstance(msi, Cube)
    if are_bare and hsi_nodata is None and msi_nodata is None:
        hsi, msi = _checks.cube(hsi, "hsi"), _checks.cube(msi, "msi")  # NaN is a mistake here.
    return (
        fill.settle(xarrays.as_source(hsi), hsi_nodata, "hsi"),
        fill.settle(xarrays.as_source(msi), msi_nodata, "msi"),
    )
