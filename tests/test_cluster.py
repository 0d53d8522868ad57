"""Real Dask processes, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import psutil
import pytest
from distributed import Client
from sweep_studies import compiling, fares, gated, revenue, started, wait_for

import kimpl
from kimpl.errors import InputError, KimplError
from kimpl.runtime.compiling import NOTICE
from kimpl.runtime.progress_bars import RELAY
from kimpl.sweeps import SweepError, cluster, spreading, study_points
from kimpl.synthetic import grid_city

CITY = grid_city()
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(autouse=True)
def two_workers(monkeypatch, empty_cache):
    monkeypatch.setenv("KIMPL_WORKERS", "2")


@pytest.fixture
def launch(tmp_path):
    """Start a Python process that is killed when the test ends."""
    with ExitStack() as stack:

        def start(*arguments, **environment):
            process = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                env=cluster.child_environment() | environment,
                cwd=tmp_path,
                stderr=stack.enter_context((tmp_path / "log").open("ab")),
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        yield start


def running(processes):
    def is_running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(is_running, processes))


def test_a_real_scheduler_with_two_workers(launch, tmp_path, marks, monkeypatch, empty_cache):
    file, gate = tmp_path / "scheduler.json", tmp_path / "gate"
    scheduler = launch(
        "-m", "distributed.cli.dask_scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file
    )
    wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    options = [address, *LOOPBACK, "--no-nanny", "--nthreads", 1]
    workers = [
        launch("-m", "distributed.cli.dask_worker", *options, KIMPL_CACHE_DIR=str(tmp_path / "workers-cache"))
        for _ in range(2)
    ]

    with ThreadPoolExecutor(1) as pool:
        # One worker is killed while both are in the middle of a point.
        arguments = gated, CITY, fares(1, 2, 3, 4, 5, 6), {"marks": marks, "gate": str(gate)}
        run = pool.submit(study_points, *arguments, scheduler=address)
        wait_for(lambda: run.done() or len({pid for fare, pid in started(marks) if fare >= 3}) == 2)
        workers[0].kill()
        workers[0].wait()
        [interrupted] = [fare for fare, pid in started(marks) if fare >= 3 and pid == workers[0].pid]
        gate.touch()
        assert [table.fare[0] for table in run.result(180)] == [1, 2, 3, 4, 5, 6]
        assert (interrupted, workers[1].pid) in started(marks)

        # A client will do for an address, and stays open. Real solves match those of this process.
        with Client(address, set_as_default=False) as client:
            remote = kimpl.sweep(CITY, {"fare": [2, 3]}, scheduler=client)
            assert client.submit(abs, -1).result() == 1
        assert not (tmp_path / "workers-cache").exists()
        assert len(list(empty_cache.iterdir())) == 8
        monkeypatch.setenv("KIMPL_CACHE_DIR", str(tmp_path / "second-cache"))
        monkeypatch.setenv("KIMPL_WORKERS", "1")
        pd.testing.assert_frame_equal(remote, kimpl.sweep(CITY, {"fare": [2, 3]}), check_exact=True)

        with monkeypatch.context() as patch:
            patch.setattr(spreading, "code_version", lambda module: "another release")
            with pytest.raises(SweepError, match="differs from ours"):
                kimpl.sweep(CITY, {"fare": [2]}, scheduler=address)

        # The scheduler dies: the sweep says so, and does not hang.
        gate.unlink()
        arguments = gated, CITY, fares(7, 8), {"marks": marks, "gate": str(gate)}
        run = pool.submit(study_points, *arguments, scheduler=address)
        wait_for(lambda: run.done() or started(marks)[-1][0] >= 7)
        scheduler.kill()
        with pytest.raises(SweepError, match=r"connection .* was lost"):
            run.result(180)


def test_no_scheduler_at_the_address(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(KimplError, match=f"No Dask scheduler answers at {address}"):
            study_points(revenue, CITY, fares(1), scheduler=address)


def test_shared_workers_start_late_stay_on_loopback_and_outlive_failures(monkeypatch, marks):
    before = set(psutil.Process().children(recursive=True))
    with cluster.shared_workers() as environment:
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        study_points(revenue, CITY, fares(1))
        assert set(psutil.Process().children(recursive=True)) == before

        study_points(revenue, CITY, fares(2, 3), {"marks": marks})
        processes = set(psutil.Process().children(recursive=True)) - before
        assert {pid for _, pid in started(marks)} <= {process.pid for process in processes}
        assert {each.laddr.ip for process in processes for each in process.net_connections()} == {"127.0.0.1"}

        vary = {"background_level": [0.2, 0.9, 0.5]}
        spread = kimpl.sweep(CITY, vary)
        assert set(psutil.Process().children(recursive=True)) - before == processes

        with pytest.raises(SweepError) as error:
            study_points(revenue, CITY, fares(13, 4, 666, 5))
        assert "(fare=13.0): ZeroDivisionError: unlucky fare (sweep_studies.py" in str(error.value)
        assert "(fare=666.0): Each worker that tried this point died" in str(error.value)
        assert [table is None for table in error.value.values] == [True, False, True, False]
        processes = set(psutil.Process().children(recursive=True)) - before
    wait_for(lambda: not running(processes))

    monkeypatch.setenv("KIMPL_WORKERS", "1")
    monkeypatch.setenv("KIMPL_CACHE_DIR", f"{marks}-cache")
    backwards = kimpl.sweep(CITY, {"background_level": vary["background_level"][::-1]})
    pd.testing.assert_frame_equal(spread, backwards[::-1].reset_index(drop=True), check_exact=True)


def test_a_killed_script_leaves_no_workers_and_two_runs_resume_at_once(launch, tmp_path, marks, empty_cache):
    gate, script = tmp_path / "gate", tmp_path / "script.py"
    options = {"marks": marks, "gate": str(gate)}
    script.write_text(  # with no __main__ guard, as most people write
        "from sweep_studies import fares, gated\n"
        "from kimpl.sweeps import study_points\n"
        "from kimpl.synthetic import grid_city\n"
        f"tables = study_points(gated, grid_city(), fares(1, 2, 3), {options})\n"
        "assert [table.fare[0] for table in tables] == [1, 2, 3]\n"
    )
    first = launch(script)
    wait_for(lambda: first.poll() is not None or len(list(empty_cache.glob("*.zip"))) == 2)
    processes = psutil.Process(first.pid).children(recursive=True)
    assert len(processes) >= 3
    first.kill()
    wait_for(lambda: not running(processes))

    gate.touch()
    assert [run.wait(180) for run in [launch(script, KIMPL_WORKERS="1") for _ in range(2)]] == [0, 0]
    assert [fare for fare, _ in started(marks) if fare < 3] == [1, 2]
    assert len(list(empty_cache.iterdir())) == 3
    assert (tmp_path / "log").read_text() == ""


@pytest.mark.skipif(os.name == "nt", reason="sends a signal")
def test_ctrl_c_ends_a_sweep_and_its_workers_and_keeps_the_finished_points(
    launch, tmp_path, marks, empty_cache
):
    options = {"marks": marks, "gate": str(tmp_path / "never")}
    run = launch(
        "-c",
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from sweep_studies import fares, gated\n"
        "from kimpl.sweeps import study_points\n"
        "from kimpl.synthetic import grid_city\n"
        f"study_points(gated, grid_city(), fares(1, 2, 3), {options})",
    )
    wait_for(lambda: run.poll() is not None or len(list(empty_cache.glob("*.zip"))) == 2)
    processes = psutil.Process(run.pid).children(recursive=True)
    run.send_signal(signal.SIGINT)
    assert run.wait(60) == -signal.SIGINT
    wait_for(lambda: not running(processes))
    assert len(list(empty_cache.iterdir())) == 2


@pytest.mark.parametrize("workers", ["1", "2"])
def test_progress_says_when_a_point_is_compiling(workers, monkeypatch, tmp_path):
    shown, gate = tmp_path / "progress", tmp_path / "gate"
    monkeypatch.setenv(RELAY, str(shown))
    monkeypatch.setenv("KIMPL_WORKERS", workers)
    shown.touch()
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(study_points, compiling, CITY, fares(1, 2), {"gate": str(gate)})
        wait_for(lambda: run.done() or NOTICE in shown.read_text())
        gate.touch()
        assert run.result(180) == [2, 4]


def test_workers_that_cannot_start_say_why(monkeypatch, tmp_path):
    (tmp_path / "dask.py").write_text("raise ImportError('a broken install')")
    environment = cluster.child_environment()
    environment["PYTHONPATH"] = f"{tmp_path}{os.pathsep}{environment['PYTHONPATH']}"
    monkeypatch.setattr(cluster, "child_environment", lambda: environment)
    with pytest.raises(KimplError, match=r"(?s)did not start.*a broken install"):
        study_points(revenue, CITY, fares(1, 2))


@pytest.mark.parametrize("value", ["0", "two", "-1"])
def test_a_wrong_worker_count(monkeypatch, value):
    monkeypatch.setenv("KIMPL_WORKERS", value)
    with pytest.raises(InputError, match="KIMPL_WORKERS"):
        study_points(revenue, CITY, fares(1, 2))
