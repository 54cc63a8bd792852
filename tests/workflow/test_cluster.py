import os
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin

import yourcast as yc
from tests.helpers import small_panel
from yourcast.parallel import cluster

PANEL = small_panel(areas=2, causes=4, ages=[50, 60, 70], since=1998, to=2006)


class KillOneWorker(SchedulerPlugin):
    """When a first result is in, kill a worker that has tasks in hand."""

    def __init__(self, scheduler, pids):
        self.scheduler, self.pids, self.killed = scheduler, pids, None

    def transition(self, key, start, finish, *_, **__):
        busy = [address for address, state in self.scheduler.workers.items() if state.processing]
        if finish == "memory" and busy and not self.killed:
            self.killed = busy[0]
            os.kill(self.pids[self.killed], 9)


@pytest.fixture(scope="module")
def local():
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as started:
        yield started


def test_one_block_shares_the_workers_among_its_batches(local):
    model, panel = yc.GirosiKing(), yc.Panel(small_panel(areas=130, since=1998).to_frame())
    found = model.fit(panel, scheduler=local.scheduler_address)
    assert found.forecast().equals(model.fit(panel, jobs=1).forecast())
    assert sum(event.finish == "memory" for event in local.scheduler.transition_log) >= 2


def test_a_malformed_address_is_explained():
    with pytest.raises(yc.YourcastError, match="Cannot reach a Dask scheduler"):
        yc.RandomWalk().fit(PANEL, scheduler="tpc://127.0.0.1:1")


def test_workers_of_another_version_are_refused(local, monkeypatch):
    monkeypatch.setattr(cluster, "_release", lambda: "0.0")
    with pytest.raises(yc.YourcastError, match="Install the same version"):
        yc.RandomWalk().fit(PANEL, scheduler=local.scheduler_address, skip_failures=True)


def test_a_run_that_loses_a_worker_equals_a_serial_one(local, command):
    with Client(local, set_as_default=False) as client:
        killer = KillOneWorker(local.scheduler, client.run(os.getpid))
    local.scheduler.add_plugin(killer)
    PANEL.to_frame().to_csv("data.csv", index=False)
    run = ["forecast", "data.csv", "--model", "auto", "--seed", 7, "--plots", 0]
    assert not command(*run, "--scheduler", local.scheduler_address, "--out", "dask").failed
    assert killer.killed
    assert killer.killed not in local.scheduler.workers
    assert not command(*run, "--jobs", 1, "--out", "serial").failed
    assert Path("dask/forecast.csv").read_bytes() == Path("serial/forecast.csv").read_bytes()
    assert yc.load("dask").draws(3).equals(yc.load("serial").draws(3))
