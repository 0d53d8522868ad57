"""A network arranged for the compiled loops.

A pair's routes share most of their roads. So its roads are stored once each, in segments: a segment
holds the roads that lie on the same subset of the pair's routes.

Sweeps converge faster in a random order than zone by zone, but memory is read faster in sequence. So
the segments are stored in one shuffled order of the pairs, and a sweep shuffles only blocks of that.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numba import njit

from kimpl.city.network import Network


class Pairs(NamedTuple):
    """Each `first_*` array marks where an item's entries start in the arrays named after it."""

    stored: np.ndarray  # the pairs in the order of `first_segment`
    origin: np.ndarray
    destination: np.ndarray
    first_route: np.ndarray
    first_segment: np.ndarray
    segment_routes: np.ndarray  # bit k is set if the pair's route k uses the segment
    first_road: np.ndarray  # by segment
    roads: np.ndarray
    first_link: np.ndarray
    links: np.ndarray


class Graph(NamedTuple):
    """The roads out of and into each node, and the nodes at which trips start or end."""

    tail: np.ndarray
    head: np.ndarray
    first_out: np.ndarray
    roads_out: np.ndarray
    first_in: np.ndarray
    roads_in: np.ndarray
    zone_nodes: np.ndarray


_BUILT: WeakKeyDictionary[Network, tuple[Pairs, Graph]] = WeakKeyDictionary()


def layout(network: Network) -> tuple[Pairs, Graph]:
    """The arrangement of a network, built once."""
    if network not in _BUILT:
        routes, links = network.route_roads, network.pair_links
        first_route = _index(network.first_route)
        stored = _index(np.random.default_rng(0).permutation(len(network.origin)))
        segments = _segments(
            stored, first_route, _index(routes.indptr), _index(routes.indices), len(network.tail)
        )
        ends = _index(network.origin), _index(network.destination)
        adjacency = []
        for end in (network.tail, network.head):
            order = np.argsort(end, kind="stable")
            adjacency += [np.searchsorted(end[order], np.arange(network.node_count + 1)), order]
        _BUILT[network] = (
            Pairs(stored, *ends, first_route, *segments, _index(links.indptr), _index(links.indices)),
            Graph(*map(_index, (network.tail, network.head, *adjacency, np.union1d(*ends)))),
        )
    return _BUILT[network]


def _index(values: np.ndarray) -> np.ndarray:
    """Unsigned, so that indexing with it needs no check for negatives."""
    return np.array(values, dtype=np.uint32)


@njit(cache=True)
def _segments(
    order: np.ndarray,
    first_route: np.ndarray,
    route_start: np.ndarray,
    route_roads: np.ndarray,
    road_count: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    size = len(route_roads)
    first_segment = np.zeros(len(first_route), np.uint32)
    segment_routes = np.empty(size, np.int64)
    first_road = np.zeros(size + 1, np.uint32)
    roads = np.empty(size, np.uint32)
    on_routes = np.zeros(road_count, np.int64)
    segments = stored = 0
    for position, pair in enumerate(order):
        first, last = first_route[pair], first_route[pair + 1]
        for route in range(first, last):
            for i in range(route_start[route], route_start[route + 1]):
                on_routes[route_roads[i]] |= 1 << np.int64(route - first)
        for route in range(first, last):
            for i in range(route_start[route], route_start[route + 1]):
                subset = on_routes[route_roads[i]]
                if subset:
                    for j in range(i, route_start[route + 1]):
                        if on_routes[route_roads[j]] == subset:
                            on_routes[route_roads[j]] = 0
                            roads[stored] = route_roads[j]
                            stored += 1
                    segment_routes[segments] = subset
                    segments += 1
                    first_road[segments] = stored
        first_segment[position + 1] = segments
    return (
        first_segment,
        segment_routes[:segments].copy(),
        first_road[: segments + 1].copy(),
        roads[:stored].copy(),
    )
