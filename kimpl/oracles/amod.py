"""AMoD's best response: the convex relaxation, a tighter bound, and a feasible plan by descent from there."""

from dataclasses import replace

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import AmodSolution, Interval, Plan
from kimpl.engine import costs, delay, delay_search
from kimpl.engine.bounds import amod_bound
from kimpl.engine.flows import FlowSolver
from kimpl.runtime.control import Control

_DESCENT_SWEEPS = 300  # the plan is feasible wherever the descent stops
_LEAST_WIDTH = 0.2  # of the relaxation's interval. Aiming for no less gives lower limits on empties.


def relaxed_profit(market: Market, plan: Plan, frequencies: np.ndarray) -> float:
    """A plan's profit if its empty vehicles delayed nobody."""
    occupied = market.occupied(plan)
    delay = market.road_hours(occupied + plan.rebalancing) - market.road_hours(occupied)
    return market.amod_profit(plan, frequencies) + market.parameters.value_of_time * float(occupied @ delay)


def solve_relaxation(
    solver: FlowSolver, frequencies: np.ndarray, scale: float, control: Control
) -> AmodSolution:
    """The relaxation's optimum, which is a feasible plan, and its dual bound."""
    market, accuracy = solver.market, control.tolerance * scale
    solver.aim_at(costs.relaxed_amod_loss(market, frequencies))
    for _ in solver.checkpoints(3 * accuracy, scale, control):
        plan, multipliers = solver.plan(), solver.multipliers()
        bound = amod_bound(market, frequencies, multipliers)
        gap = bound - relaxed_profit(market, plan, frequencies)
        if gap <= 0.5 * accuracy:
            break
    return AmodSolution(
        plan, Interval(market.amod_profit(plan, frequencies), bound), gap <= accuracy, multipliers
    )


def amod_response(
    market: Market,
    frequencies: np.ndarray,
    known: Plan,
    control: Control | None = None,
    start: AmodSolution | None = None,
    *,
    tighten: bool = True,
) -> AmodSolution:
    """Maximise AMoD's profit over prices, routes and rebalancing, with transit at `frequencies`.

    `known` is a feasible plan with prices, usually the target's. The answer is never worse than it, and
    its social cost is the scale of the tolerance. `start` is an answer to a similar problem.
    Without `tighten`, the upper end is the relaxation's.
    """
    control, scale = control or Control(), market.social_cost(known, frequencies)
    control.report("AMoD: bounding its best profit")
    solver = FlowSolver(market, start.plan, start.multipliers) if start else FlowSolver(market)
    answer = solve_relaxation(solver, frequencies, scale, control)
    answer = _with_better_plan(market, frequencies, answer, known)
    control.report("AMoD: improving its plan")
    answer = _descend(solver, frequencies, answer, scale, control)
    if tighten and answer.profit.width > control.tolerance * scale and not control.expired:
        control.report("AMoD: charging empty vehicles for their delay")
        answer = _with_delay(solver, frequencies, answer, scale, control)
        answer = _descend(solver, frequencies, answer, scale, control)  # from elsewhere, to another optimum
    return answer


def _descend(
    solver: FlowSolver, frequencies: np.ndarray, answer: AmodSolution, scale: float, control: Control
) -> AmodSolution:
    """Descend on the true loss from the solver's flows."""
    solver.aim_at(costs.amod_loss(solver.market, frequencies))
    if not solver.settle(control.tolerance * scale, scale, control, _DESCENT_SWEEPS) and control.expired:
        answer = replace(answer, converged=False)
    return _with_better_plan(solver.market, frequencies, answer, solver.plan())


def _with_better_plan(
    market: Market, frequencies: np.ndarray, answer: AmodSolution, plan: Plan
) -> AmodSolution:
    profit = market.amod_profit(plan, frequencies)
    if not profit > answer.profit.lower:
        return answer
    return replace(answer, plan=plan, profit=Interval(profit, answer.profit.upper))


def _with_delay(
    solver: FlowSolver, frequencies: np.ndarray, answer: AmodSolution, scale: float, control: Control
) -> AmodSolution:
    """The same answer with the bound of `kimpl.engine.delay`, if that is tighter."""
    market, multipliers, profit = solver.market, answer.multipliers, answer.profit
    assert multipliers
    level = profit.lower + _LEAST_WIDTH * profit.width
    most = delay.most_empties(market, frequencies, multipliers, level)
    hoped = delay_search.hopeful_prices(market, frequencies, multipliers, most)
    solver.aim_at(replace(costs.relaxed_amod_loss(market, frequencies), empty_cost=market.road_cost + hoped))
    solver.settle(5 * control.tolerance * scale, scale, control, _DESCENT_SWEEPS)
    prices = delay_search.provable_prices(market, frequencies, solver.multipliers(), hoped, most)
    bound = delay.delay_bound(market, frequencies, prices, most)
    if not bound < profit.upper:
        return answer
    upper = max(bound, level)  # the bound covers only plans that earn more than the level
    return replace(
        answer, profit=Interval(profit.lower, upper), delay=prices, narrowed_by=profit.upper - upper
    )
