"""What θ costs and what it does to prices: the paper's Figure 3."""

import math
from typing import Any

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.market import TINY_FLOW
from kimpl.city.parameters import ParameterValues, combine
from kimpl.results import Flows
from kimpl.studies.grids import Grids
from kimpl.sweeps import grid, solve_points

PERCENTILES = (5, 25, 50, 75, 95)


def theta_tradeoff(city: Instance, parameters: ParameterValues, grids: Grids, **how: Any) -> pd.DataFrame:
    """A row for each background level and θ, the run's own θ among them. `how` goes to `solve_points`.

    `loss` is the rise in social cost over the unregularised target's, as a share of it. `printed_loss`
    compares the objectives as the paper prints them: with the entropy term and background traffic's cost.
    `price_5` to `price_95` are percentiles of the price per km, over the `pairs` that have one.
    """
    thetas = sorted({*grids.thetas, combine(city.parameters, parameters).theta, math.inf})
    points = grid({"background_level": grids.theta_levels, "theta": thetas}, parameters)
    results = solve_points(city, points, **how)
    optima = {r.parameters.background_level: r for r in results if not r.payment}
    rows = []
    for result in results:
        if not result.payment:
            continue
        level, target = result.parameters.background_level, result.target
        optimum, prices = optima[level].target, price_per_km(city, target).dropna()
        rows.append(
            {
                "background_level": level,
                "theta": result.parameters.theta,
                "social_cost": target.social_cost,
                "unregularised_cost": optimum.social_cost,
                "background_cost": target.background_cost,
                "loss": target.social_cost / optimum.social_cost - 1,
                "printed_loss": (target.objective.upper - optimum.social_cost)
                / (optimum.social_cost + target.background_cost),
                "pairs": len(prices),
                **{f"price_{p}": prices.quantile(p / 100) for p in PERCENTILES},
                "negative_share": (target.od["price"] < 0).mean(),
                "amod_profit": target.amod_profit,
                "payment_lower": result.payment.lower,
                "payment_upper": result.payment.upper,
                "converged": result.converged and optimum.converged,
            }
        )
    return pd.DataFrame(rows)


def price_per_km(city: Instance, flows: Flows) -> pd.Series:
    """Each pair's price over the mean length of its riders' routes; NaN with no riders or no length."""
    network, trips = city.network, flows.routes["trips"].to_numpy()
    riders, km = (
        np.add.reduceat(values, network.first_route[:-1])
        for values in (trips, trips * (network.route_roads @ network.length_km))
    )
    length = np.divide(km, riders, out=np.full(len(km), np.nan), where=km > TINY_FLOW)
    return flows.od["price"] / length


def falls_with_theta(tradeoff: pd.DataFrame, column: str, slack: float = 2e-5) -> bool:
    """Whether a loss never rises with θ, at any level, by more than the solver's accuracy."""
    return bool((tradeoff.groupby("background_level")[column].diff().dropna() <= slack).all())
