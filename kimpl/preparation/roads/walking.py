"""The walking layer: footways where the source has them, and every street but motorways, both ways."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from kimpl.city.graphs import road_graph
from kimpl.errors import InputError
from kimpl.preparation.geometry import Box, Floats, in_box, in_space, metres, nearest
from kimpl.preparation.report import Report
from kimpl.preparation.roads.graphs import main_component
from kimpl.preparation.roads.streets import Streets

STRAIGHT_WALK_M = 100  # points this close are on the same corner, wherever the map's nodes are


class Walking:
    """Distances on foot between any points."""

    def __init__(self, streets: Streets, box: Box, report: Report) -> None:
        inside, edges = in_box(streets.points, box), streets.edges
        edges = edges[edges["walk"] & inside[edges["tail"]] & inside[edges["head"]]]
        ends = edges[["tail", "head"]].to_numpy()
        tail, head = np.concatenate([ends, ends[:, ::-1]]).T
        connected = main_component(tail, head, len(inside))
        if not connected.any():
            raise InputError(
                f"{streets.source} has no streets to walk on near the zones. Give a map that has, as "
                "`file` under [walking]."
            )
        nodes, numbers = np.unique([tail[connected], head[connected]], return_inverse=True)
        length = np.tile(streets.lengths(edges), 2)[connected]
        self._graph = road_graph(numbers[0], numbers[1], length, len(nodes))
        self._points = streets.points[nodes]
        used = edges[connected[: len(edges)]]
        car_free = int((used["closed"] != "").sum())
        report.counts["walking_nodes"] = len(nodes)
        report.read(
            f"Walking: {len(nodes):,} nodes and {len(used):,} segments, "
            + (f"{car_free:,} of them footways or service roads." if car_free else "all of them streets.")
        )
        report.left_out("Walkable segments", len(edges) - len(used), "cut off from the rest")

    def walks(self, starts: Floats, ends: Floats, limit_m: float) -> pd.DataFrame:
        """`start, end, metres` for each walk within the limit, by row number.

        A walk goes straight to the nearest node, along the network, and straight on from the last node.
        """
        (first, lead_in), (last, lead_out) = nearest(starts, self._points), nearest(ends, self._points)
        close = KDTree(in_space(ends)).query_ball_point(in_space(starts), limit_m, return_sorted=True)
        start = np.repeat(np.arange(len(starts)), [len(rows) for rows in close])
        end = np.array([row for rows in close for row in rows], dtype=np.intp)
        along = [
            dijkstra(self._graph, indices=node, limit=limit_m)[last[rows]]
            for node, rows in zip(first, close, strict=True)
            if rows
        ]
        distance = lead_in[start] + np.concatenate([[], *along]) + lead_out[end]
        straight = metres(starts[start], ends[end])
        distance = np.where(straight <= STRAIGHT_WALK_M, straight, distance).round(1)
        return pd.DataFrame({"start": start, "end": end, "metres": distance})[distance <= limit_m]
