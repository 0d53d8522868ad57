"""What the city loses if it pays nothing: the paper's Figure 5."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.parameters import ParameterValues
from kimpl.city.plans import AmodSolution
from kimpl.results import Result
from kimpl.results.assembly import read_frequencies, read_solutions
from kimpl.runtime.control import Control
from kimpl.studies.grids import Grids
from kimpl.sweeps import grid, solve_points, study_points

JOINT, STATIC = "Joint response", "Static schedule"


class Baselines(NamedTuple):
    """`excess` is a share of the target's social cost; `printed_excess`, of that plus `background_cost`."""

    costs: pd.DataFrame  # a row for each background level and baseline
    overloads: pd.DataFrame  # a row for each link that one of them overloads

    def of(self, baseline: str) -> pd.DataFrame:
        """One baseline's costs, indexed by background level."""
        return self.costs[self.costs["baseline"] == baseline].set_index("background_level")


def baseline_costs(city: Instance, parameters: ParameterValues, grids: Grids, **how: Any) -> Baselines:
    """Both best responses played at once; and AMoD's best response to the published timetable."""
    results = solve_points(city, grid({"background_level": grids.levels}, parameters), **how)
    outcomes = [outcome for pair in study_points(_both, city, results, **how) for outcome in pair]
    rows, links = zip(*outcomes, strict=True)
    return Baselines(pd.DataFrame(rows), pd.concat(links, ignore_index=True))


def scheduled_frequencies(market: Market) -> np.ndarray:
    """Each line's scheduled frequency at the nearest level, or the lower of two as near."""
    scheduled = market.instance.lines["scheduled_frequency"].to_numpy()
    return market.levels[np.abs(scheduled[:, None] - market.levels).argmin(axis=1)]


def _both(city: Instance, result: Result) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    from kimpl.oracles.amod import amod_response  # so that reading the cache does not load the solver

    market, (target, amod) = Market(city, result.parameters), read_solutions(city, result)
    assert amod and result.transit
    schedule = scheduled_frequencies(market)
    against_schedule = amod_response(market, schedule, target.plan, Control(result.tolerance), tighten=False)
    return [
        _outcome(JOINT, market, result, amod, read_frequencies(market, result.transit.frequencies)),
        _outcome(STATIC, market, result, against_schedule, schedule),
    ]


def _outcome(
    name: str, market: Market, result: Result, amod: AmodSolution, frequencies: np.ndarray
) -> tuple[dict[str, Any], pd.DataFrame]:
    target, plan = result.target, amod.plan
    cost = market.social_cost(plan, frequencies)
    wanted = read_frequencies(market, target.frequencies)
    keys = {"background_level": market.parameters.background_level, "baseline": name}
    links = pd.DataFrame(market.network.link_ids, columns=["from_station", "to_station"])
    links = links.assign(
        **keys, riders=market.link_load(plan.transit_trips), places=market.link_capacity(frequencies)
    )[[*keys, *links, "riders", "places"]]
    overloaded = market.overloaded(plan.transit_trips, frequencies)
    return keys | {
        "social_cost": cost,
        "target_cost": target.social_cost,
        "background_cost": target.background_cost,
        "extra_cost": cost - target.social_cost,
        "extra_departure_cost": float(market.departure_cost @ (frequencies - wanted)),
        "excess": cost / target.social_cost - 1,
        "printed_excess": (cost - target.social_cost) / (target.social_cost + target.background_cost),
        "amod_share": float(plan.route_trips.sum() / market.trips.sum()),
        "target_amod_share": target.amod_share,
        "departures": float(frequencies.sum()),
        "target_departures": float(wanted.sum()),
        "peak_load": float((links["riders"] / links["places"]).max()),
        "overloaded_links": int(overloaded.sum()),
        "converged": result.converged and amod.converged,
    }, links[overloaded]
