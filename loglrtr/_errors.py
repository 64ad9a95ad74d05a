"""The exceptions that callers can catch, and the warning that they can filter."""

import sys
import warnings


class InputError(ValueError):
    """An input that cannot be used; the message names the cause and what to do."""


class DataUnavailableError(FileNotFoundError):
    """A dataset that is not on this computer; the message says how to get it."""


class LoglrtrWarning(UserWarning):
    """The class of every warning of this package.

    ``warnings.simplefilter("error", loglrtr.LoglrtrWarning)`` makes each one an exception.
    """


def warn(message: str) -> None:
    """Issue a :class:`LoglrtrWarning` from the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("loglrtr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LoglrtrWarning, stacklevel=level)  # noqa: TID251


def warn_deprecated(old: str, new: str, since: str) -> None:
    """Say that a released function, argument or flag has a successor. It must go on working."""
    warn(f"{old} is deprecated since loglrtr {since}. It still works, but use {new}.")
