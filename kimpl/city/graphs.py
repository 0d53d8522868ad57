"""The road network as sparse matrices, and the part of it that a balanced fleet can use."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from kimpl.city.network import Network


def road_graph(tail: ArrayLike, head: ArrayLike, cost: ArrayLike, size: int) -> csr_array:
    """A graph for SciPy's shortest paths. SciPy would add parallel roads up, so only the cheapest is kept."""
    return road_graphs(tail, head, size)(cost)


def road_graphs(tail: ArrayLike, head: ArrayLike, size: int) -> Callable[[ArrayLike], csr_array]:
    """`road_graph` as a function of the costs, with the roads sorted once."""
    key = np.asarray(tail, np.int64) * size + np.asarray(head, np.int64)
    order = np.argsort(key)
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    tails, heads = np.divmod(key[order[first]], size)
    places = heads.astype(np.int32), np.searchsorted(tails, np.arange(size + 1)).astype(np.int32)
    return lambda cost: csr_array(
        (np.minimum.reduceat(np.asarray(cost, float)[order], first), *places), shape=(size, size)
    )


def arrivals(network: Network) -> csr_array:
    """Node × road: 1 where the road ends, and −1 where it starts."""
    count = len(network.tail)
    ends = (np.r_[network.head, network.tail], np.tile(np.arange(count), 2))
    matrix = csr_array((np.repeat([1.0, -1.0], count), ends), shape=(network.node_count, count))
    matrix.eliminate_zeros()
    return matrix


def pair_routes(network: Network) -> csr_array:
    """Pair × route: 1 where the route is the pair's."""
    count = len(network.route_pair)
    return csr_array((np.ones(count), (network.route_pair, np.arange(count))))


def usable_roads(network: Network) -> np.ndarray:
    """Whether each road can be reached from the zones and leads back to them. Every route's roads do."""
    graph = road_graph(network.tail, network.head, np.ones(len(network.tail)), network.node_count)
    part = connected_components(graph, connection="strong")[1]
    inside = part == part[network.origin[0]]
    return inside[network.tail] & inside[network.head]
