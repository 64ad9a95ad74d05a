"""The ``loglrtr`` command. Nothing slow is imported until Ctrl-C can be handled."""

import errno
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from loglrtr._errors import DataUnavailableError, InputError

_BAD_INPUT, _FAILED, _INTERRUPTED = 2, 1, 130
_INTERRUPTION = "Interrupted. Finished tiles and records are kept."


def _leave_at_once(*_: object) -> None:
    os.write(2, f"{_INTERRUPTION}\n".encode())
    os._exit(_INTERRUPTED)


def _unwind(*_: object) -> None:
    """Let the first Ctrl-C tidy up. A second does not wait for that."""
    signal.signal(signal.SIGINT, _leave_at_once)
    raise KeyboardInterrupt


@contextmanager
def _on_interrupt(handler: Callable[..., None], is_program: bool) -> Iterator[None]:
    """Handle Ctrl-C in a block, if the process is ours and is not meant to ignore it."""
    if not is_program or signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    except Exception:
        # An import or a library may turn the interrupt into an error of its own.
        if signal.getsignal(signal.SIGINT) is not handler:
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, _leave_at_once)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _explained(error: OSError | MemoryError, command: str) -> str:
    if isinstance(error, MemoryError) or error.errno == errno.ENOMEM:
        advice = "a smaller --tile, or fewer --workers" if command == "fuse" else "a smaller image"
        return f"Out of memory. Try {advice}."
    return str(error if error.filename else error.strerror or error)


def _fail(message: object, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for bad input, 1 for a failure, 130 for an interrupt."""
    is_program, name = argv is None, ""
    if is_program and isinstance(sys.stdout, io.TextIOWrapper):
        # A log file on Windows cannot hold every letter of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _on_interrupt(_leave_at_once, is_program):
            from loglrtr._toolbox.cli import commands, parser

            arguments = vars(parser.build_parser().parse_args(argv))
        name = arguments.pop("command")
        with _on_interrupt(_unwind, is_program), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(commands, name)(**arguments)
    except (InputError, DataUnavailableError) as error:
        return _fail(error, _BAD_INPUT)
    except (OSError, MemoryError) as error:
        return _fail(_explained(error, name), _FAILED)
    except KeyboardInterrupt:
        print(_INTERRUPTION, file=sys.stderr)
        return _INTERRUPTED
    return 0
