"""What the three kinds of file say, read back by libraries and checked by arithmetic of the test's own."""

import html
import io
import re
import sys
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from offer_cases import CITY, LINES, NAME, PARAMETERS, RANGES, ZONES, awkward_city, solved
from openpyxl.utils.escape import unescape

import kimpl
from kimpl.cli import main
from kimpl.offers import exports
from kimpl.synthetic import grid_city
from kimpl.verification import VerificationError


def words(result, folder, city=CITY):
    """The page as one line of plain text."""
    source = kimpl.offer(result, city, out=folder).read_text("utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", source)).split())


def sheet(folder, name):
    header, *rows = openpyxl.load_workbook(folder / "offer.xlsx")[name].values
    return pd.DataFrame(rows, columns=header)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("offer")
    return folder, words(solved(), folder)


def test_each_payment_is_the_upper_end_rounded_up_to_a_cent(plain):
    (folder, text), result = plain, solved()
    paid = sheet(folder, "Payments")["payment"]
    spare = paid - [result.amod.gain.upper, result.transit.gain.upper]
    assert result.transit.gain.lower > 1
    assert spare.between(0, 0.01).all()
    assert f"Pay ${paid.sum():,.2f} an hour" in text
    assert f"Robotaxis (AMoD)${paid[0]:,.2f}${result.amod.gain.lower:,.2f}" in text
    assert f"Transit${paid[1]:,.2f}${result.transit.gain.lower:,.2f}" in text


def test_the_page_shows_what_verify_proved_and_no_caution_that_does_not_apply(plain):
    proven = kimpl.verify(solved(), CITY)
    assert all(line in plain[1] for line in [*proven.findings, *proven.table["claim"]])
    assert not re.search("stopped early|compromise|given timetable|nominal|Caution|nan", plain[1])


def test_the_workbook_alone_gives_the_full_costs_at_which_riders_choose_the_plan(plain):
    """Travel times follow from its routes and roads, and the split from its full costs and frequencies."""
    prices, routes, roads, lines = (sheet(plain[0], x) for x in ("Prices", "Routes", "Roads", "Frequencies"))
    ratio = 0.5 + (roads["occupied"] + roads["empty"]) / CITY.roads["capacity"]
    minutes = dict(zip(roads["road"], CITY.roads["free_flow_min"] * (1 + 0.8 * ratio**3), strict=True))
    routes["spent"] = routes["trips"] * [sum(map(minutes.get, path.split())) for path in routes["roads"]]
    pairs = routes.groupby(["origin", "destination"])[["spent", "trips"]].sum()
    assert prices["travel_min"].tolist() == pytest.approx((pairs["spent"] / pairs["trips"]).tolist())
    assert prices["full_cost"].tolist() == pytest.approx(
        (prices["price"] + 0.3 * prices["travel_min"]).tolist()
    )
    rides = CITY.legs.drop_duplicates(["origin", "destination", "line"]).merge(lines)
    waits = (30 / rides["frequency"]).groupby([rides["origin"], rides["destination"]]).sum().to_numpy()
    by_transit = 3 + 0.3 * (CITY.demand["transit_min"] + waits)
    odds = np.log(prices["amod_trips"] / prices["transit_trips"])
    assert odds.tolist() == pytest.approx((by_transit - prices["full_cost"]).tolist(), abs=1e-6)
    assert "holds a trip's full cost at the plan's" in plain[1]
    assert "Holding prices alone is not proven to be enough" in plain[1]


def test_a_result_s_row_order_changes_nothing(plain, tmp_path):
    def backwards(flows):
        return replace(flows, **{name: getattr(flows, name)[::-1] for name in ("od", "routes", "roads")})

    kimpl.offer(
        replace(solved(), target=backwards(solved().target), amod=backwards(solved().amod)),
        CITY,
        out=tmp_path,
    )
    for name in ("offer.html", "roads.geojson", "zones.geojson"):
        assert (tmp_path / name).read_bytes() == (plain[0] / name).read_bytes()
    assert sheet(tmp_path, "Prices").equals(sheet(plain[0], "Prices"))


