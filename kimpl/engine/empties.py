"""Empty vehicles on the road graph: finding paths for them, and balancing every node exactly."""

from typing import NamedTuple

import numpy as np
from numba import njit

from kimpl.engine.layout import Graph

_ONE = np.uint64(1)  # positions in a heap stay unsigned, so that indexing needs no check for negatives


class Paths(NamedTuple):
    """Paths between zone nodes, and the empty vehicles an hour on each."""

    source: np.ndarray
    sink: np.ndarray
    flow: np.ndarray
    first_road: np.ndarray
    roads: np.ndarray  # from the sink back to the source


def no_paths() -> Paths:
    """An empty set of paths."""
    none = np.zeros(0, np.int32)
    return Paths(none, none, np.zeros(0), np.zeros(1, np.int32), np.zeros(0, np.uint32))


@njit(inline="always")
def _push(keys: np.ndarray, nodes: np.ndarray, size: int, key: float, node: int) -> int:
    """Add to a binary heap, which starts at position 1. It is quicker than Numba's `heapq`."""
    at = np.uint64(size + 1)
    while at > 1 and keys[at >> _ONE] > key:
        parent = at >> _ONE
        keys[at], nodes[at], at = keys[parent], nodes[parent], parent
    keys[at], nodes[at] = key, node
    return size + 1


@njit(inline="always")
def _pop(keys: np.ndarray, nodes: np.ndarray, size: int) -> tuple[float, int, int]:
    """Take the least key from the heap. Gives it, its node and the new size."""
    least, node, at = keys[1], nodes[1], _ONE
    while at + at < size:
        child = at + at + np.uint64(keys[at + at + _ONE] < keys[at + at])
        if keys[size] <= keys[child]:
            break
        keys[at], nodes[at], at = keys[child], nodes[child], child
    keys[at], nodes[at] = keys[size], nodes[size]
    return least, node, size - 1


