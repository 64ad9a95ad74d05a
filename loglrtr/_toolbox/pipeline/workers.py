"""Run tasks on Dask, in this process or on a cluster, and say in a line when that fails."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from loglrtr._errors import InputError
from loglrtr._toolbox.files.extras import need
from loglrtr._toolbox.pipeline.methods import blas

if TYPE_CHECKING:
    from distributed import Client, Future

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

#: Each tile in flight takes its own memory, so more threads than this must be asked for.
_MOST_THREADS = 4
#: Seconds to wait for a scheduler to connect, and for it to answer or to have a worker. The
#: second is Dask's own limit for a connection, and time enough to restart a worker.
_CONNECT_SECONDS, _PATIENCE_SECONDS = 10, 30
_POLL_SECONDS = 1
_RESUME = "Finished tiles are kept, and the same command resumes the job."


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask from logging a traceback for each failure that we report ourselves."""
    names = "distributed", "distributed.client", "distributed.worker", "tornado.application"
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _remote(address: str) -> Iterator["Client"]:
    distributed = need("distributed", "large", "A cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave "
            "it out to work on this computer."
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=_POLL_SECONDS)


@contextmanager
def _local(threads: int) -> Iterator["Client"]:
    distributed = need("distributed", "large", "A scene of this size, fused in tiles,")
    with (
        blas().limit(limits=1),
        distributed.LocalCluster(
            protocol="inproc",
            processes=False,
            n_workers=1,
            threads_per_worker=threads,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            # Dask serves its status pages even with no dashboard: keep them off the network.
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
        ) as own,
        distributed.Client(own, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def cluster(scheduler: str | None, workers: int | None) -> Iterator["Client"]:
    """Connect to a Dask scheduler, or start one inside this process."""
    need("distributed", "large", "A scene of this size, fused in tiles,")  # It sets log levels.
    threads = workers or min(os.cpu_count() or 1, _MOST_THREADS)
    with _quiet(), _local(threads) if scheduler is None else _remote(scheduler) as client:
        yield client


class _Watch:
    """Asks a cluster how many threads it has, and gives up on one that is gone or stays empty."""

    def __init__(self, client: "Client") -> None:
        self.client, self.last_seen = client, time.monotonic()
        self.name = "The Dask scheduler" + (
            f" at {client.scheduler.address}" if client.scheduler else ""
        )

    def lost(self) -> ConnectionError:
        return ConnectionError(f"{self.name} has stopped answering. {_RESUME}")

    def threads(self) -> int:
        if self.client.status != "running":
            raise self.lost()
        # A scheduler in this process cannot vanish, but may be slow while the tiles are busy.
        patience = None if self.client.cluster else _PATIENCE_SECONDS
        try:
            count = sum(self.client.nthreads(callback_timeout=patience).values())
        except (OSError, CancelledError, AttributeError):
            raise self.lost() from None
        if count:
            self.last_seen = time.monotonic()
        elif time.monotonic() - self.last_seen > _PATIENCE_SECONDS:
            raise ConnectionError(
                f"{self.name} has had no workers for {_PATIENCE_SECONDS} s. Start some. {_RESUME}"
            )
        return count


def _outcome(future: "Future[Outcome]") -> Outcome:
    distributed = need("distributed", "large", "Tiling")
    try:
        return future.result()
    except distributed.KilledWorker:
        raise OSError(
            f"Each worker that took one of the tiles died. Try a smaller --tile. {_RESUME}"
        ) from None
    except ImportError as error:
        raise OSError(f"A worker lacks this version of loglrtr ({error}). Install it.") from None


def completed(
    client: "Client",
    task: Callable[..., Outcome],
    jobs: Iterable[Job],
    arguments: Callable[[Job], tuple[object, ...]],
) -> Iterator[tuple[Job, Outcome]]:
    """Yield each job with its task's value, keeping only as many in flight as there are threads."""
    distributed = need("distributed", "large", "Tiling")
    waiting, watch = iter(jobs), _Watch(client)
    running: dict[Future[Outcome], Job] = {}
    while True:
        # One task is sent even to an empty cluster, which may grow when it sees work.
        room = max(watch.threads(), 1) - len(running)
        ready = [(job, arguments(job)) for job in islice(waiting, max(room, 0))]
        try:
            with client.as_current():
                # Sent as arguments, not scattered: the scheduler then keeps the data, and can
                # give the tile to another worker if this one dies.
                for job, data in ready:
                    running[client.submit(task, *data, pure=False, retries=1)] = job
                if not running:
                    return
                with suppress(TimeoutError):
                    distributed.wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED")
                done = [(running.pop(f), _outcome(f)) for f in list(running) if f.done()]
        except Exception as error:
            is_lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if is_lost or client.status != "running":
                raise watch.lost() from None
            raise
        yield from done
