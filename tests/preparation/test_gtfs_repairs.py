"""Feeds with the faults that agencies publish, and the rules of platforms and vehicles."""

import re

import pytest
from raw_city import STOPS, both_ways, csv_text, feed, path_of, trips, write_feed, write_town

import kimpl
from kimpl.errors import InputError

RUNS = both_ways("1", "ABCDE", 10)
PLAIN = feed(STOPS, RUNS)
AT_0930 = 9  # the place of that trip in RUNS


def prepare(folder, tables, zones="ACE", parameters=None, **transit):
    return kimpl.prepare(write_town(folder, tables, zones, transit=transit, parameters=parameters or {}))


def frequencies(instance):
    return instance.lines.set_index("line")["scheduled_frequency"].to_dict()


def named(runs, names, stops=STOPS):
    """A feed whose routes have (short name, long name, agency)."""
    rows = [(route, *names(route), 1) for route in dict.fromkeys(route for route, _, _ in runs)]
    header = "route_id,route_short_name,route_long_name,agency_id,route_type"
    return feed(stops, runs) | {"routes": csv_text(header, rows)}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return prepare(tmp_path_factory.mktemp("plain"), PLAIN)


@pytest.mark.parametrize("copies", [RUNS, RUNS[5:15], RUNS + RUNS])
def test_trips_listed_again_under_other_ids_count_once(tmp_path, plain, copies):
    instance = prepare(tmp_path, feed(STOPS, RUNS + copies))
    assert instance.hash == plain.hash
    assert f"repeat another's line, stops and times: {len(copies)} " in instance.report


def test_a_headway_template_listed_twice_counts_once(tmp_path):
    tables = feed(STOPS, trips("1", "ACE", 60, start=0, end=120))
    rows = [(trip, "6:00:00", "22:00:00", 600) for trip in ("t0", "t1")]
    tables["frequencies"] = csv_text("trip_id,start_time,end_time,headway_secs", rows)
    assert frequencies(prepare(tmp_path, tables)) == {"1": 6}


def test_trips_that_two_feeds_share_count_once(tmp_path):
    write_feed(tmp_path / "region.zip", feed(STOPS, RUNS + both_ways("2", "CFG", 15)))
    assert frequencies(prepare(tmp_path, PLAIN, feeds=["feed.zip", "region.zip"])) == {
        "feed:1": 6,
        "region:2": 4,
    }


def test_two_lines_that_run_together_are_no_repeat(tmp_path):
    assert frequencies(prepare(tmp_path, feed(STOPS, RUNS + both_ways("2", "ABCDE", 10)))) == {"1": 6, "2": 6}


