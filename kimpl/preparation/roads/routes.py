"""Each pair's candidate routes: the shortest few by distance, or shortest paths under growing penalties.

Both rest on one A* search whose estimate is the exact distance to the destination on the whole network,
so a search that must avoid a few roads looks at little more than the path it returns. That is why
SciPy's `yen`, which searches the whole network for each detour, is not used.
"""

import heapq
from typing import Any

import numpy as np
import pandas as pd
from numba import njit
from scipy.sparse.csgraph import dijkstra

from kimpl.city.graphs import road_graph
from kimpl.preparation.geometry import Floats, Indices
from kimpl.preparation.recipe import RoutesSection
from kimpl.preparation.roads.network import Roads

Graph = tuple[Indices, Indices, Indices]  # each node's first edge; each edge's tail; each edge's head


def road_routes(network: Roads, pairs: pd.DataFrame, section: RoutesSection) -> pd.DataFrame:
    """The instance's table `routes` for `pairs`, each pair's shortest route first."""
    number = pd.Index(network.nodes["node"])
    roads = network.roads.iloc[np.argsort(number.get_indexer(network.roads["from_node"]), kind="stable")]
    tail, head = (number.get_indexer(roads[end]) for end in ("from_node", "to_node"))
    graph = (np.searchsorted(tail, np.arange(len(number) + 1)), tail, head)
    length = (roads["length_km"].to_numpy() * 1e4).round()  # whole numbers, so that ties are exact
    backwards = road_graph(head, tail, length, len(number))
    names = roads["road"].to_numpy(dtype=object)
    node = dict(zip(network.zone_node.index, number.get_indexer(network.zone_node), strict=True))
    rows = []
    for destination, origins in pairs.groupby("destination")["origin"]:
        goal = node[destination]
        remaining = dijkstra(backwards, indices=goal)
        for origin in origins:
            if section.method == "shortest":
                paths = _shortest(graph, length, remaining, node[origin], goal, section.count)
            else:
                paths = _penalised(
                    graph, length, remaining, node[origin], goal, section.count, section.penalty
                )
            texts = dict.fromkeys(" ".join(names[path]) for path in paths)
            rows += [(origin, destination, str(route), text) for route, text in enumerate(texts)]
    return pd.DataFrame(rows, columns=["origin", "destination", "route", "roads"])


@njit(cache=True)
def _search(
    graph: Graph, length: Floats, remaining: Floats, start: int, goal: int, avoid: Indices
) -> Indices:
    """The edges of the shortest path that enters none of the nodes `avoid`; empty if there is none."""
    first, tail, head = graph
    reached = {start: (0.0, -1)}
    for node in avoid:
        reached[node] = (-1.0, -1)
    queue = [(remaining[start], 0.0, start)]
    while queue:
        _, behind, node = heapq.heappop(queue)
        if node == goal:
            edges = []
            while node != start:
                edges.append(reached[node][1])
                node = tail[edges[-1]]
            return np.array(edges[::-1], dtype=np.intp)
        if -behind > reached[node][0]:
            continue
        for edge in range(first[node], first[node + 1]):
            onward, distance = head[edge], length[edge] - behind
            if distance < (reached[onward][0] if onward in reached else np.inf):
                reached[onward] = (distance, edge)
                heapq.heappush(queue, (distance + remaining[onward], -distance, onward))
    return np.empty(0, dtype=np.intp)


@njit(cache=True)
def _shortest(graph: Graph, length: Floats, remaining: Floats, start: int, goal: int, count: int) -> Any:
    """Yen's algorithm, in which a detour is searched for only once its lower bound comes first.

    A queue entry is (length or bound, whether it is only a bound, the path, the step where it branches).
    """
    first, tail, head = graph
    paths = [_search(graph, length, remaining, start, goal, np.empty(0, dtype=np.intp))]
    found = [paths[0]][:0]
    queue = [(remaining[start], False, 0, 0)]
    while queue and len(found) < count:
        _, is_bound, number, branch = heapq.heappop(queue)
        path = paths[number]
        if is_bound:
            root = path[:branch]
            taken = np.array([p[branch] for p in found if len(p) > branch and (p[:branch] == root).all()])
            lengths = length[taken]
            length[taken] = np.inf
            detour = _search(graph, length, remaining, tail[path[branch]], goal, tail[root])
            length[taken] = lengths
            if len(detour):
                paths.append(np.concatenate((root, detour)))
                heapq.heappush(queue, (length[paths[-1]].sum(), False, len(paths) - 1, branch))
            continue
        found.append(path)
        so_far = length[path[:branch]].sum()
        for step in range(branch, len(path)):
            node, bound = tail[path[step]], np.inf
            for edge in range(first[node], first[node + 1]):
                if edge != path[step] and (step == 0 or head[edge] != tail[path[step - 1]]):
                    bound = min(bound, so_far + length[edge] + remaining[head[edge]])
            if bound < np.inf:
                heapq.heappush(queue, (bound, True, number, step))
            so_far += length[path[step]]
    return found


def _penalised(
    graph: Graph, length: Floats, remaining: Floats, start: int, goal: int, count: int, penalty: float
) -> list[Indices]:
    """`count` shortest paths in turn, each making its roads `penalty` times longer for those after it."""
    length, paths = length.copy(), []
    for _ in range(count):
        paths.append(_search(graph, length, remaining, start, goal, np.empty(0, dtype=np.intp)))
        length[paths[-1]] *= penalty
    return paths
