"""Many ways to write one village's trips. Each is read rightly, or stops and offers the right line."""

import datetime as dt
import io
import tomllib

import openpyxl
import pandas as pd
import pytest
from demand_cases import SQUARE, TRIPS, TURNED, matrix, offered, pairs, read, table, village, workbook

from kimpl.errors import InputError
from kimpl.tables import streams

COUNTS = table("origin,destination,trips", "{o},{d},{n}")
LONG = pd.read_csv(io.StringIO(COUNTS))
OUTLINE = "origin,destination,trips\n1,2,10\n,3,20\n2,1,30\n,3,40\n3,1,50\n,2,60\n"
KM = matrix(",1,2,3", [[0, 7, 14], [7, 0, 7], [14, 7, 0]])
EARLY = {"window": ["07:00", "09:00"], "hours": 1}
DATED = {"date": "2026-03-04", **EARLY}


def bare(values=SQUARE, sep=","):
    return "".join(sep.join(map(str, row)) + "\n" for row in values)


def timed(inside, outside, name="departure_time"):
    """The trips at one time, and one more at another."""
    return table(f"origin,destination,{name}", "{o},{d}," + inside, each=True) + f"1,2,{outside}\n"


def split(total, column="mode", parts=("car", "taxi")):
    rows = [
        f"{o},{d},{part},{trips}\n"
        for (o, d), n in TRIPS.items()
        for part, trips in zip((*parts, total), (n - 3, 3, n), strict=True)
    ]
    return f"origin,destination,{column},trips\n" + "".join(rows)


def docked(stations):
    """Bicycle trips, whose stations' ids are not those of the zones that they stand in."""
    rows = [
        f"2026-03-04 08:01:02,{stations[int(o) - 1]},{stations[int(d) - 1]},51,0.{o},51,0.{d}\n" * n
        for (o, d), n in TRIPS.items()
    ]
    return "started_at,start_station_id,end_station_id,start_lat,start_lng,end_lat,end_lng\n" + "".join(rows)


def pivot(down, across, values=("trips",), **options):
    return LONG.pivot_table(
        index=down,
        columns=across,
        values=values if isinstance(values, str) else list(values),
        aggfunc="sum",
        **options,
    )


def as_xlsx(frame):
    frame.to_excel(stream := io.BytesIO())
    return stream.getvalue()


def late_workbook():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["origin", "destination", "departure_time", "trips"])
    for ends, trips in [*TRIPS.items(), (("1", "2"), 7)]:
        book.active.append([*ends, dt.timedelta(hours=8 if trips == 7 else 25, minutes=10), trips])
    book.save(stream)
    return stream.getvalue()


