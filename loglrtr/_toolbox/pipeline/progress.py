"""One progress bar for terminals and notebooks."""

import sys
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

#: Seconds before a bar appears, so that a quick run draws none.
_DELAY = 2


def progress_bar(label: str, total: int | None, wanted: bool = True) -> "tqdm":
    """Return a bar that appears only in a slow run, and never in a log file."""
    with warnings.catch_warnings():
        # Without ipywidgets tqdm warns, then falls back to a text bar that works well.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    if sys.platform == "emscripten":
        tqdm.monitor_interval = 0  # tqdm's monitor is a thread, and a browser can start none.
    hidden = None if wanted else True  # None leaves it to tqdm, which looks for a terminal.
    return tqdm(total=total, desc=label, delay=_DELAY, leave=False, disable=hidden)
