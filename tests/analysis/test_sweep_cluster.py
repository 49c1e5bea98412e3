"""Sweeps on real Dask processes, all on loopback."""

import json
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from distributed import Client

from analysis import sweep
from cases import load_result
from tests.command import BIN

LPF = "0:0.2:0.01"
HERE = "127.0.0.1"


def until(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.02)
    raise TimeoutError


@pytest.fixture(scope="module")
def expected():
    return sweep("ieee30-prds", lpf=LPF, workers=1).sweep


def assert_same_rows(table, expected):
    assert table.run.tolist() == expected.run.tolist()
    numbers = list(expected.select_dtypes("number"))
    np.testing.assert_allclose(table[numbers], expected[numbers], rtol=1e-6, atol=1e-4)


@pytest.fixture
def cluster(tmp_path):
    """(address, the two workers' processes). The workers' folders hold no study."""
    started = []

    def dask(*arguments):
        local = ["--host", HERE, "--dashboard-address", f"{HERE}:0", "--no-dashboard"]
        folder = tmp_path / f"node{len(started)}"
        folder.mkdir()
        started.append(
            subprocess.Popen(
                [BIN / "dask", *arguments, *local], cwd=folder, stderr=subprocess.DEVNULL
            )
        )

    def address():
        try:
            return json.loads((tmp_path / "scheduler.json").read_text())["address"]
        except (OSError, ValueError):
            return None

    try:
        dask("scheduler", "--port", "0", "--scheduler-file", tmp_path / "scheduler.json")
        for _ in range(2):
            dask("worker", until(address), "--nthreads", "1", "--no-nanny")
        with Client(address()) as client:
            client.wait_for_workers(2, timeout=120)
        yield address(), started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("runs/*.npz")}


def test_a_killed_client_and_a_killed_worker_lose_and_repeat_nothing(cluster, tmp_path, expected):
    address, workers = cluster
    out = tmp_path / "s"
    command = [BIN / "gridclear", "sweep", "ieee30-prds", "--lpf", LPF, "--no-report"]
    with subprocess.Popen([*command, "--scheduler", address, "--out", out]) as first:
        try:
            until(lambda: len(stored(out)) >= 3)
        finally:
            first.kill()
    before, arrivals = stored(out), []

    def kill_a_worker(doing, done, total):
        arrivals.append(done)
        if done == len(before) + 3:
            workers[0].kill()

    with Client(address) as client:
        result = sweep(
            "ieee30-prds", lpf=LPF, out=out, scheduler=client, report=False, progress=kill_a_worker
        )
        assert client.status == "running"
    assert workers[0].poll() is not None
    assert result.summary["runs_resumed"] == len(before) < 18
    assert arrivals == list(range(len(before), 22))
    assert before.items() <= stored(out).items()
    assert_same_rows(result.sweep, expected)


def test_a_local_cluster_from_an_unguarded_script_listens_on_loopback_only(tmp_path, expected):
    (tmp_path / "cases").mkdir()
    call = f"sweep('ieee30-prds', lpf='{LPF}', workers=2, out='s', report=False)"
    script = f"from analysis import sweep\n{call}"
    (tmp_path / "batch.py").write_text(script)
    with psutil.Popen([sys.executable, "batch.py"], cwd=tmp_path) as process:
        until(lambda: stored(tmp_path / "s") or process.poll() is not None)
        listening = [
            connection.laddr.ip
            for each in (process, *process.children(recursive=True))
            for connection in each.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
        assert process.wait(120) == 0
    assert len(listening) >= 3
    assert set(listening) == {HERE}
    assert_same_rows(load_result(tmp_path / "s").sweep, expected)
