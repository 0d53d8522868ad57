"""The three oracles through the Pyomo models. Nothing here uses the native engine, so it can check it."""

import math
import time
from dataclasses import replace
from itertools import count

import numpy as np
import pyomo.environ as pyo

from kimpl.city.boarding import board
from kimpl.city.market import Market
from kimpl.city.plans import AmodSolution, Interval, TargetSolution, TransitSolution
from kimpl.errors import InputError, KimplError
from kimpl.models import simple_bounds
from kimpl.models.amod import amod_relaxation
from kimpl.models.extraction import chosen_frequencies, refined_plan, solver_plan
from kimpl.models.frame import Model, additions, by_id
from kimpl.models.repair import feasible_plan
from kimpl.models.sca import improve_profit
from kimpl.models.sessions import FEASIBILITY, check_solver
from kimpl.models.solving import Outcome, solve_within
from kimpl.models.target import target_model
from kimpl.models.transit import table_size, transit_model, transit_relaxation
from kimpl.results import Result, Target
from kimpl.results.assembly import assemble
from kimpl.runtime.control import Control

_LARGEST_TABLE = 200_000  # entries of `transit_model`'s tables of demand
_RETRIES = 20  # by default: plans ruled out because they fit only within the solver's tolerance


def solve_oracles(
    market: Market, solver: str, control: Control
) -> tuple[TargetSolution, AmodSolution | None, TransitSolution | None]:
    """The target and both best responses, by "scip" or "gurobi". With theta = inf, the target alone."""
    network, envelope = market.network, market.pair_pools.nnz * len(market.levels)
    check_solver(solver, len(network.route_pair) + 3 * len(network.tail) + 2 * len(market.trips) + envelope)
    control.report(f"Target: building the model for {solver}")
    model = target_model(market.instance, market.parameters)
    control.report("Target: solving")
    gap = control.tolerance * simple_bounds.least_social_cost(market) / 4
    outcome = solve_within(model, solver, gap, _stage("Target", control, 0.5 if _priced(market) else 0.9))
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
        raise KimplError("The solver stopped before it found a solution. Give it a longer time_limit.")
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
    """The relaxation gives the bound. SCA, a local method, climbs from its plan or the target."""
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
    best = max(starts, key=lambda plan: market.amod_profit(plan, frequencies))
    if bound - market.amod_profit(best, frequencies) > control.tolerance * cost:
        best, settled = improve_profit(market, best, frequencies, solver, gap, control)
        converged = converged and settled
    interval = _interval(market.amod_profit(best, frequencies), bound + _round_off(bound), "AMoD's response")
    return AmodSolution(best, interval, converged)


def _transit(
    market: Market, target: TargetSolution, solver: str, cost: float, control: Control
) -> TransitSolution:
    """The relaxation gives a bound. Unless it is exact or is the game, `transit_model` is solved too."""
    utility, gap = market.amod_utility(target.plan, target.frequencies), control.tolerance * cost / 4
    tables, game = assemble(market, target, None, None).target, market.parameters.boarding
    bound, relaxed, converged = simple_bounds.most_transit_profit(market, utility), target.frequencies, False
    if not control.expired:
        control.report("Transit: solving the relaxation")
        model = transit_relaxation(market.instance, market.parameters, target=tables)
        outcome = solve_within(
            model, solver, gap, _stage("Transit", control, 0.9 if game == "denied" else 0.6)
        )
        bound, converged = min(bound, outcome.bound + _allowance(cost, outcome.bound)), outcome.converged
        relaxed = chosen_frequencies(model) if outcome.has_solution else relaxed
    fits = _fits(market, utility, relaxed)
    plans, exact = (
        [relaxed, target.frequencies] if fits or game == "denied" else [target.frequencies],
        converged and fits,
    )
    if not exact and game != "denied":
        carried, most, solved = _all_carried(market, tables, solver, gap, _stage("Transit", control, 1))
        plans, converged = [*carried, *plans], converged and solved
        if game == "carried":
            bound = min(bound, most + _allowance(cost, most))
    earned, best = max(((_transit_profit(market, utility, plan), plan) for plan in plans), key=lambda x: x[0])
    interval = _interval(earned, bound + _round_off(bound), "transit's response")
    return TransitSolution(best, best if exact else relaxed, interval, exact, converged)


def _all_carried(
    market: Market, target: Target, solver: str, gap: float, control: Control
) -> tuple[list[np.ndarray], float, bool]:
    """The best frequencies found that carry every rider, a bound on their profit, and whether it is met."""
    bound = math.inf
    if control.expired or table_size(market) > _LARGEST_TABLE:
        return [], bound, False
    control.report("solving with every rider carried")
    model = transit_model(market.instance, market.parameters, target=target)
    model.ruled_out = pyo.ConstraintList()
    for retries in count():
        outcome = solve_within(model, solver, gap, control)
        bound = min(bound, outcome.bound)
        if not outcome.has_solution:
            break
        frequencies = chosen_frequencies(model)
        if _fits(market, model.amod_utility, frequencies):
            return [frequencies], bound, outcome.converged
        if not outcome.converged or control.spent(retries, _RETRIES):
            break
        chosen = [model.runs[k] for k in by_id(model.lines, frequencies).items()]
        model.ruled_out.add(sum(chosen) <= len(chosen) - 1)
    return [], bound, False


def _fits(market: Market, amod_utility: np.ndarray, frequencies: np.ndarray) -> bool:
    return not market.overloaded(market.transit_demand(amod_utility, frequencies), frequencies).any()


def _transit_profit(market: Market, amod_utility: np.ndarray, frequencies: np.ndarray) -> float:
    """What these frequencies earn from as much of logit demand as they can carry."""
    riders = board(market, market.transit_demand(amod_utility, frequencies), frequencies).riders
    return market.transit_profit(riders, frequencies)


def _stage(name: str, control: Control, part: float) -> Control:
    """A part of the time that is left, whose progress is reported under this name."""
    return replace(control.share(part), report=lambda message: control.report(f"{name}: {message}"))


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
