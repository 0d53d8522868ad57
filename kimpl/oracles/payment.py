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
from kimpl.runtime.control import DEFAULT_TOLERANCE, Control, check_options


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
    `background_level=0.9`. `tolerance` is a share of the social cost. After `time_limit` seconds the
    solve stops with valid, wider intervals. `start` is an earlier result on the same instance, from
    which the native backend begins.
    """
    check_options(backend, tolerance, time_limit)
    city = load_instance(instance)
    began = time.monotonic()
    market = Market(city, combine(city.parameters, parameters, overrides))
    with status_line(progress) as report:
        control = Control(float(tolerance), began + (math.inf if time_limit is None else time_limit), report)
        if backend == "native":
            solutions = _solve_natively(market, control, start)
        else:
            from kimpl.models.backend import solve_oracles  # Pyomo is slow to import

            target, amod, transit = solve_oracles(market, backend, control)
            solutions = target, amod and _tightened(market, target, amod, control), transit
    return assembly.assemble(
        market, *solutions, backend=backend, tolerance=control.tolerance, seconds=time.monotonic() - began
    )


def _solve_natively(
    market: Market, control: Control, start: Result | None
) -> tuple[TargetSolution, AmodSolution | None, TransitSolution | None]:
    earlier_target, earlier_amod = assembly.read_solutions(market.instance, start) if start else (None, None)
    priced = math.isfinite(market.parameters.theta)
    target = solve_target(market, control.share(0.6 if priced else 1), earlier_target)
    if not priced:
        return target, None, None
    plan, frequencies = target.plan, target.frequencies
    amod = amod_response(market, frequencies, plan, control.share(0.5), earlier_amod)
    accuracy = TRANSIT_SHARE * control.tolerance * market.social_cost(plan, frequencies)
    return (
        target,
        amod,
        transit_response(market, market.amod_utility(plan, frequencies), frequencies, accuracy, control),
    )


def _tightened(market: Market, target: TargetSolution, amod: AmodSolution, control: Control) -> AmodSolution:
    """A general solver's answer with the tighter AMoD bound, for which the paper has no program."""
    if control.expired or amod.profit.width <= control.tolerance * market.social_cost(
        target.plan, target.frequencies
    ):
        return amod
    proof = amod_response(market, target.frequencies, target.plan, control)
    if not (proof.delay and amod.profit.lower <= proof.profit.upper < amod.profit.upper):
        return amod
    return replace(
        amod,
        profit=Interval(amod.profit.lower, proof.profit.upper),
        multipliers=proof.multipliers,
        delay=proof.delay,
        narrowed_by=amod.profit.upper - proof.profit.upper,
    )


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
        yield lambda message: console.print(Text(message), soft_wrap=True)
