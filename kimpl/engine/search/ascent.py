"""Proposing prices and messages that make a relaxation's bound low. Nothing here is trusted.

Maxima are softened, so that each line has a weight on each level. Diffusion sets the messages, and each
price moves with the excess that those weights give its constraint, by a step of its own, as in Adam.
Temperature and steps start in proportion to the gap that is to be closed, and fall together.
"""

from dataclasses import dataclass, replace

import numpy as np

from kimpl.engine.search import tables
from kimpl.engine.search.objective import Dual
from kimpl.engine.search.relaxation import Relaxation, whole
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
        dual = replace(best.dual, message=best.dual.message.copy())
        belief, gap = best.belief, best.bound - goal
        splits = np.cumsum([dual.link_price.size, dual.pool_price.size])
        point = np.r_[dual.link_price.ravel(), dual.pool_price, dual.weights]
        momentum, variance, gain = np.zeros_like(point), np.zeros_like(point), np.ones_like(point)
        market, blur, priced = objective.market, 0.0, 0.0
        place = (
            objective.factor
            if objective.kind != tables.TARGET
            else 1 + np.median(market.departure_cost / market.vehicle_capacity)
        )
        for step in range(steps):
            if step == steps or not goal < best.bound < np.inf or self._control.expired:
                break
            gap, late = min(gap, 2 * (best.bound - goal)), step / steps
            belief, excess, places, pooled = self._excess(dual, _HEAT * gap * _COOLING**late, blur, gap)
            if step == 0 and not (places or pooled):  # only the cuts' weights can move, and they are few
                steps = min(steps, _STEPS_TO_A_BOUND)
            excess[(point <= 0) & (excess < 0)] = 0
            priced, rate = priced or places, _SLOWING**late
            price_step = rate * min(_STEP * gap / priced if priced else np.inf, 0.25 * place)
            pool_step = (
                rate
                * min(_STEP / 2 * gap / pooled if pooled else np.inf, 0.3)
                * (dual.pool_price + 1e-3 * dual.pool_price.max(initial=0))
            )
            sizes = np.r_[np.full(splits[0], price_step), pool_step, np.full(len(weights), 0.3 * rate)]
            gain *= np.where(excess * momentum > 0, _FASTER, np.where(excess * momentum < 0, _SLOWER, 1))
            momentum += (1 - _MOMENTUM) * (excess - momentum)
            variance += 0.1 * (excess**2 - variance)
            point = np.maximum(point + sizes * gain * momentum / (np.sqrt(variance) + 0.02), 0)
            price, pool_price, weights = np.split(point, splits)
            weights[:] = weights / weights.sum() if weights.any() else dual.weights
            dual = Dual(weights, price.reshape(dual.link_price.shape), pool_price, dual.message)
            blur = 2 * price_step
            if (steps - 1 - step) % _STEPS_TO_A_BOUND == 0:
                best = min(best, self.sharpen(dual, _HARD_SWEEPS), key=lambda estimate: estimate.bound)
        return replace(best, belief=belief)

    def sharpen(self, dual: Dual, sweeps: int) -> Estimate:
        """What a dual proves after some sweeps at no temperature, with its messages as they are saved."""
        relaxation, dual = self._relaxation, replace(dual, message=dual.message.copy())
        belief = self._diffuse(dual, 0.0, 0.0, sweeps)[1]
        likeliest = belief.argmax(axis=1)[relaxation.scopes.groups.variable, None]
        message = dual.message - np.take_along_axis(
            dual.message, likeliest, axis=1
        )  # so few digits are enough
        dual = replace(dual, message=(relaxation.needed * message).astype(np.float32).astype(float))
        self.work += 0.5 * relaxation.work
        return Estimate(
            dual, relaxation.bound(dual), belief[: len(relaxation.alive), : relaxation.alive.shape[1]]
        )

    def likeliest(self, dual: Dual) -> np.ndarray:
        """The choice that looks best under a dual's prices."""
        belief = self._diffuse(dual, 0.0, 0.0, _HARD_SWEEPS)[1]
        return belief[: len(self._relaxation.alive)].argmax(axis=1)

    def _diffuse(self, dual: Dual, heat: float, blur: float, sweeps: int) -> tuple[tables.Riders, np.ndarray]:
        relaxation = self._relaxation
        groups, live, table = relaxation.scopes.groups, relaxation.live, relaxation.table
        riders, own, _ = relaxation.terms(dual, blur)
        tables.fill(groups, live, riders, dual.message, table)
        for _ in range(sweeps):
            belief = tables.diffuse(groups, live, own, heat, self._share, dual.message, table)
            if self._control.expired:
                break
        self.work += relaxation.work + _OVERHEAD
        return riders, belief

    def _excess(
        self, dual: Dual, heat: float, blur: float, gap: float
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """The levels' weights, each price's relative excess, the places priced, and the pools' worth."""
        relaxation = self._relaxation
        objective, scope, (lines, levels) = relaxation.objective, relaxation.scopes, relaxation.alive.shape
        riders, belief = self._diffuse(dual, heat, blur, _SOFT_SWEEPS)
        mean, by_stop = tables.expected_riders(
            scope.groups, relaxation.live, riders, heat, self._share, belief, relaxation.table
        )
        links, shared = scope.limiting, scope.limiting.shared
        places, likely = np.ones(dual.link_price.shape), np.zeros(dual.link_price.shape)
        load = places.copy()
        places[shared, 0] = links.lines @ (belief[:lines] * relaxation.places).sum(axis=1)
        load[shared, 0], likely[shared, 0] = links.of_pairs @ mean, 1
        places[~shared], likely[~shared] = relaxation.places[links.line], belief[links.line]
        load[~shared] = np.where(relaxation.open[links.line], links.of_stops @ by_stop, places[~shared])
        departures = (belief * relaxation.departures).sum(axis=1)
        by_amod = objective.market.trips - mean
        values = np.array(
            [
                constant - edge @ by_amod
                for constant, edge in zip(objective.constants, objective.edges, strict=True)
            ]
        )
        excess = np.r_[
            (load / places - 1).ravel(),
            1 - (scope.pool_lines @ departures[:lines]) / departures[lines:],
            (values @ dual.weights - values) / gap,
        ]
        priced = (likely * places)[(dual.link_price > 0) | (load > places)].sum()
        return belief[:lines, :levels], excess, priced, dual.pool_price @ departures[lines:]
