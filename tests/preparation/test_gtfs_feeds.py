import re
import zipfile

import pandas as pd
import pytest
from raw_city import STOPS, both_ways, feed, path_of, trips, write_feed, write_town

import kimpl
from kimpl.errors import InputError

PLAIN = feed(STOPS, both_ways("1", "ABCDE", 10))


def prepare(folder, tables=PLAIN, zones="ACE", **transit):
    return kimpl.prepare(write_town(folder, tables, zones, transit=transit))


def frequencies(instance):
    return instance.lines.set_index("line")["scheduled_frequency"].to_dict()


def edited(name, old, new, tables=PLAIN):
    assert old in tables[name]
    return tables | {name: tables[name].replace(old, new)}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return prepare(tmp_path_factory.mktemp("plain"))


def test_a_plain_feed_gives_its_frequency_and_ride_times(plain):
    assert frequencies(plain) == {"1": 6}
    assert path_of(plain, "E", "C") == ("1:E-D 1:D-C", 4)
    assert len(plain.links) == 8
    assert plain.lines["run_hours"].item() == pytest.approx(16 / 60, abs=1e-6)


@pytest.mark.parametrize("inside", ["", "export/", "a/b/"])
def test_a_folder_or_a_folder_in_the_zip(tmp_path, plain, inside):
    with zipfile.ZipFile(write_feed(tmp_path / "nested.zip", PLAIN, inside=inside), "a") as archive:
        archive.writestr(f"__MACOSX/{inside}._stops.txt", b"\0\5")
        archive.extractall(tmp_path / "unpacked")
    assert prepare(tmp_path, feeds=["nested.zip"]).hash == plain.hash
    assert prepare(tmp_path, feeds="unpacked").hash == plain.hash


@pytest.mark.parametrize(
    ("encoding", "change"),
    [
        ("utf-8-sig", str),
        ("utf-16", str),
        ("cp1252", str),
        ("utf-8", lambda text: text.replace("\n", "\r\n\r\n")),
        ("utf-8", lambda text: text.replace(",", " , ")),
        ("utf-8", lambda text: text.replace(",", ";").replace(".", ",")),
        ("utf-8", lambda text: text.replace(",\n", "\n").rstrip()),
        ("utf-8", lambda text: text.replace(",0", ",").replace(",,", ",0,") if "monday" in text else text),
        ("utf-8", lambda text: re.sub(r"^.*", lambda header: header[0].upper(), text, count=1)),
        ("utf-8", lambda text: re.sub(r",0(\d:\d\d:)", r",\1", text)),
        ("utf-8", lambda text: "\n".join([text.split()[0], *text.splitlines()[:0:-1], ""])),
        ("utf-8", lambda text: text + text.split("\n", 1)[1]),
    ],
)
def test_text_as_agencies_write_it(tmp_path, plain, encoding, change):
    write_feed(tmp_path / "odd.zip", {name: change(text) for name, text in PLAIN.items()}, encoding=encoding)
    assert prepare(tmp_path, feeds=["odd.zip"]).hash == plain.hash


@pytest.mark.parametrize(("encoding", "name"), [("cp1250", "Łęczna"), ("cp1251", "Площадь"), ("gbk", "广场")])
def test_another_code_page_is_asked_for_and_spares_a_feed_in_unicode(tmp_path, encoding, name):
    tables = edited("stops", "Pôrto", name, feed(STOPS, both_ways("2", "CFG", 10)))
    write_feed(tmp_path / "old.zip", tables, encoding=encoding)
    with pytest.raises(InputError, match=r"stops\.txt, row 2: .* encoding = "):
        prepare(tmp_path, feeds=["feed.zip", "old.zip"])
    names = prepare(tmp_path, feeds=["feed.zip", "old.zip"], encoding=encoding).stations["name"]
    assert {"Pôrto A", f"{name} G"} <= set(names)


def test_ids_that_look_missing_or_numeric_stay_text(tmp_path):
    stops = {"NA": (0, 0), "007": (2000, 0), "7": (4000, 0)}
    instance = prepare(tmp_path, feed(stops, both_ways("N/A", list(stops), 10)))
    assert path_of(instance, "A", "E") == ("N/A:NA-007 N/A:007-7", 4)


def test_ids_that_a_spreadsheet_retyped_still_join_and_strays_are_counted(tmp_path, plain):
    tables = edited("trips", "1,week", "1.0,7", edited("calendar", "week", "007"))
    tables["trips"] += "1,never,extra,0\n"
    tables["frequencies"] = "trip_id,start_time,end_time,headway_secs\nstray,6:00:00,9:00:00,600\n"
    instance = prepare(tmp_path, tables)
    assert instance.hash == plain.hash
    assert "whose service_id is in no calendar: 1" in instance.report
    assert "for a trip that trips.txt lacks: 1" in instance.report