STATED = {
    "spaces": COUNTS.replace(",", " "),
    "columns lined up": "Trips, by pair\n" + table("  origin   destination  trips ", "{o:>8}{d:>14}{n:>7}  "),
    "spaces and decimal commas": table("origin destination trips", "{o} {d} {n},0"),
    "GMNS": table("o_zone_id,d_zone_id,volume", "{o},{d},{n}"),
    "an empty column": table("o,d,remark,flow", "{o},{d},,{n}"),
    "ridership": table("from,to,km,ridership", "{o},{d},7,{n}"),
    "a journey's time": table("origin,destination,time,volume", "{o},{d},12,{n}"),
    "a total of modes": table("origin,destination,car,bus,total", "{o},{d},{n},0,{n}"),
    "a total beside a fare": table("origin,destination,fare,total", "{o},{d},2.5,{n}"),
    "weights of 1": table("origin,destination,pickup_time,weight", "{o},{d},8:10,1", each=True),
    "a fare beside a time": table("origin,destination,timestamp,fare,total", "{o},{d},8:10,9,9.5", each=True),
    "records with new columns": table(
        "o,d,departure_time,trips_pooled,trip_seconds", "{o},{d},8:10,2,600", each=True
    ),
    "stations that are the zones": docked("123"),
    "modes with no total": table("origin,destination,mode,trips", "{o},{d},car,{n}\n{o},{d},bus,0"),
    "subtotals by origin": COUNTS + "1 Total,,30\n2,Total,70\nGrand Total,,210\n",
    **{f"ditto as {mark}": OUTLINE.replace("\n,", f"\n{mark},") for mark in ('""""', "〃", "idem")},
    "ditto in records": table("o,d,start_time", "{o},{d},8:00", each=True).replace(
        "1,2,8:00\n1,2,8:00", "1,2,8:00\nditto,ditto,ditto"
    ),
    "only the ends": table("origin,destination", "{o},{d}", each=True),
    "only coordinates": table(
        "ride_id,start_lon,start_lat,end_lon,end_lat", "7,0.{o},51,0.{d},51", each=True
    ),
    "merged origins": workbook(["A2:A3", "A4:A5", "A6:A7"], a=OUTLINE),
    "merged under a title": workbook(["A1:C1", "A3:A4", "A5:A6", "A7:A8"], a="Trips\n" + OUTLINE),
    "pandas' merged index": as_xlsx(LONG.set_index(["destination", "origin"]).sort_index()),
    "three decimals": table("origin,destination,trips", "{o},{d},{n}.000"),
    "a sheet of zones": workbook(zones="zone,name,lon,lat\n1,a,2,3\n2,b,3,4", Sheet1=COUNTS),
    "Origin \\ Destination": matrix("Origin \\ Destination,1,2,3"),
    "From/To": matrix("From/To,1,2,3"),
    "O-D": "Origin-destination matrix\nTrips from home to work\n" + matrix("O-D,1,2,3"),
    "Destination \\ Origin": matrix("Destination \\ Origin,1,2,3", TURNED),
    "to\\from": matrix("to\\from,1,2,3", TURNED),
    "D\\O": matrix("D\\O,1,2,3", TURNED),
    "Ziel \\ Quelle": matrix("Ziel \\ Quelle,1,2,3", TURNED),
    **{
        corner: matrix(f"{corner},1,2,3", TURNED) for corner in ("Work \\ Home", "Dokąd \\ Skąd", "naar\\van")
    },
    "a lone Destination above": "Destination,,,\n" + matrix(",1,2,3"),
    "a title in French": "Destinations en lignes - origines en colonnes\n" + matrix(",1,2,3", TURNED),
    "a title in German": "Zeilen: Ziel. Spalten: Quelle\n" + matrix(",1,2,3", TURNED),
    "a census's banners": ",Place of residence,,\n" + matrix("Place of work,1,2,3", TURNED),
    "arrows": matrix("From → / To ↓,1,2,3", TURNED),
    "one arrow": matrix("Destination →,1,2,3"),
    "a title's word": "Rows are destinations; columns are origins\n" + matrix(",1,2,3", TURNED),
    "a note's word": matrix(",1,2,3", TURNED) + "\nNote: destinations in rows\n",
    "a banner of origins": ",Origin zone,,\n" + matrix(",1,2,3", TURNED),
    "a banner of destinations": "Origin,Destination,,\n" + matrix(",1,2,3"),
    "both banners": "Destination,Origin,,\n" + matrix(",1,2,3", TURNED),
    "a banner and a corner": ",From,From,From\n" + matrix("To,1,2,3", TURNED),
    "a merged banner at the side": workbook(
        ["A2:A4"], a=matrix(",,1,2,3", TURNED, ["Destinations,1", ",2", ",3"])
    ),
    "attractions down": matrix("Attraction \\ Production,1,2,3", TURNED),
    "titles that only seem to say": "Downtown destinations\nOrigins across the region\nSource:\nFrom,07:00\n"
    + matrix(",1,2,3"),
    "letters over the ids": ",N,O,P\n" + matrix(",1,2,3"),
    **{
        f"pandas, {down} down, {form}": content
        for down, across in (("origin", "destination"), ("destination", "origin"))
        for form, content in {
            "two headings": pivot(down, across).to_csv(),
            "one heading": pivot(down, across, "trips").to_csv(),
            "margins": pivot(down, across, margins=True).to_csv(),
            "xlsx": as_xlsx(pivot(down, across)),
        }.items()
    },
    **{
        f"{mark} on the diagonal": matrix('"",1,2,3').replace(",0", f",{mark}")
        for mark in ("NA", "NaN", "x", "#N/A")
    },
    **{
        f"{label!r} first": matrix(
            f",{label},1,2,3", [[210, 80, 70, 60], *([sum(row), *row] for row in SQUARE)], [label, *"123"]
        )
        for label in ("Total", "Region", "Razem", "")
    },
    "totals first, names down": matrix(",1,2,3", [[80, 70, 60], *SQUARE], ["County", "a", "b", "c"]),
    "0 in the corner": matrix("0,1,2,3"),
    "a matrix with spaces": matrix("1 2 3", sep="  "),
}


