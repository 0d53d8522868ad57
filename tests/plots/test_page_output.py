import math

import pandas as pd
import pytest
from markdown_it import MarkdownIt

from kimpl.errors import InputError
from kimpl.plots import page as page_module
from kimpl.plots import wording
from kimpl.plots.maps import project, road_map
from kimpl.plots.page import Page
from kimpl.plots.theme import new_figure
from kimpl.synthetic import grid_city

CITY = grid_city()
AWKWARD = "A|B *x* <b> $3 & 5% [y](z) \\"


@pytest.fixture
def shown(monkeypatch):
    outputs = []
    monkeypatch.setattr(page_module, "display", lambda output: outputs.append(output.data))
    return outputs


def draw(folder):
    figure, axes = new_figure()
    road_map(axes, CITY, CITY.roads["capacity"], "Cost ($/h), from $1")
    Page(folder).figure("map", figure, CITY.roads, "A map.")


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


def test_a_table_keeps_awkward_text_and_full_precision(tmp_path, shown):
    table = pd.DataFrame({"Name": [AWKWARD, "b"], "θ": [0.5, 1.0], "Share": [1 / 3, math.nan]})
    Page(tmp_path).table("t", table, "A table.", formats={"Share": wording.percent})

    html = MarkdownIt().enable("table").render(shown[-1])
    assert "A|B *x* &lt;b&gt; <span>$</span>3 &amp; 5% [y](z) \\<" in html
    assert 'right">1.0<' in html
    assert pd.read_csv(tmp_path / "t.csv").equals(table)
    assert (tmp_path / "t.tex").read_text().splitlines()[2:6] == [
        r"Name & $\theta$ & Share \\",
        r"\midrule",
        r"A$|$B {*}x{*} $<$b$>$ \$3 \& 5\% {[}y{]}(z) \textbackslash{} & 0.5 & 33.3\% \\",
        r"b & 1.0 & -- \\",
    ]


def test_money_is_escaped_and_maths_is_not(shown):
    Page().say("From $3 to −$5, $k(z)$ in $/h.", "", "$x^2$")
    assert shown == ["From @3 to −@5, $k(z)$ in @/h.\n\n$x^2$".replace("@", "<span>\\$</span>")]


def test_the_setting_names_only_what_changed(shown):
    Page().setting(CITY, {"fare": 3, "theta": 2}, quick=True)
    assert "`theta = 2.0`" in shown[0]
    assert "fare" not in shown[0]
    assert "reduced grid" in shown[0]


def test_numbers_in_words():
    assert [wording.money(x) for x in (1234.4, -5, -1e-9, math.nan)] == ["$1,234", "−$5", "$0", "–"]
    assert wording.percent(0.1234, sign=True) == "+12.3%"
    assert [wording.percent(share, 0) for share in (0.99, 0.997, 1 - 1e-12)] == ["99%", "99.7%", "100%"]
    assert [wording.spread_of(x) for x in ([3, math.nan, 1], [2.1, 2.2], [])] == ["1 to 3", "2", "–"]
    assert [wording.listing(x) for x in ("", "a", "abc")] == ["", "a", "a, b and c"]


def test_a_map_keeps_distances_across_the_date_line():
    nodes = CITY.nodes.assign(lon=lambda t: (t["lon"] + 179.99 + 180) % 360 - 180)
    assert nodes["lon"].min() < 0 < nodes["lon"].max()
    assert project(CITY.replace(nodes=nodes), nodes).max(axis=0) == pytest.approx([1, 1], abs=0.01)
