"""Targets that minimise (1 − w) × social cost + w × payment at fixed frequencies, and their payments.

AMoD's best profit depends on the target only through its frequencies. So at fixed frequencies its gain is
a constant less its profit at the target, and that is in the flow kernel's family of objectives. Transit's
gain is replaced by its tangent. The problem is not convex: what comes out is feasible, but not proven best.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit

from kimpl.city.market import Market
from kimpl.city.plans import AmodSolution, Plan, TransitSolution
from kimpl.engine import costs
from kimpl.engine.flows import FlowSolver
from kimpl.frontiers.deviation import Deviation, best_deviation, better_tangent
from kimpl.oracles.amod import amod_response, solve_relaxation
from kimpl.oracles.transit import TRANSIT_SHARE, transit_response
from kimpl.runtime.control import Control

_SEARCH = Control(tolerance=5e-5)  # for the search alone: payments are certified at the default accuracy
_PROOF = Control(effort=0.5)  # a frontier certifies dozens of targets
_SWEEPS = 60  # a plan is feasible wherever its sweeps stop
_TANGENTS = 4
_WORTH_A_SOLVE = 6  # the least saving for which a tangent is changed, in units of `noise`
_REMEMBERED = 3  # of transit's certified responses, as guesses for when vehicles are full


@dataclass(frozen=True, eq=False)
class Candidate:
    """A feasible target. `payment` is an estimate of the upper end, unless `responses` prove it."""

    plan: Plan
    frequencies: np.ndarray
    weight: float  # w
    slope: np.ndarray  # by pair: the tangent of transit's gain with which the plan was found
    link_price: np.ndarray  # by link: what one more place would take off its `value`
    social_cost: float
    payment: float
    deviation: Deviation
    responses: tuple[AmodSolution, TransitSolution] | None = None

    @property
    def value(self) -> float:
        """(1 − w) × social cost + w × payment."""
        return (1 - self.weight) * self.social_cost + self.weight * self.payment


def weighted_costs(market: Market, frequencies: np.ndarray, weight: float, slope: np.ndarray) -> costs.Costs:
    """(1 − w) × social cost + w × (slope · AMoD's trips − AMoD's profit), less a constant.

    There is no entropy term: AMoD's revenue already keeps both modes in use.
    """
    city, fleet = costs.social(market, frequencies), costs.amod_loss(market, frequencies)
    times = (1 - weight) * np.array(city.time_weights) + weight * np.array(fleet.time_weights)
    return replace(
        city,
        time_weights=(times[0], times[1], times[2]),
        entropy_weight=0.0,
        revenue_weight=weight,
        trip_cost=(1 - weight) * city.trip_cost + weight * (fleet.trip_cost + slope),
    )


def mix(first: Plan, second: Plan, share: float) -> Plan:
    """The plan whose flows are `share` of the way from one to the other. Both must have prices."""
    assert first.log_odds is not None and second.log_odds is not None
    if share in (0, 1):
        return second if share else first
    amod, transit = (
        np.logaddexp(
            np.log1p(-share) + log_expit(sign * first.log_odds),
            np.log(share) + log_expit(sign * second.log_odds),
        )
        for sign in (1, -1)
    )
    return Plan(
        (1 - share) * first.route_trips + share * second.route_trips,
        (1 - share) * first.transit_trips + share * second.transit_trips,
        (1 - share) * first.rebalancing + share * second.rebalancing,
        amod - transit,
    )


class Workshop:
    """Makes and prices candidates, keeping the solvers warm and what is known of each set of frequencies."""

    def __init__(self, market: Market, start: Plan, amod: AmodSolution, scale: float) -> None:
        self.market, self.scale = market, scale
        self.noise = _SEARCH.tolerance * scale  # a smaller change in a candidate's value means nothing
        self._narrowing = amod.narrowed_by  # of the relaxation's bound: much the same at other frequencies
        self._flows = FlowSolver(market, start)
        self._relaxation = FlowSolver(market, amod.plan, amod.multipliers)
        self._relaxed: dict[bytes, AmodSolution] = {}
        self._responses: dict[bytes, AmodSolution] = {}
        self._deviations: list[np.ndarray] = []
        self.waits_for = []  # by line: the pairs that may wait for it, its pools, and pool × pair waits
        for pools in market.pool_lines.T.tolil().rows:
            waits = market.pair_pools[:, pools]
            pairs = np.flatnonzero(np.diff(waits.indptr))
            self.waits_for.append((pairs, pools, waits[pairs].toarray().T))

    def relaxed(self, frequencies: np.ndarray) -> AmodSolution:
        """AMoD's relaxed response to these frequencies, to the search's accuracy."""
        key = frequencies.tobytes()
        if key not in self._relaxed:
            self._relaxed[key] = solve_relaxation(self._relaxation, frequencies, self.scale, _SEARCH)
        return self._relaxed[key]

    def remember(self, deviation: np.ndarray) -> None:
        """Note frequencies that transit has been seen to prefer."""
        others = [known for known in self._deviations if not np.array_equal(known, deviation)]
        self._deviations = [*others, deviation][-_REMEMBERED:]

    def solve(
        self, frequencies: np.ndarray, weight: float, slope: np.ndarray, to_beat: float = np.inf
    ) -> Candidate:
        """The best flows for a few tangents of transit's gain, from `slope` on.

        It gives up as soon as a value under `to_beat` looks out of reach.
        """
        best = latest = self._solve_once(frequencies, weight, slope)
        for _ in range(_TANGENTS):
            if latest is best:
                assert best.plan.log_odds is not None
                slope, saving = better_tangent(
                    self.market, frequencies, best.plan.log_odds, best.deviation, best.slope
                )
            else:  # the step crossed a kink that was not foreseen
                slope, saving = (best.slope + slope) / 2, saving / 4
            if weight * saving < _WORTH_A_SOLVE * self.noise or best.value - 2 * weight * saving > to_beat:
                break
            latest = self._solve_once(frequencies, weight, slope)
            best = min(best, latest, key=lambda option: option.value)
        return best

    def between(self, first: Candidate, second: Candidate, share: float) -> Candidate:
        """The candidate `share` of the way from one to another with the same frequencies."""
        return self._estimate(
            mix(first.plan, second.plan, share),
            first.frequencies,
            first.weight + share * (second.weight - first.weight),
            first.slope + share * (second.slope - first.slope),
            first.link_price + share * (second.link_price - first.link_price),
        )

    def estimate(self, old: Candidate) -> Candidate:
        """The same plan with its payment estimated afresh, from all that is now known."""
        return self._estimate(old.plan, old.frequencies, old.weight, old.slope, old.link_price)

    def certify(self, candidate: Candidate) -> Candidate:
        """The candidate with both best responses, found as `kimpl.solve` finds them."""
        market, plan, frequencies = self.market, candidate.plan, candidate.frequencies
        key, control, earned = frequencies.tobytes(), _PROOF, market.amod_profit(plan, frequencies)
        amod = self._responses.get(key)
        if amod is None or amod.profit.lower < earned:
            amod = amod_response(market, frequencies, plan, control, self.relaxed(frequencies))
            self._responses[key] = amod
        accuracy = TRANSIT_SHARE * control.tolerance * candidate.social_cost
        transit = transit_response(
            market, market.amod_utility(plan, frequencies), frequencies, accuracy, control
        )
        self.remember(transit.relaxed_frequencies)
        # Summed as a result sums it, so that a payment which fits a budget here fits it there.
        payment = (amod.profit.upper - earned) + (
            transit.profit.upper - market.transit_profit(plan.transit_trips, frequencies)
        )
        return replace(candidate, payment=payment, responses=(amod, transit))

    def _solve_once(self, frequencies: np.ndarray, weight: float, slope: np.ndarray) -> Candidate:
        flows = self._flows
        flows.aim_at(weighted_costs(self.market, frequencies, weight, slope))
        flows.settle(10 * self.noise, self.scale, _SEARCH, _SWEEPS)
        return self._estimate(flows.plan(), frequencies, weight, slope, flows.multipliers().link_price)

    def _estimate(
        self, plan: Plan, frequencies: np.ndarray, weight: float, slope: np.ndarray, link_price: np.ndarray
    ) -> Candidate:
        market = self.market
        deviation = best_deviation(
            market, market.amod_utility(plan, frequencies), frequencies, self._deviations
        )
        best = self.relaxed(frequencies).profit.upper - self._narrowing + deviation.profit
        earned = market.amod_profit(plan, frequencies) + market.transit_profit(
            plan.transit_trips, frequencies
        )
        cost = market.social_cost(plan, frequencies)
        return Candidate(plan, frequencies, weight, slope, link_price, cost, best - earned, deviation)
