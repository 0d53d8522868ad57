import importlib
import io
import os
import signal
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import platformdirs
import pytest
from sweep_studies import cut_short, fares, revenue, started
from typer.testing import CliRunner

from kimpl import InputError
from kimpl.cli import app
from kimpl.sweeps import study_points
from kimpl.sweeps.cache import Cache, cache_folder, cache_key, cache_usage, clear_cache
from kimpl.sweeps.code_version import code_version, source_files
from kimpl.synthetic import grid_city

CITY = grid_city()


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch, empty_cache):
    monkeypatch.setenv("KIMPL_WORKERS", "1")


def test_location(monkeypatch, empty_cache):
    assert cache_folder() == empty_cache.parent
    monkeypatch.delenv("KIMPL_CACHE_DIR")
    assert cache_folder() == platformdirs.user_cache_path("kimpl")


def test_each_point_is_computed_once(marks):
    first = study_points(revenue, CITY, fares(1, 2, 1.0), {"marks": marks})
    second = study_points(revenue, CITY, fares(3, 2, 1), {"marks": marks})
    assert [fare for fare, _ in started(marks)] == [1, 2, 3]
    assert [table.fare[0] for table in first + second] == [1, 2, 1, 3, 2, 1]
    assert second[2].equals(first[0])


def test_another_city_or_option_is_another_entry(marks):
    doubled = CITY.replace(demand=CITY.demand.assign(trips=2 * CITY.demand.trips))
    [one] = study_points(revenue, CITY, fares(1), {"marks": marks})
    [two] = study_points(revenue, doubled, fares(1), {"marks": marks})
    study_points(revenue, CITY, fares(1), {"marks": marks, "pause": 0.001})
    assert two.revenue[0] == pytest.approx(2 * one.revenue[0])
    assert len(started(marks)) == 3


def repacked(packed):
    """A sound zip, in which someone has changed a number."""
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(packed)) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"2.5", b"9.5"))
    return changed.getvalue()


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-30], lambda b: bytes(len(b)), repacked])
def test_a_damaged_entry_is_missing(damage, empty_cache):
    Cache().write("key", 2.5)
    assert Cache().read("key") == 2.5
    [entry] = empty_cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    with pytest.raises(KeyError):
        Cache().read("key")


def test_swapped_entries_are_computed_again_and_mended(marks, empty_cache):
    study_points(revenue, CITY, fares(1, 2), {"marks": marks})
    one, two = empty_cache.iterdir()
    contents = one.read_bytes(), two.read_bytes()
    two.write_bytes(contents[0]), one.write_bytes(contents[1])
    tables = study_points(revenue, CITY, fares(1, 2), {"marks": marks})
    assert [table.fare[0] for table in tables] == [1, 2]
    assert (one.read_bytes(), two.read_bytes()) == contents


def test_a_reader_never_sees_half_a_write():
    value = list(range(20_000))
    Cache().write("key", value)
    with ThreadPoolExecutor(3) as pool:
        writes = [pool.submit(Cache().write, "key", value) for _ in range(30)]
        while not all(write.done() for write in writes):
            assert Cache().read("key") == value
    assert [write.exception() for write in writes] == [None] * 30


