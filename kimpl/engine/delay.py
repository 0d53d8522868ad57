"""A bound on AMoD's profit that charges empty vehicles for the delay they cause. No flow kernel is used.

The relaxation drops each road's D(v, r) = VOT v (T(b + v + r) − T(b + v)). Its bound also drops B(v) and
B(x): how far each road's and each pair's convex term lies above its tangent. Part of that is won back:

1. A plan that earns more than a given level has at most R empty vehicles on each road (`most_empties`).
2. On each road, B(v) + D(v, r) ≥ δ r − m (u − v)⁺ − s for all v, and all r up to R (`RoadCells`).
3. A pair's riders all use the roads that lie on all its routes. With u = Σ L over such pairs,
   (u − v)⁺ ≤ Σ (L − x)⁺. A pair's floor L is such that B(x) ≥ (L − x)⁺ Σ m (`road_floors`).

Adding these up, the relaxation's bound holds with δ added to each road's cost for empties, plus Σ s.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import wrightomega

from kimpl.city.graphs import pair_routes, road_graph
from kimpl.city.market import Market
from kimpl.city.network import Network
from kimpl.city.plans import DelayPrices, Multipliers
from kimpl.engine.bounds import amod_dual, feasible_potentials

_EDGES = np.linspace(0, 1, 25)[:, None]  # of a road's cells, as shares of its flow at the tangent
_WEIGHTS = (0.15, 0.45, 1.0)  # the values of λ tried, in dollars a vehicle
_UNAVOIDABLE: WeakKeyDictionary[Network, csr_array] = WeakKeyDictionary()


def delay_bound(market: Market, frequencies: np.ndarray, prices: DelayPrices, most: np.ndarray) -> float:
    """An upper bound on the profit of every plan with at most `most` empty vehicles on each road."""
    bound, edge = amod_dual(market, frequencies, prices.flow, prices.potential, prices.empty_price)
    roads = np.flatnonzero(prices.empty_price)
    floor = road_floors(market, edge, prices.floor_price)[roads]
    cells = RoadCells(market, roads, prices.flow, most)
    least = cells.least(prices.empty_price[roads]) + prices.floor_price[roads] * cells.shortfall(floor)
    return bound - float(least.min(axis=0).sum())


def most_empties(market: Market, frequencies: np.ndarray, relaxed: Multipliers, level: float) -> np.ndarray:
    """R by road, for plans that earn more than `level` and send no empties in a circle, which only loses.

    Such a plan's Σ B(x), plus the reduced cost of its empties, is under G: the relaxation's bound less
    `level`. Empties leave nodes with a surplus, and those from n pay at least a_n to pass a given road.
    With S the surpluses at the dual's own trips x*, for any λ > 0:

        λ r ≤ G + Σ_nodes S⁺ (λ − a)⁺ + Σ_pairs max_x (λ |x − x*| − B(x))

    The same holds backwards from the nodes that empties go to.
    """
    network, trips, size = market.network, market.trips, market.network.node_count
    bound, edge = amod_dual(market, frequencies, relaxed.flow, relaxed.potential)
    odds = wrightomega(edge)
    amod = trips * odds / (1 + odds)
    surplus = np.bincount(network.destination, amod, size) - np.bincount(network.origin, amod, size)
    value = feasible_potentials(network, market.road_cost, relaxed.potential)
    reduced = np.maximum(market.road_cost + value[network.tail] - value[network.head], 0)  # but for round-off
    budget = {}
    for weight in _WEIGHTS:
        gains = [trips * (wrightomega(edge + shift) - odds) - shift * amod for shift in (weight, -weight)]
        budget[weight] = max(bound - level, 0) + np.maximum(*gains).sum()
    most = np.full(len(reduced), np.inf)
    for supply, near, far in ((surplus, network.tail, network.head), (-surplus, network.head, network.tail)):
        nodes, graph = np.flatnonzero(supply > 0), road_graph(near, far, reduced, size)
        passing = np.zeros((len(_WEIGHTS), len(reduced)))
        for some in np.array_split(nodes, 1 + len(nodes) // 16):
            detour = dijkstra(graph, indices=some, limit=max(_WEIGHTS))[:, near] + reduced
            passing += [supply[some] @ np.maximum(weight - detour, 0) for weight in _WEIGHTS]
        for weight, paid in zip(_WEIGHTS, passing, strict=True):
            most = np.minimum(most, (budget[weight] + paid) / weight)
    return most


def road_floors(market: Market, edge: np.ndarray, floor_price: np.ndarray) -> np.ndarray:
    """u. With d = Σ m over a pair's unavoidable roads, L is its profit lost to a toll of d, divided by d."""
    unavoidable = unavoidable_roads(market.network)
    toll = unavoidable @ floor_price + 1e-3  # any higher toll is valid too, and this one can be divided by
    return (market.trips * (wrightomega(edge) - wrightomega(edge - toll)) / toll) @ unavoidable