@pytest.mark.parametrize("form", STATED)
def test_what_the_file_states_is_read(tmp_path, form):
    demand = read(tmp_path, STATED[form], village(tmp_path))
    assert pairs(demand) == pytest.approx(TRIPS)
    assert demand.read == pytest.approx(210)


TIMES = {
    "past midnight": (timed("25:10:00", "8:10:00"), {"window": ["01:00", "02:00"]}),
    "past midnight, in a sheet": (late_workbook(), {"window": ["24:30", "25:30"]}),
    "past midnight, dated": (timed("2026-03-04 25:10", "2026-03-04 01:10"), {"date": "2026-03-05"}),
    "bare, around midnight": (timed("0:10", "8:10"), {**DATED, "window": ["23:00", "01:00"]}),
    "14 digits": (timed("20260304081000", "20260304091000"), DATED),
    "12 digits": (timed("202603040810", "202603050810"), DATED),
    "compact ISO": (timed("20260304T081000", "20260304T061000"), DATED),
    "a zone's name": (
        timed("2026-03-04 08:10:00 CET", "2026-03-04 09:10:00 CET"),
        {**DATED, "timezone": "Europe/Berlin"},
    ),
    "a zone's name alone": (timed("03/14/2026 8:10:00 AM EDT", "03/14/2026 8:10:00 PM EDT"), EARLY),
    "an offset and a name": (timed("2026-03-04 08:10:00 -0500 EST", "2026-03-04 09:10:00 -0500 EST"), DATED),
    "seconds": (timed("29400", "36000"), EARLY),
    "seconds, from midnight on": (timed("29400", "36000").replace("\n", "\n" + "1,2,450\n" * 2000, 1), EARLY),
    "seconds, on a date": (timed("30600", "36000", "depart_sec"), DATED),
    "seconds, as SUMO has them": (timed("30600.25", "36000.50", "time"), EARLY),
    "seconds after a date": (timed("2026-03-04,29400", "2026-03-05,29400", "date,time"), DATED),
    "a zone's full name": (
        timed("2026-03-04 08:10 Asia/Tokyo", "2026-03-04 09:10 JST"),
        {**DATED, "timezone": "Asia/Tokyo"},
    ),
    "counts by time": (table("o,d,time,volume", "{o},{d},8:00,{n}") + "1,1,17:00,9\n", EARLY),
    "a stated unit": (timed("0810", "1730"), {**EARLY, "time_unit": "hhmm"}),
    "a stated unit, with seconds": (timed("81059", "173000"), {**EARLY, "time_unit": "hhmmss"}),
}


@pytest.mark.parametrize("form", TIMES)
def test_times_of_every_form_give_the_same_counts(tmp_path, form):
    content, options = TIMES[form]
    demand = read(tmp_path, content, village(tmp_path), **{"hours": 1, **options})
    assert pairs(demand) == TRIPS
    assert demand.read > 210


