import io

import pandas as pd
import pytest
from demand_cases import pairs, read, workbook
from pydantic import ValidationError

from kimpl.errors import InputError
from kimpl.preparation.demand import DemandSection
from kimpl.preparation.zones import ZonesSection, read_zones

HEADER = "origin,destination,trips\n"
COUNTS = HEADER + "4,007,10\n007,NA,2.5\n12,4,3\nNA,NA,7\n"
EXPECTED = {("4", "007"): 10, ("007", "NA"): 2.5, ("12", "4"): 3}
BODY = "4,0,10,0,0\n007,0,0,0,2.5\n12,3,0,0,0\nNA,0,0,0,7\n"
MATRIX = ",4,007,12,NA\n" + BODY
TOTALS = """,4,007,12,NA,Total
4,0,10,0,0,10
007,0,0,0,2.5,2.5
12,3,0,0,0,3
NA,0,0,0,7,7
Total,3,10,0,9.5,22.5
"""
NOTES = "\nSource: a survey, 2017\nNote: 1 trip is one way\n"


def named(*names):
    rows = [row.partition(",")[2] for row in BODY.splitlines()]
    return "".join(f"{name},{row}\n" for name, row in zip(names, rows, strict=True))


FORMS = {
    "counts": COUNTS,
    "TLC names": COUNTS.replace(HEADER, "PULocationID,DOLocationID,trip_count\n"),
    "other names": COUNTS.replace(HEADER, "From Zone,To Zone,Fahrten\n"),
    "a pair twice": COUNTS.replace("4,007,10", "4,007,9.5\n4,007,0.5"),
    "zeros": COUNTS + "12,NA,0\n",
    "retyped ids": COUNTS.replace("4,", "4.0,").replace("007", "7"),
    "zones by name": COUNTS.replace("007", "Old Town"),
    "title, total and notes": "Trips, by zone\n\n" + COUNTS + "Total,,22.5\n" + NOTES,
    "european": COUNTS.replace(",", ";").replace(".", ",").encode("utf-16"),
    "xlsx": workbook(about="Read me", trips=COUNTS),
    "parquet": pd.read_csv(io.StringIO(COUNTS), dtype=str, keep_default_na=False).to_parquet(),
    "matrix": MATRIX,
    "matrix, no corner": MATRIX[1:],
    "matrix, blanks and dashes": MATRIX.replace(",0,0,0", ",,-,"),
    "matrix, european": ("Table 1, trips\n" + TOTALS.replace(",", ";").replace(".", ",") + NOTES),
    "matrix, totals and notes": "Table 26\nTrips by zone, 2017\n\n" + TOTALS + NOTES,
    "matrix, totals in another language": TOTALS.replace("Total", "Yhteensä"),
    "matrix, totals unlabelled": TOTALS.replace("Total", ""),
    "matrix, xlsx": workbook(about="Read me", trips="Title\n" + TOTALS + NOTES),
    "matrix, parquet": pd.read_csv(
        io.StringIO(MATRIX), index_col=0, dtype=str, keep_default_na=False
    ).to_parquet(),
    "matrix, rows shuffled": ",4,007,12,NA\n" + "\n".join(BODY.split()[::-1]),
    "matrix, pandas' two headings": "destination_,4,007,12,NA\norigin,,,,\n" + BODY,
    "matrix, names down": "Name,4,007,12,NA\n" + named("Harbour", "Old Twon", "Sé", "North"),
    "matrix, unknown names down": "Name,4,007,12,NA\n" + named("a", "b", "b", "A name of many words"),
    "matrix, names shuffled": ",4,007,12,NA\n"
    + "\n".join(named("Harbour", "Old Town", "Sé", "North").splitlines()[::-1]),
    "matrix, names across": ",Harbour,Old Town,Sé,North\n" + BODY,
    "matrix, ids under names": ",Harbour,Old Town,Sé,North\nzone,4,007,12,NA\n" + BODY,
    "matrix, names under ids": "zone,4,007,12,NA\n,Harbour,Old Town,Sé,North\n" + BODY,
    "matrix, id and name down": "id,name,4,007,12,NA\n" + named("4,a", "007,b", "12,c", "NA,d"),
    "matrix, name and id down": "name,id,4,007,12,NA\n" + named("a,4", "b,007", "c,12", "d,NA"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_demand(tmp_path, form):
    content = FORMS[form]
    options = {"rows": "origins"} if "two headings" in form else {}
    demand = read(tmp_path, content, **options)
    assert pairs(demand) == EXPECTED
    assert (demand.read, demand.kept, demand.left_out) == (22.5, 15.5, {"the same zone at both ends": 7})


def test_all_that_is_left_out_is_counted(tmp_path):
    demand = read(tmp_path, COUNTS + "4,90,1\n264,4,2\n,4,4\nN/A,4,8\n4,12,0\n4,007,1\n")
    assert demand.left_out == {
        "a zone that is not in the zone file": 2,
        "an end outside the study's zones": 1,
        "no origin or destination": 12,
        "the same zone at both ends": 7,
    }
    for fact in (
        "zone file: '264'",
        "no trips, dropped: 1",
        "added to it: 1",
        "14 trips have an end that is blank",
    ):
        assert fact in " ".join(demand.notes + demand.cautions)


@pytest.mark.parametrize(
    ("options", "trips"),
    [
        ({"hours": 4}, 2.5),
        ({"window": ["09:00", "11:00"]}, 5),
        ({"window": ["09:00", "11:00"], "hours": 1}, 10),
        ({"scale": 0.1}, 1),
    ],
)
def test_trips_are_hourly(tmp_path, options, trips):
    assert pairs(read(tmp_path, COUNTS, **options))["4", "007"] == trips


def test_row_order_does_not_change_a_bit(tmp_path):
    rows = ["4,12,0.1\n", "4,12,0.2\n", "4,12,0.3\n"]
    assert pairs(read(tmp_path, HEADER + "".join(rows))) == pairs(
        read(tmp_path, HEADER + "".join(rows[::-1]))
    )


def test_the_recipe_names_columns_rows_and_sheets(tmp_path):
    text = "a,b,am,pm,mode\n4,12,1,2,car\n4,12,10,20,bus\n"
    demand = read(tmp_path, text, origin="b", destination="a", trips="pm", where={"mode": "car"})
    assert (pairs(demand), demand.left_out) == ({("12", "4"): 2}, {"not chosen by the recipe's where": 20})
    assert pairs(read(tmp_path, workbook(am=HEADER + "4,12,1", pm=MATRIX), sheet="PM")) == EXPECTED
    assert pairs(read(tmp_path, "to" + MATRIX, rows="destinations"))["007", "4"] == 10


def test_a_matrix_of_two_numbered_zones_among_more(tmp_path):
    (tmp_path / "few.csv").write_text("id,lon,lat\n0,1,1\n1,2,2\n")
    zones = read_zones(ZonesSection(file="few.csv", id="id"), tmp_path)
    assert pairs(read(tmp_path, ",0,1\n0,0,1\n1,1,0\n", zones)) == {("0", "1"): 1, ("1", "0"): 1}
    demand = read(tmp_path, "zone,0,1,2\n0,0,5,1\n1,6,0,1\n2,6,5,2\n", zones)
    assert (demand.kept, demand.left_out) == (11, {"a zone that is not in the zone file": 15})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (COUNTS + "4,12,-1\n", {}, "row 6: trips is -1.*negative"),
        (COUNTS + "4,12,many\n", {}, "row 6: trips is 'many'"),
        (COUNTS + "4,1", {}, "row 6.*cut short"),
        (COUNTS + "N", {}, "row 6.*cut short"),
        (COUNTS.replace(HEADER, "a,b,c\n"), {}, "'a', 'b', 'c'.*`origin` and `destination`"),
        (COUNTS.replace(HEADER, ""), {}, "`origin` and `destination`"),
        (COUNTS, {"origin": "start"}, "no column 'start'"),
        ("origin,destination,am,pm\n4,12,1,2\n", {}, "'am', 'pm'.*`trips`"),
        ("origin,destination,minutes\n4,12,1\n", {}, "`trips`"),
        ("origin,origin_id,destination,trips\n4,007,12,1\n", {}, 'origin = "origin".*origin = "origin_id"'),
        (HEADER + "A,B,1\n", {}, "no trips between.*'A', 'B'.*'4'"),
        (
            "hour," + HEADER + "8,4,12,1\n9,4,12,1\n",
            {"window": ["09:00", "10:00"]},
            "counts by 'hour'.*where",
        ),
        (MATRIX.replace("2.5", "x"), {}, "row 3, under 'NA': the count is 'x'"),
        (MATRIX[:-5], {}, "row 5.*cut short"),
        (MATRIX + BODY, {}, "row 6.*'4' is listed twice"),
        (MATRIX.replace(",4,", ",,", 1), {}, "row 1.*no zone label"),
        ("To / From" + MATRIX, {}, 'rows = "destinations"'),
        (workbook(am=COUNTS + "4,12,1", pm=MATRIX), {}, 'sheet = "am".*sheet = "pm"'),
        (workbook(am=COUNTS), {"sheet": "pm"}, "no sheet 'pm'.*'am'"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_doubt_gets_a_message(tmp_path, content, options, message):
    with pytest.raises(InputError, match=f"(?s)d.csv.*{message}"):
        read(tmp_path, content, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"hours": 0},
        {"scale": float("nan")},
        {"date": "05/15/2024"},
        {"date": 5},
        {"window": ["9am", "11am"]},
        {"window": ["09:00", "09:00"]},
        {"timezone": "Paris"},
        {"huors": 1},
        {"file": []},
    ],
)
def test_the_section_checks_its_values(options):
    with pytest.raises(ValidationError, match=next(iter(options))):
        DemandSection(**{"file": "d.csv", **options})
