"""Time our search for five road routes beside SciPy's `yen`, on 300 of Manhattan's pairs.

    python benchmarks/road_routes.py

SciPy's graph cannot hold parallel roads, so both get only the shortest of each. Their routes must be as long.
"""

import numpy as np
from scipy.sparse.csgraph import yen
from yardstick import row, seconds

import kimpl
from kimpl.city.graphs import road_graph
from kimpl.preparation.recipe import RoutesSection
from kimpl.preparation.roads.network import Roads
from kimpl.preparation.roads.routes import road_routes


def main() -> None:
    city = kimpl.load_instance()
    network, pairs = city.network, city.demand.sample(300, random_state=0)
    roads = city.roads.sort_values("length_km").drop_duplicates(["from_node", "to_node"])
    streets = Roads(city.nodes, roads, city.zones.set_index("zone")["node"])
    ours, routes = seconds(road_routes, streets, pairs, RoutesSection(count=5))

    graph = road_graph(network.tail, network.head, network.length_km, network.node_count)
    ends = list(zip(network.origin[pairs.index], network.destination[pairs.index], strict=True))
    theirs, lengths = seconds(lambda: [yen(graph, start, goal, 5) for start, goal in ends])

    km = roads.set_index("road")["length_km"][routes["roads"].str.split().explode().dropna()].sum()
    np.testing.assert_allclose(km, np.concatenate(lengths).sum(), rtol=1e-5)
    row("Our search over SciPy's yen", ours / theirs, f"{ours:.2f} s and {theirs:.2f} s")


if __name__ == "__main__":
    main()