@pytest.mark.parametrize("names", [("7", "High Street", ""), ("7", "", "a"), ("", "High Street", "a")])
@pytest.mark.parametrize("routes", [2, 48])
@pytest.mark.slow
def test_one_line_under_many_route_ids(tmp_path, plain, names, routes):
    runs = [(str(1 + at * routes // len(RUNS)), "0", calls) for at, (_, _, calls) in enumerate(RUNS)]
    tables = named(runs, lambda _: names)
    assert prepare(tmp_path, tables).hash == plain.hash
    assert len(prepare(tmp_path, tables, line_by="route_id").lines) > 1


def test_routes_that_share_only_a_short_name_are_asked_about(tmp_path):
    tables = named(trips("out", "ACE", 10) + trips("back", "ECA", 10), lambda route: ("7", route, ""))
    instance = prepare(tmp_path, tables)
    assert frequencies(instance) == {"back": 6, "out": 6}
    assert 'line_by = "short_name"' in instance.report
    assert frequencies(prepare(tmp_path, tables, line_by="short_name")) == {"out": 6}


def test_namesakes_that_never_meet_stay_apart(tmp_path):
    tables = named(both_ways("a", "ACE", 10) + both_ways("b", "GH", 15), lambda _: ("S", "Shuttle", ""))
    assert frequencies(prepare(tmp_path, tables)) == {"a": 6, "b": 4}


@pytest.mark.parametrize("column", ["arrival_time", "departure_time"])
def test_one_time_column_is_enough(tmp_path, plain, column):
    text = re.sub(r",[\d:]{8}(,[\d:]{8})", r"\1", PLAIN["stop_times"])
    tables = PLAIN | {"stop_times": text.replace("arrival_time,departure_time", column)}
    assert prepare(tmp_path, tables).hash == plain.hash


@pytest.mark.parametrize("fault", ["{t},{t},C,5", "late,{t},C,10", "{t},{t},C,third"])
@pytest.mark.slow
def test_a_faulty_trip_matters_only_in_the_window(tmp_path, plain, fault):
    def with_fault(time):
        text = PLAIN["stop_times"].replace(f"{time},{time},C,10", fault.format(t=time), 1)
        return PLAIN | {"stop_times": text}

    for time in ("08:44:00", "11:04:00"):
        instance = prepare(tmp_path, with_fault(time))
        assert instance.hash == plain.hash
        assert "with a fault, outside the window or the area: 1" in instance.report
    with pytest.raises(InputError, match=r"stop_times.txt, row 49: .* \(trip 't9'\)"):
        prepare(tmp_path, with_fault("09:34:00"))


def test_a_trip_id_on_two_rows_of_trips_txt(tmp_path, plain):
    tables = feed(STOPS, RUNS + trips("2", "AE", 60, start=0, end=1))
    tables["calendar"] += "also,1,1,1,1,1,1,1,20260101,20261231\n"
    tables["trips"] += "1,also,t9,0\n2,week,t0,0\n"
    assert prepare(tmp_path, tables).hash == plain.hash
    with pytest.raises(InputError, match="trip_id 't9' is listed twice, on different routes"):
        prepare(tmp_path, tables | {"trips": tables["trips"] + "2,week,t9,0\n"})


def test_a_faulty_trip_in_another_town_and_a_bad_headway_at_night_do_not_matter(tmp_path, plain):
    stops = STOPS | {"X": (9e4, 0), "Y": (9.1e4, 0)}
    tables = feed(
        stops, [("far", "0", [("X", 600), ("Y", 1200)]), *trips("1", "AE", 60, start=0, end=1), *RUNS]
    )
    tables["frequencies"] = "trip_id,start_time,end_time,headway_secs\nt1,21:00:00,23:00:00,0\n"
    assert prepare(tmp_path, tables).hash == plain.hash


@pytest.mark.parametrize("hours", [-9, -1, 1, 3, 13])
@pytest.mark.parametrize("call", [0, 1, 4])
@pytest.mark.slow
def test_one_time_that_is_hours_off_is_mended(tmp_path, plain, call, hours):
    calls = [(stop, minute + 60 * hours * (at == call)) for at, (stop, minute) in enumerate(RUNS[AT_0930][2])]
    instance = prepare(tmp_path, feed(STOPS, [*RUNS[:AT_0930], ("1", "0", calls), *RUNS[AT_0930 + 1 :]]))
    assert instance.hash == plain.hash
    assert "mended from their line's other trips: 1 (t9)" in instance.report


def test_an_arrival_alone_that_is_hours_off_is_mended(tmp_path, plain):
    tables = PLAIN | {"stop_times": PLAIN["stop_times"].replace("t9,09:34:00", "t9,21:34:00")}
    assert prepare(tmp_path, tables).hash == plain.hash


def test_a_slow_trip_is_left_as_it_is(tmp_path):
    runs = trips("1", "AE", 30, hop=20, start=540, end=630) + trips("1", "AE", 30, hop=60, start=630, end=631)
    assert path_of(prepare(tmp_path, feed(STOPS, runs), "AE"), "A", "E")[1] == 30


def test_a_time_hours_off_that_no_other_trip_can_mend_is_a_stop(tmp_path):
    with pytest.raises(InputError, match=r"trip 't0' takes 12\.0 hours to reach or leave the stop 'E'"):
        prepare(tmp_path, feed(STOPS, [("1", "0", [("A", 600), ("C", 604), ("E", 1324)])]))


def test_a_feed_with_no_service_in_the_window_is_named_with_its_hours(tmp_path):
    write_feed(tmp_path / "night.zip", feed(STOPS, both_ways("N", "AE", 30, start=1200, end=1320)))
    with pytest.raises(InputError, match=r"feed night leaves .* has service from 20:00 to 22:00"):
        prepare(tmp_path, PLAIN, feeds=["feed.zip", "night.zip"])


def test_a_feed_of_another_town_is_a_caution(tmp_path):
    write_feed(tmp_path / "far.zip", feed({"X": (9e4, 0), "Y": (9.1e4, 0)}, both_ways("1", "XY", 30)))
    assert "The feed far adds no ride" in prepare(tmp_path, PLAIN, feeds=["feed.zip", "far.zip"]).report


@pytest.mark.parametrize(
    ("rules", "there", "back"),
    [
        ("C1,C2,2,600 C2,C1,2,300 C1,C3,2,60", 10, 5),
        ("C,C,2,180 C1,C2,2,600", 10, 3),
        ("C,C,2,600 C1,C2,2,60", 1, 10),
        ("C,C,2,180 C1,C,2,60", 1, 3),
        ("C,C,2,180 C,C1,2,420 C2,C1,0,", 3, 7),
        ("C1,C2,3, C1,C3,2,60 C,C,2,120", None, 2),
        ("C1,C3,3, C3,C2,2,600", 0, 0),
        ("C,C,3, C1,C2,1,", 0, None),
        ("C1,C2,2,60 C1,C2,2,240", 4, 0),
    ],
)
def test_a_change_follows_its_own_platforms_rule(tmp_path, rules, there, back):
    stops = STOPS | {f"C{number}": (2000, 0, "C") for number in (1, 2, 3)}
    runs = both_ways("1", ["A", "C1"], 10) + both_ways("2", ["C2", "E"], 10) + both_ways("3", ["C3", "G"], 10)
    header = "from_stop_id,to_stop_id,transfer_type,min_transfer_time"
    tables = feed(stops, runs) | {"transfers": "\n".join([header, *rules.split(), ""])}
    instance = prepare(tmp_path, tables, "ACE", max_boardings=2)
    minutes = instance.demand.set_index(["origin", "destination"])["transit_min"] - 4
    assert (minutes.get(("A", "E")), minutes.get(("E", "A"))) == (there, back)
    assert instance.stations["station"].tolist() == list("ACEG")


def test_transfers_that_name_trips_and_no_stops_are_counted(tmp_path, plain):
    instance = prepare(tmp_path, PLAIN | {"transfers": "from_trip_id,to_trip_id,transfer_type\nt1,t25,4\n"})
    assert instance.hash == plain.hash
    assert "only for certain routes or trips: 1" in instance.report


def vehicles(folder, types, **options):
    """Each line's own (places, dollars a departure), for a round trip of half an hour. 0 is the parameter."""
    runs = [run for route in types for run in both_ways(route, "AE", 30, hop=15)]
    lines = prepare(folder, feed(STOPS, runs, types), "AE", **options).lines.set_index("line")
    own = lines.reindex(columns=["vehicle_capacity", "departure_cost"]).fillna(0)
    return {line: tuple(row) for line, row in own.iterrows()}


def test_each_mode_has_its_own_vehicle_and_a_train_takes_the_parameters(tmp_path):
    found = vehicles(tmp_path, {"bus": 3, "trolley": 800, "tram": 0, "ferry": 4, "metro": 401, "rail": 2})
    ordinary = {"bus": (80, 50), "trolley": (80, 50), "tram": (200, 100), "ferry": (300, 300)}
    assert found == ordinary | {"metro": (0, 0), "rail": (0, 0)}


def test_parameters_in_the_recipe_are_the_trains_if_there_are_any(tmp_path):
    parameters = {"vehicle_capacity": 120, "departure_cost": 30}
    assert vehicles(tmp_path, {"bus": 3}, parameters=parameters) == {"bus": (0, 0)}
    assert vehicles(tmp_path, {"bus": 3, "metro": 1}, parameters=parameters) == {
        "bus": (80, 50),
        "metro": (0, 0),
    }


def test_a_mode_with_no_ordinary_size_is_asked_about(tmp_path):
    with pytest.raises(InputError, match=r"add vehicle_capacity\.funicular = \.\.\., or"):
        vehicles(tmp_path, {"up": 7}, cost_per_vehicle_hour=60)
    assert vehicles(tmp_path, {"up": 7}, cost_per_vehicle_hour=60, vehicle_capacity=40) == {"up": (40, 30)}
