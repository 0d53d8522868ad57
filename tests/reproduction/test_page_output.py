import math

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from kimpl.book import page as page_module
from kimpl.book.formats import listed, number, span
from kimpl.book.maps import project, road_map
from kimpl.book.page import Page
from kimpl.book.theme import new_figure
from kimpl.errors import InputError
from kimpl.synthetic import grid_city

CITY = grid_city()
AWKWARD = "A|B *x* <b> $3 & 5% [y](z) \\"


@pytest.fixture
def shown(monkeypatch):
    outputs = []
    monkeypatch.setattr(page_module, "display", lambda output, **_: outputs.append(output.data))
    return outputs


def draw(folder):
    page = Page(folder)
    figure, axes = new_figure()
    road_map(axes, CITY, CITY.roads["capacity"], "Cost ($/h), from $1")
    page.figure("map", figure, CITY.roads, "A map.")


def test_a_figure_has_the_same_bytes_each_time(tmp_path, shown):
    draw(tmp_path / "a")
    draw(tmp_path / "b")
    for name in ("map.png", "map.pdf", "map.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    assert b"CreationDate" not in (tmp_path / "a" / "map.pdf").read_bytes()
    assert shown[0] == (tmp_path / "a" / "map.png").read_bytes()


def test_our_figure_is_replaced_and_an_edited_one_is_not(tmp_path, shown):
    draw(tmp_path)
    draw(tmp_path)
    (tmp_path / "map.csv").write_text("mine")
    with pytest.raises(InputError, match=r"map\.csv is in the way"):
        draw(tmp_path)
    assert (tmp_path / "map.csv").read_text() == "mine"


def test_a_table_keeps_awkward_text_and_more_digits_than_it_shows(tmp_path, shown):
    table = pd.DataFrame({"Name": [AWKWARD, "b"], "θ": [0.5, 1.0], "Share": [1 / 3, math.nan]})
    Page(tmp_path).table(
        "t", table, "A table.", {"Name": "Name", "θ": ("θ", ".1f"), "Share": ("Share", ".1%")}
    )

    html = MarkdownIt().enable("table").render(shown[-1])
    assert "A|B *x* &lt;b&gt; <span>$</span>3 &amp; 5% [y](z) \\<" in html
    assert 'right">1.0<' in html
    assert pd.read_csv(tmp_path / "t.csv").equals(table.round(6))
    assert (tmp_path / "t.tex").read_text().splitlines()[3:7] == [
        r"Name & $\theta$ & Share \\",
        r"\midrule",
        r"A$|$B {*}x{*} $<$b$>$ \$3 \& 5\% {[}y{]}(z) \textbackslash{} & 0.5 & 33.3\% \\",
        r"b & 1.0 & -- \\",
    ]


def test_round_off_does_not_reach_a_saved_file(tmp_path, shown):
    for name, values in {"a": [9173.273490514892, 2e-13], "b": [9173.27349055357, -5e-14]}.items():
        Page(tmp_path).table(name, pd.DataFrame({"gain": values}), "")
        assert (tmp_path / f"{name}.csv").read_text() == "gain\n9173.273\n0.0\n"


def test_the_setting_names_only_what_changed_and_what_is_overridden(shown):
    Page().setting(CITY, {"fare": 3, "theta": 2, "background_level": 0.8}, True, ["background_level"])
    assert "`background_level = 0.8` (overridden), `theta = 2.0`<br>" in shown[0]
    assert "fare" not in shown[0]
    assert "reduced grid" in shown[0]


def test_a_claim_holds_fails_or_is_open(tmp_path, shown):
    Page(tmp_path).claims("c", {"a": (1, np.True_), "b": ("2%", False), "c": (math.nan, None)})
    assert pd.read_csv(tmp_path / "c.csv")["Outcome"].tolist() == ["✓ holds", "✗ fails", "open"]
    assert shown[0].endswith("| c | – | open |")


def test_numbers_as_text():
    assert [number(x) for x in (1234.4, -5, -1e-9, math.nan)] == ["1,234", "−5", "0", "–"]
    assert [number(x, "+.1%") for x in (0.1234, -1e-9)] == ["+12.3%", "0.0%"]
    assert [span(x) for x in ([3, math.nan, 1], [2.1, 2.2], [])] == ["1 to 3", "2", "–"]
    assert [listed(x) for x in ("", [0.5, 1.0], "abc")] == ["none", "0.5, 1", "a, b, c"]


def test_a_map_keeps_distances_across_the_date_line():
    nodes = CITY.nodes.assign(lon=lambda t: (t["lon"] + 179.99 + 180) % 360 - 180)
    assert nodes["lon"].min() < 0 < nodes["lon"].max()
    assert project(CITY.replace(nodes=nodes), nodes).max(axis=0) == pytest.approx([1, 1], abs=0.01)
