"""The totals that a city can audit from trip records, and AMoD's market when they are charged for.

Arrays are in the order of `TERMS`. A floor on trips is a cap on their negative, and its charge is a subsidy.
"""

from collections.abc import Mapping

import numpy as np

from kimpl.city.market import Market
from kimpl.city.parameters import combine
from kimpl.city.plans import Plan

TERMS = ("fleet_km", "trips", "empty_km")
CHARGES = {"charge_per_km": "fleet_km", "charge_per_trip": "trips"}  # and the total that each is levied on
SIGNS = np.array([1.0, -1.0, 1.0])  # a cap, a floor and a cap


def totals(market: Market, plan: Plan) -> np.ndarray:
    """A plan's fleet kilometres, AMoD trips and empty kilometres, per hour."""
    length = market.network.length_km
    return np.array([length @ market.fleet_flow(plan), plan.route_trips.sum(), length @ plan.rebalancing])


def by_total(values: Mapping[str, float]) -> np.ndarray:
    """Values named by term or by charge, as an array. A total that is not named gets 0."""
    named = {CHARGES.get(name, name): value for name, value in values.items()}
    return np.array([named.get(term, 0.0) for term in TERMS], float)


class ChargedMarket(Market):
    """The market as AMoD sees it, when any plan earns it `charges @ totals` less. It serves only AMoD.

    A dollar charged on a trip costs AMoD what a dollar's wait does, and one paid is worth a dollar more on
    transit's fare. So each is an ordinary parameter, for which AMoD's bounds hold as they are.
    """

    def __init__(self, market: Market, charges: np.ndarray) -> None:
        p, (per_km, per_trip, per_empty_km) = market.parameters, map(float, charges)
        changed = {
            "amod_cost_per_km": p.amod_cost_per_km + per_km,
            "pickup_wait_min": p.pickup_wait_min + 60 * max(per_trip, 0) / p.value_of_time,
            "fare": p.fare + max(-per_trip, 0),
        }
        super().__init__(market.instance, combine(p, changed))
        self.empty_cost, self._plain = self.road_cost + per_empty_km * self.network.length_km, market

    def social_cost(self, plan: Plan, frequencies: np.ndarray) -> float:
        """A charge is a transfer, and no cost to society."""
        return self._plain.social_cost(plan, frequencies)
