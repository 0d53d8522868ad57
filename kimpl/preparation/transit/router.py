"""The built-in transit router: each pair's quickest path in walking, expected waiting and riding.

It is Dijkstra's algorithm on a graph with two copies of the stations for each boarding, one for riders
about to board and one for riders who have just got off. So a path boards at least once and at most
as often as the graph has layers.
"""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from kimpl.city.graphs import road_graph
from kimpl.preparation.geometry import Indices, metres
from kimpl.preparation.recipe import TransitSection, WalkingSection
from kimpl.preparation.report import Report
from kimpl.preparation.roads.walking import Walking
from kimpl.preparation.transit.rides import Path, Rides

_TIE_MIN = 1e-6  # added to each boarding, so that of two equal paths the one with fewer wins


def changes(
    stations: pd.DataFrame, stated: pd.DataFrame, walking: Walking, section: WalkingSection, report: Report
) -> pd.DataFrame:
    """`start, end, metres, minutes` for each way to change vehicles, by row of `stations`.

    The feed's `stated` rules come first. Where it has none, riders change within a station at once, and
    walk between stations that are close.
    """
    points, number = stations[["lon", "lat"]].to_numpy(), pd.Index(stations["station"])
    walks = walking.walks(points, points, section.max_transfer_m)
    rules = pd.DataFrame(
        {
            "start": number.get_indexer(stated["from_station"]),
            "end": number.get_indexer(stated["to_station"]),
            "minutes": stated["minutes"].to_numpy(dtype=float),
        }
    ).query("start >= 0 and end >= 0")
    table = walks.merge(rules, on=["start", "end"], how="outer", indicator=True)
    straight = pd.Series(metres(points[table["start"]], points[table["end"]]))
    table["metres"] = table["metres"].fillna(straight)
    between = table["start"] != table["end"]
    untimed = table["minutes"].isna()
    report.filled(
        "Changes between stations with no time in a feed", (between & untimed).sum(), "timed as walks"
    )
    report.filled("Stations with no time to change in a feed", (~between & untimed).sum(), "given 0 minutes")
    table["minutes"] = table["minutes"].fillna(table["metres"] * 0.06 / section.speed)
    return table.loc[np.isfinite(table["minutes"]), ["start", "end", "metres", "minutes"]]


def reference_paths(
    pairs: pd.DataFrame,
    zones: pd.Index,
    access: pd.DataFrame,
    rides: Rides,
    transfers: pd.DataFrame,
    *,
    stations: int,
    section: TransitSection,
) -> list[Path]:
    """The path of each pair that has one.

    `access` has `start, end, metres, minutes` for the walks between a row of `zones` and a station.
    """
    table, max_boardings, penalty = (
        rides.table,
        section.max_boardings,
        section.transfer_penalty_min + _TIE_MIN,
    )
    board, alight = table["board"].to_numpy(), table["alight"].to_numpy()
    cost = (table["wait_min"] + table["ride_min"]).to_numpy().round(6) + penalty
    order = np.lexsort((cost, alight, board))
    best_keys, first = np.unique((board * stations + alight)[order], return_index=True)
    best = order[first]
    layer = (
        2 * stations * np.arange(max_boardings)
    )  # about to board: layer + s; got off: layer + stations + s
    sources = 2 * stations * max_boardings
    edges = [
        (sources + access["start"], access["end"], access["minutes"]),
        *((at + board[best], at + stations + alight[best], cost[best]) for at in layer),
        *(
            (at - stations + transfers["start"], at + transfers["end"], transfers["minutes"])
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
            (layer[:, None] + stations + walks["end"].to_numpy()).ravel(),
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
                on, off = _calls(before, nodes[option], stations, sources)
                if any(station in on[: at + 1] for at, station in enumerate(off)):
                    continue  # riding out and back again only dodges the rule that a path must board
                used = best[np.searchsorted(best_keys, np.array(on) * stations + off)]
                walked = access_m[number[origin], on[0]] + access_m[number[destination], off[-1]]
                walked += sum(transfer_m[change] for change in zip(off, on[1:], strict=False))
                minutes = total[option] - wait[used].sum() - penalty * len(used)
                paths.append(Path(origin, destination, tuple(used.tolist()), minutes, walked))
                break
    return paths


def _calls(before: Indices, node: int, stations: int, sources: int) -> tuple[list[int], list[int]]:
    """The stations where the path to `node` boards, and those where it gets off."""
    visited = []
    while node < sources:
        visited.append(int(node % stations))
        node = before[node]
    return visited[::-2], visited[-2::-2]
