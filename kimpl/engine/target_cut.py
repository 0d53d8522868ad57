"""A lower bound on the target's objective that holds for all frequencies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from kimpl.city.market import Market
from kimpl.city.plans import Multipliers
from kimpl.engine.bounds import marginal_trip_cost
from kimpl.engine.search import tables
from kimpl.engine.search.objective import Objective


def target_objective(market: Market, cuts: Iterable[Multipliers] = ()) -> Objective:
    """Minus the target's objective, with a row for each cut."""
    options = market.options(target=True)
    objective = Objective(market, tables.TARGET, options, -market.departure_cost[:, None] * options)
    for cut in cuts:
        TargetCut.from_multipliers(market, cut).add_to(objective)
    return objective


@dataclass(frozen=True, eq=False)
class TargetCut:
    """With each road's cost replaced by a tangent, the objective at frequencies s is at least

    constant + Σ_lines departure_cost · s + Σ_pairs α softmin(amod_cost, transit_cost + VOT · wait(s)),

    where softmin(a, t) = −ln(exp(−θ a) + exp(−θ t)) / θ.
    """

    market: Market
    constant: float
    departure_cost: np.ndarray  # by line, less the value of the places that a departure adds
    amod_cost: np.ndarray  # by pair
    transit_cost: np.ndarray  # by pair, without waiting

    @classmethod
    def from_multipliers(cls, market: Market, multipliers: Multipliers) -> "TargetCut":
        """The cut that a set of multipliers proves. Its constant and `amod_cost` are rounded down."""
        p, network, f, price = market.parameters, market.network, multipliers.flow, multipliers.link_price
        with np.errstate(all="ignore"):
            slope = p.road_value_of_time * (
                market.road_hours(f) + (market.background + f) * market.road_hours_slope(f)
            )
            cost, marginal = market.road_time_cost(f), slope + market.road_cost
            terms = np.r_[
                cost - market.road_time_cost(0 * f) - slope * f, xlogy(market.trips, market.trips) / p.theta
            ]
            # Each term is good to a few roundings. So is each slope, which counts over a flow's whole range.
            size = 2 * cost.sum() + slope @ (f + 2 * market.trips.sum()) + np.abs(terms).sum()
            amod_cost = (
                marginal_trip_cost(market, marginal, marginal, multipliers.potential)
                if size < 1e100
                else -np.inf
            )
        usable = np.isfinite(amod_cost).all()
        return cls(
            market=market,
            constant=math.fsum(terms.tolist()) - (16 + 2 * p.bpr_beta) * 2.0**-52 * size
            if usable
            else -1e100,
            departure_cost=market.departure_cost - market.vehicle_capacity * (price @ network.link_lines),
            amod_cost=np.where(usable, amod_cost, np.zeros_like(market.trips)),
            transit_cost=p.value_of_time * network.transit_hours + network.pair_links @ price,
        )

    def at(self, frequencies: np.ndarray) -> float:
        """The bound at one choice of frequencies."""
        market, p = self.market, self.market.parameters
        transit = self.transit_cost + p.value_of_time * market.wait_hours(frequencies)
        least = np.minimum(self.amod_cost, transit)
        if np.isfinite(p.theta):
            least -= np.log1p(np.exp(-p.theta * np.abs(self.amod_cost - transit))) / p.theta
        return float(self.constant + self.departure_cost @ frequencies + market.trips @ least)

    def add_to(self, objective: Objective) -> None:
        """Make the cut a row of the objective, without its prices on links: the search sets its own."""
        riding = self.market.parameters.value_of_time * self.market.network.transit_hours
        objective.edges.append(self.amod_cost - riding)
        objective.constants.append(
            -self.constant - (1 - 2.0**-49) * math.fsum((self.market.trips * riding).tolist())
        )
