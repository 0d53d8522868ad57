"""A lower bound on the target's objective that holds for all frequencies."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from kimpl.city.market import Market
from kimpl.city.plans import Multipliers
from kimpl.engine.bounds import marginal_trip_cost
from kimpl.engine.groups import Groups, Table


@dataclass(frozen=True, eq=False)
class TargetCut:
    """A lower bound on the target's objective at every choice of frequencies s:

    constant + Σ_lines departure_cost · s + Σ_pairs α softmin(amod_cost, transit_cost + VOT · wait(s))
    """

    market: Market
    constant: float
    departure_cost: np.ndarray  # by line, less the value of the places that a departure adds
    amod_cost: np.ndarray  # by pair
    transit_cost: np.ndarray  # by pair, without waiting

    @classmethod
    def from_multipliers(cls, market: Market, multipliers: Multipliers) -> "TargetCut":
        """The cut that a set of multipliers proves."""
        p, network, f = market.parameters, market.network, multipliers.flow
        traffic = market.background + f
        marginal_time = p.road_value_of_time * (market.road_hours(f) + traffic * market.road_hours_slope(f))
        intercept = market.road_time_cost(f) - market.road_time_cost(np.zeros_like(f)) - marginal_time * f
        marginal = marginal_time + market.road_cost
        return cls(
            market=market,
            constant=float(intercept.sum() + xlogy(market.trips, market.trips).sum() / p.theta),
            departure_cost=market.departure_cost
            - market.vehicle_capacity * (multipliers.link_price @ network.link_lines),
            amod_cost=marginal_trip_cost(market, marginal, marginal, multipliers.potential),
            transit_cost=p.value_of_time * network.transit_hours
            + network.pair_links @ multipliers.link_price,
        )

    def pair_values(self, pair: np.ndarray | slice, wait_hours: np.ndarray) -> np.ndarray:
        """α softmin(a, t), where softmin(a, t) = −ln(exp(−θ a) + exp(−θ t)) / θ."""
        p = self.market.parameters
        amod, transit = self.amod_cost[pair], self.transit_cost[pair] + p.value_of_time * wait_hours
        least = np.minimum(amod, transit)
        if np.isfinite(p.theta):
            least -= np.log1p(np.exp(-p.theta * np.abs(amod - transit))) / p.theta
        return self.market.trips[pair] * least

    def table(self, groups: Groups) -> Table:
        """The bound at every choice of frequencies."""
        return groups.table(self.constant, self.departure_cost, self.pair_values)

    def at(self, frequencies: np.ndarray) -> float:
        """The bound at one choice of frequencies."""
        wait_hours = self.market.network.pair_lines @ (0.5 / frequencies)
        pairs = self.pair_values(slice(None), wait_hours).sum()
        return float(self.constant + self.departure_cost @ frequencies + pairs)
