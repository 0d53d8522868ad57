"""Transit's best response, with the logit exact: all riders carried, and with boarding denied."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from kimpl.city.boarding import board
from kimpl.city.market import ROUND_OFF, Market
from kimpl.city.plans import Box, Interval, TransitSolution
from kimpl.engine.search.branching import maximise
from kimpl.engine.search.objective import Dual
from kimpl.engine.transit_problem import TransitProblem as TransitProblem
from kimpl.runtime.control import Control

TRANSIT_SHARE = 0.01  # of the tolerance: the search aims at this, since its last steps are often cheap
_WORK = 2e8  # for each game. Manhattan with small vehicles needs up to 1.2e8.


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


class Planner:
    """The best frequencies found in one game. `value` is −inf until some are open to transit."""

    def __init__(self, problem: TransitProblem, game: str, control: Control) -> None:
        self.problem, self.objective, self._deny = problem, problem.objective(game), game == "denied"
        self.value, self.work, self._control = -np.inf, 0.0, control
        self.choice = np.zeros(len(self.objective.options), int)
        self.link_price = np.zeros(len(problem.market.network.link_ids))

    def propose(self, choice: np.ndarray, dual: Dual | None = None, goal: float = -np.inf) -> None:
        """Try a choice, with more service where everyone must be carried, and climb from a new best."""
        before, market = self.value, self.problem.market
        while not self.offer(choice)[0] and not self._control.expired:
            frequencies, top = (
                self.objective.frequencies(choice),
                choice == self.objective.options.shape[1] - 1,
            )
            over = market.overloaded(self.problem.demand(frequencies), frequencies)
            serves = market.network.link_lines[over].toarray() * ~top
            if (
                not serves.any(axis=1).all()
                or self.problem.profit(frequencies) < self.value - market.departure_cost.max()
            ):
                break
            added = self.objective.frequencies(choice + ~top) - frequencies
            cost = np.where(serves, (market.departure_cost + 1e-9) * added, np.inf)
            choice = choice + np.isin(np.arange(len(choice)), cost.argmin(axis=1))
        if self.value > before:
            self.climb()

    def settle(self, choice: np.ndarray) -> Dual:
        """The dual that gives a choice's own profit, or that puts it under the best if it does not fit."""
        return self.objective.dual_at(choice, self.offer(choice)[1])

    def offer(self, choice: np.ndarray) -> tuple[bool, np.ndarray]:
        """Keep a choice if it is the best so far. Says whether it is open, and gives the links' prices."""
        market, frequencies = self.problem.market, self.objective.frequencies(choice)
        riders, price = self.problem.demand(frequencies), np.zeros_like(self.link_price)
        self.work += 20_000 + 0.1 * market.network.pair_links.nnz
        if self._deny:
            riders, price, work = board(market, riders, frequencies)
            price, self.work = market.rider_value * price, self.work + work
        elif (
            excess := market.link_load(riders) - (1 + ROUND_OFF) * market.link_capacity(frequencies)
        ).max() > 0:
            most = (
                market.rider_value * market.trips.sum() + np.ptp(self.objective.line_value, axis=1).sum() + 1
            )
            price[excess.argmax()] = 2 * most / excess.max()
            return False, price
        value = (
            market.rider_value * riders.sum() + self.objective.line_value[self.objective.only(choice)].sum()
        )
        if value > self.value:
            self.value, self.choice, self.link_price = float(value), choice, price
        return True, price

    def climb(self) -> None:
        """Move one line by one level, while any such move gains. This proves nothing."""
        before = -np.inf
        while self.value > before:
            before, moved = self.value, set()
            for line, level in self._promising_moves():
                if self._control.expired:
                    return
                if line not in moved:
                    self.offer(choice := np.where(np.arange(len(self.choice)) == line, level, self.choice))
                    moved |= {line} if self.choice is choice else set()

    def _promising_moves(self) -> list[tuple[int, int]]:
        """At the best plan's prices on the links, no move gains more than it is estimated to here."""
        market, objective, choice = self.problem.market, self.objective, self.choice
        now, lines, value_of_time = (
            objective.frequencies(choice),
            np.arange(len(choice)),
            market.parameters.value_of_time,
        )
        edge = objective.edges[0] - value_of_time * market.wait_hours(now)
        worth = market.trips * np.maximum(market.rider_value - market.network.pair_links @ self.link_price, 0)
        places, moves = market.vehicle_capacity * (market.network.line_links @ self.link_price), []
        share = expit(edge)
        for step in (-1, 1):
            level = np.clip(choice + step, 0, objective.options.shape[1] - 1)
            pair, line, longer = market.wait_changes(now, moved := objective.frequencies(level))
            riders = expit(edge[pair] - value_of_time * longer) - share[pair]
            gain = np.bincount(line, worth[pair] * riders, len(now)) + places * (moved - now)
            gain += objective.line_value[lines, level] - objective.line_value[lines, choice]
            moves += [(-gain[k], int(k), int(level[k])) for k in np.flatnonzero(gain > 0)]
        return [move[1:] for move in sorted(moves)]


