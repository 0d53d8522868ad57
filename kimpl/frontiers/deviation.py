"""What transit would rather run, in a form quick enough to consult at every step of the search."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, linprog, minimize
from scipy.special import expit, log_expit

from kimpl.city.market import Market
from kimpl.engine import frequencies as search
from kimpl.oracles.transit import TransitProblem
from kimpl.runtime.control import Control

_STEEPEST = 5.0  # the most that one more rider at the target is taken to add, as a log of riders elsewhere


@dataclass(frozen=True, eq=False)
class Deviation:
    """Frequencies that transit could run, and their profit with boarding denied."""

    frequencies: np.ndarray
    profit: float
    rider_value: np.ndarray  # by pair: what one more passenger who wants to board adds to that profit
    crowded: bool  # whether full vehicles kept transit from its first choice; `profit` is then a guess


def best_deviation(
    market: Market, amod_utility: np.ndarray, target: np.ndarray, known: Iterable[np.ndarray]
) -> Deviation:
    """Transit's best frequencies if their riders fit. If not, the best of the `target`'s and the `known`."""
    problem, value = TransitProblem(market, amod_utility), np.full(len(market.trips), market.rider_value)
    groups, accuracy = problem.groups, 1e-6 * market.rider_value * market.trips.sum()
    free = market.levels[
        search.minimise(groups, [problem.loss], groups.nearest(target), accuracy, Control()).choice
    ]
    if problem.fits(free):
        return Deviation(free, problem.profit(free), value, False)
    best = Deviation(target, problem.profit(target), value, True)
    for frequencies in known:
        if problem.profit(frequencies) > best.profit:
            other = _with_boarding_denied(market, amod_utility, frequencies)
            best = max(best, other, key=lambda option: option.profit)
    return best


def _with_boarding_denied(market: Market, amod_utility: np.ndarray, frequencies: np.ndarray) -> Deviation:
    """Carry as many riders as fit. The price of a place on a full link comes off each rider's value."""
    riders, value = market.transit_demand(amod_utility, frequencies), np.ones(len(market.trips))
    full = np.flatnonzero(market.overloaded(riders, frequencies))
    if len(full):
        on_full = market.network.pair_links[:, full]
        pairs = np.flatnonzero(on_full.sum(axis=1))
        carried = linprog(
            -np.ones(len(pairs)),
            A_ub=on_full[pairs].T,
            b_ub=market.link_capacity(frequencies)[full],
            bounds=np.column_stack([np.zeros(len(pairs)), riders[pairs]]),
        )
        riders[pairs], value[pairs] = carried.x, -carried.upper.marginals
    profit = market.transit_profit(riders, frequencies)
    return Deviation(frequencies, profit, market.rider_value * value, True)


def riders_lost(log_odds: np.ndarray, deviating: np.ndarray) -> np.ndarray:
    """What a deviation with these log-odds loses as one trip of the target moves to AMoD: x' y' / (x y)."""
    ratio = log_expit(deviating) + log_expit(-deviating) - log_expit(log_odds) - log_expit(-log_odds)
    return np.exp(np.minimum(ratio, _STEEPEST))


def better_tangent(
    market: Market, frequencies: np.ndarray, log_odds: np.ndarray, deviation: Deviation, tangent: np.ndarray
) -> tuple[np.ndarray, float]:
    """The slope of transit's gain, by pair, to solve with next; and the dollars that this should save.

    The gain has a kink wherever two deviations tie, and good targets lie on such kinks. So each move of one
    line by one level adds a hinge to the deviation's tangent. A change d in the slope moves about
    d x y² / α² trips, and the share of each hinge that suits this response solves a small quadratic program.
    """
    p, levels, boards = market.parameters, market.levels, market.network.pair_lines.tocoo()
    other = log_odds + market.transit_utility(frequencies) - market.transit_utility(deviation.frequencies)
    mobility = market.trips * expit(log_odds) * expit(-log_odds) ** 2

    def lost(pair: np.ndarray | slice, odds: np.ndarray) -> np.ndarray:
        return deviation.rider_value[pair] * riders_lost(log_odds[pair], odds)

    change = market.rider_value - lost(slice(None), other) - tangent
    if deviation.crowded:  # the only other deviation known to fit is to stay
        heights = np.array(
            [market.transit_profit(market.trips * expit(-log_odds), frequencies) - deviation.profit]
        )
        hinges = sparse.csr_array(-(change + tangent)[:, None])
    else:
        pair, line, now = boards.row, boards.col, deviation.frequencies
        parts, blocks = [], []
        for step in (-1, 1):
            moved = levels[np.clip(np.searchsorted(levels, now) + step, 0, len(levels) - 1)]
            odds = other[pair] + p.value_of_time * (0.5 / moved - 0.5 / now)[line]
            riders = np.bincount(line, market.trips[pair] * (expit(-odds) - expit(-other[pair])), len(now))
            parts.append(market.rider_value * riders - market.departure_cost * (moved - now))
            blocks.append(
                sparse.csr_array((lost(pair, other[pair]) - lost(pair, odds), (pair, line)), boards.shape)
            )
        heights, hinges = np.concatenate(parts), sparse.hstack(blocks, format="csr")
    curvature = (hinges.T @ (hinges * mobility[:, None])).toarray()
    pull = heights - (mobility * change) @ hinges
    dual = minimize(
        lambda share: (share @ (0.5 * curvature @ share - pull), curvature @ share - pull),
        np.zeros(len(pull)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, 1),
    )
    return tangent + change + hinges @ dual.x, float(dual.fun + 0.5 * mobility @ change**2)
