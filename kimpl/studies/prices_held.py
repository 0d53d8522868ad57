"""Transit's gain if AMoD holds only its prices, so that the roads fill and empty as riders change mode.

AMoD also keeps each pair's split over routes, and changes its empty trips by the fewest kilometres that
restore balance. The gain found is earned by a timetable that carries everybody. Nothing bounds it above.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog, root
from scipy.sparse import hstack
from scipy.special import expit

from kimpl.city.graphs import arrivals, pair_routes
from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.plans import Plan
from kimpl.errors import KimplError
from kimpl.results import Result
from kimpl.results.assembly import read_frequencies, read_solutions

_ROUNDS = 30  # of passengers' choices and empty trips, in turn
_RESIDUAL = 1e-6  # dollars, in any pair's utility
_STEP = 0.01  # dollars an hour: the least gain for which the search changes a line


class Outcome(NamedTuple):
    """What follows from a timetable. `profit` is −∞ if riders do not fit, or no steady state was found."""

    frequencies: np.ndarray
    log_odds: np.ndarray
    empty: np.ndarray
    profit: float


class PricesHeld:
    """Passengers' choices, and the congestion that they cause, at the prices of a plan."""

    def __init__(self, market: Market, plan: Plan, frequencies: np.ndarray) -> None:
        network, self.market, self.plan = market.network, market, plan
        split = market.route_shares(plan)
        self._roads = ((pair_routes(network) * split) @ network.route_roads).tocsr()  # pair × road
        self._pairs = self._roads.T.tocsr()
        self._utility = market.amod_utility(plan, frequencies)
        self._hours = market.road_hours(market.fleet_flow(plan))

    def choose(self, frequencies: np.ndarray, start: np.ndarray, empty: np.ndarray) -> Outcome:
        """The split at which travel times and choices agree, with these empty trips."""
        market = self.market
        advantage = self._utility - market.transit_utility(frequencies)

        def residual(log_odds: np.ndarray) -> np.ndarray:
            slower = market.road_hours(self._pairs @ (market.trips * expit(log_odds)) + empty) - self._hours
            return log_odds - advantage + market.parameters.value_of_time * (self._roads @ slower)

        options = {"fatol": _RESIDUAL, "ftol": 0, "fnorm": lambda error: np.abs(error).max()}
        found = root(residual, start, method="df-sane", options=options)
        riders = market.trips * expit(-found.x)
        valid = found.success and not market.overloaded(riders, frequencies).any()
        return Outcome(
            frequencies, found.x, empty, market.transit_profit(riders, frequencies) if valid else -np.inf
        )

    def settle(self, frequencies: np.ndarray) -> Outcome:
        """The steady state, in which the vehicles balance too."""
        trips = self.market.trips
        outcome = self.choose(frequencies, np.asarray(self.plan.log_odds), self.plan.rebalancing)
        for _ in range(_ROUNDS):
            before = trips * expit(outcome.log_odds)
            outcome = self.choose(frequencies, outcome.log_odds, self._rebalance(before))
            if np.abs(trips * expit(outcome.log_odds) - before).sum() <= _RESIDUAL * trips.sum():
                return outcome
        return outcome._replace(profit=-np.inf)

    def climb(self, outcome: Outcome) -> np.ndarray:
        """Move one line by one level while that pays, with the empty trips as they are."""
        levels, improved = self.market.levels, True
        while improved:
            improved = False
            for line, step in product(range(len(outcome.frequencies)), (-1, 1)):
                moved = outcome.frequencies.copy()
                level = int(np.searchsorted(levels, moved[line])) + step
                if 0 <= level < len(levels):
                    moved[line] = levels[level]
                    trial = self.choose(moved, outcome.log_odds, outcome.empty)
                    if trial.profit > outcome.profit + _STEP:
                        outcome, improved = trial, True
        return outcome.frequencies

    def _rebalance(self, riders: np.ndarray) -> np.ndarray:
        network, empty = self.market.network, self.plan.rebalancing
        arriving, roads = arrivals(network), len(empty)
        change = linprog(
            np.tile(network.length_km, 2),
            A_eq=hstack([arriving, -arriving]),
            b_eq=-(arriving @ (self._pairs @ riders + empty)),
            bounds=np.column_stack([np.zeros(2 * roads), np.r_[np.full(roads, np.inf), empty]]),
            method="highs-ds",
            options={"presolve": False, "simplex_dual_edge_weight_strategy": "devex"},
        )
        if not change.success:
            raise KimplError(f"HiGHS could not rebalance the fleet: {change.message}")
        return np.abs(empty + change.x[:roads] - change.x[roads:])  # a zero may come back as -1e-13


def prices_held(city: Instance, result: Result) -> dict[str, Any]:
    """What transit is paid, beside the gain of that best response, and of the best found, at held prices."""
    market, (target, _) = Market(city, result.parameters), read_solutions(city, result)
    assert result.transit and result.target.transit_profit is not None
    game, earned = PricesHeld(market, target.plan, target.frequencies), result.target.transit_profit
    stay = Outcome(target.frequencies, np.asarray(target.plan.log_odds), target.plan.rebalancing, earned)
    same = game.settle(read_frequencies(market, result.transit.frequencies))
    best = max(stay, same, key=lambda outcome: outcome.profit)
    climbed = game.climb(best)
    if not np.array_equal(climbed, best.frequencies):
        best = max(best, game.settle(climbed), key=lambda outcome: outcome.profit)
    return {
        "background_level": result.parameters.background_level,
        "paid": result.transit.gain.upper,
        "same_timetable": same.profit - earned if np.isfinite(same.profit) else np.nan,
        "best_found": best.profit - earned,
        "target_departures": float(target.frequencies.sum()),
        "departures": float(best.frequencies.sum()),
        "converged": result.converged,
    }
