"""The payment: solve the target, then each operator's best response to it, and add up the gains."""

import math
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from kimpl.city.instance import InstanceLike, load_instance
from kimpl.city.market import Market
from kimpl.city.parameters import ParameterValues, combine
from kimpl.city.plans import AmodSolution, Interval, TargetSolution, TransitSolution
from kimpl.city.timetable import TimetableLike, read_timetable
from kimpl.engine.search import proof
from kimpl.engine.target_problem import target_objective
from kimpl.errors import InputError
from kimpl.oracles.amod import amod_response
from kimpl.oracles.target import solve_target
from kimpl.oracles.transit import TRANSIT_SHARE, transit_response
from kimpl.results import Result, assembly
from kimpl.results.result_files import Timetable
from kimpl.results.worst_case import FACTOR, Ranges, corner_parameters, read_ranges, worst_case
from kimpl.runtime.compiling import compiling_notice
from kimpl.runtime.control import DEFAULT_TOLERANCE, Control, check_options
from kimpl.runtime.status import status_line

Solutions = tuple[TargetSolution, AmodSolution | None, TransitSolution | None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a solve. Its `result` has valid, wider intervals."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def solve(
    instance: InstanceLike = "manhattan",
    parameters: ParameterValues = None,
    *,
    backend: str = "native",
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    start: Result | None = None,
    timetable: TimetableLike | None = None,
    uncertain: Mapping[str, Sequence[float]] | None = None,
    progress: bool = False,
    **overrides: Any,
) -> Result:
    """The least that the city must pay so that neither operator gains by leaving the social target.

    Parameters come from the defaults, then the instance, then `parameters`, then keywords such as
    `background_level=0.9`. `tolerance` is a share of the social cost. The solve stops there, or with valid,
    wider intervals after a default amount of work; `time_limit` seconds take that amount's place. Ctrl-C
    raises a `KeyboardInterrupt` whose `result` is the answer so far. `start` is an earlier result on the
    same instance, from which the native backend begins.

    `timetable` fixes the target's frequencies: it is "scheduled", a table of `line, frequency`, or a
    mapping. `uncertain` gives costs a low and a high value, and the payment is then enough for all between.
    """
    check_options(backend, tolerance, time_limit)
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    city = load_instance(instance)
    began = time.monotonic()
    market = Market(city, combine(city.parameters, parameters, overrides))
    if timetable is not None:
        if backend != "native":
            raise InputError("A fixed timetable needs the native backend.")
        market = Market(city, market.parameters, timetable=read_timetable(city, timetable))
    ranges = {} if uncertain is None or uncertain == {} else read_ranges(uncertain, market.parameters)
    with status_line(progress) as report:
        control = Control(float(tolerance), deadline, report)
        with (
            control.catching_interrupt(),
            compiling_notice(report, control.interrupted),
            ThreadPoolExecutor(1) as beside,
        ):
            free = beside.submit(_free_social_cost, market, control) if market.timetable else None
            nominal = control.share(0.4 if ranges else 1)
            if backend == "native":
                solutions = _solve_natively(market, nominal, start)
            else:
                from kimpl.models.backend import solve_oracles  # Pyomo is slow to import

                solutions = _certified(market, nominal, *solve_oracles(market, backend, nominal.share(0.8)))
            result = assembly.assemble(market, *solutions, backend=backend, tolerance=control.tolerance)
            if free and market.timetable:
                given_up = result.target.social_cost - free.result()
                result = replace(result, timetable=Timetable(dict(market.timetable), given_up))
            if ranges:
                result = worst_case(ranges, {"known": result} | _corners(market, ranges, solutions, control))
            result = replace(result, seconds=time.monotonic() - began)
    if control.interrupted.is_set():
        raise Interrupted(result)
    return result


