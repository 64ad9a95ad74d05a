"""Clusters that fail. Each runs on the loopback address, started by the test."""

import pytest
from distributed import LocalCluster

from loglrtr._toolbox.pipeline import workers


def local(count):
    web = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    tcp = {"host": "127.0.0.1", "protocol": "tcp", "worker_dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=count, threads_per_worker=1, processes=False, **tcp, **web)


def test_a_cluster_with_no_workers(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 1)
    with (
        local(0) as empty,
        workers.cluster(empty.scheduler_address, None) as client,
        pytest.raises(ConnectionError, match="no workers"),
    ):
        list(workers.completed(client, abs, [-1], lambda job: (job,)))


def test_a_scheduler_that_goes_away():
    with local(1) as doomed, workers.cluster(doomed.scheduler_address, None) as client:
        results = workers.completed(client, abs, [-1, -2, -3], lambda job: (job,))
        assert next(results) == (-1, 1)
        doomed.close()
        with pytest.raises(ConnectionError, match="scheduler at tcp://127.0.0.1.* has stopped"):
            list(results)
