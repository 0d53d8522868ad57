"""Transit's best response, with the logit exact: all riders carried, and with boarding denied."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit

from kimpl.control import Control
from kimpl.engine import frequencies as search
from kimpl.engine.groups import Groups, Table
from kimpl.engine.milp import Answer, FrequencyMilp
from kimpl.engine.pruning import Candidates, all_candidates
from kimpl.market import ROUND_OFF, Market
from kimpl.plans import Interval, TransitSolution

TRANSIT_SHARE = 0.01  # of the tolerance: transit's MILPs are small enough to solve almost exactly


class TransitProblem:
    """Transit's choice of frequencies when AMoD's utility is held fixed. Values are losses: minus profit."""

    def __init__(self, market: Market, amod_utility: np.ndarray) -> None:
        self.market, self.amod_utility, self.groups = market, amod_utility, Groups(market)
        p = market.parameters
        self._advantage = -p.value_of_time * market.network.transit_hours - p.fare - amod_utility
        self.loss = self._loss_table(np.ones(len(market.trips), bool))

    def riders(self, pair: np.ndarray, wait_hours: np.ndarray) -> np.ndarray:
        """Logit demand at a wait."""
        return self.market.trips[pair] * expit(
            self._advantage[pair] - self.market.parameters.value_of_time * wait_hours
        )

    def profit(self, frequencies: np.ndarray) -> float:
        """The profit if all logit demand is carried, whether or not it fits."""
        return self.market.transit_profit(
            self.market.transit_demand(self.amod_utility, frequencies), frequencies
        )

    def fits(self, frequencies: np.ndarray) -> bool:
        """Whether logit demand is within every link's capacity."""
        return not self.market.overloaded(
            self.market.transit_demand(self.amod_utility, frequencies), frequencies
        ).any()

    def denied_profit(self, frequencies: np.ndarray) -> float:
        """The most that these frequencies earn if riders may be left behind."""
        if self.fits(frequencies):
            return self.profit(frequencies)
        choice, alive = self.groups.nearest(frequencies), all_candidates(self.groups)
        alive.level[:] = np.arange(len(self.market.levels)) == choice[:, None]
        return -self.with_capacity(alive, choice, True, 0.0, Control()).bound

    def _loss_table(self, counted: np.ndarray) -> Table:
        value = self.market.rider_value * counted
        return self.groups.table(
            0.0, self.market.departure_cost, lambda pair, wait: -value[pair] * self.riders(pair, wait)
        )

    def with_capacity(
        self, alive: Candidates, start: np.ndarray, deny: bool, accuracy: float, control: Control
    ) -> Answer:
        """Minimise the loss under capacity. Riders equal logit demand, or with `deny` are at most that.

        Only links that the candidates could overload are watched. Pairs of one group on the same watched
        links form a class, with one variable for its riders.
        """
        market, network, levels = self.market, self.market.network, self.market.levels
        fewest, most = np.where(alive.level, levels, np.inf).min(axis=1), (alive.level * levels).max(axis=1)
        watched = np.flatnonzero(market.overloaded(market.transit_demand(self.amod_utility, most), fewest))
        on_links = network.pair_links[:, watched].astype(bool).toarray()
        pairs = np.flatnonzero(on_links.any(axis=1))
        signature = np.column_stack([self.groups.pair_group[pairs], np.packbits(on_links[pairs], axis=1)])
        _, example, pair_class = np.unique(signature, axis=0, return_index=True, return_inverse=True)
        milp = FrequencyMilp(self.groups, alive, extra=len(example))
        carried = milp.first_extra + np.arange(len(example))

        group = self.groups.pair_group[pairs]
        count = np.diff(milp.first_indicator)[group]
        member = np.repeat(np.arange(len(pairs)), count)
        y = np.arange(len(member)) + np.repeat(milp.first_indicator[group] - np.cumsum(count) + count, count)
        demand = milp.matrix(
            pair_class[member],
            milp.binaries + y,
            self.riders(pairs[member], milp.wait_hours[y]),
            len(example),
        )
        riders = milp.matrix(np.arange(len(example)), carried, 1.0, len(example))
        places = milp.matrix(
            milp.line,
            np.arange(milp.binaries),
            (1 + ROUND_OFF) * market.vehicle_capacity[milp.line] * levels[milp.level],
            self.groups.line_count,
        )
        if deny:
            milp.add(riders - demand, -np.inf, 0)
        load = sparse.csr_array(on_links[pairs[example]].T.astype(float)) @ (riders if deny else demand)
        milp.add(load - network.link_lines[watched] @ places, -np.inf, 0)
        cost, constant = milp.linear(self._loss_table(~on_links.any(axis=1)) if deny else self.loss)
        cost[carried] = -market.rider_value * deny
        while True:
            answer = milp.minimise(cost, constant, start, accuracy, control)
            if deny or self.fits(levels[answer.choice]):
                return answer._replace(bound=answer.bound - search.round_off(self.loss, self.groups, start))
            milp.exclude(answer.choice)  # it overloads a link by less than HiGHS's tolerance