def test_names_are_text_in_the_page_and_the_workbook(plain):
    folder, text = plain
    assert all(name in text for name in [NAME, *ZONES, "<!-- not a comment", "<i>© us"])
    book = openpyxl.load_workbook(folder / "offer.xlsx")
    assert {cell.data_type for page in book for row in page.rows for cell in row} == {"s", "n"}
    assert sheet(folder, "Zones")["name"].tolist() == ZONES
    assert set(sheet(folder, "Frequencies")["line"]) == set(LINES.values())
    with zipfile.ZipFile(folder / "offer.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


def test_characters_that_xml_cannot_hold_are_written_as_excel_reads_them():
    names = ["bell\a", "_x0041_", "two\nlines", "\ufffe"]
    book = openpyxl.load_workbook(io.BytesIO(exports.workbook({"Names": pd.DataFrame({"name": names})})))
    assert [unescape(name) for (name,) in book["Names"].values] == ["name", *names]


def test_a_name_too_long_for_a_cell_is_refused_and_not_cut(tmp_path):
    city = awkward_city(["x" * 40_000, *ZONES[1:]])
    with pytest.raises(kimpl.InputError, match="sheet Prices does not fit"):
        kimpl.offer(kimpl.solve(city, PARAMETERS), city, out=tmp_path / "offer")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_gis_reads_the_roads_and_zones(plain):
    import geopandas

    roads, zones = (geopandas.read_file(plain[0] / f"{name}.geojson") for name in ("roads", "zones"))
    target, nodes = solved().target, CITY.nodes.set_index("node")
    assert roads.crs == zones.crs == "EPSG:4326"
    assert zones["name"].tolist() == ZONES
    assert zones.get_coordinates().to_numpy() == pytest.approx(nodes.loc[CITY.zones["node"]].to_numpy())
    ends = nodes.loc[CITY.roads[["from_node", "to_node"]].to_numpy().ravel()]
    assert roads.get_coordinates().to_numpy() == pytest.approx(ends.to_numpy())
    assert roads[["occupied", "empty"]].to_numpy() == pytest.approx(
        target.roads[["occupied", "rebalancing"]].to_numpy()
    )
    assert zones["amod_trips"].tolist() == pytest.approx(
        target.od.groupby("origin")["amod_trips"].sum().tolist()
    )


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, "enough even if it may leave riders behind", "first vehicle"),
        ({"boarding": "carried"}, "its payment might not be enough", "enough even if"),
        ({"boarding": "denied"}, "its unpaid choice may do so", "carries everyone"),
        ({"waiting": "any"}, "the first vehicle of any line", "waits for one line"),
        ({"time_limit": 0}, "The search stopped early", "compromise"),
        ({"departure_cost": 900, "rider_benefit": 0}, "does not cover a loss", "stopped early"),
        ({"fare": 8, "background_level": 0}, "with no wait", "does not cover a loss"),
        ({"theta": 20, "fare": 0, "background_level": 0}, "the operator pays the rider", "nominal"),
        ({"frequencies": (5,)}, "differs from the plan on none", "stopped early"),
    ],
    ids=str,
)
def test_the_page_follows_the_result(options, said, unsaid, tmp_path):
    text = words(solved(**options), tmp_path)
    assert said in text
    assert unsaid not in text


@pytest.mark.slow
def test_a_compromise_is_not_called_the_best_plan(tmp_path):
    result = kimpl.frontier(CITY, PARAMETERS, budget=0.8 * solved().payment.upper)
    text = words(result, tmp_path)
    assert "This plan is a compromise" in text
    assert "is chosen to minimise" not in text


def test_a_given_timetable_is_stated_with_what_it_gives_up(tmp_path):
    result = kimpl.solve(CITY, PARAMETERS, timetable={"007": 13.5})
    text, lost = words(result, tmp_path), result.target.social_cost - solved().target.social_cost
    assert f"timetable on 1 of 3 lines. It costs society ${lost:,.0f} an hour more" in text
    assert "00720given: 13.5" in text  # the row of line 007, scheduled at 20
    assert "or what the given timetable has for it" in text


