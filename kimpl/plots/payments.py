"""The cost of paying nothing, the payment, and its causes: the paper's Figures 5, 6 and 7."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from kimpl.city.instance import Instance
from kimpl.plots.maps import map_figure, road_map, zone_map
from kimpl.plots.theme import (
    AMOD,
    BL_LABEL,
    FOURTH,
    INK,
    MARKERS,
    THIRD,
    TRANSIT,
    label_panels,
    new_figure,
    with_commas,
)


def baselines(costs: pd.DataFrame) -> Figure:
    """Each baseline's excess by both definitions. A hollow marker means that a link is overloaded."""
    figure, panels = new_figure(1, 2, height=3.1)
    for axes, column in zip(panels, ("excess", "printed_excess"), strict=True):
        for (name, table), colour, marker in zip(
            costs.groupby("baseline"), (THIRD, FOURTH), MARKERS, strict=False
        ):
            level, excess = table["background_level"], 100 * table[column]
            axes.plot(level, excess, color=colour, marker=marker, label=name)
            full = table["overloaded_links"] > 0
            if full.any():
                axes.plot(
                    level[full], excess[full], marker, color=colour, markerfacecolor="white", markersize=6
                )
        _from_zero(axes)
    panels[0].set_ylabel("Excess (% of social cost)")
    panels[1].set_ylabel("Excess (% of printed objective)")
    _level_axis(panels)
    label_panels(
        panels, "Without background traffic's own cost", "With it, as the paper prints the objective"
    )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def payment(curve: pd.DataFrame) -> Figure:
    """Each operator's payment and the total, as bands, beside the target's social cost."""
    figure, (paid, cost) = new_figure(1, 2, height=3.3, width_ratios=(4, 3))
    level = curve["background_level"]
    series = (
        ("payment", "Total", INK),
        ("amod_gain", "To AMoD", AMOD),
        ("transit_gain", "To transit", TRANSIT),
    )
    for (name, label, colour), marker in zip(series, MARKERS, strict=False):
        lower, upper = curve[f"{name}_lower"], curve[f"{name}_upper"]
        paid.fill_between(level, lower, upper, color=colour, alpha=0.25, linewidth=0)
        paid.plot(level, upper, color=colour, marker=marker, markersize=3, linewidth=1.1, label=label)
    paid.set_ylabel("Payment ($/h)")
    paid.legend()
    _from_zero(paid)
    cost.plot(level, curve["social_cost"], color=THIRD, marker="D", markersize=3, linewidth=1.1)
    cost.set_ylabel("Social cost ($/h)")
    for axes in (paid, cost):
        axes.yaxis.set_major_formatter(with_commas())
    _level_axis([paid, cost])
    label_panels([paid, cost], "What the city pays", "What its target costs society")
    return figure


def mechanisms(curve: pd.DataFrame) -> Figure:
    """Four measures of each operator's best response, over their values at the target."""
    figure, panels = new_figure(2, 2, height=4.6, sharex=True)
    measures = {
        "amod_share": ("AMoD's trips", AMOD),
        "mean_price": ("AMoD's mean price", AMOD),
        "departures": ("Transit's departures", TRANSIT),
        "wait_min": ("Transit's mean wait", TRANSIT),
    }
    for axes, (measure, (_, colour)) in zip(panels.flat, measures.items(), strict=True):
        level, ratio = curve["background_level"], curve[f"{measure}_ratio"]
        axes.axhline(1, color=INK, linewidth=0.7, linestyle="--")
        axes.fill_between(level, 1, ratio, color=colour, alpha=0.12, linewidth=0)
        axes.plot(level, ratio, color=colour, marker="o")
        axes.set_ylabel("Best response ÷ target (ratio)")
        if ratio.isna().all():
            axes.text(
                0.5, 0.75, "The target's value is not above zero", ha="center", transform=axes.transAxes
            )
    _level_axis(panels[-1])
    label_panels(panels, *(title for title, _ in measures.values()))
    return figure


def deviation_map(city: Instance, roads: pd.DataFrame, zones: pd.DataFrame) -> Figure:
    """How AMoD's best response changes the traffic on each road, and its riders from each zone."""
    figure, (left, right) = map_figure(city, 2)
    limit = float(roads["change"].abs().quantile(0.99))
    road_map(left, city, roads["change"], "Change in fleet flow (vehicles/h)", diverging=True, limit=limit)
    label = "Change in AMoD's share (percentage points)"
    zone_map(right, city, zones, 100 * zones["share_change"], label, diverging=True)
    label_panels([left, right], "By road", "By zone of origin")
    return figure


def _from_zero(axes: Any) -> None:
    axes.update_datalim([(axes.dataLim.x0, 0)])
    axes.autoscale_view()


def _level_axis(panels: Any) -> None:
    for axes in panels:
        axes.set_xlabel(BL_LABEL)
        axes.xaxis.set_major_locator(MultipleLocator(0.2, offset=0.1))