def test_calendar_dates_alone(tmp_path, plain):
    tables = {name: text for name, text in PLAIN.items() if name != "calendar"}
    tables["calendar_dates"] = "service_id,date,exception_type\nweek,20260923,1\n"
    assert prepare(tmp_path, tables | {"transfers": "", "frequencies": "\n"}).hash == plain.hash


@pytest.mark.parametrize(
    ("periods", "expected"),
    [
        ([("06:00:00", "22:00:00", 600, 0)], 6),
        ([("09:00:00", "11:00:00", 600, 1)], 6),
        ([("09:00:00", "11:00:00", 3000, 1)], 1.5),
        ([("06:00:00", "10:00:00", 300, 0), ("10:00:00", "22:00:00", 900, 0)], 8),
        ([(f"{hour}:00:00", f"{hour}:59:00", 480, "") for hour in range(6, 22)], 7.5),
    ],
)
def test_frequencies_txt(tmp_path, periods, expected):
    tables = feed(STOPS, both_ways("1", "ABCDE", 60, start=0, end=1))
    rows = [",".join(map(str, (trip, *period))) for trip in ("t0", "t1") for period in periods]
    tables["frequencies"] = "\n".join(["trip_id,start_time,end_time,headway_secs,exact_times", *rows])
    instance = prepare(tmp_path, tables)
    assert frequencies(instance) == {"1": expected}
    assert path_of(instance, "A", "E")[1] == 8


def test_blank_times_are_interpolated_by_distance(tmp_path):
    runs = [("1", "0", [("A", t), ("B", None), ("E", t + 12)]) for t in range(540, 660, 10)]
    instance = prepare(tmp_path, feed(STOPS, runs), "ABE")
    assert (path_of(instance, "A", "B")[1], path_of(instance, "B", "E")[1]) == (3, 9)
    assert "interpolated by distance: 12" in instance.report


def test_stated_distances_guide_the_interpolation(tmp_path):
    tables = feed(STOPS, [("1", "0", [("A", 600), ("B", None), ("E", 612)])])
    rows = zip(tables["stop_times"].split(), ["shape_dist_traveled", 0, 5, 10], strict=True)
    tables["stop_times"] = "".join(f"{row},{distance}\n" for row, distance in rows)
    assert path_of(prepare(tmp_path, tables, "ABE"), "A", "B")[1] == 6


@pytest.mark.parametrize(
    ("date", "window", "expected"),
    [
        ("2026-09-23", ["00:00", "02:00"], 4),
        ("2026-09-26", ["00:00", "02:00"], 4),  # a Saturday, served only by Friday's trips
        ("2026-09-23", ["23:00", "01:00"], 4),
        ("2026-09-23", ["24:00", "26:00"], 4),
        ("2026-09-23", ["01:00", "03:00"], 2),
    ],
)
def test_times_past_midnight(tmp_path, date, window, expected):
    tables = feed(STOPS, both_ways("1", "ABCDE", 15, start=23 * 60, end=26 * 60))
    instance = prepare(tmp_path, tables, date=date, window=window)
    assert frequencies(instance) == {"1": expected}
    assert path_of(instance, "A", "E")[1] == 8
    assert ("passes midnight, and lasts 2 h" in instance.report) == (window[0] == "23:00")


def test_a_clock_that_restarts_at_midnight(tmp_path):
    tables = feed(STOPS, [("1", "0", [("A", 1435), ("C", None), ("E", 5)])])
    assert path_of(prepare(tmp_path, tables, window=["23:00", "24:00"]), "C", "E")[1] == 5


def test_trips_that_run_backwards_or_call_nowhere_are_counted(tmp_path):
    odd = [("1", "0", [("A", 600), ("E", 590)]), ("1", "0", [("A", 600), ("?", 604)])]
    instance = prepare(tmp_path, feed(STOPS, both_ways("1", "ABCDE", 10) + odd))
    assert frequencies(instance) == {"1": 6}
    assert "whose times run backwards: 1" in instance.report
    assert "at a stop with no known position: 1" in instance.report


