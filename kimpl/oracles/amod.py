"""AMoD's best response: a proven bound from the convex relaxation, and a feasible plan by descent from it."""

from dataclasses import replace

import numpy as np

from kimpl.control import Control
from kimpl.engine import costs
from kimpl.engine.bounds import amod_bound
from kimpl.engine.flows import FlowSolver
from kimpl.market import Market
from kimpl.plans import AmodSolution, Interval, Plan

_DESCENT_SWEEPS = 300  # the plan is feasible wherever the descent stops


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
) -> AmodSolution:
    """Maximise AMoD's profit over prices, routes and rebalancing, with transit at `frequencies`.

    `known` is a feasible plan with prices, usually the target's. The answer is never worse than it, and
    its social cost is the scale of the tolerance. `start` is an answer to a similar problem.
    """
    control, scale = control or Control(), market.social_cost(known, frequencies)
    control.report("AMoD: bounding its best profit")
    solver = FlowSolver(market, start.plan, start.multipliers) if start else FlowSolver(market)
    relaxed = solve_relaxation(solver, frequencies, scale, control)
    control.report("AMoD: improving its plan")
    solver.aim_at(costs.amod_loss(market, frequencies))
    settled = solver.settle(control.tolerance * scale, scale, control, _DESCENT_SWEEPS)
    plans = (solver.plan(), relaxed.plan, known)
    profits = [market.amod_profit(plan, frequencies) for plan in plans]
    return replace(
        relaxed,
        plan=plans[np.argmax(profits)],
        profit=Interval(max(profits), relaxed.profit.upper),
        converged=relaxed.converged and (settled or not control.expired),
    )
