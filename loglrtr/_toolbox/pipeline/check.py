"""Compare methods on the user's own pair, which has no ground truth."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from loglrtr import _checks
from loglrtr._errors import InputError, LoglrtrWarning
from loglrtr._toolbox.calibration.described import Description
from loglrtr._toolbox.files import fill, xarrays
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._toolbox.pipeline import quality
from loglrtr._toolbox.pipeline.fuse import fuse
from loglrtr._toolbox.pipeline.job import Job
from loglrtr._toolbox.pipeline.methods import DEFAULT, OPTIONS, Choice
from loglrtr._toolbox.pipeline.overlap import Overlap
from loglrtr._toolbox.pipeline.reference import Reference, bounded
from loglrtr._types import Array, Box

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Wald's protocol leaves the HSI this many pixels on a side if it can, and half as many at least.
_WALD_SIDE = 16
METHODS = "glp", DEFAULT


@dataclass(frozen=True, eq=False)
class Check:
    """What :func:`check` found."""

    #: For ``"cubic"`` and each method: ``wald_psnr`` (dB), ``wald_sam`` (degrees), ``withheld``
    #: (dB over cubic upsampling), ``d_lambda``, ``d_s`` and ``qnr``. NaN where it cannot be had.
    scores: dict[str, dict[str, float]]
    #: The rows and the columns of the MSI that were used.
    window: Box
    #: In words: the window, the ratio of Wald's protocol, the withheld band, and what is missing.
    notes: tuple[str, ...]
    #: Each result in false colour, with one stretch for all.
    pictures: dict[str, Array]

    def figure(self) -> "Figure":
        """Return the pictures side by side, a pixel of the figure to a pixel of the result."""
        from loglrtr import plots

        return plots.side_by_side(self.pictures)

    def __repr__(self) -> str:
        digits = {"wald_psnr": 2, "wald_sam": 2, "withheld": 2, "d_lambda": 3, "d_s": 3, "qnr": 3}
        rows = [["", "Wald PSNR", "Wald SAM", "Withheld", "D_lambda", "D_s", "QNR"]]
        rows += [["better is", "higher", "lower", "higher", "lower", "lower", "higher"]]
        for name, scores in self.scores.items():
            cells = (f"{scores[key]:.{n}f}".replace("nan", "-") for key, n in digits.items())
            rows.append([name, *cells])
        lines = (f"{row[0]:9}" + "".join(f"{cell:>11}" for cell in row[1:]) for row in rows)
        return "\n".join([*lines, "", *self.notes])


def check(
    hsi: ArrayLike | Cube,
    msi: ArrayLike | Cube,
    *,
    methods: str | Collection[str] = METHODS,
    withhold: int | None = None,
    srf: Description | None = None,
    psf: Description | None = None,
    offset: float | tuple[float, float] | None = None,
    boundary: str | None = None,
    wavelengths: Description | None = None,
    hsi_nodata: float | None = None,
    msi_nodata: float | None = None,
    skip: str | Collection[str] = (),
) -> Check:
    """Score methods and cubic upsampling on a pair with no ground truth. This is ``loglrtr check``.

    The images and the sensors are given as for :func:`fuse`. Of a large scene, one window is used.
    Print the result for a table.

    Parameters
    ----------
    methods
        Methods of :func:`fuse`, each with its default options.
    withhold
        The MSI's band, from 0, to predict from a fusion without it. By default the middle one.
    """
    return check_sources(
        fill.declare(xarrays.as_source(hsi), hsi_nodata, "hsi"),
        fill.declare(xarrays.as_source(msi), msi_nodata, "msi"),
        (hsi_nodata, msi_nodata),
        methods,
        withhold,
        srf=srf,
        psf=psf,
        offset=offset,
        boundary=boundary,
        wavelengths=wavelengths,
        skip=skip,
    )


def check_sources(
    hsi: Source,
    msi: Source,
    nodata: tuple[float | None, float | None],
    methods: str | Collection[str],
    withhold: int | None,
    **given: Any,
) -> Check:
    """Check two images that may still be on disk, and whose ``nodata`` is already applied."""
    from loglrtr import plots  # Matplotlib is slow to import.

    names = methods.split(",") if isinstance(methods, str) else methods
    names = [_checks.choice(name, "methods", ("cubic", *OPTIONS)) for name in names]
    whole = Overlap.of(hsi, msi)
    overlap = bounded(whole)
    for part, value, role in zip(overlap.parts(), nodata, ("hsi", "msi"), strict=True):
        fill.settle(part, value, role)  # It warns of a fill value that nobody declared.
    job_for = partial(Job.of, overlap, np.float32, geometry="msi", scale=None, **given)
    jobs = {name: job_for(choice=Choice.of(name, None, {})) for name in names if name != "cubic"}
    plain = job_for(choice=Choice.of("glp", None, {}))
    if withhold is not None and _checks.whole(withhold, "withhold", 0) >= msi.shape[2]:
        raise InputError(f"withhold is {withhold}: give an MSI band from 0 to {msi.shape[2] - 1}.")
    reference = Reference.of(plain)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LoglrtrWarning)  # The reference has given them once.
        withheld, on_withheld = _withheld(jobs, reference, withhold)
        wald, on_wald = _wald(jobs, reference, given["skip"])
        bands = plots.display_bands(reference.cubic, plain.meta.wavelengths)
        scores, shown = {}, {}
        for name in "cubic", *jobs:
            image = jobs[name].in_one_piece(None, False).image if name in jobs else reference.cubic
            scores[name] = wald[name] | {"withheld": withheld[name]} | reference.distortions(image)
            shown[name] = image[..., bands]
    every = np.vstack(list(shown.values()))
    pictures = {name: plots.false_colour(x, range(3), like=every) for name, x in shown.items()}
    rows, columns = window = overlap.output
    notes = [
        f"Rows {rows.start} to {rows.stop - 1} and columns {columns.start} to {columns.stop - 1} "
        f"of the MSI: {'all' if overlap.shape == whole.shape else 'a part'} of the overlap.",
        on_wald,
        on_withheld,
    ]
    if np.isnan(scores["cubic"]["qnr"]):
        notes.append("No D_lambda, D_s or QNR: no block of the pair is large enough and gap-free.")
    return Check(scores, window, tuple(notes), pictures)


def _wald(
    jobs: dict[str, Job], reference: Reference, skip: str | Collection[str]
) -> tuple[dict[str, dict[str, float]], str]:
    """Degrade both images, fuse them, and score each result against the measured HSI."""
    missing = {name: {"wald_psnr": np.nan, "wald_sam": np.nan} for name in ("cubic", *jobs)}
    side = min(reference.images.hsi.shape[:2])
    if side < _WALD_SIDE:
        return missing, f"No Wald's protocol: it needs {_WALD_SIDE} HSI pixels on each side."
    ratio = max(min(side // _WALD_SIDE, reference.ratio), 2)
    truth, hsi, msi, cubic = reference.degraded(ratio)
    given: dict[str, Any] = {"srf": reference.srf, "skip": skip, "progress": False}
    try:
        images = {name: fuse(hsi, msi, method=name, geometry="hsi", **given).image for name in jobs}
    except InputError as error:
        return missing, f"No Wald's protocol: the degraded pair cannot be fused. {error}"
    for image in images.values():
        truth = np.where(np.isnan(image), np.nan, truth)
    scores = {
        name: {f"wald_{key}": value for key, value in quality.against(truth, image).items()}
        for name, image in {"cubic": cubic, **images}.items()
    }
    return scores, f"Wald's protocol is at ratio {ratio}."


def _withheld(
    jobs: dict[str, Job], reference: Reference, band: int | None
) -> tuple[dict[str, float], str]:
    """Fuse without one MSI band, predict it from each result, and score the high-pass of that."""
    missing, usable = dict.fromkeys(("cubic", *jobs), np.nan), np.flatnonzero(reference.bands.msi)
    if len(usable) < 2:
        return missing, "No withheld band: the MSI has only one."
    band = int(usable[len(usable) // 2]) if band is None else band
    if band not in usable:
        raise InputError(f"MSI band {band} is bad or empty. Withhold one of {usable.tolist()}.")
    index, others = int(np.searchsorted(usable, band)), reference.bands.msi.copy()
    others[band] = False
    weights = quality.band_weights(reference.coarse_hsi, reference.coarse_msi[..., index])

    def error(image: Array) -> Array:
        return (
            image[..., reference.bands.hsi] @ weights.astype(image.dtype)
            - reference.msi[..., index]
        )

    errors = {"cubic": error(reference.cubic)}
    for name, job in jobs.items():
        msi = job.overlap.msi.with_meta(bad_bands=~others)
        without = replace(job, overlap=replace(job.overlap, msi=msi))
        errors[name] = error(without.in_one_piece(None, False).image)
    squares = quality.high_pass_errors(errors, reference.ratio)
    if not all(square > 0 for square in squares.values()):
        return missing, "No withheld band: the pair has no detail away from its edges and gaps."
    gains = {name: float(10 * np.log10(squares["cubic"] / squares[name])) for name in squares}
    return gains, f"The withheld band is the MSI's band {band}, counted from 0."