def test_of_many_lines_the_page_lists_the_largest_changes(tmp_path):
    city = grid_city(lines=30)
    city = city.replace(lines=city.lines.assign(scheduled_frequency=range(6, 36)))
    text = kimpl.offer(kimpl.solve(city, frequencies=[5]), city, out=tmp_path).read_text("utf-8")
    assert re.findall(r"<tr><th><bdi>(\d+)<", text) == city.lines["line"].tolist()[:4:-1]
    assert "Of these 30 lines" in text
    assert len(sheet(tmp_path, "Frequencies")) == 30


def test_uncertain_costs_are_stated_with_their_premium_and_worst_corner(tmp_path):
    result = kimpl.solve(CITY, PARAMETERS, uncertain=RANGES)
    text, known = words(result, tmp_path), solved().payment.upper
    for said in (
        "a robotaxi cost of $0.40 to $0.90 a kilometre",
        "a benefit to transit of $5.00 to $7.00 a rider",
        "a cost on each line of 0.8 to 1.25 times",
        f"${known:,.0f} would do, so not knowing adds ${result.payment.upper - known:,.0f} an hour",
        f"The payment is set by a robotaxi cost of ${result.uncertain.worst['amod_cost_per_km']:.2f}",
    ):
        assert said in text
    assert 0 <= sheet(tmp_path, "Payments")["payment"].sum() - result.payment.upper <= 0.02
    with pytest.raises(kimpl.InputError, match="one corner"):
        kimpl.offer(result.corners["low"], CITY, out=tmp_path)


@pytest.mark.slow
def test_a_contract_pays_for_its_totals_and_fixes_no_price(tmp_path):
    levels = {"fleet_km": 2000.001, "trips": 1000.009, "charge_per_km": 0.5}
    results = kimpl.contract(CITY, PARAMETERS, levels=levels, vehicle_capacity=20).results
    result = results["fleet_km+trips"]
    text, paid = words(result, tmp_path), sheet(tmp_path, "Payments")["payment"]
    assert 0 <= paid[0] - result.contract.loss.upper <= 0.01
    assert 0 <= paid.sum() - result.payment.upper <= 0.02
    assert "at most 2,000.01 kilometres in all and at least 1,000.00 trips an hour" in text
    assert sheet(tmp_path, "Terms")["level"].tolist() == [2000.001, 1000.009]
    assert f"so {result.contract.left_behind:,.1f} riders an hour do not fit" in text
    assert not re.search(
        "follows the plan's routes|bonus|room for every rider|This plan is a compromise", text
    )
    assert "follows the plan's routes" in words(results["full"], tmp_path)
    for name in ("none", "charge_per_km"):
        with pytest.raises(kimpl.InputError, match="no terms for AMoD to accept"):
            kimpl.offer(results[name], CITY, out=tmp_path)


def test_a_false_result_leaves_the_earlier_offer_and_a_loose_one_is_flagged(tmp_path):
    def moved(by):
        def end(interval):
            return replace(interval, upper=interval.upper + by)

        amod = replace(solved().amod, gain=end(solved().amod.gain), profit=end(solved().amod.profit))
        return replace(solved(), amod=amod, payment=end(solved().payment))

    assert "more than is proven enough" in words(moved(500), tmp_path).partition("Who is paid")[0]
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(VerificationError, match="no plan earns more"):
        kimpl.offer(moved(-500), CITY, out=tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("result --instance city", 0, "Open kimpl-offer"),
        ("result", 2, "Name it with --instance"),
        ("result --instance other", 1, "False claim: The instance is the one"),
        ("unpriced --instance city", 2, "theta = inf"),
        ("city", 2, "is not a result"),
        ("result --instance city --out mine", 2, "offer.html is in the way"),
    ],
)
def test_the_command(command, code, message, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    CITY.save("city")
    awkward_city(list("abcde")).save("other")
    solved().save("result")
    solved(theta="inf").save("unpriced")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "offer.html").write_text("mine")
    monkeypatch.setattr(sys, "argv", ["kimpl", "offer", *command.split()])
    with pytest.raises(SystemExit) as stopped:
        main()
    assert stopped.value.code == code
    assert message in "".join(capfd.readouterr())
    assert (tmp_path / "kimpl-offer").exists() == (code == 0)
    assert (tmp_path / "mine" / "offer.html").read_text() == "mine"
