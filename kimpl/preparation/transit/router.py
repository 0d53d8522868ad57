"""The built-in transit router: each pair's quickest path in walking, expected waiting and riding.

It is Dijkstra's algorithm on a graph with two copies of the platforms for each boarding, one for riders
about to board and one for riders who have just got off. So a path boards at least once and at most
as often as the graph has layers.
"""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from kimpl.city.graphs import road_graph
from kimpl.preparation.geometry import Indices
from kimpl.preparation.recipe import TransitSection
from kimpl.preparation.transit.rides import Path, Rides

_TIE_MIN = 1e-6  # added to each boarding, so that of two equal paths the one with fewer wins


def reference_paths(
    pairs: pd.DataFrame,
    zones: pd.Index,
    access: pd.DataFrame,
    rides: Rides,
    transfers: pd.DataFrame,
    section: TransitSection,
) -> list[Path]:
    """The path of each pair that has one.

    `access` has `start, end, metres, minutes` for the walks between a row of `zones` and a station.
    """
    table, places, max_boardings = rides.table, len(rides.platforms), section.max_boardings
    penalty = section.transfer_penalty_min + _TIE_MIN
    board, alight = table["on"].to_numpy(), table["off"].to_numpy()
    station_of = rides.platforms["station"].tolist()
    access = access.rename(columns={"end": "station"}).merge(rides.platforms.rename_axis("end").reset_index())
    cost = (table["wait_min"] + table["ride_min"]).to_numpy().round(6) + penalty
    order = np.lexsort((cost, alight, board))
    best_keys, first = np.unique((board * places + alight)[order], return_index=True)
    best = order[first]
    layer = 2 * places * np.arange(max_boardings)  # about to board: layer + p; got off: layer + places + p
    sources = 2 * places * max_boardings
    edges = [
        (sources + access["start"], access["end"], access["minutes"]),
        *((at + board[best], at + places + alight[best], cost[best]) for at in layer),
        *(
            (at - places + transfers["start"], at + transfers["end"], transfers["minutes"])
            for at in layer[1:]
        ),
    ]
    tail, head, weight = (np.concatenate(column) for column in zip(*edges, strict=True))
    graph = road_graph(tail, head, weight, sources + len(zones))
    wait = table["wait_min"].to_numpy()
    access_m, transfer_m = (
        walks.set_index(["start", "end"])["metres"].to_dict() for walks in (access, transfers)
    )
    exits = {
        zone: (
            (layer[:, None] + places + walks["end"].to_numpy()).ravel(),
            np.tile(walks["minutes"], len(layer)),
        )
        for zone, walks in access.groupby("start")
    }
    number = {zone: at for at, zone in enumerate(zones)}
    paths = []
    for origin, destinations in pairs.groupby("origin")["destination"]:
        time, before = dijkstra(graph, indices=sources + number[origin], return_predecessors=True)
        for destination in destinations:
            if number[destination] not in exits:
                continue
            nodes, walk = exits[number[destination]]
            total = time[nodes] + walk
            for option in np.argsort(total, kind="stable")[: np.isfinite(total).sum()]:
                on, off = _calls(before, nodes[option], places, sources)
                boarded = [station_of[place] for place in on]
                if any(station_of[place] in boarded[: at + 1] for at, place in enumerate(off)):
                    continue  # riding out and back again only dodges the rule that a path must board
                used = best[np.searchsorted(best_keys, np.array(on) * places + off)]
                walked = access_m[number[origin], on[0]] + access_m[number[destination], off[-1]]
                walked += sum(transfer_m[change] for change in zip(off, on[1:], strict=False))
                minutes = total[option] - wait[used].sum() - penalty * len(used)
                paths.append(Path(origin, destination, tuple(used.tolist()), minutes, walked))
                break
    return paths


def _calls(before: Indices, node: int, places: int, sources: int) -> tuple[list[int], list[int]]:
    """The platforms where the path to `node` boards, and those where it gets off."""
    visited = []
    while node < sources:
        visited.append(int(node % places))
        node = before[node]
    return visited[::-2], visited[-2::-2]
