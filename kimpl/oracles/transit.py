"""Transit's best response, with the logit exact: all riders carried, and with boarding denied."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import expit

from kimpl.city.market import ROUND_OFF, Market
from kimpl.city.plans import Interval, TransitSolution
from kimpl.engine import frequencies as search
from kimpl.engine.groups import Groups, Table
from kimpl.engine.milp import Answer, FrequencyMilp
from kimpl.errors import KimplError
from kimpl.runtime.control import Control

TRANSIT_SHARE = 0.01  # of the tolerance: transit's MILPs are small enough to solve almost exactly
_LP_ERROR = 1e-5  # dollars a trip: more than HiGHS's tolerances can add to a profit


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
        market = self.market
        riders, places = (
            market.transit_demand(self.amod_utility, frequencies),
            market.link_capacity(frequencies),
        )
        full = np.flatnonzero(market.overloaded(riders, frequencies))
        carried = linprog(
            -np.ones(len(riders)),
            A_ub=market.network.pair_links[:, full].T,
            b_ub=places[full],
            bounds=np.column_stack([np.zeros_like(riders), riders]),
        )
        if not carried.success:
            raise KimplError(f"HiGHS could not decide who boards: {carried.message}")
        return market.transit_profit(carried.x, frequencies)

    def _loss_table(self, counted: np.ndarray) -> Table:
        value = self.market.rider_value * counted
        return self.groups.table(
            0.0, self.market.departure_cost, lambda pair, wait: -value[pair] * self.riders(pair, wait)
        )

    def with_capacity(
        self, known: np.ndarray, earned: float, deny: bool, accuracy: float, control: Control
    ) -> Answer:
        """Minimise the loss under capacity. Riders equal logit demand, or with `deny` are at most that.

        The frequencies `known` earn `earned`, so whatever earns less even without capacity is ruled out.
        Only links that the rest could overload are watched. Pairs of one group on the same watched links
        form a class, with one variable for its riders.
        """
        start = self.groups.nearest(known)
        if control.expired:
            return Answer(start, -np.inf, False)
        alive, _ = search.narrow(
            self.groups, [self.loss], start, -earned + _LP_ERROR * self.market.trips.sum(), control
        )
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
    plans, finished = [known], True

    def best_after_repair() -> np.ndarray:
        plans.append(repair(market, amod_utility, levels[relaxed.choice], known).frequencies)
        return max(plans, key=problem.profit)

    best = best_after_repair()
    if not problem.fits(levels[relaxed.choice]):
        control.report("Transit: choosing frequencies under capacity")
        starts = [(problem.profit(best), best)]
        if not control.expired:
            starts.append((problem.denied_profit(levels[relaxed.choice]), levels[relaxed.choice]))
        earned, start = max(starts, key=lambda option: option[0])
        denied = problem.with_capacity(start, earned, True, accuracy, control.share(0.7))
        relaxed = denied._replace(bound=max(denied.bound, relaxed.bound))
        best = best_after_repair()
    exact = relaxed.finished and problem.fits(levels[relaxed.choice])
    if not exact:
        carried = problem.with_capacity(best, problem.profit(best), False, accuracy, control)
        best, finished = max(best, levels[carried.choice], key=problem.profit), carried.finished
    profit = Interval(problem.profit(best), -relaxed.bound)
    return TransitSolution(best, levels[relaxed.choice], profit, exact, finished and relaxed.finished)
