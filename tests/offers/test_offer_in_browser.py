"""The page as Chromium shows it and prints it."""

import re

import pytest
from offer_cases import CITY, NAME, ZONES, solved
from reproduction.site_checks import browser

import kimpl

pytestmark = pytest.mark.slow

SPILLING = """() => [...document.querySelectorAll("body *:not(svg *, .wide *)")]
    .filter(node => node.getBoundingClientRect().right > innerWidth).map(node => node.tagName)"""


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The page, its requests, and its console's messages."""
    path, requests, messages = kimpl.offer(solved(), CITY, out=tmp_path_factory.mktemp("offer")), [], []
    with browser() as chromium:
        page = chromium.new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        page.goto(path.as_uri())
        yield page, requests, messages


def test_it_loads_nothing_and_names_make_no_markup(opened):
    page, requests, messages = opened
    assert (requests, messages) == ([page.url], [])
    assert page.locator("script, img, b, i, link, iframe").count() == 0
    assert page.title().startswith(NAME)
    assert set(page.locator("bdi").all_inner_texts()) >= {NAME, *ZONES}


def test_the_table_lists_just_the_lines_that_change(opened):
    lines = (
        solved().frequencies.merge(CITY.lines).query("target != scheduled_frequency or target != response")
    )
    assert len(lines)
    assert [row.split("\t") for row in opened[0].locator("#lines tbody tr").all_inner_texts()] == [
        [
            x.line,
            f"{x.scheduled_frequency:g}",
            f"{x.target:g}",
            "the same" if x.response == x.target else f"{x.response:g}",
        ]
        for x in lines.itertuples()
    ]


def test_the_map_is_square_as_the_city_is_though_it_crosses_the_date_line(opened):
    box = (
        opened[0]
        .locator(".street")
        .first.evaluate("path => (({width, height}) => [width, height])(path.getBBox())")
    )
    assert box[0] == pytest.approx(box[1], rel=0.01)
    assert box[0] > 250


def test_each_street_has_the_colour_of_its_change(opened):
    result, roads = solved(), CITY.roads
    flows = [part.roads["occupied"] + part.roads["rebalancing"] for part in (result.target, result.amod)]
    street = [frozenset(ends) for ends in zip(roads["from_node"], roads["to_node"], strict=True)]
    change = (flows[1] - flows[0]).groupby(street, sort=False).sum()
    change /= change.abs().max()
    for colour, count in (("more", (change > 0.05).sum()), ("fewer", (change < -0.05).sum())):
        paths = opened[0].locator("svg").first.locator(f".{colour}").all()
        assert sum(path.get_attribute("d").count("M") for path in paths) == count


@pytest.mark.parametrize("width", [340, 660, 1400])
def test_nothing_spills_over_a_phone_a_sheet_or_a_desk(opened, width):
    opened[0].set_viewport_size({"width": width, "height": 800})
    assert opened[0].evaluate(SPILLING) == []


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_it_prints_on_a_few_pages(opened, paper):
    assert 2 <= len(re.findall(rb"/Type /Page\b", opened[0].pdf(format=paper))) <= 4
