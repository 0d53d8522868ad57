"""What transit would rather run, in a form quick enough to consult at every step of the search."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize
from scipy.special import expit

from kimpl.city.market import Market
from kimpl.engine.search.ascent import Descent
from kimpl.engine.search.relaxation import Relaxation
from kimpl.oracles.transit import Planner, TransitProblem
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
    """Transit's likely best frequencies if their riders fit. If not, the best of those given."""
    problem = TransitProblem(market, amod_utility)
    planner = Planner(problem, "denied", Control())
    objective = planner.objective
    dual = objective.dual_at(objective.nearest(target), planner.link_price)
    free = Descent(Relaxation(objective, objective.every_level), Control()).likeliest(dual)
    crowded = not problem.fits(objective.frequencies(free))
    for frequencies in (target, *known):
        if problem.profit(frequencies) > planner.value:
            planner.offer(objective.nearest(frequencies))
    if not crowded:
        planner.offer(free)
        planner.climb()
    worth = np.maximum(market.rider_value - market.network.pair_links @ planner.link_price, 0)
    return Deviation(objective.frequencies(planner.choice), planner.value, worth, crowded)


def riders_lost(log_odds: np.ndarray, deviating: np.ndarray) -> np.ndarray:
    """What a deviation with these log-odds loses as one trip of the target moves to AMoD: x' y' / (x y)."""
    here, there = np.abs(log_odds), np.abs(deviating)
    ratio = (
        np.exp(np.minimum(here - there, 2 * _STEEPEST)) * ((1 + np.exp(-here)) / (1 + np.exp(-there))) ** 2
    )
    return np.minimum(ratio, np.exp(_STEEPEST))


def better_tangent(
    market: Market, frequencies: np.ndarray, log_odds: np.ndarray, deviation: Deviation, tangent: np.ndarray
) -> tuple[np.ndarray, float]:
    """The slope of transit's gain, by pair, to solve with next; and the dollars that this should save.

    The gain has a kink wherever two deviations tie, and good targets lie on such kinks. So each move of one
    line by one level adds a hinge to the deviation's tangent. A change d in the slope moves about
    d x y² / α² trips, and the share of each hinge that suits this response solves a small quadratic program.
    """
    p, levels = market.parameters, market.levels
    other = log_odds + market.transit_utility(frequencies) - market.transit_utility(deviation.frequencies)
    mobility = market.trips * expit(log_odds) * expit(-log_odds) ** 2

    def lost(pair: np.ndarray | slice, odds: np.ndarray) -> np.ndarray:
        return deviation.rider_value[pair] * riders_lost(log_odds[pair], odds)

    losing, riding = lost(slice(None), other), expit(-other)
    change = market.rider_value - losing - tangent
    if deviation.crowded:  # the only other deviation known to fit is to stay
        heights = np.array(
            [market.transit_profit(market.trips * expit(-log_odds), frequencies) - deviation.profit]
        )
        hinges = sparse.csr_array(-(change + tangent)[:, None])
    else:
        now, parts, blocks = deviation.frequencies, [], []
        for step in (-1, 1):
            moved = levels[np.clip(np.searchsorted(levels, now) + step, 0, len(levels) - 1)]
            pair, line, longer = market.wait_changes(now, moved)
            odds = other[pair] + p.value_of_time * longer
            riders = np.bincount(line, market.trips[pair] * (expit(-odds) - riding[pair]), len(now))
            parts.append(market.rider_value * riders - market.departure_cost * (moved - now))
            blocks.append((losing[pair] - lost(pair, odds), pair, line + (step > 0) * len(now)))
        heights, (slopes, *at) = np.concatenate(parts), map(np.concatenate, zip(*blocks, strict=True))
        hinges = sparse.csr_array((slopes, tuple(at)), (len(other), len(heights)))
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
