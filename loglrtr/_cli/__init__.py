"""The ``loglrtr`` command."""

import sys
import warnings
from collections.abc import Sequence

from loglrtr._cli import commands
from loglrtr._cli.parser import build_parser
from loglrtr._errors import DataUnavailableError, InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for bad input, 1 for a failure, 130 for an interrupt."""
    arguments = vars(build_parser().parse_args(argv))
    command = getattr(commands, arguments.pop("command"))
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        try:
            command(**arguments)
        except (InputError, DataUnavailableError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except (OSError, MemoryError) as error:
            print(f"error: {error or 'out of memory; try a smaller --tile'}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("Interrupted. Finished tiles and records are kept.", file=sys.stderr)
            return 130
    return 0
