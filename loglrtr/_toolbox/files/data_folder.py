"""Where public scenes are kept: the folder that ``LOGLRTR_DATA`` names, then the user's cache."""

import os
from pathlib import Path

from loglrtr._errors import DataUnavailableError


def roots() -> list[Path]:
    """Return the folders to search, the cache last."""
    import pooch  # Slow to import, and most programs load no dataset.

    chosen = os.environ.get("LOGLRTR_DATA")
    return [*([Path(chosen).expanduser()] if chosen else []), Path(pooch.os_cache("loglrtr"))]


def find(relative: str) -> Path | None:
    """Return the file or folder, from its usual place or from the top of a root."""
    places = (root / part for root in roots() for part in (relative, Path(relative).name))
    return next((place for place in places if place.exists()), None)


def unavailable(what: str, relative: str) -> DataUnavailableError:
    """Return the error that says to get ``what``, and where to put it."""
    return DataUnavailableError(
        f"{Path(relative).name} is not on this computer. Get {what}, and put it at "
        f"{roots()[0] / relative} (LOGLRTR_DATA names the data folder)."
    )
