import csv
import datetime as dt
import gzip
import io
import random
from collections import Counter

import pandas as pd
import pytest
from demand_cases import MORNING, NAMES, pairs, read

from kimpl.errors import InputError
from kimpl.preparation.zones import ZonesSection, read_zones
from kimpl.tables import streams

HEADER = "pickup_datetime,PULocationID,DOLocationID\n"
TRIPS = [
    ("2024-05-15 09:00:00", 4, 12),
    ("2024-05-15 10:59:59", 4, 12),
    ("2024-05-15 09:30:00", 12, 7),
    ("2024-05-15 08:59:59", 4, 12),
    ("2024-05-15 11:00:00", 4, 12),
    ("2024-05-15 21:30:00", 4, 12),
    ("2024-05-03 09:30:00", 4, 12),
    ("2008-12-31 23:00:00", 4, 12),
    ("2088-01-24 00:25:00", 4, 12),
    ("2024-05-15 09:30:00", 264, 12),
    ("2024-05-15 09:30:00", 4, 265),
    ("2024-05-15 09:30:00", None, 12),
    ("2024-05-15 09:30:00", 4, 4),
    ("2024-05-15 09:30:00", 4, 90),
    (None, 4, 12),
]
LEFT_OUT = {
    "a zone that is not in the zone file": 2,
    "an end outside the study's zones": 1,
    "dated more than a year from the chosen date": 2,
    "no origin or destination": 1,
    "no pickup time": 1,
    "on another date": 1,
    "outside the time window": 3,
    "the same zone at both ends": 1,
}


def records(time="pickup_datetime", origin="PULocationID", destination="DOLocationID"):
    frame = pd.DataFrame(TRIPS, columns=[time, origin, destination])
    frame[time] = pd.to_datetime(frame[time])
    early = frame[time] - pd.Timedelta(hours=5)
    return frame.assign(request_datetime=early, dropoff_datetime=early, passenger_count=3, new_fee=0.75)


def check(demand):
    assert pairs(demand) == {("4", "12"): 1, ("12", "007"): 0.5}
    assert (demand.read, demand.kept, demand.left_out) == (15, 3, LEFT_OUT)


def encoded(frame, form):
    if form == "xlsx":
        frame.to_excel(stream := io.BytesIO(), index=False)
        return stream.getvalue()
    text = frame.to_csv(index=False)
    return {
        "csv": text,
        "gzip": gzip.compress(text.encode()),
        "utf-16": ("Trips\n\n" + text.replace(",", "\t")).encode("utf-16"),
        "spare commas": text.replace("75\n", "75,,\r\n").replace("fee\n", "fee\n\r\n"),
        "parquet": frame.to_parquet(),
        "parquet of text": frame.astype("str").to_parquet(),
    }[form]


@pytest.mark.parametrize(
    "form", ["csv", "gzip", "utf-16", "spare commas", "parquet", "parquet of text", "xlsx"]
)
@pytest.mark.parametrize(
    "names",
    [
        ["tpep_pickup_datetime"],
        ["lpep_pickup_datetime"],
        ["Pickup_DateTime", "PUlocationID", "DOlocationID"],
        ["started_at", "start_station_id", "end_station_id"],
    ],
)
def test_schemas_and_formats_give_the_same_counts(tmp_path, names, form):
    check(read(tmp_path, encoded(records(*names), form), **MORNING))


@pytest.mark.parametrize(
    "style",
    [
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%Y %H:%M",
        "%d.%m.%y %H:%M:%S",
        "%Y %b %d %I:%M:%S %p",
        "%B %d, %Y, %I:%M %p",
        "%Y/%m/%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S-04:00",
    ],
)
def test_date_styles_give_the_same_counts(tmp_path, style):
    check(read(tmp_path, records().to_csv(date_format=style), **MORNING))


