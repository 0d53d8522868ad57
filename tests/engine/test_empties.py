import networkx as nx
import numpy as np
import pandas as pd
import pytest

import kimpl
from kimpl.engine import empties
from kimpl.engine.bounds import feasible_potentials
from kimpl.engine.layout import layout
from kimpl.synthetic import grid_city


@pytest.fixture(scope="module")
def city():
    """With a parallel road, a loop, a road of no length, and a node that no zone reaches."""
    city = grid_city(0, size=4, zones=6)
    roads, first = city.roads, city.roads.iloc[[0]]
    extra = [
        first.assign(road="twin", length_km=0.0, free_flow_min=0.0),
        first.assign(road="loop", to_node=first["from_node"]),
        first.assign(road="spur", from_node="island"),
    ]
    nodes = pd.concat([city.nodes, city.nodes.iloc[[0]].assign(node="island")])
    return city.replace(roads=pd.concat([roads, *extra]), nodes=nodes)


@pytest.mark.parametrize("seed", range(5))
def test_both_shortest_path_codes_agree_with_networkx(city, seed):
    network, rng = city.network, np.random.default_rng(seed)
    graph, potential = layout(network)[1], rng.normal(0, 3, network.node_count)
    streets = nx.MultiDiGraph()
    streets.add_weighted_edges_from(zip(network.tail, network.head, network.length_km, strict=True))
    expected = np.full(network.node_count, np.inf)
    for zone in graph.zone_nodes:
        for node, km in nx.single_source_dijkstra_path_length(streets, zone).items():
            expected[node] = min(expected[node], potential[zone] + km)
    found, reached = feasible_potentials(network, network.length_km, potential), expected < np.inf
    assert found[reached] == pytest.approx(expected[reached] - expected.min(), abs=1e-10)
    order = rng.permutation(network.node_count).astype(np.uint32)
    assert empties.shortest_paths(graph, network.length_km, potential, order)[0] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_closing_an_imbalance_and_decomposing_the_flow(city, seed):
    network, rng = city.network, np.random.default_rng(seed)
    graph, surplus, empty = layout(network)[1], np.zeros(network.node_count), np.zeros(len(network.tail))
    surplus[graph.zone_nodes] = rng.normal(0, 100, len(graph.zone_nodes))
    surplus[graph.zone_nodes] -= surplus.sum() / len(graph.zone_nodes)
    empties.close_imbalance(graph, empty, surplus.copy(), np.array(network.length_km))
    sent = np.bincount(network.tail, empty, len(surplus)) - np.bincount(network.head, empty, len(surplus))
    assert (empty >= 0).all()
    assert sent == pytest.approx(surplus, abs=1e-10)
    paths = empties.decompose(graph, empty, 1e-10)
    assert np.bincount(paths.source, paths.flow, len(surplus)) == pytest.approx(
        surplus * (surplus > 0), abs=1e-8
    )
    assert (
        np.bincount(paths.roads, np.repeat(paths.flow, np.diff(paths.first_road)), len(empty)) <= empty + 1e-8
    ).all()


def test_such_a_graph_is_solved_and_verified(city):
    result = kimpl.solve(city)
    assert result.converged
    assert kimpl.verify(result, city).passed


@pytest.mark.parametrize("seed", range(5))
def test_shortest_paths_from_any_order_as_the_costs_change(seed):
    """Costs over six powers of ten make nodes be scanned many times, so that the queue fills."""
    network, rng = grid_city(seed, size=20, zones=3).network, np.random.default_rng(seed)
    graph, order = layout(network)[1], rng.permutation(network.node_count).astype(np.uint32)
    for _ in range(4):
        cost, potential = 10 ** rng.uniform(-3, 3, len(network.tail)), np.zeros(network.node_count)
        cost[rng.random(len(cost)) < 0.1] = 0
        label, last_road = empties.shortest_paths(graph, cost, potential, order)
        streets = nx.MultiDiGraph()
        streets.add_weighted_edges_from(zip(network.tail, network.head, cost, strict=True))
        expected = nx.multi_source_dijkstra_path_length(streets, set(graph.zone_nodes.tolist()))
        assert dict(enumerate(label)) == pytest.approx(expected)
        tree = last_road[last_road >= 0]
        assert np.array_equal(label[network.head[tree]], label[network.tail[tree]] + cost[tree])
        assert nx.is_directed_acyclic_graph(
            nx.DiGraph(zip(network.tail[tree], network.head[tree], strict=True))
        )
        assert sorted(order) == list(range(network.node_count))
