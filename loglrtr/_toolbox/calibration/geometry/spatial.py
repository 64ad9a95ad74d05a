"""Choose the working grid and the blur, from what was stated and what registration found."""

from dataclasses import dataclass, replace

import numpy as np

from loglrtr._toolbox.calibration.described import default_offset
from loglrtr._toolbox.calibration.geometry import warp
from loglrtr._toolbox.calibration.geometry.grid import WorkingGrid
from loglrtr._toolbox.calibration.geometry.initial import InitialFit
from loglrtr._toolbox.calibration.model import Blur, Images, Placement
from loglrtr._toolbox.calibration.parameters import UserParameters
from loglrtr._toolbox.calibration.psf import kernel
from loglrtr._toolbox.calibration.psf.kernel import Criterion
from loglrtr._types import Array

#: The images contradict a statement if their own estimate removes this fraction of its misfit.
_CONTRADICTION = 0.3
#: They never contradict an offset by less than this, in HSI pixels, or a sigma by less than
#: this fraction: the estimates are no finer on real pairs.
_OFFSET_TOLERANCE, _SIGMA_TOLERANCE = 0.04, 0.12
#: Where nothing matched, a blur of this many HSI pixels makes the result plain upsampling.
_UNMATCHED_SIGMA = 0.28
_PIXELS_FOR_PSF = 36


@dataclass(frozen=True, eq=False)
class Spatial:
    """The pair on its working grid, and the blur there."""

    grid: WorkingGrid
    images: Images
    #: The HSI pixels from which to learn about the sensors.
    usable: Array
    blur: Blur
    #: The Gaussian's standard deviation that registration found, in working pixels.
    sigma: float
    estimated: tuple[str, ...]
    warnings: tuple[str, ...]


def _stretched(kernel: Array, factor: float) -> Array:
    """Return a kernel for pixels that are ``factor`` times finer."""
    if abs(factor - 1) < 0.02:
        return kernel
    radius = np.ceil(len(kernel) * factor / 2 - 0.5)
    edges = np.arange(-radius - 0.5, radius + 1) / factor + len(kernel) / 2
    return np.diff(np.interp(edges, np.arange(len(kernel) + 1), np.append(0, np.cumsum(kernel))))


def _stated_blur(user: UserParameters, placement: Placement, moves: bool) -> Blur | None:
    if user.kernels is None:
        return None
    kernels = tuple(_stretched(k, placement.ratio / placement.nominal.ratio) for k in user.kernels)
    offset = tuple(default_offset(placement.ratio, kernel) for kernel in kernels)
    if not moves and placement.mapped:
        offset = tuple(placement.guess.origin.tolist())
    return Blur(kernels, offset if moves or user.offset is None else user.offset)


def _usable(images: Images, best: Blur, grid: WorkingGrid, msi_shape: tuple[int, ...]) -> Array:
    """Mark the HSI pixels that cover only what the MSI has, if there are enough of those."""
    u1, u2 = best.matrices(images.msi.shape, grid.ratio)
    trusted = images.trusted(u1, u2)
    where = warp.coords(trusted.shape) * grid.ratio + best.centre
    if grid.sources is not None:
        where = warp.linear(grid.sources, where)
    inner = trusted & warp.within(where, msi_shape, -2 * grid.ratio)
    return inner if inner.sum() >= max(_PIXELS_FOR_PSF, trusted.sum() / 3) else trusted


def _moved_to(given: Blur, centre: Array) -> Blur:
    return replace(given, offset=tuple((given.offset + centre - given.centre).tolist()))


def _sigma(given: Blur) -> float:
    """Return the kernels' mean standard deviation."""
    taps = [np.arange(len(kernel)) for kernel in given.kernels]
    variances = [k @ (x - k @ x) ** 2 for k, x in zip(given.kernels, taps, strict=True)]
    return float(np.sqrt(np.abs(np.mean(variances))))


