"""The payment under other assumptions: at one background level, and as curves."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kimpl.plots import theme

_COLOURS = (theme.THIRD, theme.FOURTH, theme.PALETTE[3], theme.PALETTE[9])


def payment_bars(here: pd.DataFrame) -> Figure:
    """A bar for each variation, split by operator, with the payment's interval. The first row is the base."""
    starts = here["assumption"].ne(here["assumption"].shift()).to_numpy()
    y = np.arange(len(here)) + 0.5 * np.cumsum(starts)
    figure, axes = theme.new_figure(height=1.0 + 0.19 * y[-1])
    amod = here["amod_gain_upper"]
    axes.barh(y, amod, color=theme.AMOD, linewidth=0, label="AMoD")
    axes.barh(y, here["transit_gain_upper"], left=amod, color=theme.TRANSIT, linewidth=0, label="Transit")
    ends = here[["payment_lower", "payment_upper"]].to_numpy()
    axes.hlines(y, *ends.T, color=theme.INK, linewidth=1.6, label="Interval of the total")
    axes.axvline(ends[0, 1], color=theme.GREY, linewidth=0.8, linestyle="--", zorder=0.9)
    axes.set_yticks(y, [": ".join(filter(None, name)) for name in here[["assumption", "setting"]].to_numpy()])
    axes.set(xlabel="Payment ($/h)", ylim=(y[-1] + 0.8, y[0] - 0.8))
    axes.xaxis.set_major_formatter(theme.with_commas())
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(axis="y", length=0)
    axes.grid(False)
    axes.grid(axis="x")
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def payment_curves(curves: pd.DataFrame) -> Figure:
    """A panel for each assumption, with the base's curve, which comes first, in each."""
    (_, base), *groups = curves.groupby("assumption", sort=False)
    rows = math.ceil(len(groups) / 2)
    figure, grid = theme.new_figure(rows, 2, height=0.4 + 2.0 * rows, sharex=True, sharey=True, squeeze=False)
    for axes, (_, group) in zip(grid.flat, groups, strict=False):
        _curve(axes, base, "Base", theme.INK, theme.MARKERS[0])
        for k, (setting, curve) in enumerate(group.groupby("setting", sort=False)):
            _curve(axes, curve, str(setting), _COLOURS[k % len(_COLOURS)], theme.MARKERS[1 + k % 6])
        axes.legend(ncols=1 + (group["setting"].nunique() > 2), fontsize=8, borderaxespad=0.2)
    if len(groups) % 2:
        grid[-1, -1].remove()
    theme.label_panels(grid, *(str(name) for name, _ in groups))
    grid[0, 0].set_ylim(0, 1.08 * curves["payment_upper"].max())
    grid[0, 0].yaxis.set_major_formatter(theme.with_commas())
    figure.supxlabel(theme.BL_LABEL, size=10)
    figure.supylabel("Payment ($/h)", size=10)
    return figure


def _curve(axes: Axes, curve: pd.DataFrame, label: str, colour: str, marker: str) -> None:
    level, upper = curve["background_level"], curve["payment_upper"]
    axes.fill_between(level, curve["payment_lower"], upper, color=colour, alpha=0.25, linewidth=0)
    lowest = [int(np.argmin(upper))]
    axes.plot(level, upper, color=colour, linewidth=1.1, label=label, marker=marker, markevery=lowest, ms=5)
