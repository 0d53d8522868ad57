"""The pipeline on publishers' files. These tests are skipped where the files are absent."""

import csv
import io
import re
import runpy
import shutil
import zipfile
from collections import Counter

import pytest

import kimpl
from kimpl.errors import InputError
from kimpl.preparation.faults import Faults
from kimpl.preparation.recipe import TransitSection
from kimpl.preparation.report import Report
from kimpl.preparation.transit.lines import build_service
from kimpl.preparation.transit.timetable import read_timetable
from kimpl.runtime.resources import project_root

DATA = project_root() / "data"


def recipe_beside(raw, name, folder):
    (folder / "raw").symlink_to(raw)
    return shutil.copy(DATA / f"{name}.toml", folder)


def service_of(path, date, window):
    section, report = (
        TransitSection(feeds=[str(path)], date=date, window=window, line_by="route_id"),
        Report(),
    )
    timetable = read_timetable([path], section, report, faults := Faults())
    if faults.messages:
        raise faults.error()
    return build_service(timetable, timetable.stops["station"].drop_duplicates(), section, {}, report)


def test_the_bundled_manhattan_has_the_studys_size():
    instance = kimpl.load_instance("manhattan")
    assert (len(instance.zones), len(instance.stations)) == (64, 152)
    assert (len(instance.demand), instance.demand["trips"].sum()) == (2916, 22737)
    assert sum(file.stat().st_size for file in (DATA / "manhattan").iterdir()) < 2e6


@pytest.mark.parametrize("name", ["manhattan", "manhattan-authors"])
@pytest.mark.slow
def test_the_bundled_instances_are_what_their_recipes_give(shared, tmp_path, name):
    built = kimpl.prepare(recipe_beside(shared / "data/manhattan", name, tmp_path))
    bundled = kimpl.load_instance(name)
    assert (built.report, built.provenance, built.hash) == (bundled.report, bundled.provenance, bundled.hash)


def test_manhattans_transit_agrees_with_an_instance_built_independently(shared):
    ours, theirs = kimpl.load_instance("manhattan"), kimpl.load_instance(shared / "reference/manhattan")
    assert ours.lines[list(theirs.lines)].equals(theirs.lines)
    assert ours.stations["station"].equals(theirs.stations["station"])
    assert (ours.demand["transit_min"] - theirs.demand["transit_min"]).abs().median() < 1


@pytest.mark.slow
def test_sao_paulo_gives_its_saved_summary(shared, tmp_path):
    instance = kimpl.prepare(recipe_beside(shared / "data/sao_paulo", "sao-paulo", tmp_path))
    assert len(instance.zones) == 37
    assert instance.lines.set_index("line").loc["METRÔ L3", "scheduled_frequency"] == 30  # every 120 s
    assert "footways" in instance.report
    assert instance.report == (DATA / "sao-paulo-summary/report.md").read_text("utf-8")
    result = kimpl.solve(instance)
    assert kimpl.verify(result, instance).passed
    saved = (DATA / "sao-paulo-summary/payment.txt").read_text("utf-8").replace(",", "")
    total = [float(end) for end in re.search(r"Total.* (\d+) to (\d+)", saved).groups()]
    assert total == pytest.approx([result.payment.lower, result.payment.upper], abs=3)


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("poa_gtfs", "2019-02-06"),
        ("samtrans-2017-11-28", "2017-12-06"),
        ("caltrain-2017-07-24", "2017-07-26"),
        ("caltrain-2017-07-24", "2017-09-04"),  # a holiday
        ("region-nord-v2", "2019-01-16"),
    ],
)
@pytest.mark.slow
def test_a_sample_feed_runs_the_trips_that_a_plain_count_finds(shared, name, date):
    path, day = shared / f"data/samples/gtfs/{name}.zip", date.replace("-", "")
    with zipfile.ZipFile(path) as archive:
        rows = {
            member.split("/")[-1].removesuffix(".txt"): list(
                csv.DictReader(io.StringIO(archive.read(member).decode("utf-8-sig", "replace")))
            )
            for member in archive.namelist()
            if member.endswith(".txt") and "__MACOSX" not in member
        }
    weekday = "monday" if date == "2017-09-04" else "wednesday"
    active = {
        row["service_id"]
        for row in rows.get("calendar", [])
        if row[weekday] == "1" and row["start_date"] <= day <= row["end_date"]
    }
    for row in rows.get("calendar_dates", []):
        if row["date"] == day:
            (active.add if row["exception_type"] == "1" else active.discard)(row["service_id"])
    times = {}
    for row in sorted(rows["stop_times"], key=lambda row: int(row["stop_sequence"])):
        if row["departure_time"]:
            times.setdefault(row["trip_id"], []).append((row["departure_time"].zfill(8), row["stop_id"]))
    leaves = {trip: timed[0][0] for trip, timed in times.items() if len(timed) > 1}
    distinct = {  # SamTrans lists a trip under its calendars for both school days and holidays
        (row["route_id"], *times[row["trip_id"]])
        for row in rows["trips"]
        if row["service_id"] in active and "07" <= leaves.get(row["trip_id"], "") < "11"
    }
    expected = Counter(route for route, *_ in distinct)
    found = Counter()
    for line, pattern in service_of(path, date, ["07:00", "11:00"]).patterns:
        found[line] += 4 * pattern.per_hour
    assert expected
    assert found == expected
    with pytest.raises(InputError, match=r"It covers 201\d-"):
        service_of(path, "2030-01-02", ["07:00", "11:00"])


@pytest.mark.slow
def test_the_built_in_router_agrees_with_ferrobus_in_midtown(shared, tmp_path):
    pytest.importorskip("ferrobus")
    compare = runpy.run_path(project_root() / "benchmarks/router_check.py")["compare"]
    text = (
        (DATA / "manhattan.toml")
        .read_text("utf-8")
        .replace("raw/drive.graphml.gz", "samples/midtown.osm.pbf")
    )
    zones = "keep = [68, 90, 100, 137, 162, 164, 170, 186, 229, 233, 234, 246]"
    text = text.replace("raw/", "manhattan/").replace('where = { borough = "Manhattan" }', zones)
    for folder in ("samples", "manhattan"):
        (tmp_path / folder).symlink_to(shared / "data" / folder)
    (tmp_path / "midtown.toml").write_text(text.replace("max_transfer_m = 0", ""), "utf-8")
    pairs = compare(tmp_path / "midtown.toml").query("rides == 1")
    assert len(pairs) > 50
    assert pairs["ours"].corr(pairs["theirs"]) > 0.9
    assert (pairs["ours"] - pairs["theirs"]).abs().median() < 3
