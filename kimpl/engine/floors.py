"""Floors u under the roads' occupied flows, such that riders pay m for each vehicle that a road is short.

A pair's term lies B(x) above its tangent. With P(c) its best profit at a cost c a trip, and any toll d > 0,
B(x) ≥ d (L − x)⁺ for L = (P(c) − P(c + d)) / d. A second toll d′ on top of the first adds d′ (L′ − x)⁺.
The first pays for the roads that the pair cannot avoid. The second pays for a share of each other road of its
cheapest route: as much as the excess cost of every route that avoids the road can pay for too.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numba import njit
from scipy.sparse import csr_array
from scipy.special import wrightomega

from kimpl.city.market import Market
from kimpl.city.network import Network
from kimpl.engine.bounds import AmodDual, round_off

_LEAST_TOLL = 1e-3  # any higher toll is valid too, and this one can be divided by
_USERS: WeakKeyDictionary[Network, csr_array] = WeakKeyDictionary()

compiled = njit(cache=True, error_model="numpy", nogil=True)


class _Users(NamedTuple):
    """Each item is a road, a pair, and as bits the pair's routes that avoid the road."""

    road: np.ndarray
    pair: np.ndarray
    avoiding: np.ndarray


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
        network, users = market.network, routes_using(market.network)
        self._market, self._dual, self._error = market, dual, round_off(market)
        self._users = _Users(
            *_users(roads, users.indptr, users.indices, users.data, network.first_route, dual.route_excess)
        )

    def at(self, floor_price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u by road, and each pair's edge less its two tolls."""
        market, users, up = self._market, self._users, 1 + self._error
        shares, tolls = _tolls(users, floor_price, market.network.first_route, self._dual.route_excess, up)
        least, edge, odds = np.empty_like(tolls), self._dual.edge, self._dual.odds
        for k, toll in enumerate(tolls):
            lower = np.nextafter(edge - (up * toll + _LEAST_TOLL), -np.inf)
            left = wrightomega(lower)
            least[k] = market.trips * np.maximum(odds - up * left - self._error * odds, 0) / (edge - lower)
            edge, odds = lower, left
        return _add_up(users, shares, least, len(floor_price)) * (1 - self._error), edge


@compiled
def _users(
    roads: np.ndarray,
    first_user: np.ndarray,
    pairs: np.ndarray,
    using: np.ndarray,
    first_route: np.ndarray,
    route_excess: np.ndarray,
) -> np.ndarray:
    """Each of `roads` with each pair whose cheapest route it is on, as the rows of `_Users`."""
    cheapest = np.zeros(len(first_route) - 1, np.int64)
    for p in range(len(cheapest)):
        for k in range(first_route[p + 1] - first_route[p]):
            if route_excess[first_route[p] + k] < route_excess[first_route[p] + cheapest[p]]:
                cheapest[p] = k
    found, count = np.empty((3, len(pairs) + 1), np.int64), 0
    for road in roads:
        for i in range(first_user[road], first_user[road + 1]):
            p = pairs[i]
            found[0, count], found[1, count] = road, p
            found[2, count] = ~(using[i] | -1 << first_route[p + 1] - first_route[p])
            count += using[i] >> cheapest[p] & 1
    return found[:, :count]


@compiled
def _tolls(
    users: _Users, floor_price: np.ndarray, first_route: np.ndarray, route_excess: np.ndarray, up: float
) -> tuple[np.ndarray, np.ndarray]:
    """The share of its road's price that each user pays; and by pair, the first toll and the second."""
    owed, shares = np.zeros(len(route_excess)), np.ones(len(users.road))
    for i, p in enumerate(users.pair):
        price, avoiding, route = floor_price[users.road[i]], users.avoiding[i], first_route[p]
        while avoiding and price:
            if avoiding & 1:
                owed[route] += price
            avoiding, route = avoiding >> 1, route + 1
    afforded, tolls = route_excess / (up * owed + 1e-12), np.zeros((2, len(first_route) - 1))
    for i, p in enumerate(users.pair):
        avoiding, route = users.avoiding[i], first_route[p]
        while avoiding:
            if avoiding & 1:
                shares[i] = min(shares[i], afforded[route])
            avoiding, route = avoiding >> 1, route + 1
        tolls[int(users.avoiding[i] != 0), p] += shares[i] * floor_price[users.road[i]]
    return shares, tolls


@compiled
def _add_up(users: _Users, shares: np.ndarray, least: np.ndarray, roads: int) -> np.ndarray:
    floor = np.zeros(roads)
    for i, road in enumerate(users.road):
        floor[road] += shares[i] * least[int(users.avoiding[i] != 0), users.pair[i]]
    return floor