def test_an_unwritable_cache_warns_once(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("KIMPL_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.warns(UserWarning, match="KIMPL_CACHE_DIR") as caught:
        tables = study_points(revenue, CITY, fares(1, 2))
    assert len(caught) == 1
    assert [table.fare[0] for table in tables] == [1, 2]


def test_past_the_limit_the_entries_used_longest_ago_make_room(monkeypatch, empty_cache):
    monkeypatch.setenv("KIMPL_CACHE_MB", "0.45")
    cache, keys = Cache(), [cache_key(k) for k in range(5)]
    for moment, key in enumerate(keys[:4]):
        cache.write(key, "x" * 99_000)
        os.utime(empty_cache / f"{key}.zip", (moment, moment))
    cache.read(keys[0])
    cache.write(keys[4], "x" * 99_000)
    assert {path.stem for path in empty_cache.iterdir()} == set(keys) - {keys[1]}
    assert cache_usage() == (4, pytest.approx(0.396, abs=0.005))


def test_a_sweep_larger_than_the_cache_still_returns_every_point(monkeypatch):
    monkeypatch.setenv("KIMPL_CACHE_MB", "0")
    assert [table.fare[0] for table in study_points(revenue, CITY, fares(1, 2))] == [1, 2]
    assert cache_usage() == (0, 0)


@pytest.mark.parametrize("limit", ["-1", "2GB", "nan"])
def test_a_wrong_limit(monkeypatch, limit):
    monkeypatch.setenv("KIMPL_CACHE_MB", limit)
    with pytest.raises(InputError, match="KIMPL_CACHE_MB"):
        study_points(revenue, CITY, fares(1))


def test_clearing_removes_only_entries(empty_cache):
    assert clear_cache() == (0, 0)
    study_points(revenue, CITY, fares(1, 2))
    (empty_cache / "mine.zip").touch()
    shown = CliRunner().invoke(app, ["cache"]).output
    assert str(cache_folder()) in shown and "2 entries" in shown
    assert "Removed 2 entries" in CliRunner().invoke(app, ["cache", "--clear"]).output
    assert [path.name for path in empty_cache.iterdir()] == ["mine.zip"]


@pytest.mark.parametrize("how", ["as a solve does", "by catching it", "with an error"])
def test_a_point_that_survives_ctrl_c_is_not_kept_and_ends_the_sweep(how, marks):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            study_points(cut_short, CITY, fares(1, 2, 3), {"marks": marks, "how": how})
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert ([fare for fare, _ in started(marks)], cache_usage().entries) == ([1, 2], 1)


def test_the_source_is_not_scanned_for_each_point(monkeypatch):
    scanned = []
    monkeypatch.setattr(
        "kimpl.sweeps.code_version.source_files", lambda name: scanned.append(name) or source_files(name)
    )
    study_points(revenue, CITY, fares(1, 2, 3))
    assert (scanned, cache_usage().entries) == (["sweep_studies"], 3)


def test_a_function_without_a_source_file_is_not_cached(empty_cache):
    for factor in (2, 3):
        assert study_points(lambda city, p, k=factor: k * p.fare, CITY, fares(1)) == [factor]
    assert not empty_cache.exists()


@pytest.fixture
def own_package(tmp_path, monkeypatch):
    """A user's study, which takes a constant from another module. Returns a way to edit that."""
    folder = tmp_path / "own_study"
    folder.mkdir()
    (folder / "__init__.py").write_text(
        "from .rates import RATE\ndef tax(city, p):\n    return RATE * p.fare"
    )
    os.utime(folder / "__init__.py", (1, 1))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("own_study", "own_study.rates"):
            sys.modules.pop(name, None)

    def edit(rate, *, restart):
        (folder / "rates.py").write_text(f"RATE = {rate}")
        if restart:
            os.utime(folder / "rates.py", (rate, rate))
            forget()
        return importlib.import_module("own_study").tax

    yield edit
    forget()


def test_an_edit_to_an_imported_module_makes_entries_stale(own_package, empty_cache):
    assert study_points(own_package(2, restart=True), CITY, fares(5)) == [10]
    assert study_points(own_package(3, restart=True), CITY, fares(5)) == [15]
    assert len(list(empty_cache.iterdir())) == 2


def test_old_code_still_in_memory_does_not_fill_the_new_codes_entry(own_package):
    own_package(2, restart=True)
    assert study_points(own_package(3, restart=False), CITY, fares(5)) == [10]
    assert study_points(own_package(3, restart=True), CITY, fares(5)) == [15]


def test_the_solvers_version_covers_all_that_it_loads_and_not_the_book():
    files = source_files("kimpl.oracles.payment")
    package = files["kimpl"].parent
    solver = {*package.glob("engine/*.py"), *package.glob("oracles/*.py"), package / "city/market.py"}
    unused = {"sca", "repair"}  # the paper's own algorithms, which only studies run
    assert {path for path in solver if not unused & set(path.stem.split("_"))} <= set(files.values())
    assert not [name for name in files if name.startswith(("kimpl.plots", "kimpl.book"))]


def test_a_lazy_export_counts_as_an_import(tmp_path, monkeypatch):
    (tmp_path / "by_attribute.py").write_text("import kimpl\nkimpl.solve")
    (tmp_path / "by_name.py").write_text("def f():\n    from kimpl import solve")
    monkeypatch.syspath_prepend(tmp_path)
    assert "kimpl.oracles.payment" in source_files("by_attribute").keys() & source_files("by_name").keys()
    assert code_version("by_attribute") != code_version("by_name")
