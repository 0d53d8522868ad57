"""The paper's successive convex approximation (SCA) of AMoD's best response, on the flow kernel."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kimpl.city.market import Market
from kimpl.city.plans import Plan
from kimpl.engine import costs
from kimpl.engine.flows import FlowSolver
from kimpl.errors import InputError
from kimpl.runtime.control import Control

_SUBPROBLEM_SWEEPS = 200
_ROUGH = 300  # at the default tolerance, a subproblem is solved to 0.3% of the last gain
_CLEAR = 10  # unless it then gains this many times its accuracy, it is solved to the tolerance
_SMALLEST_RADIUS = 2.0**-10  # of the starting radii


@dataclass(frozen=True, eq=False)
class ScaRun:
    """The last accepted plan, and a row for each iteration. Row 0 is the starting point.

    `history` has `iteration`, `profit` (of the plan held after it), `gap` ((bound − profit) / bound),
    `accepted`, `radius` (on fleet flow), `step` (the largest change of a road's flow) and `seconds` so far.
    """

    plan: Plan
    profit: float
    history: pd.DataFrame
    stopped_by: str  # "profit", "flows", "radius", "iterations" or "time"


def sca(
    market: Market,
    frequencies: np.ndarray,
    start: Plan,
    bound: float,
    control: Control | None = None,
    *,
    radii: tuple[float, float] = (50.0, 50.0),
    max_iterations: int = 500,
) -> ScaRun:
    """Climb from `start`, a feasible plan with prices, by convex subproblems inside trust-region boxes.

    `bound` is the relaxation's upper bound, which certifies each gap. `radii` are the boxes' starting
    half-widths on fleet flow and on empty flow, in vehicles an hour.

    The Taylor model does not lie above the true loss, so a step can lose profit. Unlike the printed
    algorithm, this rejects such a step and halves the radii. It also ties the tolerances to the accuracy
    of the last subproblems: ε is that in dollars, and ε_f = ε_r is ε over the mean social cost of a trip.
    """
    if not all(0 < radius < np.inf for radius in radii):
        raise InputError(f"radii is {radii!r}, but both must be finite and above 0.")
    control, began = control or Control(), time.monotonic()
    scale = market.social_cost(start, frequencies)
    profit_tolerance, flow_tolerance = control.tolerance * scale, control.tolerance * market.trips.sum()
    solver, plan, profit, shrink = (
        FlowSolver(market, start),
        start,
        market.amod_profit(start, frequencies),
        1.0,
    )
    rows = [(0, profit, True, radii[0], 0.0, 0.0)]
    stopped_by, at_stake = "iterations", bound - profit
    for iteration in range(1, max_iterations + 1):
        flow, box = market.fleet_flow(plan), (shrink * radii[0], shrink * radii[1])
        solver.aim_at(costs.taylor_amod_loss(market, frequencies, flow, plan.rebalancing, box))
        for accuracy in (control.tolerance * max(scale, _ROUGH * at_stake), profit_tolerance):
            solver.settle(accuracy, scale, control, _SUBPROBLEM_SWEEPS)
            proposal = solver.plan()
            gain = market.amod_profit(proposal, frequencies) - profit
            if accuracy == profit_tolerance or gain > _CLEAR * accuracy:
                break
        step = np.abs(
            np.r_[market.fleet_flow(proposal) - flow, proposal.rebalancing - plan.rebalancing]
        ).max()
        at_stake = gain
        if gain >= 0:
            plan, profit = proposal, market.amod_profit(proposal, frequencies)
        else:
            shrink /= 2
        rows.append((iteration, profit, gain >= 0, box[0], step, time.monotonic() - began))
        rules = {
            "time": control.expired,
            "flows": step <= flow_tolerance,
            "profit": abs(gain) <= profit_tolerance,
            "radius": shrink < _SMALLEST_RADIUS,
        }
        if any(rules.values()):
            stopped_by = next(rule for rule, met in rules.items() if met)
            break
    history = pd.DataFrame(rows, columns=["iteration", "profit", "accepted", "radius", "step", "seconds"])
    history.insert(2, "gap", (bound - history["profit"]) / bound)
    return ScaRun(plan, profit, history, stopped_by)
