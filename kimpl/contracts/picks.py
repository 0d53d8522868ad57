"""What AMoD picks when its totals are charged for. A plan that is best then is best within its own totals."""

from dataclasses import dataclass, replace

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import AmodSolution, Interval, Plan
from kimpl.city.terms import ChargedMarket, totals
from kimpl.engine import costs
from kimpl.engine.flows import FlowSolver
from kimpl.oracles.amod import amod_response
from kimpl.runtime.control import Control

_UNBOUNDED = Interval(-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Pick:
    """A feasible plan, and what it earns before any charge. `answer` bounds AMoD's profit under `charges`."""

    plan: Plan
    totals: np.ndarray
    profit: float
    social_cost: float
    charges: np.ndarray
    answer: AmodSolution


class Picker:
    """Answers one set of charges after another, each from the flows of the last. `free` has no charges."""

    def __init__(self, market: Market, frequencies: np.ndarray, free: AmodSolution, control: Control) -> None:
        self.market, self.frequencies, self.control = market, frequencies, control
        self.free = self.pick(free.plan, np.zeros(3), free)
        self.scale = self.free.social_cost
        self._solver = FlowSolver(market, free.plan, free.multipliers)
        trips = market.trips.sum()
        km = market.trips @ market.cheapest_route(market.network.length_km) or trips
        self.units = 0.25 * self.scale / np.array([km, trips, km])  # charges that AMoD would notice

    def pick(self, plan: Plan, charges: np.ndarray, answer: AmodSolution) -> Pick:
        """Add up a plan."""
        market, frequencies = self.market, self.frequencies
        sums = market.amod_profit(plan, frequencies), market.social_cost(plan, frequencies)
        return Pick(plan, totals(market, plan), *sums, charges, answer)

    def descend(self, charges: np.ndarray, accuracy: float, sweeps: int) -> Pick:
        """A plan near a local optimum, with no bound. `accuracy` is a share of the social cost."""
        solver = self._solver
        solver.aim_at(costs.amod_loss(ChargedMarket(self.market, charges), self.frequencies))
        solver.settle(accuracy * self.scale, self.scale, self.control, sweeps)
        plan = solver.plan()
        return self.pick(plan, charges, AmodSolution(plan, _UNBOUNDED, False, solver.multipliers()))

    def respond(self, near: Pick) -> Pick:
        """AMoD's answer to a pick's charges, searched and bounded as hard as its answer to none."""
        market, quiet = (
            ChargedMarket(self.market, near.charges),
            replace(self.control, report=lambda message: None),
        )
        answer = amod_response(market, self.frequencies, near.plan, quiet, near.answer)
        return self.pick(answer.plan, near.charges, answer)
