import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from kimpl.cli import main

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run on every core

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has background jobs ignore Ctrl-C

# Tests that start kernels, browsers or clusters, that search or call a general solver, or that each prepare a
# whole town. A test that reads the raw data is slow too, as is any that is marked so where it stands.
SLOW = (
    "tests/contracts/",
    "tests/frontiers/",
    "tests/models/",
    "tests/offers/",
    "tests/preparation/test_gmns.py",
    "tests/preparation/test_gtfs_",
    "tests/preparation/test_r5_router.py",
    "tests/preparation/test_real_cities.py",
    "tests/preparation/test_transit_router.py",
    "tests/reproduction/",
    "tests/studies/test_paper_studies.py",
    "tests/test_cluster.py",
    "tests/test_equilibrium.py",
    "tests/test_sensitivity.py",
    "tests/test_what_if.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW) or "shared" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared():
    """The folder of raw data and reference answers, which is not distributed with the project."""
    folder = Path(os.environ.get("KIMPL_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("needs the raw data and reference answers: set KIMPL_SHARED to their folder")
    return folder


@pytest.fixture(scope="session", autouse=True)
def session_cache(tmp_path_factory):
    """No fixture, of any scope, reads or writes the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KIMPL_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """A cache of this test's own. Returns the folder that will hold its entries."""
    monkeypatch.setenv("KIMPL_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "points"


@pytest.fixture
def marks(tmp_path):
    """An empty folder, in which the functions of sweep_studies record their calls."""
    (tmp_path / "marks").mkdir()
    return str(tmp_path / "marks")


@pytest.fixture
def command(monkeypatch, capfd):
    """Runs `kimpl` with these words, in this process."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["kimpl", *map(str, words)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return subprocess.CompletedProcess(words, stopped.value.code, *capfd.readouterr())

    return run
