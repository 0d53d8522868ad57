"""R5 itself never runs here. A stand-in for r5py returns tables in the form that r5py documents."""

import datetime as dt
import enum
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from raw_city import STOPS, both_ways, feed, path_of, write_town

import kimpl
from kimpl.errors import InputError, KimplError

Mode = enum.Enum("TransportMode", "WALK SUBWAY RAIL BUS")
COLUMNS = [
    "option",
    "segment",
    "transport_mode",
    "travel_time",
    "distance",
    "route_id",
    "start_stop_id",
    "end_stop_id",
]
RUNS = both_ways("1", "ABCDE", 10) + both_ways("2", "CFG", 10) + both_ways("rare", "AG", 60)


def walk(minutes):
    return Mode.WALK, dt.timedelta(minutes=minutes), 80.0 * minutes, None, None, None


def ride(route, start, end, minutes):
    return Mode.SUBWAY, dt.timedelta(minutes=minutes), 5000.0, route, start, end


@pytest.fixture
def prepare(tmp_path, monkeypatch):
    """Prepare the pairs A to E, A to G and G to A, given R5's options for each."""
    kept = {}

    def run(options, tables=None, **sections):
        def itineraries(network, origins, destinations, **request):
            run.request = request | {"network": network, "origins": origins, "destinations": destinations}
            rows = [
                (origin, destination, option, segment, *leg)
                for origin, destination, trips in zip(origins["id"], destinations["id"], options, strict=True)
                for option, legs in enumerate(trips)
                for segment, leg in enumerate(legs)
            ]
            table = pd.DataFrame(rows[::-1], columns=["from_id", "to_id", *COLUMNS])
            return table.assign(wait_time=dt.timedelta(minutes=1))

        def network(streets, feeds, allow_errors=False):
            """Like r5py, it keeps the first file of each base name, and refuses a faulty feed."""
            if not allow_errors:
                raise RuntimeError("Could not load GTFS file")
            warnings.warn(f"R5 reported issues with {Path(feeds[0]).name}", RuntimeWarning, stacklevel=1)
            return [kept.setdefault(Path(file).name, Path(file).read_bytes()) for file in (streets, *feeds)]

        r5py = SimpleNamespace(TransportMode=Mode, TransportNetwork=network, DetailedItineraries=itineraries)
        monkeypatch.setitem(sys.modules, "r5py", r5py)
        demand = dict.fromkeys([("A", "E"), ("A", "G"), ("G", "A")], 10)
        sections = {"walking": {"file": "streets.pbf"}} | sections
        sections["transit"] = {"router": "r5"} | sections.get("transit", {})
        recipe = write_town(tmp_path, tables or feed(STOPS, RUNS), "AEG", demand=demand, **sections)
        (tmp_path / "streets.pbf").write_bytes((tmp_path / "streets.osm").read_bytes())
        return kimpl.prepare(recipe)

    return run


def test_itineraries_become_paths(prepare):
    instance = prepare(
        [
            [[walk(5)], [walk(1), ride("1", "A", "E", 9), walk(2)], [ride("elsewhere", "A", "E", 1)]],
            [[ride("rare", "A", "G", 2)], [ride("1", "A", "C", 4), walk(3), ride("2", "C", "G", 4)]],
            [],
        ]
    )
    assert path_of(instance, "A", "E") == ("1:A-B 1:B-C 1:C-D 1:D-E", 12)
    assert path_of(instance, "A", "G") == ("1:A-B 1:B-C 2:C-F 2:F-G", 11)
    assert "Pairs, with no transit path: 1" in instance.report
    assert "a line or a station that the instance lacks: 1" in instance.report
    request = prepare.request
    assert request["departure"] == dt.datetime(2026, 9, 23, 10)
    assert (request["transport_modes"], request["max_public_transport_rides"]) == ([Mode.SUBWAY], 3)
    assert request["origins"]["id"].is_unique
    assert (request["destinations"].geometry.y > 0).tolist() == [False, True, False]


def test_walks_alone_and_too_many_rides_are_no_path(prepare):
    hops = [ride("1", a, b, 2) for a, b in ("AB", "BC", "CD", "DE")]
    with pytest.raises(InputError, match="with no transit path"):
        prepare([[hops], [[walk(30)]], []])


def test_platforms_map_to_stations_and_walking_is_filtered(prepare):
    stops = STOPS | {"A:north": (0, 0, "A"), "E1": (4000, 0, "E")}
    tables = feed(stops, both_ways("1", ["A:north", "C", "E1"], 10) + both_ways("2", "AG", 10))
    options = [[[ride("1", "A", "E1", 4)]], [[walk(4), ride("2", "A", "G", 2)]], []]
    instance = prepare(options, tables, pairs={"max_walk_m": 300})
    assert path_of(instance, "A", "E") == ("1:A-C 1:C-E", 4)
    assert len(instance.demand) == 1


def test_stop_ids_that_r5py_cuts_beyond_recognition_are_refused(prepare):
    tables = feed({"de:1": (0, 0), "de:2": (4000, 0)}, both_ways("1", ["de:1", "de:2"], 10))
    with pytest.raises(InputError, match="r5py cuts stop ids at a colon"):
        prepare([[[ride("1", "de", "de", 2)]], [], []], tables)
    assert not hasattr(prepare, "request")


ONE_RIDE = [[[ride("1", "A", "E", 8)]], [], []]


def test_a_second_city_with_the_same_file_names_gets_its_own_network(prepare, tmp_path):
    for every in (10, 15):
        instance = prepare(ONE_RIDE, feed(STOPS, both_ways("1", "ABCDE", every)))
        assert prepare.request["network"][1] == (tmp_path / "feed.zip").read_bytes()
    assert "R5 reported issues with feed.zip" in instance.report


@pytest.mark.parametrize("route_type", [12, 400, 402])
def test_subways_that_r5_takes_for_railways_are_asked_for(prepare, route_type):
    prepare(ONE_RIDE, feed(STOPS, RUNS, {"1": route_type}))
    assert set(prepare.request["transport_modes"]) == {Mode.RAIL, Mode.SUBWAY}


def test_the_longest_walk_holds_though_r5py_ignores_it(prepare):
    far = [[walk(7), ride("1", "B", "E", 1)], [ride("1", "A", "D", 1), walk(7)]]
    instance = prepare([[*far, [walk(6), ride("1", "A", "E", 8)]], [], []])
    assert path_of(instance, "A", "E")[1] == 14


def test_a_window_past_midnight_is_routed_on_its_day_of_service_or_refused(prepare):
    night = feed(STOPS, both_ways("1", "ABCDE", 15, start=23 * 60, end=27 * 60))
    for window in (["24:00", "26:00"], ["00:00", "02:00"]):
        with pytest.raises(InputError, match="served by the day before"):
            prepare(ONE_RIDE, night, transit={"window": window})
    prepare(ONE_RIDE, night, transit={"window": ["23:30", "02:00"]})
    assert prepare.request["departure"] == dt.datetime(2026, 9, 23, 23, 50)


def test_r5_needs_a_pbf(prepare):
    with pytest.raises(InputError, match=r"needs an OSM \.pbf extract"):
        prepare([], walking={})


def test_a_failure_within_r5_points_to_the_built_in_router(prepare):
    with pytest.raises(KimplError, match=r"R5 failed.*Java 21.*built-in router"):
        prepare([])
