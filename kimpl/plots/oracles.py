"""How the target depends on θ, and how SCA converges: the paper's Figures 3 and 4."""

import math

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from kimpl.plots.theme import AMOD, GREY, INK, MARKERS, label_panels, new_figure, shades, with_commas

_THETA_LABEL = "θ (1/$)"


def theta_tradeoff(tradeoff: pd.DataFrame, chosen: float) -> Figure:
    """Above, the loss by both definitions. Below, the spread of prices at each background level."""
    levels = tradeoff.groupby("background_level")
    figure, whole = new_figure(height=5.2)
    whole.remove()
    rows = figure.add_gridspec(2, 2 * len(levels))
    losses = [figure.add_subplot(rows[0, k : k + len(levels)]) for k in (0, len(levels))]
    prices: list = []
    for k, (colour, (level, table)) in enumerate(zip(shades(len(levels)), levels, strict=True)):
        theta = table["theta"]
        for axes, column in zip(losses, ("loss", "printed_loss"), strict=True):
            axes.plot(theta, 100 * table[column], color=colour, marker=MARKERS[k], label=f"BL = {level:g}")
        axes = figure.add_subplot(rows[1, 2 * k : 2 * k + 2], sharey=prices[0] if prices else None)
        axes.axhline(0, color=INK, linewidth=0.6)
        for low, high, alpha in ((5, 95, 0.15), (25, 75, 0.35)):
            band = table[f"price_{low}"], table[f"price_{high}"]
            axes.fill_between(theta, *band, color=AMOD, alpha=alpha, linewidth=0, label=f"{low}–{high}%")
        axes.plot(theta, table["price_50"], color=AMOD, marker="o", label="Median")
        axes.tick_params(labelleft=not prices)
        prices.append(axes)
    for axes in (*losses, *prices):
        axes.set(xscale="log", xlabel=_THETA_LABEL)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if axes in losses else (1, 3)))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter(with_commas())
        axes.axvline(chosen, color=GREY, linewidth=0.8, linestyle=":")
    losses[0].set_ylabel("Loss (% of social cost)")
    losses[1].set_ylabel("Loss (% of printed objective)")
    losses[0].legend()
    prices[0].set_ylabel("Recovered price ($/km)")
    prices[-1].legend(reverse=True)
    titles = [f"Prices at BL = {level:g}" for level, _ in levels]
    label_panels([*losses, *prices], "Loss in social cost", "Loss as the paper defines it", *titles)
    return figure


def sca_convergence(iterations: pd.DataFrame) -> Figure:
    """A panel for each background level, and in it a curve for each cost per km."""
    levels, costs = iterations.groupby("background_level"), sorted(set(iterations["amod_cost_per_km"]))
    columns, gaps = min(len(levels), 3), iterations["gap"]
    rows = math.ceil(len(levels) / columns)
    figure, panels = new_figure(
        rows, columns, height=1.0 + 1.9 * rows, sharex=True, sharey=True, squeeze=False
    )
    for axes, (_, table) in zip(panels.flat, levels, strict=False):
        for cost, colour in zip(costs, shades(len(costs)), strict=True):
            run = table[table["amod_cost_per_km"] == cost]
            style = {"color": colour, "linewidth": 1.1, "marker": "o", "markersize": 3, "markevery": [-1]}
            axes.plot(run["iteration"], 100 * run["gap"], label=f"{cost:.2f}", **style)
        if (gaps > 0).all():
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if gaps.max() < 1e4 * gaps.min() else (1,)))
            axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(with_commas())
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in panels[-1]:
        axes.set_xlabel("Iteration (count)")
    for axes in panels[:, 0]:
        axes.set_ylabel("Certified gap (% of bound)")
    label_panels(panels, *(f"BL = {level:g}" for level, _ in levels))
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        title="AMoD's operating cost ($/km)",
        loc="outside lower center",
        ncols=len(costs),
        columnspacing=1.2,
    )
    return figure
