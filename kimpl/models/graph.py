"""The road network as matrices, and the part of it that a balanced fleet can use."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from kimpl.city.network import Network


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
    size = network.node_count
    graph = csr_array((np.ones(len(network.tail)), (network.tail, network.head)), shape=(size, size))
    part = connected_components(graph, connection="strong")[1]
    inside = part == part[network.origin[0]]
    return inside[network.tail] & inside[network.head]