@njit(cache=True, nogil=True)
def shortest_paths(
    graph: Graph, cost: np.ndarray, potential: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From all zones at once, each starting at its potential. Gives each node's label and last road.

    Every node is scanned in `order`, and again whenever its label falls. `order` becomes that of their last
    scans, in which the next search, at much the same costs, need scan few of them twice.
    """
    count = len(order)
    label, last_road = np.full(count, np.inf), np.full(count, -1, np.int32)
    for zone in graph.zone_nodes:
        label[zone] = potential[zone]
    queue, waiting = np.empty(4 * count + 1, np.uint32), np.ones(count, np.uint8)
    scanned, end = 0, count
    for k in range(count):
        queue[k] = order[k]
    while scanned < end:
        at = queue[scanned]
        scanned, waiting[at], value = scanned + 1, 0, label[at]
        for i in range(graph.first_out[at], graph.first_out[at + 1]):
            e = graph.roads_out[i]
            to, reached = graph.head[e], value + max(cost[e], 0.0)
            if reached < label[to]:
                label[to], last_road[to], queue[end] = reached, e, to
                end, waiting[to] = end + 1 - waiting[to], 1
        if scanned == end or end > 3 * count:  # keep only each node's last place in the queue
            kept, place = np.zeros(count, np.bool_), count
            for node in queue[end - 1 :: -1]:
                if not kept[node]:
                    place, kept[node] = place - 1, True
                    order[place] = node
            scanned, end = count - (end - scanned), count
            for k in range(count):
                queue[k] = order[k]
    return label, last_road


@njit(cache=True, nogil=True)
def renew_paths(graph: Graph, paths: Paths, last_road: np.ndarray) -> Paths:
    """Drop unused paths, and add the shortest path into each zone that another zone can supply at a gain."""
    most = len(paths.flow) + len(graph.zone_nodes)
    source, sink, flow = np.empty(most, np.int32), np.empty(most, np.int32), np.zeros(most)
    first_road = np.zeros(most + 1, np.int32)
    room = len(paths.roads)
    for at in graph.zone_nodes:
        while last_road[at] >= 0:
            at, room = graph.tail[last_road[at]], room + 1
    roads = np.empty(room, np.uint32)
    known = last_road < 0
    count = stored = 0
    for k in range(len(paths.flow)):
        if paths.flow[k] > 0:
            in_tree = last_road[paths.source[k]] < 0
            for i in range(paths.first_road[k], paths.first_road[k + 1]):
                roads[stored] = e = paths.roads[i]
                in_tree &= last_road[graph.head[e]] == e
                stored += 1
            known[paths.sink[k]] |= in_tree
            source[count], sink[count], flow[count] = paths.source[k], paths.sink[k], paths.flow[k]
            count += 1
            first_road[count] = stored
    for zone in graph.zone_nodes:
        if not known[zone]:
            at = zone
            while last_road[at] >= 0:
                roads[stored] = last_road[at]
                at, stored = graph.tail[last_road[at]], stored + 1
            source[count], sink[count] = at, zone
            count += 1
            first_road[count] = stored
    return Paths(source[:count], sink[:count], flow[:count], first_road[: count + 1], roads[:stored])


@njit(cache=True, nogil=True)
def decompose(graph: Graph, empty: np.ndarray, dust: float) -> Paths:
    """Paths that add up to a flow by road, less its cycles and whatever is smaller than `dust`."""
    left = empty.copy()
    need = np.zeros(len(graph.first_in) - 1)
    for e in range(len(left)):
        need[graph.head[e]] += left[e]
        need[graph.tail[e]] -= left[e]
    is_zone = np.zeros(len(need), np.bool_)
    is_zone[graph.zone_nodes] = True
    source, sink, flow, first_road, roads = [0], [0], [0.0], [0, 0], [0]
    roads.pop()
    seen, walk = np.zeros(len(need), np.int64), 0
    for zone in graph.zone_nodes:
        while need[zone] > dust:
            at, amount, start = zone, need[zone], len(roads)
            walk += 1
            while seen[at] != walk and not (is_zone[at] and need[at] < -dust):
                seen[at], widest = walk, graph.roads_in[graph.first_in[at]]
                for e in graph.roads_in[graph.first_in[at] : graph.first_in[at + 1]]:
                    if left[e] > left[widest]:
                        widest = e
                roads.append(widest)
                at, amount = graph.tail[widest], min(amount, left[widest])
                if amount <= dust:
                    break
            if amount <= dust or seen[at] == walk:
                roads = roads[:start]
                break
            amount = min(amount, -need[at])
            for i in range(start, len(roads)):
                left[roads[i]] -= amount
            need[zone] -= amount
            need[at] += amount
            source.append(at)
            sink.append(zone)
            flow.append(amount)
            first_road.append(len(roads))
    return Paths(
        np.array(source[1:], np.int32),
        np.array(sink[1:], np.int32),
        np.array(flow[1:]),
        np.array(first_road[1:], np.int32),
        np.array(roads, np.uint32),
    )


@njit(cache=True, nogil=True)
def close_imbalance(graph: Graph, empty: np.ndarray, surplus: np.ndarray, cost: np.ndarray) -> None:
    """Change `empty` until no node has a `surplus` of vehicles, by successive shortest paths.

    `cost` is each road's reduced cost. Taking empty vehicles off a road is free: at an optimum, the
    reduced cost of a road that they use is zero. Each search starts from every node with a surplus,
    and serves each node that is short from the nearest of them. That one may run short itself, and is
    served by the next search. So each search leaves only some of its sources to be served.
    """
    label = np.empty(len(surplus))
    step = np.empty(len(surplus), np.int64)  # road e forwards, or ~e backwards
    root = np.empty(len(surplus), np.int64)
    room = 1 + len(graph.zone_nodes) + 2 * len(cost)
    keys, nodes = np.empty(room), np.empty(room, np.uint32)
    served = True
    while served:
        served, size, sinks = False, 0, 0
        label[:] = np.inf
        for zone in graph.zone_nodes:
            sinks += surplus[zone] < 0
            if surplus[zone] > 0:
                label[zone], root[zone] = 0.0, zone
                size = _push(keys, nodes, size, 0.0, zone)
        while size and sinks:  # with only one of them, what is left is the round-off in the sum of surpluses
            value, at, size = _pop(keys, nodes, size)
            if value > label[at]:
                continue
            if surplus[at] < 0:
                _serve(graph, empty, surplus, step, root[at], at)
                sinks, served = sinks - 1, True
            for i in range(graph.first_out[at], graph.first_out[at + 1]):
                e = graph.roads_out[i]
                to, reached = graph.head[e], value + max(cost[e], 0.0) + 1e-9
                if reached < label[to]:
                    label[to], step[to], root[to] = reached, e, root[at]
                    size = _push(keys, nodes, size, reached, to)
            for i in range(graph.first_in[at], graph.first_in[at + 1]):
                e = graph.roads_in[i]
                to, reached = graph.tail[e], value + 1e-9
                if empty[e] > 0 and reached < label[to]:
                    label[to], step[to], root[to] = reached, ~np.int64(e), root[at]
                    size = _push(keys, nodes, size, reached, to)


@njit(cache=True, nogil=True)
def _serve(
    graph: Graph, empty: np.ndarray, surplus: np.ndarray, step: np.ndarray, source: int, sink: int
) -> None:
    """Send as many vehicles as the sink needs and the backward steps allow."""
    amount, at = -surplus[sink], sink
    while at != source:
        if step[at] < 0:
            amount = min(amount, empty[~step[at]])
        at = graph.tail[step[at]] if step[at] >= 0 else graph.head[~step[at]]
    at = sink
    while at != source:
        road = step[at] if step[at] >= 0 else ~step[at]
        empty[road] += amount if step[at] >= 0 else -amount
        at = graph.tail[road] if step[at] >= 0 else graph.head[road]
    surplus[source] -= amount
    surplus[sink] += amount
