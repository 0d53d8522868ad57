"""AMoD's best response: the convex relaxation, a tighter bound, and a feasible plan by descent from there."""

from dataclasses import fields, replace

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import AmodSolution, DelayPrices, Interval, Plan
from kimpl.engine import costs, delay, delay_search
from kimpl.engine.bounds import amod_bound
from kimpl.engine.flows import FlowSolver
from kimpl.runtime.control import DEFAULT_TOLERANCE, Control

_DESCENT_SWEEPS = 300  # the plan is feasible wherever the descent stops
# Work is counted in sweeps, times the roads on all routes plus a sweep's fixed cost in the same units.
_SWEEP_OVERHEAD = 20_000
_STAGE_SWEEPS = 40  # the work of a stage of the proof, besides its own sweeps
_DEFAULT_WORK = 1.2e7
_LEAST_GAIN = 0.03  # of the width: a stage or a start that gains less has failed
_STAGE_FAILURES, _START_FAILURES = 1, 12  # in a row, after which no more are tried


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
    return _Narrowing(solver, frequencies, answer, scale, control).run() if tighten else answer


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


class _Narrowing:
    """Stages of `kimpl.engine.delay` lower the upper end, and descents from new starts raise the lower."""

    def __init__(
        self,
        solver: FlowSolver,
        frequencies: np.ndarray,
        answer: AmodSolution,
        scale: float,
        control: Control,
    ) -> None:
        assert answer.multipliers
        self._market, self._frequencies, self._scale, self._control = (
            solver.market,
            frequencies,
            scale,
            control,
        )
        self._prover, self._answer, self._relaxed = solver, answer, answer.multipliers
        self._proof: list[delay.Stage] = []
        self._most = np.full(len(self._market.road_cost), np.inf)
        self._bound, self._sweeps = answer.profit.upper, 0
        self._random = np.random.default_rng(0)

    def run(self) -> AmodSolution:
        """Alternate the two, until the interval is within the tolerance, both fail, or the work is spent."""
        control, starts = self._control, 0
        size = self._market.network.route_roads.nnz + _SWEEP_OVERHEAD
        work = _DEFAULT_WORK * max(DEFAULT_TOLERANCE / control.tolerance, 1)
        failed_stages = failed_starts = 0
        while failed_stages < _STAGE_FAILURES or failed_starts < _START_FAILURES:
            width = self._answer.profit.width
            if width <= control.tolerance * self._scale or control.spent(self._sweeps * size, work):
                break
            control.report(f"AMoD: its best profit is known to within ${width:,.2f}")
            if failed_stages < _STAGE_FAILURES and (
                starts >= len(self._proof) - 1 or failed_starts >= _START_FAILURES
            ):
                self._add_stage()
                failed_stages += self._answer.profit.width > (1 - _LEAST_GAIN) * width
            else:
                self._restart(starts)
                starts, failed_starts = starts + 1, failed_starts + 1
                if self._answer.profit.width <= (1 - _LEAST_GAIN) * width:
                    failed_stages = failed_starts = 0
        if self._answer.delay and not control.expired:
            self._prove(delay.least_upper(self._proof, self._bound))
        return self._answer

    def _add_stage(self) -> None:
        control, profit = self._control, self._answer.profit
        self._proof = self._proof or delay.stages(self._market, self._frequencies, self._relaxed)
        most = np.minimum(self._most, self._proof[-1].most_empties(self._bound - profit.lower, control))
        if control.expired:
            return
        before, accuracy = self._prover.sweeps, max(control.tolerance * self._scale, 0.02 * profit.width)
        stage = delay_search.next_stage(self._prover, self._frequencies, most, accuracy, self._scale, control)
        self._sweeps += _STAGE_SWEEPS + self._prover.sweeps - before
        if stage is None or not (bound := stage.bound(most)) < profit.upper:
            return
        self._proof.append(stage)
        self._most, self._bound = most, bound
        self._prove(max(bound, profit.lower))  # the bound covers only plans that earn more than the lower end

    def _prove(self, upper: float) -> None:
        answer = self._answer
        prices = ([getattr(s, field.name) for s in self._proof[1:]] for field in fields(DelayPrices))
        self._answer = replace(
            answer,
            profit=Interval(answer.profit.lower, upper),
            delay=DelayPrices(*map(np.array, prices)),
            narrowed_by=answer.relaxation_bound - upper,
        )

    def _restart(self, count: int) -> None:
        """Descend from the last stage's flows; after the first time, moved by random tolls on some roads.

        Local optima differ in which roads are left to empty vehicles. So each road that riders or empties use
        is tolled for one of the two, by what the other delays it.
        """
        market, solver, random = self._market, self._prover.fork(), self._random
        if count:
            occupied, empty = solver.road_flows()
            slope = market.parameters.value_of_time * market.road_hours_slope(occupied + empty)
            toll = slope * (occupied + empty) * random.exponential(random.choice([0.5, 2]), len(slope))
            for_riders = random.random(len(slope)) < 0.5
            solver.aim_at(
                replace(
                    costs.relaxed_amod_loss(market, self._frequencies),
                    occupied_cost=market.road_cost + toll * ~for_riders,
                    empty_cost=market.road_cost + toll * for_riders,
                )
            )
            solver.settle(0, self._scale, self._control, 4)
        answer = _descend(solver, self._frequencies, self._answer, self._scale, self._control)
        self._answer = replace(answer, converged=self._answer.converged)
        self._sweeps += 5 + solver.sweeps - self._prover.sweeps
