"""The operators respond to each other in turn, with no payment, until their plans stand still or cycle.

The game is the one that the payment is computed for.

- AMoD offers each pair a utility V^a, and chooses routes and empty trips. Its price is whatever gives
  that utility at the congested travel time. It moves with transit's frequencies held fixed.
- Transit chooses frequencies, with V^a held fixed. It must carry all its demand if any frequencies can.
  If none can, or if `boarding` is "denied", any are open to it, and it earns only on the riders who fit.
- Passengers split by the logit after every move. Those who do not fit on transit do not turn to AMoD.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit

from kimpl.city.graphs import arrivals
from kimpl.city.market import Market
from kimpl.city.plans import AmodSolution, Interval, Plan
from kimpl.errors import InputError, KimplError
from kimpl.oracles.amod import amod_response
from kimpl.oracles.transit import TRANSIT_SHARE, TransitProblem, search_game
from kimpl.runtime.control import Control

MOST_ROUNDS = 30
MOVE_EFFORT = 1.0  # of a solve's default work: transit's move is hard when most links are full

Ending = Literal["standstill", "cycle", "limit", "effort"]


@dataclass(frozen=True, eq=False)
class State:
    """Both operators' plans after a move, and what each could gain by moving alone.

    A gain's lower end is earned by the operator's reply. Its upper end is proven: for AMoD, over all
    prices, splits over the listed routes and rebalancing, at these frequencies; for transit, over all
    frequencies, with or without denied boarding, at AMoD's present utilities. On an overloaded link
    transit may have to add service at a loss, and then its lower end is negative.
    """

    mover: Literal["start", "amod", "transit"]
    plan: Plan
    frequencies: np.ndarray
    social_cost: float  # riders who do not fit are counted as if they did
    amod_profit: float
    transit_profit: float  # on the riders who fit
    amod_gain: Interval
    transit_gain: Interval
    overloaded_links: int

    @property
    def epsilon(self) -> float:
        """The state is an ε-equilibrium for this ε, in dollars an hour."""
        return max(self.amod_gain.upper, self.transit_gain.upper)


@dataclass(frozen=True, eq=False)
class Play:
    """Every state in order, and how play ended. `final` is the one state, or the cycle, that it ended in."""

    states: tuple[State, ...]
    ending: Ending
    final: tuple[State, ...]

    @property
    def outcome(self) -> State:
        """The final state that is closest to an equilibrium, among those that carry everyone if any do."""
        return min(self.final, key=lambda state: (state.overloaded_links > 0, state.epsilon))


@dataclass(frozen=True, eq=False)
class TransitReply:
    """Transit's move. `profit` runs from what the move earns to a bound on what any frequencies can."""

    frequencies: np.ndarray
    profit: Interval
    finished: bool  # if not, `profit` is still valid, but a better move may exist


def settle(market: Market, plan: Plan, before: np.ndarray, after: np.ndarray) -> Plan:
    """What becomes of AMoD's plan when the frequencies change from `before` to `after`.

    AMoD keeps its utilities and each pair's split over routes. Passengers choose again, and empty
    vehicles take the cheapest paths that balance every node.
    """
    network = market.network
    log_odds = market.amod_utility(plan, before) - market.transit_utility(after)
    route_trips = market.route_shares(plan) * (market.trips * expit(log_odds))[network.route_pair]
    transit_trips = market.trips * expit(-log_odds)
    surplus = market.imbalance(Plan(route_trips, transit_trips, np.zeros(len(network.tail)), log_odds))
    delay = market.occupied(plan) * market.road_hours_slope(market.fleet_flow(plan))
    empty = _rebalance(market, surplus, market.road_cost + market.parameters.value_of_time * delay)
    return Plan(route_trips, transit_trips, empty, log_odds)


