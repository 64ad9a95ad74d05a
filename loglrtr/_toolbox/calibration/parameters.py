"""What the caller has said about the sensors, checked."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._toolbox.calibration import described
from loglrtr._toolbox.calibration.described import Description
from loglrtr._types import Array

#: The corrections, in the order in which they are tried.
CORRECTIONS = (
    "stripes",
    "alignment",
    "parallax",
    "tone",
    "light",
    "chroma",
    "band_blur",
    "highlights",
    "photon_noise",
    "trust",
)


@dataclass(frozen=True, eq=False)
class UserParameters:
    """Parts that are None were not stated."""

    srf: Array | None = None
    kernels: tuple[Array, ...] | None = None
    offset: tuple[float, ...] | None = None
    boundary: str | None = None
    #: Explicit U1 and U2, in place of kernels, offset and boundary.
    matrices: tuple[Array, Array] | None = None
    #: The image whose geometry the result follows.
    geometry: str = "msi"
    #: The corrections that may be tried.
    allowed: frozenset[str] = frozenset(CORRECTIONS)

    @property
    def may_shift(self) -> bool:
        """May the images be read where they really lie, in place of where they are said to?"""
        return self.offset is None and "alignment" in self.allowed

    def for_bands(self, bands: Array, msi_bands: Array) -> "UserParameters":
        """Drop the response's entries for the bands that are left out of either image."""
        if self.srf is None or (bands.all() and msi_bands.all()):
            return self
        whole, kept = self.srf[msi_bands], self.srf[msi_bands][:, bands]
        if np.any(kept.sum(axis=1) <= 0):
            raise InputError("An MSI band sees only bad HSI bands. Leave srf out to estimate it.")
        # The sums of the rows state the MSI's units, which stay what they were.
        return replace(self, srf=kept * (whole.sum(axis=1) / kept.sum(axis=1))[:, None])


def allowed_corrections(skip: str | Collection[str]) -> frozenset[str]:
    """Return the corrections that ``skip`` does not name."""
    names = skip.split(",") if isinstance(skip, str) else skip
    if not isinstance(names, Collection):
        raise InputError(f"skip is {skip!r}: give names of corrections, such as 'tone', or 'all'.")
    spelt = [str(name).strip().replace("-", "_") for name in names]
    skipped = {_checks.choice(name, "skip", (*CORRECTIONS, "all")) for name in spelt if name}
    return frozenset() if "all" in skipped else frozenset(CORRECTIONS) - skipped


def from_description(
    srf: Description | None,
    psf: Description | None,
    offset: object,
    boundary: str | None,
    wavelengths: Array | None,
    bands: tuple[int, int],
) -> UserParameters:
    """Check and resolve the caller's description; ``bands`` counts the HSI's and the MSI's."""
    offsets = None
    if offset is not None:
        offsets = tuple(_checks.number(v, "offset") for v in _checks.several(offset, "offset", 2))
    return UserParameters(
        None if srf is None else described.response(srf, *bands, wavelengths),
        None if psf is None else described.kernels(psf),
        offsets,
        _checks.choice(boundary, "boundary", (None, "wrap", "reflect")),
    )


def from_operators(operators: object, hsi: tuple[int, ...], msi: tuple[int, ...]) -> UserParameters:
    """Check explicit matrices against the shapes of the two images."""
    given = operators if isinstance(operators, list | tuple) else []
    matrices = [_checks.array(u, f"U{n}") for n, u in enumerate(given, 1)]
    target = [(hsi[0], msi[0]), (hsi[1], msi[1]), (msi[2], hsi[2])]
    if [u.shape for u in matrices] != target or not all(np.any(u) for u in matrices):
        raise InputError(
            f"operators has shapes {[u.shape for u in matrices]}. For these images give "
            f"(U1, U2, U3) of shapes {target}, none of them zero."
        )
    srf = described.response(matrices[2], hsi[2], msi[2], None)
    return UserParameters(srf, matrices=(matrices[0], matrices[1]))
