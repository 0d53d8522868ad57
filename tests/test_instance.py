import pandas as pd
import pytest
from cities import with_twin_zone

import kimpl
from kimpl.synthetic import grid_city


@pytest.fixture(scope="module")
def city():
    return with_twin_zone(grid_city(0, lines=3))


@pytest.fixture
def folder(city, tmp_path):
    return city.save(tmp_path / "city")


def rewrite(folder, table, edit):
    path = next(folder.glob(f"{table}.csv*"))
    edit(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(path, index=False)


def test_saving_and_loading_keeps_everything_and_the_same_bytes(city, tmp_path):
    full = kimpl.Instance(
        name="=1+1 <b>",
        tables=city.tables,
        parameters={"theta": float("inf")},
        provenance={"by": ["us"]},
        report="é",
    )
    again = kimpl.load_instance(full.save(tmp_path / "a"))
    assert (again.name, again.parameters, again.provenance, again.report) == (
        full.name,
        {"theta": "inf"},
        {"by": ["us"]},
        "é",
    )
    for name, table in city.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)
    again.save(tmp_path / "b")
    assert {p.name: p.read_bytes() for p in (tmp_path / "a").iterdir()} == {
        p.name: p.read_bytes() for p in (tmp_path / "b").iterdir()
    }


def test_the_hash_ignores_row_order_and_unknown_columns_but_not_values(city, folder):
    for table in city.tables.keys() - {"legs"}:
        rewrite(folder, table, lambda t: t.iloc[::-1].assign(remark="x"))
    assert kimpl.load_instance(folder).hash == city.hash
    rewrite(folder, "demand", lambda t: t.assign(transit_min="9"))
    assert kimpl.load_instance(folder).hash != city.hash


def test_an_instance_cannot_be_changed(city):
    roads = city.roads
    roads.loc[0, "capacity"] = -1
    assert city.roads["capacity"].min() > 0
    with pytest.raises(AttributeError, match="cannot be changed"):
        city.roads = roads
    with pytest.raises(ValueError, match="read-only"):
        city.network.capacity[0] = 1


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        *(("roads", "capacity", value, "capacity") for value in ("-700", "0", "NaN", "", "inf", "wide")),
        ("roads", "length_km", "-1", "0 or more"),
        ("roads", "to_node", "nowhere", "'nowhere' is not in the table nodes"),
        ("roads", "road", "0", "listed twice"),
        ("roads", "road", "Main St", "space"),
        ("nodes", "lat", "4500000", "between -90 and 90"),
        ("zones", "zone", "", "blank"),
        ("demand", "trips", "0", "above 0"),
        ("demand", "origin", "{x}", "not in the table zones"),
        ("routes", "roads", "9999", "'9999' is not in the table roads"),
        ("routes", "roads", "", "different nodes"),
        ("lines", "scheduled_frequency", "-2", "0 or more"),
        ("links", "line", "Z", "not in the table lines"),
    ],
)
def test_a_bad_cell_is_refused_with_its_table_and_row(folder, table, column, value, cause):
    rewrite(folder, table, lambda t: t.assign(**{column: t[column].where(t.index != 1, value)}))
    with pytest.raises(kimpl.InputError, match=rf"{table}\.csv(\.gz)?, row 3\b.*{cause}"):
        kimpl.load_instance(folder)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda r: r[1:], "does not start at"),
        (lambda r: r[:-1], "does not end at"),
        (lambda r: r[:1] + r[2:], "not a connected path"),
    ],
)
def test_a_route_must_be_a_path_between_its_zones(city, edit, cause):
    routes = city.routes
    longest = routes["roads"].str.count(" ").idxmax()
    routes.loc[longest, "roads"] = " ".join(edit(routes.loc[longest, "roads"].split()))
    with pytest.raises(kimpl.InputError, match=f"routes, row {longest}: .*{cause}"):
        city.replace(routes=routes)


def test_tables_must_agree_with_each_other(city):
    legs = city.legs
    with pytest.raises(kimpl.InputError, match=r"legs, row 0: line .* does not run"):
        city.replace(legs=legs.assign(to_station=legs["from_station"]))
    with pytest.raises(kimpl.InputError, match="has no transit path"):
        city.replace(legs=legs[legs["destination"] != "NA"])
    with pytest.raises(kimpl.InputError, match="not in the table demand"):
        city.replace(demand=city.demand.iloc[1:])


def test_vehicles_must_be_able_to_return(city):
    one_pair = {
        name: city.tables[name].merge(city.demand.iloc[:1, :2]) for name in ("demand", "routes", "legs")
    }
    used = city.roads["road"].isin(" ".join(one_pair["routes"]["roads"]).split())
    with pytest.raises(kimpl.InputError, match="do not lead both ways"):
        city.replace(**one_pair, roads=city.roads[used])


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("format = 3", "newer than this kimpl reads"),
        ('name = "x"', "`format` is missing"),
        ("format = ", "Invalid value"),
        ("format = 1\nfare = 2", r"under a \[parameters\] heading"),
        ("format = 1\n[parameters]\nfares = 2", "Did you mean 'fare'"),
    ],
)
def test_a_bad_header_is_refused(folder, header, cause):
    (folder / "instance.toml").write_text(header)
    with pytest.raises(kimpl.InputError, match=f"instance.toml: .*{cause}"):
        kimpl.load_instance(folder)


def test_missing_and_doubled_things_are_named(folder):
    with pytest.raises(kimpl.InputError, match="Did you mean 'manhattan'"):
        kimpl.load_instance("manhatan")
    (folder / "legs.csv").touch()
    with pytest.raises(kimpl.InputError, match=r"both legs\.csv and legs\.csv\.gz"):
        kimpl.load_instance(folder)
    (folder / "zones.csv").unlink()
    with pytest.raises(kimpl.InputError, match="the table zones is missing"):
        kimpl.load_instance(folder)