def unavoidable_roads(network: Network) -> csr_array:
    """Pair × road: 1 where a road lies on every route of the pair."""
    if network not in _UNAVOIDABLE:
        found = pair_routes(network) @ network.route_roads
        found.data = 1.0 * (found.data == np.repeat(np.diff(network.first_route), np.diff(found.indptr)))
        found.eliminate_zeros()
        _UNAVOIDABLE[network] = found
    return _UNAVOIDABLE[network]


class RoadCells:
    """B(v) + D(v, r) on some roads, bounded below cell by cell. Arrays are cell × road.

    Below the tangent's flow, B falls and D rises with v. So in a cell, B is at least its value at the top
    and D at least its value at the bottom. The last cell runs from the tangent's flow upwards, with B ≥ 0.
    """

    def __init__(self, market: Market, roads: np.ndarray, flow: np.ndarray, most: np.ndarray) -> None:
        p, network, flow = market.parameters, market.network, flow[roads]
        self._beta, self._most, self._capacity = p.bpr_beta, most[roads], network.capacity[roads]
        self._weight = p.value_of_time * network.free_flow_hours[roads] * p.bpr_alpha
        self.bottom = _EDGES * flow
        self.top = np.vstack([self.bottom[1:], np.full_like(flow, np.inf)])
        self._ratio = p.background_level + self.bottom / self._capacity
        self._congestion = self._ratio**self._beta
        self.slope = (
            self._weight * self.bottom * self._beta * self._ratio ** (self._beta - 1) / self._capacity
        )
        cost = self._weight * self.bottom * self._congestion
        marginal = self._weight * self._congestion[-1] + self.slope[-1]
        above = cost - cost[-1] - marginal * (self.bottom - flow)
        self.above_tangent = np.vstack([above[1:], np.zeros_like(flow)])

    def delay(self, empty: np.ndarray) -> np.ndarray:
        """D. Its derivative at no empties is `slope`."""
        rise = (self._ratio + empty / self._capacity) ** self._beta - self._congestion
        return self._weight * self.bottom * rise

    def worst_empties(self, price: np.ndarray) -> np.ndarray:
        """The r up to R that minimises D − δ r, which is convex in r."""
        with np.errstate(all="ignore"):
            wanted = price * self._capacity / (self._weight * self.bottom * self._beta)
            ratio = np.where(price > self.slope, wanted ** np.divide(1, self._beta - 1), self._ratio)
            return np.clip((ratio - self._ratio) * self._capacity, 0, self._most)

    def least(self, price: np.ndarray) -> np.ndarray:
        """A lower bound on B + D − δ r in each cell."""
        empty = self.worst_empties(price)
        return self.above_tangent + self.delay(empty) - price * empty

    def shortfall(self, floor: np.ndarray) -> np.ndarray:
        """A lower bound on (u − v)⁺ in each cell."""
        return np.maximum(floor - self.top, 0)
