"""The exceptions that callers can catch."""


class InputError(ValueError):
    """An input that cannot be used; the message names the cause and the mend."""


class DataUnavailableError(FileNotFoundError):
    """A dataset that is not on this computer; the message says how to get it."""
