"""Threads, and clusters that fail. Each runs on the loopback address, started by the test."""

import gc
import time
import weakref

import numpy as np
import pytest
from distributed import LocalCluster

from loglrtr._toolbox.pipeline import workers


def local(count):
    web = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    tcp = {"host": "127.0.0.1", "protocol": "tcp", "worker_dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=count, threads_per_worker=1, processes=False, **tcp, **web)


@pytest.fixture
def slow_tasks(monkeypatch):
    """Tasks outlast a wait, as real tiles do, and no collection of cycles comes to help."""
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.01)
    gc.disable()
    yield lambda data: time.sleep(0.05) or -data
    gc.enable()


@pytest.mark.parametrize("threads", [1, 2])
def test_a_saved_tile_leaves_the_memory(slow_tasks, threads):
    saved, kept = {}, []

    def load(job):
        kept.append(sum(reference() is not None for reference in saved.values()))
        return np.full(3, job)

    def save(job, outcome):
        assert outcome[0] == -job
        saved[job] = weakref.ref(outcome)

    with workers.pool(None, threads) as pool:
        pool.run(slow_tasks, range(8), load, save)
    assert sorted(saved) == list(range(8)) and max(kept) < threads


def test_a_saved_tile_leaves_the_memory_of_a_cluster(slow_tasks):
    kept = []
    with local(1) as cluster, workers.pool(cluster.scheduler_address, None) as pool:
        pool.run(slow_tasks, range(6), int, lambda *_: kept.append(len(cluster.workers[0].data)))
    assert len(kept) == 6 and max(kept) <= 2


def test_a_cluster_with_no_workers(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 1)
    with (
        local(0) as empty,
        pytest.raises(ConnectionError, match="no workers"),
        workers.pool(empty.scheduler_address, None) as pool,
    ):
        pool.run(abs, [-1], int, print)


def test_a_scheduler_that_goes_away(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 2)  # Dask tries to reconnect for so long.
    with (
        local(1) as doomed,
        pytest.raises(ConnectionError, match="scheduler at tcp://127.0.0.1.* has stopped"),
        workers.pool(doomed.scheduler_address, None) as pool,
    ):
        pool.run(abs, [-1, -2, -3], int, lambda *_: doomed.close())
