import os
import subprocess
import sys

import pytest
from raw_city import STOPS, both_ways, feed, write_grid_city, write_town

import kimpl
from kimpl.errors import InputError

FEED = feed(STOPS, both_ways("1", "ABCDE", 10))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def command(*arguments, seed="0"):
    run = [sys.executable, "-c", "from kimpl.cli import main; main()", *map(str, arguments)]
    return subprocess.run(run, capture_output=True, text=True, env=os.environ | {"PYTHONHASHSEED": seed})


@pytest.mark.slow
def test_raw_files_become_a_verified_payment_and_the_same_bytes_anywhere(tmp_path):
    options = {"size": 9, "zones": 5, "pairs": 16, "block_m": 400, "parameters": {"fare": 2.0}}
    here, there = (write_grid_city(tmp_path / name, **options) for name in ("here", "over there"))
    instance = kimpl.prepare(here, tmp_path / "first")
    run = command("prepare", there, "--out", tmp_path / "second", seed="7")
    assert run.returncode == 0, run.stderr
    assert "on 16 pairs" in run.stdout
    assert contents(tmp_path / "first") == contents(tmp_path / "second")
    assert kimpl.load_instance(tmp_path / "second").hash == instance.hash
    assert instance.provenance["counts"]["pairs"] == 16

    result = kimpl.solve(tmp_path / "first")
    assert result.parameters.fare == 2
    result.save(tmp_path / "result")
    run = command("verify", tmp_path / "result", "--instance", tmp_path / "first")
    assert run.returncode == 0, run.stdout + run.stderr


def test_a_line_for_each_direction_has_its_own_frequency_and_run_time(tmp_path):
    runs = both_ways("1", "ABCDE", 10) + both_ways("1", "ABCDE", 10, start=545)[:12]
    lines = kimpl.prepare(write_town(tmp_path, feed(STOPS, runs), transit={"line_per_direction": True})).lines
    assert lines.round(3).to_numpy().tolist() == [["1-0", 12, 0.133], ["1-1", 6, 0.133]]


def test_a_zone_with_no_trips_need_not_be_near_a_road(tmp_path):
    zones = {"A": (0, 0), "E": (4000, 0), "island": (50_000, 0)}
    instance = kimpl.prepare(write_town(tmp_path, FEED, zones, demand={("A", "E"): 5}))
    assert instance.zones["zone"].tolist() == ["A", "E"]
    assert "Zones, with no trips: 1" in instance.report


def test_names_stay_text_in_the_report(tmp_path):
    name = "<script>alert(1)</script> [a](b) $x$\n# c"
    tables = feed(STOPS, both_ways("1", "ABCDE", 10) + both_ways("<b>", "FG", 10))
    instance = kimpl.prepare(write_town(tmp_path, tables, name=name))
    assert instance.name == name
    assert instance.report.startswith(r"# Preparation of &lt;script>alert(1)&lt;/script> \[a](b) \$x\$ \# c")
    assert "<" not in instance.report


def test_a_failed_run_leaves_earlier_output_and_a_users_file_is_never_replaced(tmp_path):
    out = tmp_path / "out"
    kimpl.prepare(write_town(tmp_path, FEED), out)
    before = contents(out)
    with pytest.raises(InputError, match="no service"):
        kimpl.prepare(write_town(tmp_path, FEED, transit={"date": "2040-01-01"}), out)
    assert contents(out) == before
    with pytest.raises(InputError, match=r"is in the way"):
        kimpl.prepare(write_town(tmp_path, FEED), tmp_path)
