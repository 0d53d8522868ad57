"""Proposing prices and messages that make a relaxation's bound low. Nothing here is trusted.

Maxima are softened, so that each line has a weight on each level. Diffusion sets the messages, and each
price moves with the excess that those weights give its constraint, by a step of its own, as in Adam.
Temperature and steps start in proportion to the gap that is to be closed, and fall together.
"""

from dataclasses import dataclass, replace

import numpy as np
from numba import njit

from kimpl.engine.search import links, tables
from kimpl.engine.search.objective import Dual
from kimpl.engine.search.relaxation import Relaxation, Terms, whole
from kimpl.runtime.control import Control

# Tuned on Manhattan with small vehicles and on a bus city. They affect only how fast a bound falls.
_HEAT, _COOLING = 0.03, 0.1  # the first temperature over the gap, and the last over the first
_STEP, _SLOWING = 6.0, 0.2  # the first step times the places that are priced, over the gap; and the same
_MOMENTUM, _FASTER, _SLOWER = 0.7, 1.25, 0.65  # a step grows while its excess keeps its sign
_SOFT_SWEEPS, _HARD_SWEEPS, _STEPS_TO_A_BOUND = 2, 4, 6
_OVERHEAD = 40_000  # the work of a step, beyond its tables


@dataclass(frozen=True, eq=False)
class Estimate:
    """A dual, what it proves by line × level, and the weight that the relaxation puts on each level."""

    dual: Dual
    by_level: np.ndarray
    belief: np.ndarray

    @property
    def bound(self) -> float:
        """The bound on the whole box."""
        return whole(self.by_level)


