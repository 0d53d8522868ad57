"""Successive convex approximation through the Pyomo subproblem, for the SCIP and Gurobi backends."""

from itertools import count

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import Plan
from kimpl.errors import KimplError
from kimpl.models.amod import amod_subproblem
from kimpl.models.extraction import solver_plan
from kimpl.models.frame import by_id
from kimpl.models.repair import feasible_plan, finite_log_odds
from kimpl.models.sessions import FEASIBILITY
from kimpl.models.solving import solve_within
from kimpl.models.tangents import Known
from kimpl.results import Flows
from kimpl.results.assembly import flow_tables
from kimpl.runtime.control import Control

_STEPS = 50  # by default
_STRETCHES = 2 ** np.arange(0.5, 10, 0.5)


def improve_profit(
    market: Market, plan: Plan, frequencies: np.ndarray, solver: str, gap: float, control: Control
) -> tuple[Plan, bool]:
    """The last plan, and whether it was reached because no step promised more than `gap` dollars.

    A step that loses profit is rejected. One that earns far less than it promised halves the box, and one
    that earns about as much doubles it.
    """
    by_line = by_id(market.network.line_ids, frequencies)
    profit, radius = market.amod_profit(plan, frequencies), float(market.trips.mean())
    known: Known = {}
    promised = 0.0
    for step in count(1):
        if control.spent(step - 1, _STEPS):
            break
        control.report(f"AMoD: SCA step {step}, profit {profit:,.2f}")
        model = amod_subproblem(
            market.instance,
            market.parameters,
            frequencies=by_line,
            around=Flows(**flow_tables(market, plan, frequencies)),
            flow_radius=radius,
            rebalancing_radius=radius,
        )
        accuracy = max(gap / 4, promised / 100)  # a long step need not be exact
        try:
            outcome = solve_within(model, solver, accuracy, control, known)
        except KimplError as error:  # the plan so far is feasible, and no bound rests on these steps
            control.report(f"AMoD: SCA stops early. {error}")
            break
        if not outcome.converged:
            break
        end = solver_plan(model)
        trials = [end, *(_stretched(market, plan, end, factor) for factor in _STRETCHES)]
        profits = [market.amod_profit(trial, frequencies) for trial in trials]
        promised, earned, best = outcome.bound - profit, max(profits) - profit, int(np.argmax(profits))
        if earned > 0:
            plan, profit = trials[best], profits[best]
        # The subproblem's bound is no finer than the solver's tolerance on each pair's and road's term.
        if (
            max(promised, earned) <= gap + FEASIBILITY * abs(profit)
            or radius < FEASIBILITY * market.trips.sum()
        ):
            return plan, True
        if earned < promised / 4:
            radius /= 2
        elif earned > promised * 3 / 4:
            radius = min(2 * radius, float(market.trips.sum()))
    return plan, False


def _stretched(market: Market, start: Plan, end: Plan, factor: float) -> Plan:
    """A step carried further. The subproblem curves more than true profit does, so its steps fall short."""

    def further(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a + factor * (b - a)

    share = further(market.amod_trips(start), market.amod_trips(end)) / market.trips
    routes, empty = further(start.route_trips, end.route_trips), further(start.rebalancing, end.rebalancing)
    return feasible_plan(market, finite_log_odds(share, 1 - share), routes, empty)