OPEN = {  # the file, its recipe, and the key that settles it
    **{
        f"{name} beside a time": (
            table(f"origin,destination,departure_time,{name}", "{o},{d},2026-03-04 08:00:00,{n}"),
            {},
            "trips",
        )
        for name in (
            "volume",
            "flow",
            "demand",
            "weight",
            "ridership",
            "pax",
            "Fahrten",
            "hourly_volume",
            "total",
        )
    },
    "riders by hour": (
        table("pickup_datetime,o,d,mode,riders,fare", "2026-03-04 08:13,{o},{d},bus,{n},3"),
        {},
        "trips",
    ),
    "a sample's count": (table("o,d,count,weight", "{o},{d},1,{n}"), {}, "trips"),
    "merged destinations, saved as text": (
        "o,d,trips\n2,1,30\n3,,50\n1,2,10\n3,,60\n1,3,20\n2,,40\n",
        {},
        "blanks",
    ),
    "a survey's weights": (table("o,d,age,start_time,tripWeight", "{o},{d},40,8:13,{n}"), {}, "trips"),
    "a fare called total": (
        table("origin,destination,fare,tip,total", "{o},{d},9,2,11", each=True),
        {},
        "trips",
    ),
    "a total alone": (table("origin,destination,total", "{o},{d},12.5", each=True), {}, "trips"),
    "an amount alone": (table("origin,destination,amount", "{o},{d},4", each=True), {}, "trips"),
    "a count and its factor": (table("o,d,count,expansion_factor", "{o},{d},1,{n}"), {}, "trips"),
    "single trips and weights": (table("o,d,trips,weight", "{o},{d},1,{n}"), {}, "trips"),
    "a total of many parts": (
        table(
            "o,d,slot,trips", "".join(f"{{o}},{{d}},s{at},0.1\n" for at in range(96)) + "{o},{d},Total,{n}"
        ),
        {},
        "where",
    ),
    "modes in outline": (
        table("mode,o,d,trips", ",{o},{d},{n}").replace("\n", "\ncar", 1) + "bus,1,2,5\n,1,3,5\n",
        {"where": {"mode": "car"}},
        "blanks",
    ),
    "a rate": (table("o,d,km,persons_per_hour", "{o},{d},7,{n}"), {}, "trips"),
    "a rate beside a time": (table("o,d,start_time,trips_per_hour", "{o},{d},8:00,{n}"), {}, "trips"),
    "a count beside a time, and a pair twice": (
        table("o,d,start_time,Anzahl", "{o},{d},8:00,{n}") + "1,2,8:00,0\n",
        {},
        "trips",
    ),
    "an outline after 2,000 full rows": (
        OUTLINE.replace(
            "trips\n", "trips\n" + "1,1,0\n" * 2000 + "1,1,0\n" + "".join(f",x{n},0\n" for n in range(500))
        ),
        {},
        "blanks",
    ),
    "an outline with a pair twice": (OUTLINE + ",2,0\n", {}, "blanks"),
    "two counts": (table("origin,destination,count,trips", "{o},{d},1,{n}"), {}, "trips"),
    **{
        f"subtotals called {label!r}": (split(label), {}, "where")
        for label in ("Total", "All modes", "Kaikki", "")
    },
    "subtotals by a code": (split(0, "purpose", (1, 2)), {}, "where"),
    "a total and some parts": (split("TOTAL").replace("taxi,3", "taxi,1"), {}, "where"),
    "stations like zones": (docked("312"), {}, "origin"),
    "two stations swapped": (docked("213"), {}, "origin"),
    "stations unlike zones": (docked(["S1", "S2", "S3"]), {}, "origin"),
    "two kinds of zone": (
        table("origin_tract,origin_zone,dest_tract,dest_zone,trips", "9{o},{o},9{d},{d},{n}"),
        {},
        "origin",
    ),
    "distances beside trips": (workbook(Distances=KM, Trips=COUNTS), {}, "sheet"),
    "distances beside bare trips": (workbook(km=KM, Blatt2=bare()), {"ids": "plus-1"}, "sheet"),
    "merged origins, saved as text": (OUTLINE, {}, "blanks"),
    "thousands": (table("origin\tdestination\ttrips", "{o}\t{d}\t{n}.000"), {"scale": 0.001}, "decimal"),
    "decimals among whole numbers": (COUNTS.replace("60", "60.000"), {}, "decimal"),
    "decimals in a matrix": (matrix(";1;2;3", sep=";").replace("60", "60,000"), {}, "decimal"),
    "To / From": (matrix("To / From,1,2,3", TURNED), {}, "rows"),
    "a lone word above": ("Origin\n" + matrix(",1,2,3", TURNED), {}, "rows"),
    "headings at odds": (",Origin\n" + matrix("Origin,1,2,3"), {}, "rows"),
    "no labels": (bare(), {}, "ids"),
    "NumPy's text": (bare([[f"{trips:.18e}" for trips in row] for row in SQUARE], " "), {}, "ids"),
    "labels from 0": (matrix(",0,1,2", labels="012"), {}, "ids"),
    "pairs from 0": (
        LONG.eval("origin = origin - 1\ndestination = destination - 1").to_csv(index=False),
        {},
        "ids",
    ),
    "minutes": (timed("490", "600"), EARLY, "time_unit"),
    "a date under another name": (timed("2026-03-04,8:10", "2026-03-05,8:10", "fecha,time"), DATED, "time"),
    "names in a code page": (COUNTS.replace("1,", "Łąka,").encode("cp1250"), {}, "encoding"),
}


@pytest.mark.parametrize("form", OPEN)
def test_a_stop_offers_a_line_that_gives_the_right_trips(tmp_path, form):
    content, options, option = OPEN[form]
    zones = village(tmp_path, names=["Łąka", "Cross", "Quay"])
    choices = offered(tmp_path, content, zones, **options)
    assert all(option in keys for keys, _ in choices)
    right = [keys for keys, remark in choices if remark.startswith("210") and "Quay to Cross" in remark]
    assert any(
        pairs(read(tmp_path, content, zones, **options | keys)) == pytest.approx(TRIPS) for keys in right
    )


