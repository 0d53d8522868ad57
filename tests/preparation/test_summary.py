"""What `prepare` shows: the summary, the check, the picture and the report."""

import re

import pytest
from markdown_it import MarkdownIt
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from raw_city import STOPS, both_ways, feed, write_feed, write_town
from typer.testing import CliRunner

import kimpl
from kimpl.cli import app
from kimpl.errors import InputError
from kimpl.preparation.report import Report
from kimpl.preparation.transit import router

FEED = feed(STOPS, both_ways("1", "ABCDE", 10) + both_ways("9", "CFG", 10, hop=3), {"9": 3})
DEMAND = {("A", "E"): 50, ("E", "G"): 70, ("G", "A"): 5, ("A", "G"): 60}


def test_the_command_ends_on_a_short_summary_and_then_the_cautions(tmp_path):
    recipe = write_town(tmp_path, FEED, "AEG", demand=DEMAND)
    run = CliRunner().invoke(app, ["prepare", str(recipe), "--out", str(tmp_path / "city")])
    expected = (
        "zones.csv", "demand.csv", "streets.osm: OSM XML", "feed: GTFS, 2 line(s) on Wednesday 2026-09-23",
        "185 an hour on 4 pairs", "E to G: 70", "A to G: 60", "A to E: 50",
        "80 places (default), $20 a departure (default)", "900 places (parameter), $320 a departure",
        "Cautions", "vehicle_capacity.bus = 80",
    )  # fmt: skip
    assert re.search(".*".join(map(re.escape, expected)), run.stdout, re.DOTALL)
    assert len(run.stdout.splitlines()) < 20
    assert "What was left out" in (tmp_path / "city/report.md").read_text("utf-8")
    pixels = imread(tmp_path / "city/city.png")[:900, :, :3]  # above the legend
    assert (abs(pixels - to_rgb("#0173b2")).max(axis=2) < 0.02).sum() > 1000  # the flows


def test_a_check_neither_routes_nor_writes(tmp_path, monkeypatch):
    monkeypatch.delattr(router, "reference_paths")
    recipe = write_town(tmp_path, FEED, "AEG", demand=DEMAND)
    summary = kimpl.prepare(recipe, tmp_path / "city", check=True)
    assert "185 an hour" in summary
    run = CliRunner().invoke(app, ["prepare", str(recipe), "--check", "--out", str(tmp_path / "city")])
    assert run.stdout == f"{summary}\n"
    assert not (tmp_path / "city").exists()


@pytest.mark.parametrize("table", ["zones.csv", "demand.csv"])
def test_the_faults_of_all_files_are_told_at_once(tmp_path, table):
    write_feed(tmp_path / "old.zip", FEED | {"calendar": FEED["calendar"].replace("2026", "2019")})
    write_feed(tmp_path / "part.zip", {"stops": FEED["stops"]})
    transit = {"feeds": ["old.zip", "feed.zip", "absent.zip", "part.zip"], "window": ["02:00", "03:00"]}
    recipe = write_town(tmp_path, FEED, transit=transit)
    for name in (table, "streets.osm"):
        (tmp_path / name).write_text("Not found\n")
    with pytest.raises(InputError, match="There are 6 faults") as error:
        kimpl.prepare(recipe, check=True)
    for words in (table, "streets.osm", "old.zip has no service", "absent.zip", "part.zip", "from 02:00"):
        assert words in str(error.value)


def test_many_idle_lines_point_to_pooled_waiting(tmp_path):
    runs = [run for at in range(4) for run in both_ways(str(at), "ACE", 10 + at)]
    report = kimpl.prepare(write_town(tmp_path, feed(STOPS, runs))).report
    assert re.search(r'3 of the 4 lines are on no pair.*waiting = "any".*puts 3 of them to use', report)
    pooled = kimpl.prepare(write_town(tmp_path, feed(STOPS, runs), parameters={"waiting": "any"}))
    assert "of the 4 lines" not in pooled.report


def test_many_trips_with_no_transit_path_are_a_caution(tmp_path):
    recipe = write_town(tmp_path, feed(STOPS, both_ways("1", "ACE", 10)), "AEG", demand=DEMAND)
    assert "Left out: 73% of the trips, on 3 pairs with no transit path" in kimpl.prepare(recipe).report


NAMES = [
    "~~s~~",
    "*a* **b** _c_ __d__",
    "`x`",
    "[a](b) ![a](b)",
    "<b>&amp;",
    "# h #",
    "- i",
    "1. i",
    "> q",
    "---",
]


@pytest.mark.parametrize(
    "name", [*NAMES, "a | b", "a\\", "https://example.org www.example.org a@example.org"]
)
def test_a_name_stays_text_in_the_report(name):
    report = Report()
    report.caution(name)
    tokens = MarkdownIt("commonmark").enable(["strikethrough", "table"]).parse(report.markdown(name))
    texts = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in texts for child in children} == {"text"}
    shown = ["".join(child.content for child in children) for children in texts]
    assert (shown[0], shown[shown.index("Cautions") + 1]) == (f"Preparation of {name}", name)


def test_a_name_cannot_steer_the_terminal_or_break_the_picture(tmp_path):
    recipe = write_town(tmp_path, FEED, {"$_$": STOPS["A"], "東": STOPS["E"]}, name="a\x1b[2J $^$")
    assert "\x1b" not in kimpl.prepare(recipe, check=True)
    kimpl.prepare(recipe, tmp_path / "city")
    assert imread(tmp_path / "city/city.png").shape[:2] == (1040, 1040)
