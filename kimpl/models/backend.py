"""The three oracles through the Pyomo models. Nothing here uses the native engine, so it can check it."""

import math
import time

import numpy as np
import pyomo.environ as pyo

from kimpl.city.market import Market
from kimpl.city.plans import AmodSolution, Interval, Plan, TargetSolution, TransitSolution
from kimpl.errors import InputError, KimplError
from kimpl.models import simple_bounds
from kimpl.models.amod import amod_relaxation
from kimpl.models.extraction import chosen_frequencies, refined_plan, solver_plan
from kimpl.models.frame import Model, additions, by_id
from kimpl.models.repair import feasible_plan
from kimpl.models.sca import improve_profit
from kimpl.models.solving import FEASIBILITY, Outcome, check_solver, solve_within
from kimpl.models.target import target_model
from kimpl.models.transit import transit_model, transit_relaxation
from kimpl.results import Result, Target
from kimpl.results.assembly import assemble
from kimpl.runtime.control import Control


def solve_oracles(
    market: Market, solver: str, control: Control
) -> tuple[TargetSolution, AmodSolution | None, TransitSolution | None]:
    """The target and both best responses, by "scip" or "gurobi". With theta = inf, the target alone."""
    network = market.network
    check_solver(solver, variables=len(network.route_pair) + 2 * len(network.tail))
    control.report(f"Target: building the model for {solver}")
    model = target_model(market.instance, market.parameters)
    control.report("Target: solving")
    gap = control.tolerance * simple_bounds.least_social_cost(market) / 4
    outcome = solve_within(model, solver, gap, control.share(0.5 if _priced(market) else 0.9))
    target = _target(model, outcome, control.share(0.5) if _priced(market) else control)
    return target, *_responses(market, target, solver, control)


def extract_result(model: Model, outcome: Outcome) -> Result:
    """The payment that implements the solution of a target model, with whatever constraints it was given.

    This solves both operators' best responses with the same solver. Those constraints do not bind them.
    """
    if not hasattr(model, "social_cost"):
        raise InputError(f"A result starts from a target model, and this is the {model.name} model.")
    if additions(model, pyo.Objective):
        raise InputError("The model's objective was changed, so its bound says nothing of social cost.")
    if not outcome.has_solution:
        raise KimplError("Time ran out before the solver found a solution. Raise time_limit.")
    market, control, start = model.market, Control(), time.monotonic()
    target = _target(model, outcome, control)
    responses = _responses(market, target, outcome.solver, control)
    return assemble(market, target, *responses, backend=outcome.solver, seconds=time.monotonic() - start)


def _target(model: Model, outcome: Outcome, control: Control) -> TargetSolution:
    market, refined = model.market, None
    if outcome.has_solution:
        control.report("Target: refining the flows")
        frequencies, refined = chosen_frequencies(model), refined_plan(model, control)
        plan = refined or solver_plan(model)
    else:
        frequencies = np.full(len(model.lines), market.levels[-1])
        even, no_routes, no_empty = (np.zeros(len(ids)) for ids in (model.pairs, model.routes, model.roads))
        plan = feasible_plan(market, even, no_routes, no_empty, frequencies, priced=_priced(market))
    cost, value = market.social_cost(plan, frequencies), market.objective(plan, frequencies)
    bound = max(outcome.bound - _allowance(cost, value), simple_bounds.least_objective(market))
    objective = _interval(bound - _round_off(value), value, "the target")
    converged = outcome.converged and refined is not None and objective.width <= control.tolerance * cost
    return TargetSolution(plan, frequencies, objective, converged)


def _responses(
    market: Market, target: TargetSolution, solver: str, control: Control
) -> tuple[AmodSolution | None, TransitSolution | None]:
    if not _priced(market):
        return None, None
    cost = market.social_cost(target.plan, target.frequencies)
    amod = _amod(market, target, solver, cost, control.share(0.6))
    return amod, _transit(market, target, solver, cost, control)


