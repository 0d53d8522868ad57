from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from kimpl.preparation.recipe import RoutesSection
from kimpl.preparation.roads.network import Roads
from kimpl.preparation.roads.routes import road_routes


def routes_of(edges, **options):
    """Routes as lists of edge numbers, between every two nodes and from node 0 to its twin zone."""
    roads = pd.DataFrame(edges, columns=["from_node", "to_node", "length_km"])
    nodes = sorted(set(roads["from_node"]))
    zone_node = pd.Series([*nodes, 0], index=[*nodes, -1])
    network = Roads(pd.DataFrame({"node": nodes}), roads.assign(road=roads.index.astype(str)), zone_node)
    pairs = pd.DataFrame([*permutations(nodes, 2), (0, -1)], columns=["origin", "destination"])
    table = road_routes(network, pairs, RoutesSection(**options))
    return {
        pair: [[int(road) for road in route.split()] for route in routes]
        for pair, routes in table.groupby(["origin", "destination"])["roads"]
    }


@pytest.mark.parametrize("count", [1, 5, 20])
@pytest.mark.parametrize("seed", range(8))
def test_the_shortest_routes_are_those_that_enumeration_finds(seed, count):
    random = np.random.default_rng(seed)
    ends = [(node, (node + 1) % 8) for node in range(8)] + [
        random.choice(8, 2, replace=False) for _ in range(16)
    ]
    edges = [(int(u), int(v), int(random.integers(1, 5))) for u, v in ends]  # with ties and parallel roads
    graph = nx.MultiDiGraph((u, v, number, {}) for number, (u, v, _) in enumerate(edges))
    found = routes_of(edges, count=count)
    assert found.pop((0, -1)) == [[]]

    def length(route):
        return sum(edges[road][2] for road in route)

    for pair, routes in found.items():
        every = [[road for _, _, road in path] for path in nx.all_simple_edge_paths(graph, *pair)]
        assert list(map(length, routes)) == sorted(map(length, every))[:count]
        assert all(route in every for route in routes)


def test_penalty_routes_move_on_as_used_roads_lengthen_and_never_repeat():
    edges = [(0, 1, 1.0), (0, 1, 1.3), (0, 1, 1.7), (0, 1, 1.8), (1, 0, 1.0)]
    # The runs take road 0 at 1.0 and 1.2, road 1 at 1.3, road 0 at 1.44 and road 1 at 1.56.
    assert routes_of(edges, method="penalty") == {(0, 1): [[0], [1]], (1, 0): [[4]], (0, -1): [[]]}
    assert routes_of(edges, method="penalty", count=6)[0, 1] == [[0], [1], [2]]
    assert routes_of(edges, method="penalty", penalty=2)[0, 1] == [[0], [1], [2], [3]]
