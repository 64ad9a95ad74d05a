"""The arguments that ``fuse`` and ``fuse_files`` share, checked, and a scene fused in one piece."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._toolbox.calibration import described, parameters
from loglrtr._toolbox.calibration.described import Description
from loglrtr._toolbox.files.cube import Cube
from loglrtr._toolbox.pipeline import gaps, run
from loglrtr._toolbox.pipeline.methods import Choice
from loglrtr._toolbox.pipeline.overlap import Overlap
from loglrtr._toolbox.pipeline.result import Callback, Result


@dataclass(frozen=True, eq=False)
class Job:
    """Two images, and all that the caller has said about their fusion."""

    overlap: Overlap
    #: The output's metadata.
    meta: Cube
    user: parameters.UserParameters
    choice: Choice
    scale: float | None

    @classmethod
    def of(
        cls,
        overlap: Overlap,
        dtype: type,
        choice: Choice,
        *,
        srf: Description | None,
        psf: Description | None,
        offset: object,
        boundary: str | None,
        wavelengths: Description | None,
        geometry: str,
        skip: str | Collection[str],
        scale: float | None,
        operators: object = None,
    ) -> "Job":
        """Check the arguments, which are those of :func:`loglrtr.fuse`."""
        geometry = _checks.choice(geometry, "geometry", ("msi", "hsi"))
        allowed, meta = parameters.allowed_corrections(skip), overlap.meta(dtype)
        bands = overlap.hsi.shape[2], overlap.msi.shape[2]
        if wavelengths is not None:
            meta = replace(meta, wavelengths=described.wavelength_list(wavelengths, bands[0]))
        if srf is None and operators is None:
            srf, bad = described.product_response(overlap.msi.meta, meta)
            overlap = replace(overlap, msi=overlap.msi.with_meta(bad_bands=bad))
        if overlap.layout.first is None and (offset is not None or operators is not None):
            raise InputError(
                "offset and operators need parallel grids, the MSI's sides one whole multiple of "
                "the HSI's. Leave them out for these images."
            )
        if operators is None:
            known = parameters.from_description(srf, psf, offset, boundary, meta.wavelengths, bands)
        elif geometry != "msi" or any(v is not None for v in (srf, psf, offset, boundary)):
            raise InputError(
                "operators replaces srf, psf, offset, boundary and geometry. Give one or the other."
            )
        else:
            cells, ratio = overlap.cells, overlap.ratio
            fine = ratio * cells[0], ratio * cells[1], bands[1]
            known = parameters.from_operators(operators, (*cells, bands[0]), fine)
            # Nothing is corrected. But auto still holds back where the images disagree.
            allowed &= {"trust"} if choice.solver.models_errors else set()
        if not choice.solver.models_errors:
            allowed -= {"photon_noise", "parallax"}  # The others stay as they were published.
        return cls(
            replace(overlap, geometry=geometry),
            meta,
            replace(known, geometry=geometry, allowed=allowed),
            choice,
            None if scale is None else _checks.number(scale, "scale", above=0),
        )

    def in_one_piece(self, callback: Callback | None, progress: bool) -> Result:
        """Fuse the whole overlap at once."""
        window = self.overlap.read(self.overlap.whole)
        plan = run.Plan(self.user, self.choice, self.scale, gaps.usable_bands(window))
        pair = run.calibrated(window, plan)
        blur, overlap = pair.fitted.sensors.blur, self.overlap
        # Under a circular blur, which only a simulation has, no ground is lost.
        if blur is not None and blur.boundary != "wrap" and self.user.may_shift:
            overlap = overlap.shifted(pair.fitted.shift)
        if overlap is not self.overlap:
            window = overlap.read(overlap.whole)
            pair = run.calibrated(window, plan)
        run.warn(pair.warnings, run.disputed_fraction(pair))
        result = run.solved(window, plan, pair, self.meta, self.overlap.keep, callback, progress)
        if not pair.warnings:
            run.warn_if_unused(result.fit["fallback"])
        return result
