"""The social target.

At fixed frequencies the problem is convex, and its multipliers on the roads give a cut that holds for all
frequencies. The frequency search bounds the objective under those cuts and transit's capacity, and asks for
the flows of each choice that may beat the best so far.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import Interval, Multipliers, Plan, TargetSolution
from kimpl.engine import costs
from kimpl.engine.bounds import TargetCut
from kimpl.engine.flows import FlowSolver
from kimpl.engine.search.ascent import Descent
from kimpl.engine.search.branching import maximise
from kimpl.engine.search.objective import Dual, Objective
from kimpl.engine.search.relaxation import Relaxation
from kimpl.engine.target_problem import add_cut, target_objective
from kimpl.runtime.control import Control

_WORK = 3e8
_FLOW_SHARE = 0.2  # of the tolerance, for the gap at fixed frequencies
_SEARCH_SHARE = 0.5  # of the tolerance, for the whole gap
_SCREENING_STEPS = 12


@dataclass(frozen=True, eq=False)
class _Trial:
    """One choice's flows. It has no plan if it was proven unable to beat an earlier one."""

    frequencies: np.ndarray
    multipliers: Multipliers
    dual: Dual
    plan: Plan | None
    objective: float
    social_cost: float
    settled: bool


def solve_target(
    market: Market, control: Control | None = None, start: TargetSolution | None = None
) -> TargetSolution:
    """Minimise social cost plus (1/θ) Σ x ln x over routes, rebalancing, mode split and frequencies."""
    control = control or Control()
    control.report("Target: finding good frequencies")
    planner = _Planner(target_objective(market), control, start)

    def show(bound: float) -> None:
        cost, gap = planner.best.social_cost, bound - planner.value
        control.report(f"Target: social cost ${cost:,.0f}, within ${gap:,.2f} of the best")

    accuracy = _SEARCH_SHARE * control.tolerance * planner.best.social_cost
    bound, boxes = maximise(planner, planner.best.dual, accuracy, _WORK * control.effort, control, show)
    best, trials = planner.best, list(planner.trials.values())
    weights = np.array([np.pad(box.weights, (0, len(trials) - len(box.weights))) for box in boxes])
    used = [int(k) for k in np.flatnonzero(weights.any(axis=0)) if trials[k] is not best] + [
        trials.index(best)
    ]
    assert best.plan
    return TargetSolution(
        plan=best.plan,
        frequencies=best.frequencies,
        objective=Interval(-bound, best.objective),
        converged=best.settled and best.objective + bound <= control.tolerance * best.social_cost,
        cuts=tuple(trials[k].multipliers for k in used),
        proof=tuple(replace(box, weights=row) for box, row in zip(boxes, weights[:, used], strict=True)),
    )


class _Planner:
    """Solves the flows at the choices that the search asks for. Each adds a cut to the objective."""

    def __init__(self, objective: Objective, control: Control, start: TargetSolution | None) -> None:
        self.objective, self._control, market = objective, control, objective.market
        self.trials: dict[bytes, _Trial] = {}
        self.value, self._searched = -np.inf, 0.0
        if start:
            self._solver = FlowSolver(market, start.plan, start.cuts[-1] if start.cuts else None)
            choice = objective.nearest(start.frequencies)
        else:
            self._solver = FlowSolver(market)
            choice = objective.nearest(objective.options[:, objective.options.shape[1] // 2])
        self.settle(self._first_choice(choice, 1 if start else 4))

    @property
    def work(self) -> float:
        """The search's own work, and the flow kernel's in the same unit."""
        network = self.objective.market.network
        return self._searched + self._solver.sweeps * (
            0.2 * network.route_roads.nnz + 0.1 * network.pair_links.nnz + 10_000
        )

    def propose(self, choice: np.ndarray, dual: Dual, goal: float) -> None:
        """Solve the flows, unless the cuts so far and prices on the links rule the choice out."""
        if choice.tobytes() not in self.trials:
            descent = Descent(Relaxation(self.objective, self.objective.only(choice)), self._control)
            if descent.run(dual, goal, _SCREENING_STEPS).bound > goal and not self._control.expired:
                self.settle(choice)
            self._searched += descent.work

    def settle(self, choice: np.ndarray) -> Dual:
        """Solve at fixed frequencies, or only until it is proven that they cannot beat the best so far."""
        if choice.tobytes() not in self.trials:
            self.trials[choice.tobytes()] = trial = self._try(choice)
            if -trial.objective > self.value:
                self.best, self.value, self._scale = trial, -trial.objective, trial.social_cost
        return self.trials[choice.tobytes()].dual

    def _first_choice(self, choice: np.ndarray, rounds: int) -> np.ndarray:
        """Alternate a few sweeps with the best frequencies under the latest cut."""
        solver, control, market = self._solver, self._control, self.objective.market
        scale = -float(market.trips @ market.transit_utility(self.objective.frequencies(choice)))  # a guess
        rough = replace(self.objective, edges=[], constants=[])
        relaxation = Relaxation(rough, rough.every_level)
        seen: set[bytes] = set()
        while choice.tobytes() not in seen and len(seen) < rounds:
            seen.add(choice.tobytes())
            frequencies = rough.frequencies(choice)
            solver.aim_at(costs.social(market, frequencies))
            solver.settle(1e-3 * scale, scale, control, most=4)
            if control.expired:
                break
            add_cut(rough, TargetCut.from_multipliers(market, multipliers := solver.multipliers()))
            dual = rough.dual_at(choice, multipliers.link_price, len(seen) - 1)
            choice = Descent(relaxation, control).likeliest(dual)
        self._scale = market.social_cost(solver.raw_plan(), frequencies)
        return choice

    def _try(self, choice: np.ndarray) -> _Trial:
        solver, control, objective, scale = self._solver, self._control, self.objective, self._scale
        market, frequencies = objective.market, objective.frequencies(choice)
        solver.aim_at(costs.social(market, frequencies))

        def checkpoints() -> Iterator[bool | None]:
            if self.trials:
                solver.settle(30 * control.tolerance * scale, scale, control)
                yield None  # too rough for a plan, but most choices are ruled out here
            yield from solver.checkpoints(0.5 * control.tolerance * scale, scale, control)

        plan, value, cost = None, np.inf, np.inf
        for settled in checkpoints():
            cut = TargetCut.from_multipliers(market, multipliers := solver.multipliers())
            if -(bound := cut.at(frequencies)) < self.value:
                break
            if settled is not None:
                plan = solver.plan()
                value, cost = market.objective(plan, frequencies), market.social_cost(plan, frequencies)
                if settled and value - bound <= _FLOW_SHARE * control.tolerance * cost:
                    break
        add_cut(objective, cut)
        dual = objective.dual_at(choice, multipliers.link_price, len(self.trials))
        return _Trial(frequencies, multipliers, dual, plan, value, cost, bool(settled))