def test_a_stop_shows_each_total(tmp_path):
    content = OPEN["volume beside a time"][0]
    assert offered(tmp_path, content, village(tmp_path), hours=2) == [
        ({"trips": "volume"}, "210 trips (105 an hour); the largest flow is 60, Quay to Cross"),
        ({"trips": 1}, "6 trips (3 an hour); the largest flow is 1, Mill to Cross"),
    ]


@pytest.mark.parametrize(
    ("content", "line", "largest"),
    [
        (STATED["three decimals"], 'decimal = ","', (("3", "2"), 60_000)),
        (table("o;d;trips", "{o};{d};{n},000"), 'decimal = "."', (("3", "2"), 60_000)),
        (matrix("Hová \\ Honnan,1,2,3"), 'rows = "destinations"', (("2", "3"), 60)),
    ],
)
def test_a_reading_by_convention_is_a_caution_with_the_other_line(tmp_path, content, line, largest):
    zones = village(tmp_path)
    usual, other = read(tmp_path, content, zones), read(tmp_path, content, zones, **tomllib.loads(line))
    assert pairs(usual) == TRIPS
    assert line in usual.cautions[0]
    assert (max(pairs(other).items(), key=lambda pair: pair[1]), other.cautions) == (largest, [])


def test_a_survey_s_unknown_weight_is_a_caution(tmp_path):
    zones, content = village(tmp_path), table("o,d,departure_time,Gewicht", "{o},{d},8:{o}{d},{n}")
    assert "among 'Gewicht'" in read(tmp_path, content, zones).cautions[0]
    demand = read(tmp_path, content, zones, trips="Gewicht")
    assert (pairs(demand), demand.cautions) == (TRIPS, [])


def test_the_summary_names_what_was_added_up(tmp_path):
    zones, content = village(tmp_path), table("o,d,year,trips", "{o},{d},2019,1\n{o},{d},2024,{n}")
    demand = read(tmp_path, content, zones)
    assert "added up over 'year'" in demand.summary
    assert "each 'year' were added up" in demand.cautions[0]
    assert "added up" not in read(tmp_path, content, zones, where={"year": 2024}).summary


def test_readings_that_agree_need_no_choice(tmp_path):
    assert read(tmp_path, "To / From" + KM, village(tmp_path)).kept == 56


@pytest.mark.parametrize(("join", "largest"), [("sorted", ("30", "20")), ("listed", ("20", "10"))])
def test_a_bare_matrix_joins_in_the_order_that_the_recipe_says(tmp_path, join, largest):
    zones = village(tmp_path, [30, 10, 20])
    assert [keys["ids"] for keys, _ in offered(tmp_path, bare(), zones)] == ["sorted", "listed"]
    assert pairs(read(tmp_path, bare(), zones, ids=join))[largest] == 60


def test_labels_from_1_where_zones_start_at_0(tmp_path):
    zones = village(tmp_path, [0, 1, 2])
    assert offered(tmp_path, matrix(",1,2,3"), zones)[0][0] == {"ids": "minus-1"}
    assert pairs(read(tmp_path, matrix(",1,2,3"), zones, ids="minus-1"))["2", "1"] == 60


@pytest.mark.parametrize(
    ("content", "ids", "options", "message"),
    [
        (
            split("bus"),
            "123",
            {"where": {"mode": ["car", "taix"]}},
            "names 'taix'.*It holds 'bus', 'car', 'taxi'",
        ),
        (COUNTS.replace("3,", "5379.1,"), [1, 2, "5379.10"], {}, "'5379.1'.*spreadsheet"),
        (COUNTS.replace("3,", "5379.10,"), [1, 2, "5379.1"], {}, "'5379.10'.*spreadsheet"),
        (COUNTS.replace("3,", "1e+05,"), [1, 2, 100000], {}, r"'1e\+05'.*spreadsheet"),
        (COUNTS + "3.60610E+14,1,5\n", "123", {"id_prefix": 11}, "spreadsheet"),
        (workbook(["C2:C3"], a=COUNTS), "123", {}, "row 3: trips is blank"),
        (workbook(A=KM, B=COUNTS.replace("origin", "a")), "123", {}, "more than one `sheet`"),
        (timed("2026-03-04 08:10 EST", ""), "123", {"timezone": "Europe/Berlin"}, "in EST"),
        (table("slot,o,d,trips", "8:00,{o},{d},{n}") + "9:00,1,2,5\n", "123", EARLY, "counts by 'slot'"),
        ("0,1,2\n0,2,1\n2,0,1\n1,2,0\n", "123", {}, "both across and down"),
        (COUNTS.replace("\n1,3", '\n",3').replace("\n2,3", '\n",3'), "123", {}, "a lone quote"),
        (bare([[0, 7], [8, 0]]), "abc", {}, "2 rows, with no labels.*has 3"),
        ("o,d\n1,2\n2,1\n", "123", {}, "no column is named for trips"),
    ],
    ids=range(13),
)
def test_a_fault_is_named(tmp_path, content, ids, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, village(tmp_path, ids), **options)


