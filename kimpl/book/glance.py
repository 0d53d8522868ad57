"""One result at a glance: who is paid, the frequencies, and where AMoD would drive instead."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kimpl.book import theme
from kimpl.book.maps import road_map
from kimpl.city.instance import Instance
from kimpl.results import Result
from kimpl.results.assembly import aligned_flows

_MOST_NAMES = 30  # of lines, along an axis


def glance_data(city: Instance, result: Result, first: Result) -> pd.DataFrame:
    """The numbers of `glance`, as `panel`, `item`, `series` and `value`. `first` is for comparison."""
    rows = []
    for series, solved in (("now", result), ("first", first)):
        assert solved.amod and solved.transit and solved.payment
        gains = {"AMoD": solved.amod.gain, "Transit": solved.transit.gain, "Total": solved.payment}
        rows += [("payment", name, series, gain.upper) for name, gain in gains.items()]
    assert result.amod and result.transit
    for series, by_line in (("target", result.target.frequencies), ("response", result.transit.frequencies)):
        rows += [("frequency", line, series, by_line[line]) for line in city.lines["line"]]
    target, response = (
        aligned_flows(city, flows).roads[["occupied", "rebalancing"]].sum(axis=1)
        for flows in (result.target, result.amod)
    )
    rows += [
        ("road", road, "change", x) for road, x in zip(city.roads["road"], response - target, strict=True)
    ]
    return pd.DataFrame(rows, columns=["panel", "item", "series", "value"])


def glance(city: Instance, data: pd.DataFrame) -> Figure:
    """Three panels in fixed places, so that nothing jumps when one picture replaces another."""
    theme.use_theme()
    figure, pay = theme.new_figure(height=4.6, width=7.6)
    figure.set_layout_engine("none")
    pay.set_position((0.08, 0.68, 0.47, 0.26))
    lines, roads = figure.add_axes((0.08, 0.14, 0.47, 0.36)), figure.add_axes((0.65, 0.24, 0.33, 0.70))
    series = {name: rows.set_index("item")["value"] for name, rows in data.groupby("series")}

    now, first = series["now"], series["first"]
    pay.barh(now.index, now, color=[theme.AMOD, theme.TRANSIT, theme.INK], height=0.6)
    pay.plot(
        first, first.index, "D", color="white", markeredgecolor=theme.GREY, label="At first", markersize=5
    )
    pay.set(xlabel="Upper end ($/h)", ylim=(2.6, -0.6), xlim=(0, 1.1 * max(now.max(), first.max(), 1)))
    pay.xaxis.set_major_formatter(theme.with_commas())
    pay.locator_params(axis="x", nbins=5)
    pay.grid(False)
    pay.legend(loc="lower right", bbox_to_anchor=(1, 0.97), borderpad=0, handletextpad=0)

    target, x = series["target"], np.arange(len(series["target"]))
    lines.bar(x, target, color=theme.FAINT, linewidth=0, label="Target")
    lines.plot(x, series["response"], "o", color=theme.TRANSIT, label="Best response")
    lines.locator_params(axis="y", integer=True, nbins=5)
    named = x[:: -(-len(x) // _MOST_NAMES)]
    names = [name if len(name) <= 8 else f"{name[:7]}…" for name in target.index[named]]
    lines.set_xticks(named, names, size=7, rotation=90 * (sum(map(len, names)) > 40))
    lines.set(xlabel="Line", ylabel="Departures an hour", xlim=(-0.7, len(x) - 0.3))
    lines.legend(
        loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderpad=0, handletextpad=0.3, columnspacing=1
    )

    drawn = road_map(roads, city, series["change"], diverging=True)
    bar = figure.add_axes((0.65, 0.10, 0.33, 0.025))
    figure.colorbar(drawn, bar, orientation="horizontal", label="Best response less target (vehicles/h)")
    titles = {pay: "(a) Payment", lines: "(b) Frequencies", roads: "(c) Where AMoD would drive", bar: ""}
    for axes, title in titles.items():
        axes.set_title(title, y=1)  # a given height saves measuring every label at each redraw
    return figure