def _amod(market: Market, target: TargetSolution, solver: str, cost: float, control: Control) -> AmodSolution:
    """The relaxation gives the bound. SCA, a local method, starts from its solution and from the target."""
    frequencies, starts, gap = target.frequencies, [target.plan], control.tolerance * cost / 4
    bound, converged = simple_bounds.most_amod_profit(market, frequencies), False
    if not control.expired:
        control.report("AMoD: solving the relaxation")
        by_line = by_id(market.network.line_ids, frequencies)
        model = amod_relaxation(market.instance, market.parameters, frequencies=by_line)
        outcome = solve_within(model, solver, gap, control)
        bound, converged = min(bound, outcome.bound + _allowance(cost, outcome.bound)), outcome.converged
        if outcome.has_solution:
            starts.insert(0, solver_plan(model))

    def profit(plan: Plan) -> float:
        return market.amod_profit(plan, frequencies)

    best = max(starts, key=profit)
    for start in starts:
        if bound - profit(best) > control.tolerance * cost:
            plan, settled = improve_profit(market, start, frequencies, solver, gap, control)
            best, converged = max(best, plan, key=profit), converged and settled
    interval = _interval(profit(best), bound + _round_off(bound), "AMoD's response")
    return AmodSolution(best, interval, converged)


def _transit(
    market: Market, target: TargetSolution, solver: str, cost: float, control: Control
) -> TransitSolution:
    """The relaxation gives the bound. Unless its logit demand fits, the all-carried optimum is solved too."""
    utility, gap = market.amod_utility(target.plan, target.frequencies), control.tolerance * cost / 4
    tables = assemble(market, target, None, None).target

    def fits(frequencies: np.ndarray) -> bool:
        return not market.overloaded(market.transit_demand(utility, frequencies), frequencies).any()

    def profit(frequencies: np.ndarray) -> float:
        return market.transit_profit(market.transit_demand(utility, frequencies), frequencies)

    bound, relaxed, converged = simple_bounds.most_transit_profit(market, utility), target.frequencies, False
    if not control.expired:
        control.report("Transit: solving the relaxation")
        model = transit_relaxation(market.instance, market.parameters, target=tables)
        outcome = solve_within(model, solver, gap, control.share(0.6))
        bound, converged = min(bound, outcome.bound + _allowance(cost, outcome.bound)), outcome.converged
        relaxed = chosen_frequencies(model) if outcome.has_solution else relaxed
    exact = converged and fits(relaxed)
    plans = [relaxed, target.frequencies] if fits(relaxed) else [target.frequencies]
    if not exact:
        carried, solved = _all_carried(market, tables, solver, gap, control)
        plans, converged = [*carried, *plans], converged and solved
    best = max(plans, key=profit)
    interval = _interval(profit(best), bound + _round_off(bound), "transit's response")
    return TransitSolution(best, best if exact else relaxed, interval, exact, converged)


def _all_carried(
    market: Market, target: Target, solver: str, gap: float, control: Control
) -> tuple[list[np.ndarray], bool]:
    """The best frequencies that carry every rider, if they were found, and whether that is proven."""
    if control.expired:
        return [], False
    control.report("Transit: solving with every rider carried")
    model = transit_model(market.instance, market.parameters, target=target)
    model.ruled_out = pyo.ConstraintList()
    while (outcome := solve_within(model, solver, gap, control)).has_solution:
        frequencies = chosen_frequencies(model)
        if not market.overloaded(market.transit_demand(model.amod_utility, frequencies), frequencies).any():
            return [frequencies], outcome.converged
        # The plan fits only within the solver's tolerance.
        chosen = [model.runs[k] for k in by_id(model.lines, frequencies).items()]
        model.ruled_out.add(sum(chosen) <= len(chosen) - 1)
    return [], False


def _priced(market: Market) -> bool:
    return math.isfinite(market.parameters.theta)


def _allowance(social_cost: float, value: float) -> float:
    """How far a solver's bound is moved outwards, since it is proven only to the solver's tolerances."""
    return 2 * FEASIBILITY * social_cost + 1e-9 * abs(value)


def _round_off(value: float) -> float:
    return 1e-12 * abs(value)


def _interval(lower: float, upper: float, problem: str) -> Interval:
    if not lower <= upper:
        raise KimplError(
            f"The solver's bound for {problem} cuts off a feasible plan by {lower - upper:.3g}, so it cannot "
            "be trusted with these parameters. Use the native backend (--backend native)."
        )
    return Interval(lower, upper)