@pytest.mark.parametrize("direction", ["", "0"])
@pytest.mark.parametrize("back", ["EDCBA", "edcba"])
def test_directions_without_direction_id(tmp_path, direction, back):
    stops = STOPS | {name.lower(): (x, y + 20) for name, (x, y) in STOPS.items()}
    runs = trips("1", "ABCDE", 10, direction=direction) + trips("1", back, 15, direction=direction)
    runs += trips("1", back[2:], 30, direction=direction)
    tables = feed(stops, runs)
    assert frequencies(prepare(tmp_path, tables)) == {"1": 6}
    assert frequencies(prepare(tmp_path, tables, line_per_direction=True)) == {"1-0": 6, "1-1": 6}


def test_platforms_join_their_parent_even_if_it_is_not_listed(tmp_path):
    stops = {"A": (0, 0), "E": (4000, 0), "A1": (5, 0, "A"), "A2": (9, 0, "A")}
    stops |= {"C1": (2000, 0, "C"), "C2": (2005, 0, "C"), "E1": (4000, 0, "E")}
    instance = prepare(
        tmp_path, feed(stops, trips("1", ["A1", "C1", "E1"], 10) + trips("1", ["E1", "C2", "A2"], 10))
    )
    assert instance.stations["station"].tolist() == ["A", "C1", "E"]
    assert "parent station is not listed" in instance.report


def test_branches_and_short_turns(tmp_path):
    runs = both_ways("1", "ABCDE", 20) + both_ways("1", "ABCFG", 20, hop=3) + both_ways("1", "ABC", 30, hop=4)
    instance = prepare(tmp_path, feed(STOPS, runs), "ACEG")
    assert frequencies(instance) == {"1": 8}
    assert path_of(instance, "A", "E") == ("1:A-B 1:B-C 1:C-D 1:D-E", 8)
    assert path_of(instance, "A", "G") == ("1:A-B 1:B-C 1:C-F 1:F-G", 12)
    assert path_of(instance, "A", "C")[1] == pytest.approx((3 * 4 + 3 * 6 + 2 * 8) / 8)
    assert path_of(instance, "E", "G") == ("1:E-D 1:D-C 1:C-F 1:F-G", 10)
    assert "board one line twice, for which the model counts one wait: 2" in instance.report


def test_short_turns_that_do_not_overlap_are_not_added_up(tmp_path):
    runs = both_ways("1", "ABC", 10) + both_ways("1", "CDE", 10)
    assert frequencies(prepare(tmp_path, feed(STOPS, runs))) == {"1": 6}


def test_a_loop_is_ridden_through_its_terminus(tmp_path):
    instance = prepare(tmp_path, feed(STOPS, trips("O", "CEHGC", 10, direction="")), "CEG")
    assert frequencies(instance) == {"O": 6}
    assert path_of(instance, "G", "E") == ("O:G-C O:C-E", 4)
    assert "board one line twice" not in instance.report


def test_a_loop_that_runs_both_ways_takes_the_short_way(tmp_path):
    runs = trips("O", "CEHGC", 10, direction="") + trips("O", "CGHEC", 10, direction="")
    instance = prepare(tmp_path, feed(STOPS, runs), "CEG")
    assert frequencies(instance) == {"O": 6}
    assert path_of(instance, "C", "G") == ("O:C-G", 2)


def test_feeds_with_clashing_ids_stay_apart(tmp_path):
    write_feed(
        tmp_path / "bus.zip", feed({"A": (2000, 50), "B": (2000, 2000)}, both_ways("1", "AB", 15, hop=7))
    )
    instance = prepare(tmp_path, zones="AG", feeds=["feed.zip", "bus.zip"])
    assert frequencies(instance) == {"bus:1": 4, "feed:1": 6}
    path, minutes = path_of(instance, "A", "G")
    assert path == "feed:1:feed:A-feed:B feed:1:feed:B-feed:C bus:1:bus:A-bus:B"
    assert minutes == pytest.approx(4 + 50 / 80 + 7, abs=0.01)
    assert frequencies(prepare(tmp_path, feeds=["feed.zip", "bus.zip"], drop_routes="bus:1")) == {"feed:1": 6}


@pytest.mark.parametrize(
    ("choice", "lines"),
    [
        ({"modes": ["subway"]}, "12"),
        ({"modes": "Bus"}, "34"),
        ({"modes": ["rail", 900]}, "56"),
        ({"routes": [1, "Line 4"]}, "14"),
        ({"modes": ["metro"], "drop_routes": ["1"]}, "2"),
    ],
)
def test_mode_and_route_filters_know_extended_types(tmp_path, choice, lines):
    types = dict(zip("123456", [1, 401, 3, 704, 109, 900], strict=True))
    tables = feed(STOPS, [run for route in types for run in both_ways(route, "ACE", 30)], types)
    assert "".join(prepare(tmp_path, tables, **choice).lines["line"]) == lines


