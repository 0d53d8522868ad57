"""Figures of the welfare-payment frontier."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kimpl.plots.theme import AMOD, FOURTH, GREY, INK, THIRD, TRANSIT, label_panels, new_figure, with_commas

_EXTRA = "Social cost over the paper's target (%)"
_METHODS = {
    "theta": ("Another θ", FOURTH, "^"),
    "blend": ("Blend with AMoD's response", THIRD, "s"),
    "frontier": ("Frontier", INK, "o"),
}


def frontier_and_rivals(curves: pd.DataFrame) -> Figure:
    """The payment against social cost by each method, with a panel for each background level."""
    levels = sorted(curves["background_level"].unique())
    figure, axes = new_figure(1, len(levels), height=3.2, squeeze=False)
    for ax, level in zip(axes[0], levels, strict=True):
        here = curves[curves["background_level"] == level]
        ours = here[here["method"] == "frontier"]
        for method, (label, colour, marker) in _METHODS.items():
            rows = ours.iloc[1:] if method == "frontier" else here[here["method"] == method]
            x = rows["extra_cost_percent"]
            ax.fill_between(x, rows["payment_lower"], rows["payment_upper"], color=colour, alpha=0.2, lw=0)
            ax.plot(x, rows["payment_upper"], color=colour, marker=marker, markersize=3, label=label)
        paper = ours["payment_upper"].iloc[0]
        ax.plot(0, paper, "*", color=INK, markerfacecolor="white", markersize=11, label="The paper's target")
        left, right = min(ours["extra_cost_percent"].min(), -1), max(ours["extra_cost_percent"].max(), 5)
        ax.set_xlim(left - 0.05 * (right - left), right + 0.05 * (right - left))
        ax.set_ylim(0, 1.25 * paper if paper > 0 else None)
        ax.yaxis.set_major_formatter(with_commas())
    label_panels(axes, *(f"BL {level:g}" for level in levels))
    axes[0, 0].set_ylabel("Payment ($/h)")
    figure.supxlabel(_EXTRA, fontsize=10)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def along_the_frontier(table: pd.DataFrame) -> Figure:
    """What changes from one target to the next. The first row of `table` is the paper's target."""
    figure, (paid, share, service) = new_figure(1, 3, height=2.7)

    def draw(ax: Axes, values: pd.Series, colour: str, label: str | None = None) -> None:
        ax.plot(table["extra_cost_percent"][1:], values[1:], "o-", color=colour, markersize=3, label=label)
        ax.plot(0, np.asarray(values)[0], "*", color=colour, markerfacecolor="white", markersize=10)

    draw(paid, table["amod_gain_upper"], AMOD, "AMoD")
    draw(paid, table["transit_gain_upper"], TRANSIT, "Transit")
    draw(share, 100 * table["amod_share"], AMOD)
    draw(service, table["departures"], TRANSIT)
    for ax, label in zip(figure.axes, ("Payment ($/h)", "Trips (%)", "Departures an hour"), strict=True):
        ax.set_ylabel(label)
        ax.axvline(0, color=GREY, linewidth=0.6, linestyle=":", zorder=0)
        ax.yaxis.set_major_formatter(with_commas())
    paid.legend()
    label_panels(figure.axes, "Who is paid", "AMoD's share", "Transit's service")
    figure.supxlabel(_EXTRA, fontsize=10)
    return figure
