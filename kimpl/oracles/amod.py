"""AMoD's best response: the convex relaxation, a feasible plan by descent from there, and a tighter bound."""

from collections import deque
from dataclasses import fields, replace

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import AmodSolution, DelayPrices, Interval, Multipliers, Plan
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
_TOP_FLOOR_PRICES = (2.0, 10.0, 0.5, 0.1)  # in dollars. When a stage fails, the next is tried.
_MOST_FAILED_STARTS = 12  # in a row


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
    Without `tighten`, the upper end is the relaxation's, and there is one descent. With it, a smaller
    tolerance or a deadline buys more work on both ends.
    """
    control, scale = control or Control(), market.social_cost(known, frequencies)
    if control.expired:
        return _at_once(market, frequencies, known)
    control.report("AMoD: bounding its best profit")
    solver = FlowSolver(market, start.plan, start.multipliers) if start else FlowSolver(market, known)
    answer = solve_relaxation(solver, frequencies, scale, control)
    answer = _with_better_plan(market, frequencies, answer, known)
    control.report("AMoD: improving its plan")
    answer = _descend(solver, frequencies, answer, scale, control)
    return _Narrowing(solver, frequencies, answer, scale, control).run() if tighten else answer


def _at_once(market: Market, frequencies: np.ndarray, known: Plan) -> AmodSolution:
    """The known plan, and the bound of the tangents at its flows."""
    network = market.network
    multipliers = Multipliers(
        market.occupied(known), np.zeros(network.node_count), np.zeros(len(network.link_ids))
    )
    profit = Interval(market.amod_profit(known, frequencies), amod_bound(market, frequencies, multipliers))
    return AmodSolution(known, profit, False, multipliers)


def _descend(
    solver: FlowSolver, frequencies: np.ndarray, answer: AmodSolution, scale: float, control: Control
) -> AmodSolution:
    """Descend on the true loss from the solver's flows."""
    if control.expired:
        return replace(answer, converged=False)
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
        self._market, self._frequencies = solver.market, frequencies
        self._prover, self._answer, self._scale, self._control = solver, answer, scale, control
        # These stages are fitted to every plan that beats the best known, so that others can follow them.
        self._stages = delay.stages(solver.market, frequencies, answer.multipliers)
        self._bound, self._most = answer.profit.upper, np.full(len(solver.market.road_cost), np.inf)
        self._proof, self._sweeps, self._starts = self._stages[:1], 0, 0
        self._random = np.random.default_rng(0)

    def run(self) -> AmodSolution:
        """Alternate the two, until the interval is within the tolerance, both fail, or the work is spent."""
        control, tops = self._control, deque(_TOP_FLOOR_PRICES)
        work = _DEFAULT_WORK * max(DEFAULT_TOLERANCE / control.tolerance, 1)
        sweeps = work / (self._market.network.route_roads.nnz + _SWEEP_OVERHEAD)
        stages_left, starts_left, for_stage = len(tops), _MOST_FAILED_STARTS, False
        while (stages_left or starts_left) and not control.spent(self._sweeps, sweeps):
            profit = self._answer.profit
            if profit.width <= control.tolerance * self._scale:
                break
            control.report(f"AMoD: its best profit is known to within ${profit.width:,.2f}")
            enough = _LEAST_GAIN * (self._bound - profit.lower)
            for_stage = stages_left > 0 and not (for_stage and starts_left)
            if for_stage and self._extend(tops[0], enough):
                stages_left = len(tops)
            elif for_stage:
                stages_left -= 1
                tops.rotate(-1)
            elif self._restart() - profit.lower >= enough:
                stages_left, starts_left = len(tops), _MOST_FAILED_STARTS
            else:
                starts_left -= 1
        if not control.expired:
            self._offer(self._proof, delay.least_upper(self._proof, self._answer.profit.upper))
        elif not self._answer.delay:
            return replace(self._answer, converged=False)
        return self._answer

    def _extend(self, top: float, enough: float) -> bool:
        """Add a stage, and say whether it gained `enough`.

        If it leaves more of the width than it gained, the next cannot come near the best plan. Fitted only to
        plans near the bound, it does better. So try that one too, as an end to the proof.
        """
        stage, bound, most = self._fit(self._prover, top, self._answer.profit.lower)
        if not (stage and bound < self._bound):
            return False
        gain, self._bound, self._most = self._bound - bound, bound, most
        self._stages = [*self._stages, stage]
        self._offer(self._stages, bound)
        level = self._answer.profit.upper - gain
        if gain >= enough and level > self._answer.profit.lower:
            stage, bound, _ = self._fit(self._prover.fork(), top, level)
            if stage:
                self._offer([*self._stages, stage], bound)
        return gain >= enough

    def _fit(
        self, solver: FlowSolver, top: float, level: float
    ) -> tuple[delay.Stage | None, float, np.ndarray]:
        """A next stage for the plans that earn more than `level`, the upper end that it proves, and its R."""
        control, before = self._control, solver.sweeps
        most = np.minimum(self._most, self._stages[-1].most_empties(self._bound - level, control))
        accuracy = max(control.tolerance * self._scale, 0.02 * self._answer.profit.width)
        stage = delay_search.next_stage(solver, self._frequencies, most, top, accuracy, self._scale, control)
        self._sweeps += _STAGE_SWEEPS + solver.sweeps - before
        return stage, max(stage.bound(most), level) if stage else np.inf, most

    def _offer(self, proof: list[delay.Stage], upper: float) -> None:
        answer = self._answer
        if len(proof) > 1 and upper < answer.profit.upper:
            prices = ([getattr(stage, field.name) for stage in proof[1:]] for field in fields(DelayPrices))
            self._proof, self._answer = (
                proof,
                replace(
                    answer,
                    profit=Interval(answer.profit.lower, upper),
                    delay=DelayPrices(*map(np.array, prices)),
                    narrowed_by=answer.relaxation_bound - upper,
                ),
            )

    def _restart(self) -> float:
        """Descend from the last stage's flows; after the first time, moved by random tolls.

        Local optima differ in which roads are left to empty vehicles. So each road is tolled for either
        riders or empties, on the scale of the delay that one more vehicle causes there. Returns the best
        profit known.
        """
        market, solver, random = self._market, self._prover.fork(), self._random
        if self._starts:
            occupied, empty = solver.road_flows()
            slope = market.parameters.value_of_time * market.road_hours_slope(occupied + empty)
            toll = slope * (occupied + empty) * random.exponential(random.choice([0.5, 2]), len(slope))
            for_empties = random.random(len(slope)) < 0.5
            solver.aim_at(
                replace(
                    costs.relaxed_amod_loss(market, self._frequencies),
                    occupied_cost=market.road_cost + toll * ~for_empties,
                    empty_cost=market.empty_cost + toll * for_empties,
                )
            )
            solver.settle(0, self._scale, self._control, 4)
        answer = _descend(solver, self._frequencies, self._answer, self._scale, self._control)
        self._answer = replace(answer, converged=self._answer.converged)
        self._starts += 1
        self._sweeps += 5 + solver.sweeps - self._prover.sweeps
        return answer.profit.lower
