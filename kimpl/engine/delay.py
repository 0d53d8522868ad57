"""A bound on AMoD's profit that charges empty vehicles for the delay they cause. No flow kernel is used.

The relaxation drops each road's D(v, r) = VOT v (T(b + v + r) − T(b + v)). Its bound also drops B(v) and
B(x): how far each road's and each pair's convex term lies above its tangent. Part of that is won back:

1. A plan that earns more than a given level has at most R empty vehicles on each road (`Stage.most_empties`).
2. On each road, B(v) + D(v, r) ≥ δ r − m (u − v)⁺ − s for all v, and all r up to R (`road_terms`).
3. Riders pay Σ m (u − v)⁺ out of Σ B(x) and their routes' excess costs (`floors`).

Adding these up, the relaxation's bound holds with δ added to each road's cost for empties, plus Σ s. That is
one stage. Its tighter bound limits the empties further, for the next.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.special import wrightomega

from kimpl.city.delay_prices import DelayPrices
from kimpl.city.graphs import road_graph
from kimpl.city.market import Market
from kimpl.city.plans import Multipliers
from kimpl.engine.bounds import AmodDual, round_off
from kimpl.engine.floors import Floors
from kimpl.engine.road_terms import RoadTerms
from kimpl.runtime.control import Control

_WEIGHTS = np.array([[0.015], [0.05], [0.15], [0.45], [1.0]])  # the values of λ tried, in dollars a vehicle
_MOST_LEVELS, _CLOSE = 50, 1e-11  # when the search for a level ends: the second is a share of the bound


class Stage:
    """What one row of `DelayPrices` proves. With no prices, it is the relaxation's dual."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        market: Market,
        frequencies: np.ndarray,
        flow: np.ndarray,
        potential: np.ndarray,
        empty_price: np.ndarray,
        floor_price: np.ndarray,
    ) -> None:
        self._market, self._roads = market, np.flatnonzero(empty_price)
        self.flow, self.potential, self.empty_price, self.floor_price = (
            flow,
            potential,
            empty_price,
            floor_price,
        )
        self._dual = dual = AmodDual(market, frequencies, flow, potential, empty_price)
        self._sound = dual.bound < np.inf and (empty_price >= 0).all() and (floor_price >= 0).all()
        self._floor, self._tolled_edge = np.zeros_like(flow), dual.edge
        if self._sound and len(self._roads):
            self._floor, self._tolled_edge = Floors(market, dual, self._roads).at(floor_price)
        self._paid: np.ndarray | None = None

    @np.errstate(all="ignore")
    def bound(self, most: np.ndarray) -> float:
        """An upper bound on the profit of every plan with at most `most` empty vehicles on each road."""
        if not self._sound or not len(self._roads):
            return self._dual.bound if self._sound else np.inf
        terms = RoadTerms(self._market, self._roads, most, self._floor, self.floor_price)
        least = terms.least(self.flow[self._roads], self.empty_price[self._roads])
        bound = float(self._dual.bound - least.sum()) * (1 + round_off(self._market))
        return bound if bound >= 0 else np.inf

    @np.errstate(all="ignore")
    def most_empties(self, gap: float, control: Control | None = None) -> np.ndarray:
        """R by road, for plans within `gap` of the bound that send no empties in a circle, which only loses.

        What such a plan's pairs lose, beyond what the floors took, plus the excess cost of its empties, is
        under `gap`. Empties leave nodes with a surplus, and those from i pay at least a_i to pass a given
        road. With S the surpluses at the dual's own trips x*, for any λ > 0:

            λ r ≤ gap + Σ_nodes S⁺ (λ − a)⁺ + Σ_pairs max_x (λ |x − x*| − the pair's loss)

        Each pair's term may instead be divided by λ and added to S at its ends. All this holds backwards too,
        from the nodes that empties go to. If `control` expires first, there is no limit.
        """
        if self._paid is None and gap < np.inf:
            self._paid = self._subsidies(control or Control())
        if self._paid is None:
            return np.full_like(self.flow, np.inf)
        limits = (max(gap, 0) + self._paid) / _WEIGHTS * (1 + round_off(self._market))
        return np.fmin.reduce(limits, initial=np.inf)

    def _subsidies(self, control: Control) -> np.ndarray | None:
        """λ × road: the two sums."""
        network, trips, dual = self._market.network, self._market.trips, self._dual
        size, tolled, error = network.node_count, self._tolled_edge, round_off(self._market)
        amod, doubt = trips * dual.odds / (1 + dual.odds), 4 * error * trips * (2 + dual.odds) / _WEIGHTS
        more = trips * (wrightomega(dual.edge + _WEIGHTS) - dual.odds) / _WEIGHTS - amod + doubt
        fewer = amod - trips * (wrightomega(tolled) - wrightomega(tolled - _WEIGHTS)) / _WEIGHTS + doubt
        paid = np.full((len(_WEIGHTS), len(network.tail)), np.inf)
        for start, end, near, far in (
            (network.origin, network.destination, network.tail, network.head),
            (network.destination, network.origin, network.head, network.tail),
        ):
            surplus = np.bincount(end, amod, size) - np.bincount(start, amod, size)
            extra = [
                np.bincount(end, a, size) + np.bincount(start, b, size)
                for a, b in zip(more, fewer, strict=True)
            ]
            supply = np.maximum(np.stack(np.broadcast_arrays(surplus, surplus + extra), axis=1), 0)
            nodes = np.flatnonzero(supply.any(axis=(0, 1)))
            graph = road_graph(near, far, dual.empty_excess, size)
            passing = np.zeros((len(_WEIGHTS), 2, len(near)))  # with the pairs' terms apart, and added to S
            for some in np.array_split(nodes, 1 + len(nodes) // 16):
                if control.expired:
                    return None
                detour = dijkstra(graph, indices=some, limit=_WEIGHTS.max())[:, near] + dual.empty_excess
                passing += supply[:, :, some] @ np.maximum(_WEIGHTS[:, :, None] - detour * (1 - error), 0)
            passing[:, 0] += _WEIGHTS * np.maximum(more, fewer).sum(axis=1, keepdims=True)
            paid = np.minimum(paid, passing.min(axis=1))
        return paid


def stages(
    market: Market, frequencies: np.ndarray, relaxed: Multipliers, delay: DelayPrices | None = None
) -> list[Stage]:
    """A certificate's stages, from the relaxation on."""
    free = np.zeros_like(relaxed.flow)
    later = zip(*vars(delay).values(), strict=True) if delay else ()
    return [
        Stage(market, frequencies, *row) for row in [(relaxed.flow, relaxed.potential, free, free), *later]
    ]


def delay_bound(proof: Sequence[Stage], level: float) -> float:
    """An upper bound on the profit of every plan that earns more than `level`. It falls as `level` rises."""
    most = np.full_like(proof[0].flow, np.inf)
    least = bound = proof[0].bound(most)
    for earlier, stage in pairwise(proof):
        most = np.minimum(most, earlier.most_empties(bound - level))
        bound = stage.bound(most)
        least = min(least, bound)
    return least


def least_upper(proof: Sequence[Stage], guess: float) -> float:
    """A bound on every plan's profit: the least, over levels, of the larger of the level and its bound.

    The best level lies between any level and its bound. Secant steps find it, while they stay inside.
    """
    low, high = 0.0, delay_bound(proof[:1], 0.0)
    level, last = guess if low <= guess <= high else high, None
    for _ in range(_MOST_LEVELS):
        if not high - low > _CLOSE * high:
            break
        bound = delay_bound(proof, level)
        low, high = max(low, min(level, bound)), min(high, max(level, bound))
        slope = (bound - last[1]) / (level - last[0]) if last else 0.0
        last, level = (level, bound), level + (bound - level) / (1 + abs(slope))
        level = level if low <= level <= high and level != last[0] else (low + high) / 2
    return high
