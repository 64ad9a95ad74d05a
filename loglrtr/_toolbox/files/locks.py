"""Locks that the operating system releases when their process ends, however it ends."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

#: On Windows a lock keeps out readers too, such as a backup. So it is on a byte that none reads.
_UNREAD_BYTE = 2**30
_PAUSE_SECONDS = 0.05


class BusyError(Exception):
    """Another process, or another thread, holds the lock."""


def _take(descriptor: int) -> bool:
    """Lock an open file. Return False where there are no locks: a browser, some network disks."""
    if sys.platform == "emscripten":
        return False
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(descriptor, _UNREAD_BYTE, os.SEEK_SET)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, AttributeError):
        return False
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BusyError from None
        return False
    return True


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


@contextmanager
def held(path: Path) -> Iterator[bool]:
    """Hold a lock file, and delete it afterwards. Yield whether this disk enforces the lock."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        enforced = _take(descriptor)
        if enforced and not _is_at(descriptor, path):
            raise BusyError  # Its last holder deleted it just now; a third may have made it anew.
    except BaseException:
        os.close(descriptor)
        raise
    try:
        yield enforced
    finally:
        # Windows cannot delete an open file. Elsewhere it must go while it is still locked.
        if sys.platform == "win32":
            os.close(descriptor)
        with suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


@contextmanager
def awaited(path: Path, attempts: int | None = None) -> Iterator[None]:
    """Hold a lock file, trying again while another holds it: so many times, or without end."""
    with ExitStack() as stack:
        for attempt in count(1):
            try:
                stack.enter_context(held(path))
                break
            except BusyError:
                if attempt == attempts:
                    raise
                time.sleep(_PAUSE_SECONDS)
        yield
