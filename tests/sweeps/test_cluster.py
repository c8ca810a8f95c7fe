"""Real Dask processes, on loopback."""

import json
import os
import subprocess
import sys
import time

import psutil
import pytest
from distributed import Client, LocalCluster
from support import ROOT

import evdsl
from evdsl.solving.cluster import connected

VARY = {"connection": [f"{kilowatts} kW" for kilowatts in range(200, 600, 25)]}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address and two workers, in an empty folder from which the spec's paths lead nowhere."""
    listing, processes = tmp_path / "scheduler.json", []

    def start(role, *words):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *words, *local]
        environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        processes.append(subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(listing))
        wait_for(lambda: listing.exists() and listing.read_text().rstrip().endswith("}"))
        address = json.loads(listing.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads", "1")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_sweep_that_loses_a_worker_gives_the_serial_table(cluster, monkeypatch):
    address, workers = cluster
    monkeypatch.chdir(ROOT)
    monitor = evdsl.Monitor(lambda message: message.startswith("sweep: 1 of") and workers[0].kill())
    spread = evdsl.sweep("specs/depot_charging.ev", VARY, scheduler=address, monitor=monitor, backend="highs")
    assert workers[0].wait(10) < 0
    serial = evdsl.sweep("specs/depot_charging.ev", VARY, backend="highs")
    assert {row.status for row in serial.rows} == {"optimal", "infeasible"}
    assert spread.to_frame().equals(serial.to_frame())


@pytest.mark.slow
def test_a_sweep_says_that_it_has_no_workers_and_goes_on_when_one_joins(tmp_path):
    (tmp_path / "a.ev").write_text(
        'param k = 1\ntable t key (i) { c } = "absent.csv"\nvar x >= k\nminimize m: t.c[1] * x'
    )
    (tmp_path / "t.csv").write_text("i,c\n1,3\n")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    heard = []
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as empty:

        def hear(message):
            heard.append(message)
            if "no workers" in message:
                empty.scale(1)

        address, values = empty.scheduler_address, {"t": tmp_path / "t.csv"}
        done = evdsl.sweep(tmp_path / "a.ev", {"k": [2]}, values, scheduler=address, monitor=evdsl.Monitor(hear))
    assert f"no workers; run `dask worker {address}`" in heard[1]
    assert done.rows[0].objective == pytest.approx(6)


def test_a_local_cluster_listens_on_loopback_only():
    with connected(1, None) as client:
        assert client.submit(abs, -1).result() == 1
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = {one.laddr.ip for each in family for one in each.net_connections() if one.status == "LISTEN"}
    assert listening == {"127.0.0.1"}


def test_a_cluster_is_either_started_or_joined():
    with pytest.raises(evdsl.SpecError, match="together"), connected(2, "tcp://127.0.0.1:1"):
        pass
