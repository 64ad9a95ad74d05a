"""Outputs that appear whole or not at all."""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from loglrtr._errors import InputError


def check_targets(targets: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse outputs that cannot or must not be written, before any work is done."""
    inputs = list(inputs)
    for path in targets:
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise InputError(f"{path} is one of the inputs. Choose another output name.")
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} exists. Choose another name, or replace it with --overwrite "
                "(in Python, overwrite=True)."
            )
        parent = next(folder for folder in path.absolute().parents if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"Cannot write in {parent}. Choose another folder.")


@contextmanager
def staged(*targets: Path) -> Iterator[list[Path]]:
    """Yield scratch paths that replace the targets, all in one folder, once the block succeeds."""
    folder = targets[0].parent
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".loglrtr-", dir=folder) as scratch:
        drafts = [Path(scratch, target.name) for target in targets]
        yield drafts
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    """Write JSON atomically."""
    with staged(path) as (draft,):
        draft.write_text(json.dumps(content, indent=indent) + "\n", "utf-8")