def test_dates_as_serial_numbers_or_in_two_columns(tmp_path):
    frame = records()
    time = frame.pop("pickup_datetime")
    serial = (time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    check(read(tmp_path, frame.assign(pickup_datetime=serial).to_csv(), **MORNING))
    check(
        read(tmp_path, frame.assign(pickup_date=time.dt.date, pickup_time=time.dt.time).to_csv(), **MORNING)
    )


def test_noon_and_midnight(tmp_path):
    text = HEADER + "05/15/2024 12:10:00 AM,4,12\n05/15/2024 12:10:00 PM,12,4\n"
    assert pairs(read(tmp_path, text, window=["00:00", "01:00"])) == {("4", "12"): 1}
    assert pairs(read(tmp_path, text, window=["12:00", "13:00"])) == {("12", "4"): 1}


def test_times_of_day_with_weights(tmp_path):
    text = "origin,destination,departure_time,w\n4,12,9:10,30\n4,12,17:00,5\n"
    assert pairs(read(tmp_path, text, window=["09:00", "11:00"], trips="w")) == {("4", "12"): 15}


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_utc_needs_the_citys_clock(tmp_path, form):
    frame = records()
    frame["pickup_datetime"] = frame["pickup_datetime"].dt.tz_localize("America/New_York")
    check(read(tmp_path, encoded(frame, form), **MORNING))
    frame["pickup_datetime"] = frame["pickup_datetime"].dt.tz_convert("UTC")
    with pytest.raises(InputError, match=r"in UTC.*timezone = "):
        read(tmp_path, encoded(frame, form), **MORNING)
    check(read(tmp_path, encoded(frame, form), timezone="America/New_York", **MORNING))


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize(
    "names",
    [
        "Start_Lon Start_Lat End_Lon End_Lat",
        "pickup_longitude pickup_latitude dropoff_longitude dropoff_latitude",
    ],
)
def test_coordinates_in_place_of_zones(tmp_path, names, form):
    ends = [
        (10.5, 40.5, 12.5, 40.1),
        (11, 40.5, 12.5, 40.9),
        (0, 0, 12.5, 40.5),
        (None, None, 12.5, 40.5),
        (10.5, 40.5, 14.5, 40.5),
        (10.5, 400.5, 12.5, 40.5),
    ]
    frame = pd.DataFrame(ends, columns=names.split()).assign(Trip_Pickup_DateTime="2024-05-15 09:30:00")
    demand = read(tmp_path, encoded(frame, form), **MORNING)
    assert pairs(demand) == {("4", "12"): 1}
    assert demand.left_out == {"an end outside the study's zones": 2, "no origin or destination": 2}


def test_coordinates_go_to_the_nearest_zone_point_in_reach(tmp_path):
    (tmp_path / "points.csv").write_text("id,lon,lat\na,10,60\nb,10.1,60\n")
    zones = read_zones(ZonesSection(file="points.csv", id="id"), tmp_path)
    text = "o_lon,o_lat,d_lon,d_lat,trips\n10.017,60,10.1,60,1\n10.019,60,10.1,60,2\n"  # 0.95 and 1.06 km
    assert pairs(read(tmp_path, text, zones)) == {("a", "b"): 1}
    assert pairs(read(tmp_path, text, zones, snap_km=2)) == {("a", "b"): 3}


def test_several_dates_and_files_are_averaged_and_a_window_may_pass_midnight(tmp_path):
    (tmp_path / "june.csv").write_text(HEADER + "2024-06-01 00:30:00,4,12\n2024-06-01 23:30:00,4,12\n")
    text = HEADER + "2024-05-31 00:30:00,4,12\n2024-05-31 23:30:00,4,12\n"
    options = {"date": ["2024-05-31", "2024-06-01"], "window": [dt.time(23), dt.time(1)]}
    assert pairs(read(tmp_path, text, file=["d.csv", "june.csv"], **options)) == {("4", "12"): 3 / 4}
    with pytest.raises(InputError, match="same file twice"):
        read(tmp_path, text, file=["d.csv", "./d.csv"], **options)


def test_an_ambiguous_date_is_settled_by_the_recipe_or_by_a_later_row(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 100)
    text = HEADER + "03/04/2017 9:30:00 AM,4,12\n" * 20 + "04/03/2017 9:30:00 AM,12,4\n"
    with pytest.raises(InputError, match=r"(?s)row 2: the date '03/04/2017' is ambiguous.*date_format"):
        read(tmp_path, text, date="2017-03-04")
    assert pairs(read(tmp_path, text, date="2017-03-04", date_format="month-first")) == {("4", "12"): 20}
    assert pairs(read(tmp_path, text + "13/04/2017 9:30,4,12\n", date="2017-03-04")) == {("12", "4"): 1}


MAY = (
    HEADER
    + "".join(f"2024-05-{day:02} 07:30:00,4,12\n" * 60 for day in range(1, 32))
    + "2088-01-24 00:25:00,4,12\n"
)


@pytest.mark.parametrize(
    ("options", "trips", "cautioned"),
    [
        ({}, 1861, True),
        ({"window": ["07:00", "09:00"]}, 1860 / 2, True),
        ({"window": ["07:00", "09:00"], "hours": 62}, 30, False),
        ({"date": "2024-05-15"}, 60, False),
    ],
)
def test_with_no_date_every_day_counts_and_the_report_says_so(tmp_path, options, trips, cautioned):
    demand = read(tmp_path, MAY, **options)
    assert pairs(demand) == {("4", "12"): trips}
    assert ("added up as if they were one day's" in " ".join(demand.cautions)) == cautioned


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            MAY,
            {"date": "2024-06-15"},
            r"no trips on 2024-06-15. It covers 2024-05-01 to 2024-05-31 \(.*: 1\)",
        ),
        (MAY, MORNING, "no trips on 2024-05-15 from 09:00 to 11:00.*That day has trips from 07:00 to 08:00"),
        (MAY, {"date": ["2024-05-31", "2024-06-01"]}, "no trips on 2024-06-01"),
        (MAY + "2024-05-15 09:3", MORNING, "row 1863: 1 cell.*last row is cut short"),
        (MAY + "2024-05-15 09:30:00,4,12,5\n", MORNING, "row 1863: 4 cells"),
        (MAY + '2024-05-15 09:30:00,4,"12\n', MORNING, "row 1863: a quote is never closed"),
        (MAY + "\nsoon,4,12\n", MORNING, "row 1864: pickup_datetime is 'soon'"),
        (HEADER + "2024-05-15,4,12\n", MORNING, "row 2: pickup_datetime is '2024-05-15'"),
        (HEADER + "05/15/2024 9:30,4,12\n15/05/2024 9:30,4,12\n", MORNING, "row 3.*not in the order"),
        (gzip.compress(MAY.encode())[:-20], MORNING, "cut short"),
        (records().to_parquet()[:-20], MORNING, "cut short"),
    ],
    ids=range(11),
)
def test_doubt_gets_a_message_with_the_cause(tmp_path, monkeypatch, text, options, message):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 10_000)
    with pytest.raises(InputError, match=f"d.csv.*{message}"):
        read(tmp_path, text, **options)


@pytest.mark.parametrize("seed", range(4))
def test_chunks_agree_with_a_plain_count(tmp_path, monkeypatch, seed):
    generator = random.Random(seed)
    monkeypatch.setattr(streams, "CHUNK_BYTES", generator.randrange(200, 2000))
    ids, remarks = list(NAMES)[:4], ["", "a,b", "two\nlines", 'a "b"', "é"] + [""] * 20 * seed
    rows = [
        [
            f"2024-05-15 {generator.randrange(8, 12):02}:15:00",
            *generator.sample(ids, 2),
            generator.choice(remarks),
        ]
        for _ in range(300)
    ]
    writer = csv.writer(stream := io.StringIO(), lineterminator=["\n", "\r\n"][seed % 2])
    for row in [["pickup_time", "origin", "destination", "remark"], *rows]:
        writer.writerows([row, []] if generator.random() < 0.02 else [row])
    demand = read(
        tmp_path, stream.getvalue().encode(["utf-8", "cp1252", "utf-16"][seed % 3]), hours=1, **MORNING
    )
    assert pairs(demand) == Counter((row[1], row[2]) for row in rows if row[0][11:13] in ("09", "10"))
    assert demand.read == 300
