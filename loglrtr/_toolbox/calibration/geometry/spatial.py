"""Settle the working grid and the blur, from what was stated and what registration found."""

from dataclasses import dataclass, replace

import numpy as np

from loglrtr._toolbox.calibration.described import default_offset
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.grid import Grid
from loglrtr._toolbox.calibration.geometry.initial import Survey
from loglrtr._toolbox.calibration.model import Blur, Images, Placement
from loglrtr._toolbox.calibration.psf import kernel as blur
from loglrtr._toolbox.calibration.psf.kernel import Judge
from loglrtr._toolbox.calibration.stated import Stated
from loglrtr._types import Array

#: The images contradict a statement if their own estimate removes this share of its misfit.
_CONTRADICTION = 0.3
#: They never contradict an offset by less than this, in HSI pixels, or a width by less than
#: this share: the estimates are no finer on real pairs.
_OFFSET_TOLERANCE, _WIDTH_TOLERANCE = 0.04, 0.12
#: Where nothing matched, a blur of this many HSI pixels makes the result a plain enlargement.
_UNMATCHED_WIDTH = 0.28
_LEAST_PIXELS = 36


@dataclass(frozen=True, eq=False)
class Spatial:
    """The pair on its working grid, and the blur there."""

    grid: Grid
    images: Images
    #: The HSI pixels from which to learn about the sensors.
    usable: Array
    blur: Blur
    #: The Gaussian's standard deviation that registration found, in working pixels.
    width: float
    estimated: tuple[str, ...]
    doubts: tuple[str, ...]


def _stretched(kernel: Array, factor: float) -> Array:
    """Return a kernel for pixels that are ``factor`` times finer."""
    if abs(factor - 1) < 0.02:
        return kernel
    reach = np.ceil(len(kernel) * factor / 2 - 0.5)
    edges = np.arange(-reach - 0.5, reach + 1) / factor + len(kernel) / 2
    return np.diff(np.interp(edges, np.arange(len(kernel) + 1), np.append(0, np.cumsum(kernel))))


def _stated_blur(stated: Stated, placement: Placement, moves: bool) -> Blur | None:
    if stated.kernels is None:
        return None
    kernels = tuple(
        _stretched(k, placement.ratio / placement.nominal.ratio) for k in stated.kernels
    )
    offset = tuple(default_offset(placement.ratio, kernel) for kernel in kernels)
    if not moves and placement.mapped:
        offset = tuple(placement.guess.origin.tolist())
    return Blur(kernels, offset if moves or stated.offset is None else stated.offset)


def usable_pixels(images: Images, best: Blur, grid: Grid, msi_shape: tuple[int, ...]) -> Array:
    """Mark the HSI pixels that saw only what the MSI has, if there are enough of those."""
    u1, u2 = best.matrices(images.msi.shape, grid.ratio)
    trusted = images.trusted(u1, u2)
    where = warp.places(trusted.shape) * grid.ratio + best.centre
    if grid.sources is not None:
        where = warp.linear(grid.sources, where)
    inner = trusted & warp.within(where, msi_shape, -2 * grid.ratio)
    return inner if inner.sum() >= max(_LEAST_PIXELS, trusted.sum() / 3) else trusted


def _moved_to(given: Blur, centre: Array) -> Blur:
    return replace(given, offset=tuple((given.offset + centre - given.centre).tolist()))


def _spread(given: Blur) -> float:
    """Return the kernels' mean standard deviation."""
    taps = [np.arange(len(kernel)) for kernel in given.kernels]
    variances = [k @ (x - k @ x) ** 2 for k, x in zip(given.kernels, taps, strict=True)]
    return float(np.sqrt(np.abs(np.mean(variances))))


def _offset_doubt(stated: tuple[float, ...], found: Array) -> str:
    return (
        f"The images contradict the stated offset, {stated[0]:g} and {stated[1]:g}: they put the "
        f"first HSI pixel on MSI row {found[0]:.2f}, column {found[1]:.2f}. Correct the offset, "
        "or leave it out to have it estimated."
    )


def _psf_doubt(judge: Judge, given: Blur, best: Blur, misfit: float) -> tuple[str, ...]:
    # The less two images agree, the wider the blur seems.
    tolerance = _WIDTH_TOLERANCE + 2 * misfit
    if abs(_spread(best) - _spread(given)) < tolerance * _spread(best):
        return ()
    if judge.gain(_moved_to(given, best.centre), best) < _CONTRADICTION:
        return ()
    return (
        f"The images contradict the stated psf: its standard deviation is {_spread(given):.2f} "
        f"pixels, and theirs about {_spread(best):.2f}. Correct the psf, or leave it out to have "
        "it estimated.",
    )


def _is_misplaced(judge: Judge, given: Blur, best: Blur) -> bool:
    if np.abs(given.centre - best.centre).max() < _OFFSET_TOLERANCE * judge.ratio:
        return False
    there = blur.gaussian(_spread(best), given.centre)
    return judge.gain(there, best) > _CONTRADICTION


def settle(images: Images, placement: Placement, stated: Stated, survey: Survey) -> Spatial:
    """Lay the working grid, and choose the stated blur or else a Gaussian."""
    found, ratio = survey.registration, placement.ratio
    moves = found.bent or not placement.aligned
    given, actual = _stated_blur(stated, placement, moves), found.warp
    if given is not None and moves and "alignment" not in stated.allowed:
        actual = placement.guess
    if not (survey.matched or moves) and stated.offset is not None:
        actual = replace(actual, origin=np.array(stated.offset))
    own_centre = None if given is None else given.centre
    grid = Grid.lay(placement, actual, found.bent, stated.geometry, images.hsi.shape, own_centre)
    working = grid.images(images)
    width = found.width * ratio / actual.ratio
    if not survey.matched and images.hsi_valid.sum() >= _LEAST_PIXELS:
        width = _UNMATCHED_WIDTH * ratio
    best = blur.gaussian(width, grid.centre)
    usable = usable_pixels(working, best, grid, images.msi.shape)
    chosen, estimated = (best, ("psf", "offset")) if given is None else (given, ())
    result = Spatial(grid, working, usable, chosen, width, estimated, ())
    if survey.matched and usable.sum() >= _LEAST_PIXELS and (given or stated.offset):
        result = _checked(result, best, stated, survey, placement)
    if given is None or moves:
        return result
    return replace(result, grid=Grid.in_place(placement, result.blur.centre, stated.geometry))


def _checked(
    spatial: Spatial, best: Blur, stated: Stated, survey: Survey, placement: Placement
) -> Spatial:
    """Hold a stated blur and offset against ``best``, the Gaussian that the images show."""
    judge, found = Judge.of(spatial.images, spatial.usable, best), survey.registration
    doubts: tuple[str, ...] = ()
    if stated.kernels is not None:
        doubts = _psf_doubt(judge, spatial.blur, best, found.misfit)
    if found.bent or not placement.aligned:
        if stated.offset is not None:
            doubts += ("The stated offset was not used: the images differ by more than a shift.",)
        return replace(spatial, doubts=doubts)
    given = spatial.blur
    if stated.kernels is None and stated.offset is not None:
        given = blur.gaussian(spatial.width, best.centre + stated.offset - found.warp.origin)
    if not _is_misplaced(judge, given, best):
        return replace(spatial, doubts=doubts)
    if stated.offset is not None:
        return replace(spatial, doubts=(*doubts, _offset_doubt(stated.offset, found.warp.origin)))
    if "alignment" not in stated.allowed:
        return replace(spatial, doubts=doubts)
    return replace(
        spatial, blur=_moved_to(given, best.centre), estimated=("offset",), doubts=doubts
    )
