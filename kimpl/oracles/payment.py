"""The payment: solve the target, then each operator's best response to it, and add up the gains."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from kimpl.city.instance import InstanceLike, load_instance
from kimpl.city.market import Market
from kimpl.city.parameters import ParameterValues, combine
from kimpl.city.plans import AmodSolution, Interval, TargetSolution, TransitSolution
from kimpl.oracles.amod import amod_response
from kimpl.oracles.target import solve_target
from kimpl.oracles.transit import TRANSIT_SHARE, transit_response
from kimpl.results import Result, assembly
from kimpl.runtime.compiling import compiling_notice
from kimpl.runtime.control import DEFAULT_TOLERANCE, Control, check_options

Solutions = tuple[TargetSolution, AmodSolution | None, TransitSolution | None]
_LOG_SECONDS = 2.0  # between two lines about the same search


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
    progress: bool = False,
    **overrides: Any,
) -> Result:
    """The least that the city must pay so that neither operator gains by leaving the social target.

    Parameters come from the defaults, then the instance, then `parameters`, then keywords such as
    `background_level=0.9`. `tolerance` is a share of the social cost. The solve stops there, or with valid,
    wider intervals after a default amount of work; `time_limit` seconds take that amount's place. Ctrl-C
    raises a `KeyboardInterrupt` whose `result` is the answer so far. `start` is an earlier result on the
    same instance, from which the native backend begins.
    """
    check_options(backend, tolerance, time_limit)
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    city = load_instance(instance)
    began = time.monotonic()
    market = Market(city, combine(city.parameters, parameters, overrides))
    with status_line(progress) as report:
        control = Control(float(tolerance), deadline, report)
        with control.catching_interrupt(), compiling_notice(report, control.interrupted):
            if backend == "native":
                solutions = _solve_natively(market, control, start)
            else:
                from kimpl.models.backend import solve_oracles  # Pyomo is slow to import

                solutions = _certified(market, control, *solve_oracles(market, backend, control.share(0.8)))
            seconds = time.monotonic() - began
            result = assembly.assemble(
                market, *solutions, backend=backend, tolerance=control.tolerance, seconds=seconds
            )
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
    plan, frequencies = target.plan, target.frequencies
    amod = amod_response(market, frequencies, plan, control.share(0.3), start)
    rest = (
        amod.profit
        - market.amod_profit(plan, frequencies)
        - market.transit_profit(plan.transit_trips, frequencies)
    )
    accuracy = TRANSIT_SHARE * control.tolerance * market.social_cost(plan, frequencies)
    return amod, transit_response(
        market, market.amod_utility(plan, frequencies), frequencies, accuracy, control, rest=rest
    )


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


@contextmanager
def status_line(shown: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows progress on standard error: a spinner in a terminal, else lines."""
    if not shown:
        yield lambda message: None
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True, force_jupyter=False)
    if console.is_terminal:
        with console.status("Solving") as status:
            yield lambda message: status.update(Text(message))
    else:
        last: dict[str, float] = {}

        def log(message: str) -> None:
            if time.monotonic() > last.get(topic := message.partition("$")[0], -math.inf) + _LOG_SECONDS:
                last[topic] = time.monotonic()
                console.print(Text(message), soft_wrap=True)

        yield log
