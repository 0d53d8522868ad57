import os
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import kimpl
from kimpl.sweeps import instances
from kimpl.sweeps.instances import cached_instance
from kimpl.synthetic import grid_city


@pytest.fixture
def folder(tmp_path, empty_cache):
    """An instance with a column that only format 2 reads, already in the cache."""
    city = grid_city()
    folder = city.replace(roads=city.roads.assign(background=0.5)).save(tmp_path / "city")
    cached_instance(folder)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_second_load_reads_no_table_and_gives_the_same_city(folder, monkeypatch):
    plain = kimpl.load_instance(folder)
    monkeypatch.delattr(instances, "check_tables")
    cached = cached_instance(folder)
    assert (cached.name, cached.source, cached.hash) == (plain.name, plain.source, plain.hash)
    for name, table in plain.tables.items():
        pd.testing.assert_frame_equal(cached.tables[name], table, check_exact=True)
    for field in fields(plain.network):
        found, expected = (getattr(city.network, field.name) for city in (cached, plain))
        if isinstance(expected, csr_array):
            found, expected = found.toarray(), expected.toarray()
        np.testing.assert_array_equal(found, expected, strict=True)
    assert not cached.network.trips.flags.writeable
    assert kimpl.solve(cached).payment == kimpl.solve(plain).payment


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("roads.csv", ",0.5\n", ",0.6\n"),
        ("instance.toml", "format = 2", "format = 1"),
        ("instance.toml", 'name = "', 'name = "New '),
    ],
)
def test_an_edit_is_seen(folder, file, old, new):
    before = cached_instance(folder)
    edit(folder / file, old, new)
    after, plain = cached_instance(folder), kimpl.load_instance(folder)
    assert (after.name, after.hash) == (plain.name, plain.hash) != (before.name, before.hash)


def test_a_table_that_has_gone_bad_is_refused(folder):
    edit(folder / "roads.csv", ",0.5\n", ",-0.5\n")
    with pytest.raises(kimpl.InputError, match=r"roads\.csv, row 2: background"):
        cached_instance(folder)


def test_a_damaged_entry_is_read_again(folder, empty_cache):
    (entry,) = empty_cache.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    assert cached_instance(folder).hash == kimpl.load_instance(folder).hash


@pytest.mark.filterwarnings("error")
def test_no_cache_is_needed(folder, monkeypatch):
    monkeypatch.setenv("KIMPL_CACHE_DIR", str(folder / "roads.csv"))
    assert cached_instance(folder).hash == kimpl.load_instance(folder).hash


def test_a_process_reads_a_city_once_but_sees_an_edit_that_keeps_size_and_time(folder):
    first, again, status = (
        kimpl.load_instance(folder),
        kimpl.load_instance(folder),
        (folder / "roads.csv").stat(),
    )
    assert again.network is first.network
    roads = first.roads
    roads.loc[0, "background"] = 9.0
    assert (kimpl.load_instance(folder).roads["background"] == 0.5).all()
    edit(folder / "roads.csv", ",0.5\n", ",0.6\n")
    os.utime(folder / "roads.csv", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert (kimpl.load_instance(folder).roads["background"] == 0.6).all()