class Searched(NamedTuple):
    """One game's best frequencies, from their profit to a proven bound. With none open, it starts at −inf."""

    frequencies: np.ndarray
    profit: Interval
    proof: tuple[Box, ...]


def search_game(
    problem: TransitProblem,
    game: str,
    starts: list[np.ndarray],
    accuracy: float,
    control: Control,
    show: Callable[[Interval], None] = lambda profit: None,
) -> Searched:
    """Maximise transit's profit in the game "denied" or "carried", to within `accuracy` dollars."""
    planner = Planner(problem, game, control)
    objective = planner.objective
    least = objective.line_value.min(axis=1).sum()  # no plan earns less
    floor = planner.value = least - 1 - 2 * accuracy
    for frequencies in starts:
        planner.propose(objective.nearest(frequencies))
    start = objective.dual_at(planner.choice, planner.link_price)
    work = _WORK * control.effort
    bound, proof = maximise(
        planner, start, accuracy, work, control, lambda at: show(Interval(planner.value, at))
    )
    if planner.value == floor:
        return Searched(starts[0], Interval(-np.inf, bound if bound >= least else -np.inf), proof)
    return Searched(objective.frequencies(planner.choice), Interval(planner.value, bound), proof)


def transit_response(
    market: Market,
    amod_utility: np.ndarray,
    known: np.ndarray,
    accuracy: float,
    control: Control | None = None,
    *,
    rest: Interval | None = None,
) -> TransitSolution:
    """Maximise (fare + ω) Σ riders − Σ K s, to within `accuracy` dollars, in the game that `boarding` names.

    `known` are frequencies that are open to transit, usually the target's. The answer is never worse.
    Progress shows the payment, if `rest` is all of it but transit's best profit.
    """
    control, problem, boarding = (
        control or Control(),
        TransitProblem(market, amod_utility, known),
        market.parameters.boarding,
    )
    least = problem.profit(known)

    def show(game: str, lower: float, upper: float) -> None:
        what, value = (
            ("payment", Interval(lower, upper) + rest) if rest else ("profit", Interval(lower, upper))
        )
        control.report(f"Transit, {game}: {what} ${value.lower:z,.0f} to ${value.upper:z,.0f} so far")

    denied = search_game(
        problem,
        "denied",
        [known],
        accuracy,
        control.share(1 if boarding == "denied" else 0.6),
        lambda profit: show("boarding denied", profit.lower if boarding == "denied" else least, profit.upper),
    )
    relaxed, bound, proofs = denied.frequencies, denied.profit.upper, {"denied": denied.proof}
    best, carried, fits = relaxed, None, problem.fits(relaxed)
    if fits:
        carried = denied.profit
    elif boarding != "denied" and control.expired:
        best, carried = known, Interval(least, bound)
    elif boarding != "denied":
        best, found, proofs["carried"] = search_game(
            problem,
            "carried",
            [known, relaxed],
            accuracy,
            control,
            lambda profit: show(
                "all carried", profit.lower, min(bound, profit.upper) if boarding == "carried" else bound
            ),
        )
        carried = Interval(found.lower, min(found.upper, bound))
        if carried.lower >= denied.profit.lower:
            relaxed, fits, denied = best, True, denied._replace(profit=Interval(carried.lower, bound))
    profit = denied.profit
    if carried and boarding != "denied":
        profit = Interval(carried.lower, carried.upper if boarding == "carried" else bound)
    solved = denied.profit.width <= accuracy / TRANSIT_SHARE
    converged = (
        solved
        if boarding == "denied" or not carried
        else carried.width <= accuracy / TRANSIT_SHARE and (solved or boarding == "carried")
    )
    return TransitSolution(best, relaxed, profit, solved and fits, converged, carried, denied.profit, proofs)