class Descent:
    """Lowers one relaxation's bound, and counts the work."""

    def __init__(self, relaxation: Relaxation, control: Control) -> None:
        self._relaxation, self._control, self.work = relaxation, control, 0.0
        groups = relaxation.scopes.groups
        degree = np.diff(groups.first_of_variable)[groups.variable]
        self._share = relaxation.live.messaged / np.maximum.reduceat(degree, groups.first_use[:-1])

    def run(self, start: Dual, goal: float, steps: int) -> Estimate:
        """The best estimate within `steps` steps from `start`. It stops at a bound of `goal`."""
        objective = self._relaxation.objective
        weights = np.r_[start.weights, np.zeros(len(objective.edges) - len(start.weights))]
        best = self.sharpen(replace(start, weights=weights), _HARD_SWEEPS)
        for _ in range(steps // 20):  # where no link is full, this alone often ends a long descent
            if best.bound <= goal or self._control.expired:
                break
            before, best = best, self.sharpen(best.dual, 3 * _HARD_SWEEPS)
            if best.bound - goal > 0.7 * (before.bound - goal):
                break
        if steps and goal < best.bound < np.inf:
            best = self._move_prices(best, goal, steps)
        return best

    def _move_prices(self, best: Estimate, goal: float, steps: int) -> Estimate:
        objective, dual = self._relaxation.objective, replace(best.dual, message=best.dual.message.copy())
        market, belief, gap = objective.market, best.belief, best.bound - goal
        point = np.concatenate([dual.link_price.ravel(), dual.pool_price, dual.weights])
        sizes, memory = np.empty_like(point), np.tile([0.0, 0.0, 1.0], (len(point), 1))
        pools = slice(dual.link_price.size, len(point) - len(dual.weights))
        place, blur, priced = objective.factor, 0.0, 0.0
        if objective.kind == tables.TARGET:
            place = 1 + float(np.median(market.departure_cost / market.vehicle_capacity))
        for step in range(steps):
            if step == steps or best.bound <= goal or self._control.expired:
                break
            gap, late = min(gap, 2 * (best.bound - goal)), step / steps
            belief, excess, places, pooled = self._excess(dual, _HEAT * gap * _COOLING**late, blur, gap)
            if step == 0 and not (places or pooled):  # only the cuts' weights can move, and they are few
                steps = min(steps, _STEPS_TO_A_BOUND)
            priced, rate = priced or places, _SLOWING**late
            price_step = rate * min(_STEP * gap / priced if priced else np.inf, 0.25 * place)
            pool_step = rate * min(_STEP / 2 * gap / pooled if pooled else np.inf, 0.3)
            sizes[: pools.start], sizes[pools.stop :], blur = price_step, 0.3 * rate, 2 * price_step
            sizes[pools] = pool_step * (dual.pool_price + 1e-3 * dual.pool_price.max(initial=0))
            point = _step(point, excess, sizes, memory)
            price, weights = point[: pools.start].reshape(dual.link_price.shape), point[pools.stop :]
            weights[:] = weights / weights.sum() if weights.any() else dual.weights
            dual = Dual(weights, price, point[pools], dual.message)
            if (steps - 1 - step) % _STEPS_TO_A_BOUND == 0:
                best = min(best, self.sharpen(dual, _HARD_SWEEPS), key=lambda estimate: estimate.bound)
        return replace(best, belief=belief)

    def sharpen(self, dual: Dual, sweeps: int) -> Estimate:
        """What a dual proves after some sweeps at no temperature, with its messages as they are saved."""
        relaxation, dual = self._relaxation, replace(dual, message=dual.message.copy())
        terms = relaxation.terms(dual)
        belief = self._diffuse(terms, dual.message, 0.0, sweeps)
        likeliest = belief.argmax(axis=1)[relaxation.scopes.groups.variable, None]
        message = dual.message - np.take_along_axis(
            dual.message, likeliest, axis=1
        )  # so few digits are enough
        dual = replace(dual, message=(relaxation.needed * message).astype(np.float32).astype(float))
        self.work += 0.5 * relaxation.work
        return Estimate(
            dual, relaxation.bound(dual, terms), belief[: len(relaxation.alive), : relaxation.alive.shape[1]]
        )

    def likeliest(self, dual: Dual) -> np.ndarray:
        """The choice that looks best under a dual's prices."""
        belief = self._diffuse(self._relaxation.terms(dual), dual.message, 0.0, _HARD_SWEEPS)
        return belief[: len(self._relaxation.alive)].argmax(axis=1)

    def _diffuse(self, terms: Terms, message: np.ndarray, heat: float, sweeps: int) -> np.ndarray:
        relaxation = self._relaxation
        groups, live, table = relaxation.scopes.groups, relaxation.live, relaxation.table
        tables.fill(groups, live, terms.riders, message, table)
        for _ in range(sweeps):
            belief = tables.diffuse(groups, live, terms.own, heat, self._share, message, table)
            if self._control.expired:
                break
        self.work += relaxation.work + _OVERHEAD
        return belief

    def _excess(
        self, dual: Dual, heat: float, blur: float, gap: float
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """The levels' weights, each price's relative excess, the places priced, and the pools' worth."""
        relaxation = self._relaxation
        objective, scope, (lines, levels) = relaxation.objective, relaxation.scopes, relaxation.alive.shape
        terms = relaxation.terms(dual, blur)
        belief = self._diffuse(terms, dual.message, heat, _SOFT_SWEEPS)
        mean, by_stop = tables.expected_riders(
            scope.groups, relaxation.live, terms.riders, heat, self._share, belief, relaxation.table
        )
        over, priced = links.overloads(
            scope.limiting, dual.link_price, relaxation.places, relaxation.open, belief, mean, by_stop
        )
        departures, by_amod = (belief * relaxation.departures).sum(axis=1), objective.market.trips - mean
        spare = 1 - (scope.pool_lines @ departures[:lines]) / departures[lines:] if scope.pool_members else []
        values = objective.constants - np.array([edge @ by_amod for edge in objective.edges])
        excess = np.concatenate([over.ravel(), spare, (values @ dual.weights - values) / gap])
        return belief[:lines, :levels], excess, priced, dual.pool_price @ departures[lines:]


@njit(cache=True, error_model="numpy", nogil=True)
def _step(point: np.ndarray, excess: np.ndarray, sizes: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """The next prices. A row of `memory` is one price's momentum, variance and gain."""
    moved = np.empty_like(point)
    for i in range(len(point)):
        push = 0.0 if point[i] <= 0 and excess[i] < 0 else excess[i]
        momentum, variance, gain = memory[i, 0], memory[i, 1], memory[i, 2]
        gain *= _FASTER if push * momentum > 0 else _SLOWER if push * momentum < 0 else 1.0
        momentum += (1 - _MOMENTUM) * (push - momentum)
        variance += 0.1 * (push**2 - variance)
        memory[i, 0], memory[i, 1], memory[i, 2] = momentum, variance, gain
        moved[i] = max(point[i] + sizes[i] * gain * momentum / (np.sqrt(variance) + 0.02), 0.0)
    return moved