def _rebalance(market: Market, surplus: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The min-cost flow that takes each node's surplus of vehicles to the nodes that lack them."""
    network, size = market.network, np.abs(surplus).max()
    if size <= 1e-12 * market.trips.sum():
        return np.zeros(len(cost))
    unit = size / 1e3  # HiGHS's tolerances are absolute
    options = {"presolve": False, "simplex_dual_edge_weight_strategy": "devex"}
    answer = linprog(cost, A_eq=-arrivals(network), b_eq=surplus / unit, method="highs-ds", options=options)
    if not answer.success:
        raise KimplError(f"HiGHS could not rebalance the fleet: {answer.message}")
    return np.abs(answer.x) * unit  # a zero may come back as -1e-13


def transit_reply(
    market: Market,
    amod_utility: np.ndarray,
    current: np.ndarray,
    accuracy: float,
    effort: float = MOVE_EFFORT,
) -> TransitReply:
    """Transit's best move. If `current` is open to it, it stays there unless it gains over `accuracy`."""
    problem, control = TransitProblem(market, amod_utility), Control(effort=effort)
    boarding, allowed = market.parameters.boarding, accuracy / TRANSIT_SHARE
    move = denied = search_game(problem, "denied", [current], accuracy, control)
    finished, may_stay = denied.profit.width <= allowed, True
    if boarding != "denied" and not problem.fits(denied.frequencies):
        carried = search_game(problem, "carried", [current, denied.frequencies], accuracy, control)
        if carried.profit.lower > -np.inf:
            move, finished = carried, finished and carried.profit.width <= allowed
        else:  # either no frequencies carry everyone, or none that do were found
            finished &= carried.profit.upper == -np.inf
    if boarding != "denied" and problem.fits(move.frequencies):
        may_stay = problem.fits(current)
    best = (
        current
        if may_stay and move.profit.lower <= problem.denied_profit(current) + accuracy
        else move.frequencies
    )
    bound = min(move.profit.upper, denied.profit.upper) if boarding == "carried" else denied.profit.upper
    return TransitReply(best, Interval(problem.denied_profit(best), bound), finished)


class Game:
    """The game around a plan with prices, usually the target.

    AMoD always answers the same frequencies with the same plan, and transit then with the same move. So
    play that meets the same frequencies twice repeats for ever, and several starts share their solves.
    Play ends, with valid bounds, where transit's move is not solved within `effort`. `answer` is AMoD's
    to the plan's own frequencies, if that is known.
    """

    def __init__(
        self,
        market: Market,
        plan: Plan,
        frequencies: np.ndarray,
        control: Control | None = None,
        effort: float = MOVE_EFFORT,
        answer: AmodSolution | None = None,
    ) -> None:
        self.market, self._plan, self._frequencies = market, plan, frequencies
        self._control = Control((control or Control()).tolerance)
        self._accuracy = TRANSIT_SHARE * self._control.tolerance * market.social_cost(plan, frequencies)
        self._effort = effort
        self._opening = transit_reply(
            market, market.amod_utility(plan, frequencies), frequencies, self._accuracy, effort
        )
        self._rounds: dict[bytes, tuple[AmodSolution, TransitReply]] = {}
        if answer:
            self._reply_to(answer, frequencies)

    def play(self, start: np.ndarray | None = None, most_rounds: int = MOST_ROUNDS) -> Play:
        """Let AMoD, then transit, respond for up to `most_rounds` rounds, from the frequencies `start`."""
        frequencies = self._frequencies if start is None else np.array(start, float)
        if frequencies.shape != self._frequencies.shape or not np.isin(frequencies, self.market.levels).all():
            raise InputError(
                f"Play must start from {len(self._frequencies)} frequencies, one for each line, "
                f"each among {list(self.market.parameters.frequencies)}."
            )
        if most_rounds < 1:
            raise InputError(f"most_rounds is {most_rounds!r}, but must be 1 or more.")
        plan = self._plan
        if not np.array_equal(frequencies, self._frequencies):
            plan = settle(self.market, plan, self._frequencies, frequencies)
        states = [self._state("start", plan, frequencies, self._opening)]
        seen: dict[bytes, int] = {}  # where in `states` AMoD answered these frequencies
        while True:
            amod, reply = self._round(plan, frequencies)
            seen[frequencies.tobytes()] = len(states)
            states.append(self._state("amod", amod.plan, frequencies, reply))
            if not reply.finished:
                return Play(tuple(states), "effort", (states[-1],))
            if np.array_equal(reply.frequencies, frequencies):
                return Play(tuple(states), "standstill", (states[-1],))
            repeats = seen.get(reply.frequencies.tobytes())
            if repeats is None and len(seen) == most_rounds:
                return Play(tuple(states), "limit", (states[-1],))
            plan = settle(self.market, amod.plan, frequencies, reply.frequencies)
            frequencies = reply.frequencies
            states.append(self._state("transit", plan, frequencies, reply))
            if repeats is not None:
                return Play(tuple(states), "cycle", tuple(states[repeats:]))

    def _round(self, plan: Plan, frequencies: np.ndarray) -> tuple[AmodSolution, TransitReply]:
        """AMoD's answer to these frequencies, where its plan is now `plan`, and transit's answer to that."""
        key = frequencies.tobytes()
        if key not in self._rounds:
            latest = next(reversed(self._rounds.values()))[0] if self._rounds else None
            self._reply_to(amod_response(self.market, frequencies, plan, self._control, latest), frequencies)
        return self._rounds[key]

    def _reply_to(self, amod: AmodSolution, frequencies: np.ndarray) -> None:
        utility = self.market.amod_utility(amod.plan, frequencies)
        reply = transit_reply(self.market, utility, frequencies, self._accuracy, self._effort)
        self._rounds[frequencies.tobytes()] = amod, reply

    def _state(
        self,
        mover: Literal["start", "amod", "transit"],
        plan: Plan,
        frequencies: np.ndarray,
        reply: TransitReply,
    ) -> State:
        """`reply` is transit's answer to the utilities of `plan`."""
        market = self.market
        amod_profit = market.amod_profit(plan, frequencies)
        overloaded = int(market.overloaded(plan.transit_trips, frequencies).sum())
        transit_profit = (
            TransitProblem(market, market.amod_utility(plan, frequencies)).denied_profit(frequencies)
            if overloaded
            else market.transit_profit(plan.transit_trips, frequencies)
        )
        return State(
            mover=mover,
            plan=plan,
            frequencies=frequencies,
            social_cost=market.social_cost(plan, frequencies),
            amod_profit=amod_profit,
            transit_profit=transit_profit,
            amod_gain=self._round(plan, frequencies)[0].profit - amod_profit,
            transit_gain=reply.profit - transit_profit,
            overloaded_links=overloaded,
        )
