"""Play with no payment: one run move by move, and where runs end as traffic grows."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kimpl.plots import theme

_MOVERS = {
    "start": ("Start", theme.INK, "D"),
    "amod": ("AMoD has moved", theme.AMOD, "o"),
    "transit": ("Transit has moved", theme.TRANSIT, "s"),
}
_PANELS = {
    "mean_price": ("AMoD's price", "Mean price ($/trip)"),
    "departures": ("Transit's service", "Departures an hour"),
    "excess": ("Social cost", "Above the target (%)"),
    "epsilon": ("The larger remaining gain", "Proven bound, ε ($/h)"),
}


def course_of_play(moves: pd.DataFrame) -> Figure:
    """One play's states in order, with those that it ends in shaded."""
    figure, grid = theme.new_figure(2, 2, height=4.4, sharex=True)
    moves = moves.assign(excess=100 * moves["excess"])
    final = moves.loc[moves["final"], "move"]
    for axes, (column, (_, unit)) in zip(grid.flat, _PANELS.items(), strict=True):
        axes.axvspan(final.min() - 0.5, final.max() + 0.5, color="#f0f0f0", zorder=0, label="Where play ends")
        axes.plot(moves["move"], moves[column], color=theme.GREY, linewidth=0.8)
        for mover, states in moves.groupby("mover", sort=False):
            label, colour, marker = _MOVERS[str(mover)]
            axes.plot(states["move"], states[column], marker, color=colour, label=label, markersize=5)
        axes.set_ylabel(unit)
        axes.yaxis.set_major_formatter(theme.with_commas())
    for axes in grid[-1]:
        axes.set_xlabel("Move (number)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    theme.label_panels(grid, *(title for title, _ in _PANELS.values()))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def cost_and_payment(outcomes: pd.DataFrame) -> Figure:
    """The excess social cost of each level's outcome: beside the joint response's, and beside the payment."""
    figure, (shares, dollars) = theme.new_figure(1, 2, height=3.1)
    level, excess = outcomes["background_level"], 100 * outcomes.filter(like="excess")
    band = {"color": theme.THIRD, "alpha": 0.2, "linewidth": 0}
    shares.plot(level, excess["excess"], "o-", color=theme.THIRD, label="Responding in turn")
    shares.fill_between(
        level, excess["excess_least"], excess["excess_most"], label="Range of a cycle", **band
    )
    shares.plot(level, excess["joint_excess"], "^--", color=theme.GREY, label="The paper's joint response")
    dollars.plot(level, outcomes["excess_cost"], "o-", color=theme.THIRD, label="Excess social cost")
    dollars.plot(level, outcomes["payment_upper"], "s-", color=theme.INK, label="Payment")
    dollars.fill_between(
        level, outcomes["payment_lower"], outcomes["payment_upper"], **band | {"color": theme.INK}
    )
    dollars.plot(level, outcomes["epsilon"], "v:", color=theme.FOURTH, label="Remaining gain, ε")
    for axes, unit in ((shares, "Above the target (%)"), (dollars, "Amount ($/h)")):
        axes.set(xlabel=theme.BL_LABEL, ylabel=unit)
        axes.yaxis.set_major_formatter(theme.with_commas())
        axes.legend()
    theme.label_panels(
        [shares, dollars], "Social cost with no payment", "The loss, and the price of avoiding it"
    )
    return figure
