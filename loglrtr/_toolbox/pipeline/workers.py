"""Run tasks in threads or on a Dask cluster, and say in a line when the cluster fails."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from loglrtr._errors import InputError
from loglrtr._toolbox.files.extras import need
from loglrtr._toolbox.pipeline.methods import blas

if TYPE_CHECKING:
    from distributed import Client

Key = TypeVar("Key")
Data = TypeVar("Data")
Outcome = TypeVar("Outcome")

#: Each tile in flight takes its own memory, so more threads than this must be asked for.
_MOST_THREADS = 4
#: Seconds to wait for a scheduler to connect, and for it to answer or to have a worker. The
#: second is Dask's own limit for a connection, and time enough to restart a worker.
_CONNECT_SECONDS, _PATIENCE_SECONDS = 10, 30
_POLL_SECONDS = 1
_RESUME = "Finished tiles are kept, and the same command resumes the job."


class Pool(NamedTuple):
    """Where tasks run. With no ``executor``, that is the calling thread."""

    executor: Executor | None
    #: Returns how many tasks can run at once, which on a cluster may change.
    threads: Callable[[], int]

    def run(
        self,
        task: Callable[[Data], Outcome],
        keys: Iterable[Key],
        load: Callable[[Key], Data],
        save: Callable[[Key, Outcome], None],
    ) -> None:
        """Load and save in this thread. Only the data of the running tasks is in memory."""
        if self.executor is None:
            for key in keys:
                save(key, task(load(key)))
            return
        waiting, running = iter(keys), dict[Future[Outcome], Key]()
        while True:
            # One task is sent even to an empty cluster, which may grow when it sees work.
            room = max(self.threads(), 1) - len(running)
            for key in islice(waiting, max(room, 0)):
                running[self.executor.submit(task, load(key))] = key
            if not running:
                return
            done = wait(running, _POLL_SECONDS, "FIRST_COMPLETED").done
            while done:
                future = done.pop()
                save(running.pop(future), future.result())
                del future  # It holds the result.


@contextmanager
def _local(threads: int) -> Iterator[Pool]:
    with blas().limit(limits=1), ThreadPoolExecutor(threads) as executor:
        is_serial = threads == 1 or sys.platform == "emscripten"  # A browser has no threads.
        yield Pool(None if is_serial else executor, lambda: threads)


def _thread_count(client: "Client", name: str) -> Callable[[], int]:
    """Return a function that asks the cluster, and gives up on one that is gone or stays empty."""
    last_seen = time.monotonic()

    def count() -> int:
        nonlocal last_seen
        try:
            threads = sum(client.nthreads(callback_timeout=_PATIENCE_SECONDS).values())
        except (OSError, AttributeError):
            raise CancelledError from None
        if threads:
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _PATIENCE_SECONDS:
            raise ConnectionError(
                f"{name} has had no workers for {_PATIENCE_SECONDS} s. Start some. {_RESUME}"
            )
        return threads

    return count


@contextmanager
def _remote(address: str) -> Iterator[Pool]:
    distributed = need("distributed", "large", "A cluster")
    name = f"The Dask scheduler at {address}"
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Dask would log a traceback for each failure that we report ourselves.
        for source in "distributed", "distributed.client", "tornado.application":
            stack.callback(logging.getLogger(source).setLevel, logging.getLogger(source).level)
            logging.getLogger(source).setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Check the address, or leave "
                "it out to work on this computer."
            ) from None
        try:
            # The data are sent as arguments, not scattered: the scheduler then keeps them, and
            # can give a tile to another worker if this one dies.
            yield Pool(client.get_executor(pure=False, retries=1), _thread_count(client, name))
        except distributed.KilledWorker:
            raise OSError(
                f"Each worker that took one of the tiles died. Try a smaller --tile. {_RESUME}"
            ) from None
        except ImportError as error:
            raise OSError(
                f"A worker lacks this version of loglrtr ({error}). Install it."
            ) from None
        except Exception as error:
            is_lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if is_lost or client.status != "running":
                raise ConnectionError(f"{name} has stopped answering. {_RESUME}") from None
            raise
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=_POLL_SECONDS)


def pool(scheduler: str | None, workers: int | None) -> AbstractContextManager[Pool]:
    """Connect to a Dask scheduler, or start threads in this process."""
    if scheduler is not None:
        return _remote(scheduler)
    return _local(workers or min(os.cpu_count() or 1, _MOST_THREADS))