def _offset_warning(user: tuple[float, ...], found: Array) -> str:
    return (
        f"The images contradict the stated offset, {user[0]:g} and {user[1]:g}: they put the "
        f"first HSI pixel on MSI row {found[0]:.2f}, column {found[1]:.2f}. Correct the offset, "
        "or leave it out to have it estimated."
    )


def _psf_warning(criterion: Criterion, given: Blur, best: Blur, misfit: float) -> tuple[str, ...]:
    # The less two images agree, the wider the blur seems.
    tolerance = _SIGMA_TOLERANCE + 2 * misfit
    if abs(_sigma(best) - _sigma(given)) < tolerance * _sigma(best):
        return ()
    if criterion.gain(_moved_to(given, best.centre), best) < _CONTRADICTION:
        return ()
    return (
        f"The images contradict the stated psf: its standard deviation is {_sigma(given):.2f} "
        f"pixels, and theirs about {_sigma(best):.2f}. Correct the psf, or leave it out to have "
        "it estimated.",
    )


def _is_misplaced(criterion: Criterion, given: Blur, best: Blur) -> bool:
    if np.abs(given.centre - best.centre).max() < _OFFSET_TOLERANCE * criterion.ratio:
        return False
    there = kernel.gaussian(_sigma(best), given.centre)
    return criterion.gain(there, best) > _CONTRADICTION


def choose(
    images: Images, placement: Placement, user: UserParameters, first: InitialFit
) -> Spatial:
    """Lay the working grid, and choose the stated blur or else a Gaussian."""
    found, ratio = first.registration, placement.ratio
    moves = found.deformed or not placement.aligned
    given, actual = _stated_blur(user, placement, moves), found.warp
    if given is not None and moves and "alignment" not in user.allowed:
        actual = placement.guess
    if not (first.matched or moves) and user.offset is not None:
        actual = replace(actual, origin=np.array(user.offset))
    own_centre = None if given is None else given.centre
    shape = images.hsi.shape
    grid = WorkingGrid.lay(placement, actual, found.deformed, user.geometry, shape, own_centre)
    working = grid.images(images)
    sigma = found.sigma * ratio / actual.ratio
    if not first.matched and images.hsi_valid.sum() >= _PIXELS_FOR_PSF:
        sigma = _UNMATCHED_SIGMA * ratio
    best = kernel.gaussian(sigma, grid.centre)
    usable = _usable(working, best, grid, images.msi.shape)
    chosen, estimated = (best, ("psf", "offset")) if given is None else (given, ())
    result = Spatial(grid, working, usable, chosen, sigma, estimated, ())
    if first.matched and usable.sum() >= _PIXELS_FOR_PSF and (given or user.offset):
        result = _checked(result, best, user, first, placement)
    if given is None or moves:
        return result
    return replace(result, grid=WorkingGrid.in_place(placement, result.blur.centre, user.geometry))


def _checked(
    spatial: Spatial, best: Blur, user: UserParameters, first: InitialFit, placement: Placement
) -> Spatial:
    """Hold a stated blur and offset against ``best``, the Gaussian that the images show."""
    criterion, found = Criterion.of(spatial.images, spatial.usable, best), first.registration
    warnings: tuple[str, ...] = ()
    if user.kernels is not None:
        warnings = _psf_warning(criterion, spatial.blur, best, found.misfit)
    if found.deformed or not placement.aligned:
        if user.offset is not None:
            warnings += ("The stated offset was not used: the images differ by more than a shift.",)
        return replace(spatial, warnings=warnings)
    given = spatial.blur
    if user.kernels is None and user.offset is not None:
        given = kernel.gaussian(spatial.sigma, best.centre + user.offset - found.warp.origin)
    if not _is_misplaced(criterion, given, best):
        return replace(spatial, warnings=warnings)
    if user.offset is not None:
        warnings += (_offset_warning(user.offset, found.warp.origin),)
    if not user.may_shift:
        return replace(spatial, warnings=warnings)
    return replace(
        spatial, blur=_moved_to(given, best.centre), estimated=("offset",), warnings=warnings
    )
