"""The options of ``auto``."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._types import Array

OPTIONS = "hsi_noise", "msi_noise", "passes", "rank", "weights", "match_hsi", "match_msi", "caution"


@dataclass(frozen=True)
class AutoSettings:
    """An option that is None is chosen from the images."""

    hsi_noise: Array | None = None
    msi_noise: Array | None = None
    passes: int = 1
    rank: int | None = None
    #: Of the kriging's constant, colour and detail; from the tuning scenes.
    weights: tuple[float, ...] = (0.15, 0.8, 0.05)
    match_hsi: bool = True
    match_msi: bool | None = None
    caution: float | None = None
    seed: int = 0

    def in_units(self, hsi: float, msi: Array) -> "AutoSettings":
        """Return the settings for images that are multiplied by these factors."""
        return replace(
            self,
            hsi_noise=None if self.hsi_noise is None else self.hsi_noise * hsi,
            msi_noise=None if self.msi_noise is None else self.msi_noise * msi,
        )


def auto_settings(options: dict[str, Any], bands: int, msi_bands: int) -> AutoSettings:
    """Return checked settings for an HSI of ``bands`` bands and an MSI of ``msi_bands``."""
    s = AutoSettings(**options)
    if s.rank is not None and (np.ndim(s.rank) or _checks.whole(s.rank, "rank", 0) > bands):
        raise InputError(
            f"rank is {s.rank}. For method 'auto' give one number of spectral components, up to "
            f"{bands}; a ring's three ranks go with method 'loglrtr'."
        )
    if s.caution is not None and _checks.number(s.caution, "caution", least=0) > 1:
        raise InputError(f"caution is {s.caution}: give a number from 0 to 1.")
    return AutoSettings(
        _levels(s.hsi_noise, "hsi_noise", bands),
        _levels(s.msi_noise, "msi_noise", msi_bands),
        _checks.whole(s.passes, "passes", 0),
        None if s.rank is None else int(s.rank),
        _checks.not_negative(s.weights, "weights", 3),
        _checks.choice(s.match_hsi, "match_hsi", (True, False)),
        _checks.choice(s.match_msi, "match_msi", (True, False, None)),
        None if s.caution is None else float(s.caution),
        _checks.whole(s.seed, "seed", 0),
    )


def _levels(value: object, name: str, count: int) -> Array | None:
    return None if value is None else np.array(_checks.not_negative(value, name, count))
