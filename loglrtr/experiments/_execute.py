"""Executes one notebook with papermill, as a process of its own that can be stopped.

The arguments are the notebook, the name of its executed copy, and its parameters as JSON.
"""

import json
import os
import signal
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import papermill
from traitlets.config import Config


def execute(notebook: Path, executed: Path, parameters: dict[str, Any]) -> None:
    """Talk to the kernel through private files, not TCP, where the system has such sockets."""
    with tempfile.TemporaryDirectory() as folder:
        private = {"transport": "ipc", "ip": f"{folder}/kernel"}
        # Asked politely to stop, a kernel may report the request as an error.
        stop = {"shutdown_kernel": "immediate"}
        config = Config(
            {"KernelManager": private if os.name == "posix" else {}, "NotebookClient": stop}
        )
        papermill.execute_notebook(
            notebook, executed, parameters, progress_bar=False, config=config
        )


def _end_with_parent() -> None:
    """The parent holds our standard input open, until it ends, however it ends."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("it was stopped"))
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        execute(Path(sys.argv[1]), Path(sys.argv[2]), json.loads(sys.argv[3]))
    except papermill.PapermillExecutionError as error:
        sys.exit(f"{error.ename}: {error.evalue}")
