"""Floors u under the roads' occupied flows, such that riders pay m for each vehicle that a road is short.

A pair's term lies B(x) above its tangent. With P(c) its best profit at a cost c a trip, and any toll d > 0,
B(x) ≥ d (L − x)⁺ for L = (P(c) − P(c + d)) / d. A second toll d′ on top of the first adds d′ (L′ − x)⁺.
The first pays for the roads that the pair cannot avoid. The second pays for a share of each other road of its
cheapest route: as much as the excess cost of every route that avoids the road can pay for too.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array
from scipy.special import wrightomega

from kimpl.city.market import Market
from kimpl.city.network import Network
from kimpl.engine.bounds import AmodDual, round_off

_LEAST_TOLL = 1e-3  # any higher toll is valid too, and this one can be divided by
_USERS: WeakKeyDictionary[Network, csr_array] = WeakKeyDictionary()


def routes_using(network: Network) -> csr_array:
    """Road × pair: bit k is set if the pair's route k uses the road."""
    if network not in _USERS:
        route = np.arange(len(network.route_pair))
        bit = np.int64(1) << route - network.first_route[network.route_pair]
        found = csr_array((bit, route, network.first_route)) @ network.route_roads.astype(np.int64)
        _USERS[network] = found.T.tocsr()
    return _USERS[network]


class Floors:
    """The floors of some roads under one dual."""

    def __init__(self, market: Market, dual: AmodDual, roads: np.ndarray) -> None:
        network = market.network
        self._market, self._dual, self._error = market, dual, round_off(market)
        users, count = routes_using(network)[roads].tocoo(), np.diff(network.first_route)
        rank = np.arange(len(network.route_pair)) - network.first_route[network.route_pair]
        self._excess = np.full((count.max(), len(count)), np.inf)  # route × pair
        self._excess[rank, network.route_pair] = dual.route_excess
        road, pair = roads[users.row], users.col.astype(np.intp)
        avoiding = ~users.data & ((np.uint64(1) << count.astype(np.uint64)) - 1).astype(np.int64)[pair]
        sure = avoiding == 0
        likely = ~sure & (users.data >> self._excess.argmin(axis=0)[pair] & 1 == 1)
        self._sure, self._likely = (road[sure], pair[sure]), (road[likely], pair[likely])
        avoiding = avoiding[likely]
        self._avoided = [np.flatnonzero(avoiding >> k & 1) for k in range(len(self._excess))]

    def at(self, floor_price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u by road, and each pair's two tolls together."""
        pairs, up = len(self._market.trips), 1 + self._error
        road, pair = self._likely
        price, share = floor_price[road], np.ones(len(road))
        for excess, avoided in zip(self._excess, self._avoided, strict=True):
            owed = up * np.bincount(pair[avoided], price[avoided], pairs) + 1e-12
            share[avoided] = np.minimum(share[avoided], (excess / owed)[pair[avoided]])
        floor, edge, odds = np.zeros(len(floor_price)), self._dual.edge, self._dual.odds
        for (road, pair), part in ((self._sure, 1.0), (self._likely, share)):
            toll = up * np.bincount(pair, part * floor_price[road], pairs) + _LEAST_TOLL
            lower = np.nextafter(edge - toll, -np.inf)
            left = wrightomega(lower)
            least = self._market.trips * np.maximum(odds - up * left - self._error * odds, 0) / (edge - lower)
            floor += np.bincount(road, part * least[pair], len(floor))
            edge, odds = lower, left
        return floor * (1 - self._error), edge