def test_counts_by_hour_are_a_caution_until_the_recipe_speaks(tmp_path):
    content, zones = split(9, "hour", (7, 8)).replace(",9,", ",9,1"), village(tmp_path)
    assert "each 'hour' were added up" in read(tmp_path, content, zones).cautions[0]
    demand = read(tmp_path, content, zones, where={"hour": [7, 8]})
    assert (pairs(demand), demand.cautions) == (TRIPS, [])


BLOCKS = "w_geocode,h_geocode,S000\n" + "".join(
    f"60010{d}00{block},60010{o}001,{n / 2}\n" for (o, d), n in TRIPS.items() for block in (1, 2)
)
LODES = {"origin": "h_geocode", "destination": "w_geocode", "trips": "S000"}


@pytest.mark.parametrize("zero", ["0", ""])
def test_blocks_join_tracts_by_a_prefix(tmp_path, zero):
    zones = village(tmp_path, ["0600101", "0600102", "0600103"])
    demand = read(tmp_path, BLOCKS.replace("60010", zero + "60010"), zones, id_prefix=7, **LODES)
    assert {(start[-1], end[-1]): trips for (start, end), trips in pairs(demand).items()} == TRIPS


def test_fine_zones_join_by_a_table(tmp_path):
    rows = "".join(f"x;{zone};060010{zone}00{block}\n" for zone in "123" for block in (1, 2))
    (tmp_path / "x.csv").write_text("county;Tract;Block\n" + rows)
    zones, options = village(tmp_path), {"crosswalk": "x.csv", "crosswalk_columns": ["block", "tract"]}
    demand = read(tmp_path, BLOCKS + "1,2,5\n600101001,600101002,4\n", zones, **options, **LODES)
    assert pairs(demand) == TRIPS
    assert demand.left_out == {"a zone that is not in the zone file": 5, "the same zone at both ends": 4}
    assert demand.provenance["crosswalk"]["file"] == "x.csv"
    labels = ["600101001", "600101002", "600103001"]
    fine = read(tmp_path, matrix("," + ",".join(labels), labels=labels), zones, **options)
    assert pairs(fine) == {("1", "3"): 60, ("3", "1"): 110}
    (tmp_path / "x.csv").write_text("county;Tract;Block\n" + rows + "x;2;0600101001\n")
    with pytest.raises(InputError, match="row 8: '0600101001' has a second tract"):
        read(tmp_path, BLOCKS, zones, **options, **LODES)


@pytest.mark.parametrize("sep", [";", " ", "\t"])
def test_a_streamed_table_is_one_table(tmp_path, monkeypatch, sep):
    """Its decimal mark, its totals by mode, its outline and its notes each turn up in another chunk."""
    monkeypatch.setattr(streams, "CHUNK_BYTES", 400)
    rows = "".join(
        f"{mode};1;2;{n}.000\n" + f";;3;{n}.000\n" * 80 for mode, n in [("a", 1), ("b", 2), ("both", 3)]
    )
    text = (
        "mode;origin;destination;trips\n" + rows + "a;2;1;0,5\nboth;2;1;0,5\n\nSource: a survey\n"
    ).replace(";", sep)
    text = text.replace("\n  ", '\n"" "" ')
    zones = village(tmp_path)
    keys, _ = offered(tmp_path, text, zones, blanks="above")[0]
    assert keys == {"where": {"mode": "both"}}
    assert pairs(read(tmp_path, text, zones, blanks="above", **keys)) == {
        ("1", "2"): 3000,
        ("1", "3"): 240_000,
        ("2", "1"): 0.5,
    }