@dataclass(frozen=True, eq=False)
class Repair:
    """The paper's repaired plan. `ran_out` means that levels ran out, and the fallback was used."""

    frequencies: np.ndarray
    profit: float
    raises: int
    ran_out: bool


def repair(market: Market, amod_utility: np.ndarray, relaxed: np.ndarray, fallback: np.ndarray) -> Repair:
    """From the `relaxed` frequencies, raise a line on the worst bottleneck by one level until demand fits.

    The line raised is the one with the lowest cost per added place. More service draws more riders, so
    every overloaded link may end with all its lines at the top level. The plan is then `fallback`: the
    target's frequencies, which always fit.
    """
    levels, link_lines = market.levels, market.network.link_lines
    choice, raises = np.searchsorted(levels, relaxed), 0
    while True:
        frequencies = levels[choice]
        riders = market.transit_demand(amod_utility, frequencies)
        overloaded = market.overloaded(riders, frequencies)
        if not overloaded.any():
            return Repair(frequencies, market.transit_profit(riders, frequencies), raises, False)
        can_rise = choice < len(levels) - 1
        open_links = overloaded & (link_lines @ can_rise > 0)
        if not open_links.any():
            riders = market.transit_demand(amod_utility, fallback)
            return Repair(fallback, market.transit_profit(riders, fallback), raises, True)
        worst = np.argmax(open_links * market.link_load(riders) / market.link_capacity(frequencies))
        lines = [line for line in link_lines[[worst]].indices if can_rise[line]]
        choice[
            min(lines, key=lambda j: (market.departure_cost[j] / market.vehicle_capacity[j], choice[j]))
        ] += 1
        raises += 1


def transit_response(
    market: Market,
    amod_utility: np.ndarray,
    known: np.ndarray,
    accuracy: float,
    control: Control | None = None,
) -> TransitSolution:
    """Maximise (fare + ω) Σ riders − Σ K s, to within `accuracy` dollars.

    `known` are frequencies at which logit demand fits, usually the target's. The answer is never worse.
    """
    control, levels = control or Control(), market.levels
    control.report("Transit: choosing frequencies")
    problem = TransitProblem(market, amod_utility)
    groups = problem.groups
    relaxed = search.minimise(groups, [problem.loss], groups.nearest(known), accuracy, control)
    best, finished = levels[relaxed.choice], True
    if not problem.fits(best):
        control.report("Transit: choosing frequencies under capacity")
        best = max(known, repair(market, amod_utility, best, known).frequencies, key=problem.profit)
        start = groups.nearest(best)
        alive, _ = search.narrow(groups, [problem.loss], start, control)
        carried = problem.with_capacity(alive, start, False, accuracy, control)
        best, finished = max(best, levels[carried.choice], key=problem.profit), carried.finished
        start = groups.nearest(best)
        alive, _ = search.narrow(groups, [problem.loss], start, control)
        denied = problem.with_capacity(alive, start, True, accuracy, control)
        relaxed = denied._replace(bound=max(denied.bound, relaxed.bound))
    relaxed_levels = levels[relaxed.choice]
    exact = relaxed.finished and problem.fits(relaxed_levels)
    best = max([known, best, *([relaxed_levels] if exact else [])], key=problem.profit)
    return TransitSolution(
        best,
        relaxed_levels,
        Interval(problem.profit(best), -relaxed.bound),
        exact,
        finished and relaxed.finished,
    )
