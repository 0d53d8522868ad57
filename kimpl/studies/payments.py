"""The payment as background traffic grows, and what lies behind it: the paper's Figures 6 and 7."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.parameters import ParameterValues
from kimpl.results import Result
from kimpl.results.assembly import read_frequencies
from kimpl.studies.grids import Grids
from kimpl.sweeps import grid, solve_points, tabulate

CLEAR = 0.05  # a rise or fall of the payment counts if it is proven to be more than this share
MEASURES = ("amod_share", "mean_price", "departures", "wait_min")


class Shape(NamedTuple):
    """`fall` and `rise` are the least by which the first and last payments exceed the lowest, as shares."""

    name: str  # "U-shaped", "rising", "falling", "flat", "humped" or "uneven"
    bottom: float  # the background level with the lowest upper end
    fall: float
    rise: float
    is_u: bool | None  # None if the curve may have a dip, but none that is clear enough to count


def payment_curve(city: Instance, parameters: ParameterValues, grids: Grids, **how: Any) -> pd.DataFrame:
    """`kimpl.sweep` over background levels, with mean waits, and each measure's ratio of response to target.

    A ratio is NaN where the target's value is not above zero.
    """
    results = solve_points(city, grid({"background_level": grids.levels}, parameters), **how)
    curve = tabulate(results).join(pd.DataFrame([mean_waits(city, result) for result in results]))
    curve["response_price_of_target_trips"] = [_price_of_target_trips(result) for result in results]
    for measure in MEASURES:
        target = curve[f"target_{measure}"]
        curve[f"{measure}_ratio"] = curve[f"response_{measure}"] / target.where(target > 0)
    return curve


def shape(curve: pd.DataFrame) -> Shape:
    """The curve's shape, as far as its intervals prove it."""
    lower, upper = curve["payment_lower"].to_numpy(), curve["payment_upper"].to_numpy()
    bottom = int(upper.argmin())
    least = float(upper[bottom]) or float("nan")
    fall, rise = (float(lower[end] - upper[bottom]) / abs(least) for end in (0, -1))
    falls, rises = (lower[end] > (1 + CLEAR) * upper[bottom] for end in (0, -1))
    above = lower[:, None] > (1 + CLEAR) * upper  # above[i, j]: payment i is clearly more than payment j
    turns_back = (
        np.tril(above[: bottom + 1, : bottom + 1], -1).any() or np.triu(above[bottom:, bottom:], 1).any()
    )
    if lower.max() > (1 + CLEAR) * max(upper[0], upper[-1]):
        name = "humped"
    elif turns_back:
        name = "uneven"
    else:
        name = "U-shaped" if falls and rises else "rising" if rises else "falling" if falls else "flat"
    may_dip = len(curve) < 3 or lower[1:-1].min() < min(upper[0], upper[-1])
    is_u = None if may_dip and name in ("rising", "falling", "flat") else name == "U-shaped"
    return Shape(name, float(curve["background_level"].iloc[bottom]), fall, rise, is_u)


def mechanisms(curve: pd.DataFrame) -> dict[str, bool]:
    """Whether each of the paper's four causes is at work, at the end of the range where it puts it."""
    light, heavy = curve.iloc[0], curve.iloc[-1]

    def above(row: pd.Series, measure: str, sign: int) -> bool:
        target = row[f"target_{measure}"]
        return bool(sign * (row[f"response_{measure}"] - target) > 1e-3 * abs(target))

    return {
        "market power": above(light, "mean_price", 1),
        "ignored congestion": above(heavy, "amod_share", 1),
        "too much service": above(light, "departures", 1) and above(light, "wait_min", -1),
        "too little service": above(heavy, "departures", -1) and above(heavy, "wait_min", 1),
    }


def mean_waits(city: Instance, result: Result) -> dict[str, float]:
    """Minutes of waiting under each timetable. Both are means over the target's transit riders."""
    assert result.transit
    riders, market = result.target.od["transit_trips"].to_numpy(), Market(city, result.parameters)
    share = riders / (riders.sum() or float("nan"))
    return {
        f"{name}_wait_min": 60 * float(share @ market.wait_hours(read_frequencies(market, chosen)))
        for name, chosen in (("target", result.target.frequencies), ("response", result.transit.frequencies))
    }


def _price_of_target_trips(result: Result) -> float:
    """AMoD's new prices, averaged over the target's riders: the mix of trips then plays no part."""
    assert result.amod
    return replace(result.target, od=result.target.od.assign(price=result.amod.od["price"])).mean_price
