"""Outputs that appear whole or not at all, from one run at a time.

A draft is written in a hidden folder beside its target, under a lock of the same name. A lock
that nobody holds marks the draft of a killed run, which the next write there deletes.
"""

import hashlib
import json
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from loglrtr._errors import InputError
from loglrtr._toolbox.files import locks

_PREFIX = ".loglrtr-"
#: A run that tidies a folder holds each lock for an instant, so a busy one is tried again.
_ATTEMPTS = 5
#: A draft with no lock is from release 0.1. No write takes a day, so an older one is dead.
_DEAD_AFTER_SECONDS = 24 * 3600

_claimed: ContextVar[frozenset[Path]] = ContextVar("claimed", default=frozenset())


class _DraftError(OSError):
    """A draft could not be written. The message names its target, whatever others are staged."""


def _in_use(path: Path) -> str:
    return f"{path} is protected, or open in another program. Close it, or choose another name."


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
        if path.exists() and sys.platform == "win32":
            try:
                path.rename(path)  # This needs the same right as replacing it.
            except PermissionError:
                raise InputError(_in_use(path)) from None
        parent = nearest_folder(path)
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"Cannot write in {parent}. Choose another folder.")


def nearest_folder(path: Path) -> Path:
    """Return the closest parent that exists."""
    return next(folder for folder in path.absolute().parents if folder.exists())


@contextmanager
def _folder_of(target: Path) -> Iterator[Path]:
    """Make the target's folder, and take it away again if nothing comes of the work."""
    missing = [folder for folder in target.absolute().parents if not folder.exists()]
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield target.parent
    except BaseException:
        with suppress(OSError):
            for folder in missing:
                folder.rmdir()
        raise


def _hold(stack: ExitStack, lock: Path, target: Path) -> None:
    try:
        stack.enter_context(locks.awaited(lock, _ATTEMPTS))
    except locks.BusyError:
        raise InputError(
            f"Another run is writing {target}. Wait for it, or choose another name."
        ) from None


@contextmanager
def claim(*targets: Path) -> Iterator[None]:
    """Keep every other run from these outputs. The holder may claim them again."""
    with ExitStack() as stack:
        for target in targets:
            name = hashlib.sha256(os.fsencode(os.path.normcase(target.name))).hexdigest()[:16]
            lock = target.parent.resolve() / f"{_PREFIX}{name}.lock"
            if lock not in _claimed.get():
                stack.enter_context(_folder_of(target))
                _hold(stack, lock, target)
                stack.callback(_claimed.reset, _claimed.set(_claimed.get() | {lock}))
        yield


def sweep(folder: Path) -> None:
    """Delete the drafts and locks that killed runs have left in a folder."""
    for path in list(folder.glob(f"{_PREFIX}*")):
        with suppress(locks.BusyError, OSError):
            if path.suffix != ".lock":
                is_old = time.time() - path.stat().st_mtime > _DEAD_AFTER_SECONDS
                if is_old and not path.with_name(f"{path.name}.lock").exists():
                    shutil.rmtree(path)
            elif path.resolve() not in _claimed.get():
                with locks.held(path) as enforced:
                    if enforced:
                        shutil.rmtree(path.with_suffix(""), ignore_errors=True)


def delete_drafts(folder: Path) -> None:
    """Delete every draft, locked or not, in a folder that is this run's alone."""
    for path in list(folder.glob(f"{_PREFIX}*")):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def flush(drafts: Sequence[Path]) -> None:
    """Force drafts onto the disk: some disks report that they are full only now."""
    for draft in filter(Path.is_file, drafts):
        with draft.open("r+b") as file:
            os.fsync(file.fileno())


def _swap(drafts: list[Path], targets: Sequence[Path], stale: Sequence[Path], attic: Path) -> None:
    """Move the drafts into place, so that old and new files are never seen together."""
    # A lone file is replaced in one step. Of several, the old ones are all moved away first.
    old = [*stale, *targets] if len(targets) > 1 else stale
    moves = [(path, attic / str(n)) for n, path in enumerate(old) if path.exists()]
    moves += zip(drafts, targets, strict=True)
    try:
        for origin, destination in moves:
            origin.replace(destination)
    except BaseException:
        if drafts[-1].exists():
            for origin, destination in reversed(moves):
                if destination.exists() and not origin.exists():
                    destination.replace(origin)
        raise


@contextmanager
def staged(*targets: Path, stale: Sequence[Path] = ()) -> Iterator[list[Path]]:
    """Yield scratch paths that replace the targets, all in one folder, once the block succeeds.

    The ``stale`` files are deleted at the same moment.
    """
    with ExitStack() as stack:
        folder = stack.enter_context(_folder_of(targets[0]))
        sweep(folder)
        scratch = folder / f"{_PREFIX}{uuid.uuid4().hex[:12]}"
        _hold(stack, scratch.with_name(f"{scratch.name}.lock"), targets[0])
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        attic = scratch / f"{_PREFIX}old"
        attic.mkdir(parents=True)
        drafts = [scratch / target.name for target in targets]
        try:
            yield drafts
            flush(drafts)
        except OSError as error:
            if error.filename is not None or isinstance(error, _DraftError | PermissionError):
                raise
            raise _DraftError(
                error.errno,
                f"Could not write {targets[0]} ({error.strerror or error}). Nothing was replaced. "
                "Free some space, or write to another disk.",
            ) from error
        try:
            _swap(drafts, targets, stale, attic)
        except PermissionError as error:
            raise PermissionError(error.errno, _in_use(targets[0])) from error


def write_json(path: Path, content: object, indent: int | None = None) -> None:
    """Write JSON atomically."""
    with staged(path) as (draft,):
        draft.write_text(json.dumps(content, indent=indent) + "\n", "utf-8")