def test_costs_follow_run_time_and_mode(tmp_path):
    tables = feed(STOPS, both_ways("1", "ABCDE", 10, hop=3) + trips("2", "AE", 10, hop=30), {"2": 3})
    lines = prepare(tmp_path, tables, cost_per_vehicle_hour=300, vehicle_capacity={"bus": 70}).lines
    assert lines["departure_cost"].tolist() == [120, 150]
    pd.testing.assert_series_equal(lines["vehicle_capacity"], pd.Series([None, 70.0]), check_names=False)
    lines = prepare(tmp_path, tables, cost_per_vehicle_hour={"bus": 40, "subway": 100}).lines
    assert lines["departure_cost"].tolist() == [40, 20]


@pytest.mark.parametrize(
    ("tables", "transit", "message"),
    [
        (
            PLAIN,
            {"date": "2031-01-01"},
            "no service on Wednesday 2031-01-01. It covers 2026-01-01 to 2026-12-31",
        ),
        (PLAIN, {"date": "2026-09-26"}, "the nearest day with service is Friday 2026-09-25"),
        (
            PLAIN | {"calendar_dates": "service_id,date,exception_type\nweek,20260923,2\n"},
            {},
            "the nearest day with service is Tuesday 2026-09-22",
        ),
        (PLAIN, {"window": ["02:00", "04:00"]}, "has service from 08:00 to 12:00"),
        (PLAIN | {"stop_times": PLAIN["stop_times"].split()[0]}, {}, "stop_times.txt has no usable times"),
        (edited("stop_times", "\nt", "\nother"), {}, "stop_times.txt has no usable times"),
        (edited("stop_times", ",A,0", ",A,5"), {}, "stop_sequence 5 is listed twice"),
        (edited("trips", "week", "other"), {}, "Check that the service ids"),
        (edited("trips", "\n1,", "\nother,"), {}, "no day of service"),
        (PLAIN | {"calendar": ""}, {}, "no day of service"),
        (PLAIN, {"modes": ["bus"]}, "leave no route. The feeds have 1 of mode subway"),
        (PLAIN, {"routes": ["Lime 1"]}, "Did you mean 'Line 1'"),
        (PLAIN, {"feeds": ["feed.zip", "./feed.zip"]}, "lists one feed twice"),
        (PLAIN, {"feeds": ["zones.csv"]}, "zones.csv is not a GTFS feed"),
        ({"stops": PLAIN["stops"]}, {}, "lacks routes.txt, trips.txt, stop_times.txt, calendar.txt or"),
        (feed({"A": (9e5, 0), "B": (8e5, 0)}, both_ways("1", "AB", 10)), {}, "runs between two stations"),
        (
            edited("stop_times", "09:02:00,B", "9h02,B"),
            {},
            "stop_times.txt, row 33: departure_time is '9h02'",
        ),
        (edited("stop_times", ":00,", "h,"), {}, "arrival_time is '08:00h'"),
        (edited("stop_times", "_time", "_hour"), {}, "Check that it has arrival_time or departure_time"),
        (
            edited("stop_times", "stop_sequence", "order"),
            {},
            "feed.zip, stop_times.txt, row 1: there is no col",
        ),
        (edited("calendar", "20261231", "31/12/2026"), {}, "calendar.txt, row 2: end_date is '31/12/2026'"),
        (edited("stops", "\nB,", "\nA,"), {}, "stops.txt, row 3: stop_id 'A' is listed twice"),
        (edited("stops", ",10.0,", ",512345,"), {}, "stops.txt, row 2: stop_lon 512345"),
        (PLAIN | {"stop_times": PLAIN["stop_times"][:-9]}, {}, "The last row is cut short"),
        (
            PLAIN | {"frequencies": "trip_id,start_time,end_time,headway_secs\nt0,6:00:00,9:30:00,0\n"},
            {},
            "frequencies.txt, row 2: headway_secs is 0",
        ),
    ],
)
def test_a_feed_that_cannot_be_used_says_why(tmp_path, tables, transit, message):
    with pytest.raises(InputError, match=re.escape(message)):
        prepare(tmp_path, tables, **transit)


def test_a_zip_that_is_cut_short(tmp_path):
    whole = write_feed(tmp_path / "cut.zip", PLAIN)
    whole.write_bytes(whole.read_bytes()[:3000])
    with pytest.raises(InputError, match=r"cut\.zip is damaged or cut short"):
        prepare(tmp_path, feeds=["cut.zip"])
