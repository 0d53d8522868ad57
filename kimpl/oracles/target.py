"""The social target, by generalised Benders decomposition.

At fixed frequencies the problem is convex. Its multipliers give a cut that bounds the objective at every
choice of frequencies. The choice that is lowest under all cuts so far is tried next, until the lowest
value meets the best plan's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import Interval, Multipliers, Plan, TargetSolution
from kimpl.engine import costs, frequencies
from kimpl.engine.flows import FlowSolver
from kimpl.engine.groups import Groups, Table
from kimpl.engine.target_cut import TargetCut
from kimpl.runtime.control import Control

_MOST_CUTS = 200
_FLOW_SHARE = 0.2  # of the tolerance, for the gap at fixed frequencies
_MASTER_SHARE = 0.5  # of the tolerance, for the whole gap


@dataclass(frozen=True, eq=False)
class _Trial:
    choice: np.ndarray
    plan: Plan
    objective: float
    social_cost: float
    multipliers: Multipliers
    settled: bool


def solve_target(
    market: Market, control: Control | None = None, start: TargetSolution | None = None
) -> TargetSolution:
    """Minimise social cost plus (1/θ) Σ x ln x over routes, rebalancing, mode split and frequencies."""
    control, groups = control or Control(), Groups(market)
    control.report("Target: finding good frequencies")
    if start:
        solver = FlowSolver(market, start.plan, start.cuts[-1] if start.cuts else None)
        choice = groups.nearest(start.frequencies)
    else:
        solver, choice = FlowSolver(market), np.full(groups.line_count, len(market.levels) // 2)
    choice, scale = _first_choice(solver, groups, choice, control, rough=not start)
    trials: list[_Trial] = []
    tables: list[Table] = []
    best = None
    while True:
        trial = _try(solver, choice, scale, best.objective if best else np.inf, control)
        trials.append(trial)
        tables.append(TargetCut.from_multipliers(market, trial.multipliers).table(groups))
        best = min(trials, key=lambda trial: trial.objective)
        scale = best.social_cost
        goal = best.objective - _MASTER_SHARE * control.tolerance * scale
        control.report(f"Target: social cost ${scale:,.0f} after {len(trials)} cut(s)")
        last = control.expired or len(trials) == _MOST_CUTS
        choice = frequencies.descend(groups, tables, best.choice)
        if not last and frequencies.worst(groups, tables, choice) < goal and _is_new(choice, trials):
            continue
        choice, bound, _ = frequencies.minimise(
            groups, tables, choice, 0.1 * control.tolerance * scale, control
        )
        if last or control.expired or bound >= goal or not _is_new(choice, trials):
            break
    return TargetSolution(
        plan=best.plan,
        frequencies=market.levels[best.choice],
        objective=Interval(bound, best.objective),
        converged=best.settled and best.objective - bound <= control.tolerance * scale,
        cuts=(*(trial.multipliers for trial in trials if trial is not best), best.multipliers),
    )


def _first_choice(
    solver: FlowSolver, groups: Groups, choice: np.ndarray, control: Control, rough: bool
) -> tuple[np.ndarray, float]:
    """Alternate a few sweeps with the best frequencies under the latest cut. Also gives the social cost."""
    market = solver.market
    seen: list[np.ndarray] = []
    scale = -float(market.trips @ market.transit_utility(market.levels[choice]))  # a first guess
    while not any(np.array_equal(choice, old) for old in seen) and len(seen) < (4 if rough else 1):
        seen.append(choice)
        solver.aim_at(costs.social(market, market.levels[choice]))
        solver.settle(1e-3 * scale, scale, control, most=4)
        if control.expired:
            break
        cut = TargetCut.from_multipliers(market, solver.multipliers())
        choice = frequencies.descend(groups, [cut.table(groups)], choice)
    return choice, market.social_cost(solver.plan(), market.levels[seen[-1]])


def _try(solver: FlowSolver, choice: np.ndarray, scale: float, to_beat: float, control: Control) -> _Trial:
    """Solve at fixed frequencies, or only until it is proven that they cannot beat the best so far."""
    market, levels = solver.market, solver.market.levels[choice]
    solver.aim_at(costs.social(market, levels))

    def checkpoints() -> Iterator[bool]:
        if np.isfinite(to_beat):
            solver.settle(30 * control.tolerance * scale, scale, control)
            yield False
        yield from solver.checkpoints(0.5 * control.tolerance * scale, scale, control)

    for settled in checkpoints():
        plan, multipliers = solver.plan(), solver.multipliers()
        trial = _Trial(
            choice,
            plan,
            market.objective(plan, levels),
            market.social_cost(plan, levels),
            multipliers,
            settled,
        )
        bound = TargetCut.from_multipliers(market, multipliers).at(levels)
        closed = trial.objective - bound <= _FLOW_SHARE * control.tolerance * trial.social_cost
        if bound > to_beat or (settled and closed):
            break
    return trial


def _is_new(choice: np.ndarray, trials: list[_Trial]) -> bool:
    return not any(np.array_equal(choice, trial.choice) for trial in trials)