def _solve_natively(market: Market, control: Control, start: Result | None) -> Solutions:
    earlier_target, earlier_amod = assembly.read_solutions(market.instance, start) if start else (None, None)
    priced = math.isfinite(market.parameters.theta)
    target = solve_target(market, control.share(0.5 if priced else 1), earlier_target)
    return (target, *responses(market, target, control, earlier_amod)) if priced else (target, None, None)


def responses(
    market: Market, target: TargetSolution, control: Control, start: AmodSolution | None = None
) -> tuple[AmodSolution, TransitSolution]:
    """Both operators' best responses to a target. `start` is AMoD's answer to a similar problem."""
    amod = amod_response(market, target.frequencies, target.plan, control.share(0.3), start)
    return amod, _transit_response(market, target, amod, control)


def _transit_response(
    market: Market, target: TargetSolution, amod: AmodSolution, control: Control
) -> TransitSolution:
    plan, frequencies = target.plan, target.frequencies
    held = market.amod_profit(plan, frequencies) + market.transit_profit(plan.transit_trips, frequencies)
    accuracy = TRANSIT_SHARE * control.tolerance * market.social_cost(plan, frequencies)
    utility = market.amod_utility(plan, frequencies)
    return transit_response(market, utility, frequencies, accuracy, control, rest=amod.profit - held)


def _free_social_cost(market: Market, control: Control) -> float:
    free = solve_target(
        Market(market.instance, market.parameters), replace(control, report=lambda message: None)
    )
    return market.social_cost(free.plan, free.frequencies)


def _corners(nominal: Market, ranges: Ranges, solutions: Solutions, control: Control) -> dict[str, Result]:
    """The nominal target's result at each corner of the ranges, where it is no longer the optimum."""
    target, amod, transit = solutions
    assert amod
    corners = corner_parameters(nominal.parameters, ranges)
    results: dict[str, Result] = {}
    for name, parameters in corners.items():
        control.report(f"Both responses again, at {name} costs")
        market = Market(
            nominal.instance, parameters, timetable=nominal.timetable, cost_factor=ranges.get(FACTOR)
        )
        here = control.share(1 / (len(corners) - len(results)))
        if "amod_cost_per_km" in ranges:
            amod = amod_response(market, target.frequencies, target.plan, here.share(0.3), amod)
        if "rider_benefit" in ranges or (FACTOR in ranges and not results):
            transit = _transit_response(market, target, amod, here)
        least = -proof.check(target_objective(market, target.cuts), target.proof)
        held = replace(target, objective=Interval(least, market.objective(target.plan, target.frequencies)))
        results[name] = assembly.assemble(
            market, held, amod, transit, tolerance=control.tolerance, compromise=True
        )
    return results


def _certified(
    market: Market,
    control: Control,
    target: TargetSolution,
    amod: AmodSolution | None,
    transit: TransitSolution | None,
) -> Solutions:
    """A general solver's plans with the native solver's bounds, since only those come with a certificate."""
    allowed = control.tolerance * market.social_cost(target.plan, target.frequencies)
    proven = solve_target(market, replace(control.share(0.4), tolerance=control.tolerance / 4), target)
    objective = Interval(proven.objective.lower, target.objective.upper)
    converged = target.converged and objective.width <= allowed
    target = TargetSolution(target.plan, target.frequencies, objective, converged, proven.cuts, proven.proof)
    if not (amod and transit):
        return target, None, None
    fleet, lines = responses(market, target, control)
    profit = Interval(amod.profit.lower, fleet.profit.upper)
    amod = replace(fleet, plan=amod.plan, profit=profit, converged=amod.converged and fleet.converged)
    earned, denied = transit.profit.lower, market.parameters.boarding == "denied"
    lines = replace(
        lines,
        frequencies=transit.frequencies,
        profit=Interval(earned, lines.profit.upper),
        carried=Interval(earned, lines.carried.upper) if lines.carried and not denied else None,
        converged=lines.converged and transit.converged and earned >= lines.profit.lower - allowed / 2,
    )
    return target, amod, lines
