"""The drive network: major roads, strongly connected, with a node for each zone and no needless nodes."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from kimpl.city.graphs import road_graph
from kimpl.errors import InputError
from kimpl.preparation.demand.tally import amount
from kimpl.preparation.geometry import Box, Floats, Indices, Mask, in_box, nearest, no_streets
from kimpl.preparation.recipe import RoadsSection
from kimpl.preparation.report import Report, some
from kimpl.preparation.roads.graphs import main_component
from kimpl.preparation.roads.streets import Streets
from kimpl.preparation.roads.tags import DEFAULT_SPEED_KMH

MAJOR_ROAD_REACH_M = 750  # a zone further than this from a major road keeps the minor roads it needs
_PIECES = "Street segments"


@dataclass(frozen=True)
class Roads:
    """The instance's tables `nodes` and `roads`, and the node of each zone, by zone."""

    nodes: pd.DataFrame
    roads: pd.DataFrame
    zone_node: pd.Series


class _Road(NamedTuple):
    tail: int
    head: int
    length_m: float
    minutes: float
    capacity: float
    background: float


def build_roads(
    streets: Streets, zones: pd.DataFrame, box: Box, section: RoadsSection, report: Report
) -> Roads:
    """Turn raw streets into the roads between `zones`, which has `zone, name, lon, lat`."""
    edges = _drivable(streets, box, report)
    sites = zones[["lon", "lat"]].to_numpy()
    anywhere, distance = _snap(sites, streets, edges)
    _refuse_far_zones(zones, distance, streets.source, section.max_zone_distance_m)
    zone_node = anywhere
    if not streets.is_model:
        kept, zone_node = _prune(streets, edges, sites, anywhere, section.classes, report)
        edges = edges[kept]
    pieces = _measured(edges, section, report)
    roads = pd.DataFrame(sorted(contract(pieces, set(zone_node.tolist()))), columns=_Road._fields)
    if roads.empty:
        raise InputError(
            f"Every zone is nearest to the same point of {streets.source}, so no trip would use a road. "
            "Check that the zones and the street map cover the same area."
        )
    ids = streets.nodes["node"].to_numpy()
    nodes = streets.nodes.iloc[np.unique(roads["tail"])].round(6)
    report.counts.update(raw_nodes=len(streets.nodes), raw_roads=len(streets.edges))
    table = pd.DataFrame(
        {
            "road": np.arange(len(roads)).astype(str),
            "from_node": ids[roads["tail"]],
            "to_node": ids[roads["head"]],
            "length_km": (roads["length_m"] / 1000).round(4),
            "free_flow_min": roads["minutes"].round(4),
            "capacity": roads["capacity"].round(2),
            "background": roads["background"].round(9),
        }
    )
    report.result(
        f"{len(nodes):,} nodes and {len(table):,} one-way roads, from {len(pieces):,} segments once dead "
        "ends are removed and chains are joined."
    )
    return Roads(nodes, table, pd.Series(ids[zone_node], index=zones["zone"].to_numpy()))


def contract(pieces: list[_Road], protected: set[int]) -> list[_Road]:
    """Remove every unprotected node that only ends a road or passes it on.

    A joined road has the summed length and time of its pieces. Its capacity is their harmonic mean,
    weighted by time, so that the first vehicles delay it just as they would have delayed the pieces.
    Pieces whose background traffic differs stay apart.
    """
    roads = dict(enumerate(pieces))
    entering: dict[int, set[int]] = defaultdict(set)
    leaving: dict[int, set[int]] = defaultdict(set)
    for number, road in roads.items():
        leaving[road.tail].add(number)
        entering[road.head].add(number)
    fresh = len(pieces)
    waiting = sorted(leaving, reverse=True)
    while waiting:
        node = waiting.pop()
        ins, outs = ([roads[number] for number in sorted(side[node])] for side in (entering, leaving))
        neighbours = {road.tail for road in ins} | {road.head for road in outs}
        through = [(a, b) for a in ins for b in outs if a.tail != b.head]
        forks = len({a.tail for a, _ in through}) < len(through)
        differs = any(a.background != b.background for a, b in through)
        if node in protected or len(neighbours) > 2 or forks or differs:
            continue
        for number in entering.pop(node) | leaving.pop(node):
            road = roads.pop(number)
            leaving[road.tail].discard(number)
            entering[road.head].discard(number)
        for a, b in through:
            minutes = a.minutes + b.minutes
            capacity = minutes / (a.minutes / a.capacity + b.minutes / b.capacity)
            roads[fresh] = _Road(a.tail, b.head, a.length_m + b.length_m, minutes, capacity, a.background)
            leaving[a.tail].add(fresh)
            entering[b.head].add(fresh)
            fresh += 1
        waiting += sorted(neighbours)
    return list(roads.values())


def _drivable(streets: Streets, box: Box, report: Report) -> pd.DataFrame:
    """The largest set of streets near the zones in which a car can get from anywhere to anywhere."""
    edges, inside = streets.edges, in_box(streets.points, box)

    def keep(wanted: Mask | pd.Series, why: str) -> pd.DataFrame:
        report.left_out(_PIECES, int((~wanted).sum()), why)
        return edges[wanted]

    edges = keep(inside[edges["tail"]] & inside[edges["head"]], "beyond the margin around the zones")
    if edges.empty:
        raise no_streets(streets.source, box)
    for why in sorted(set(edges["closed"].unique()) - {""}):
        edges = keep(edges["closed"] != why, why)
    edges = keep(edges["tail"] != edges["head"], "ending where they start")
    connected = main_component(edges["tail"].to_numpy(), edges["head"].to_numpy(), len(inside))
    if connected.any() and connected.mean() < 0.75:
        report.caution(
            f"A car can both reach and leave only {connected.mean():.0%} of the map's road segments, and "
            "the rest were left out. Check that the map is whole, and its one-way streets."
        )
    edges = keep(connected, "which a car cannot both reach and leave")
    if edges.empty:
        raise InputError(
            f"{streets.source} has no roads on which a car can make a round trip. Give a drive network "
            "or a whole extract, not a walking or rail network."
        )
    return edges.assign(metres=streets.lengths(edges))


def _snap(sites: Floats, streets: Streets, edges: pd.DataFrame) -> tuple[Indices, Floats]:
    """The nearest node to each site, and its distance. Nobody is picked up on a motorway."""
    ordinary = edges[edges["pickup"]]
    nodes = np.unique((ordinary if len(ordinary) else edges)[["tail", "head"]])
    row, distance = nearest(sites, streets.points[nodes])
    return nodes[row], distance


def _refuse_far_zones(zones: pd.DataFrame, distance: Floats, source: str, limit: float) -> None:
    far = distance > limit
    if far.any():
        named = (
            f"{zone}{'' if name in ('', zone) else f' ({name})'} at {gap:,.0f} m"
            for zone, name, gap in zip(zones["zone"][far], zones["name"][far], distance[far], strict=True)
        )
        raise InputError(
            f"These zones are more than {limit:,.0f} m from any connected road of {source}: "
            f"{some(named, 20)}. Leave them out with `drop` or `keep` under [zones], give a street map "
            "that covers them, or raise `max_zone_distance_m` under [roads]."
        )


def _prune(
    streets: Streets,
    edges: pd.DataFrame,
    sites: Floats,
    anywhere: Indices,
    classes: tuple[str, ...],
    report: Report,
) -> tuple[Mask, Indices]:
    """Which edges stay, and each zone's node."""
    tail, head, size = edges["tail"].to_numpy(), edges["head"].to_numpy(), len(streets.nodes)
    major = edges["road_class"].isin(classes).to_numpy()
    kept = major.copy()
    kept[major] = main_component(tail[major], head[major], size)
    node, remote = anywhere, np.ones(len(sites), dtype=bool)
    if kept.any():
        node, distance = _snap(sites, streets, edges[kept])
        remote = (distance > MAJOR_ROAD_REACH_M) & (node != anywhere)
    if remote.mean() > 0.5:
        report.filled("Zones far from any major road", remote.sum(), "so many that no road was pruned")
        return np.ones(len(edges), dtype=bool), anywhere
    node = np.where(remote, anywhere, node)
    for first, second in ((tail, head), (head, tail)):
        kept |= _on_shortest_paths(first, second, edges["metres"].to_numpy(), size, node[remote], node)
    report.filled("Zones far from any major road", remote.sum(), "joined to the others by minor roads")
    report.left_out(_PIECES, int((~major & ~kept).sum()), "minor roads")
    report.left_out(_PIECES, int((major & ~kept).sum()), "major roads that only minor roads join to the rest")
    return kept, node


def _on_shortest_paths(
    tail: Indices, head: Indices, length: Floats, size: int, starts: Indices, ends: Indices
) -> Mask:
    """Which edges lie on a shortest path from one of `starts` to one of `ends`."""
    graph, used = road_graph(tail, head, length, size), np.zeros(len(tail), dtype=bool)
    for start in np.unique(starts):
        before = dijkstra(graph, indices=start, return_predecessors=True)[1]
        on_path = np.zeros(size, dtype=bool)
        for node in ends:
            while node != start and not on_path[node]:
                on_path[node], node = True, before[node]
        used |= on_path[head] & (before[head] == tail)
    return used


def _measured(edges: pd.DataFrame, section: RoadsSection, report: Report) -> list[_Road]:
    halve = section.halve_two_way_lanes
    stated = edges["lanes" if halve else "lanes_in_all"]
    no_lanes, no_speed = stated.isna(), edges["speed_kmh"].isna()
    lanes = stated.fillna(
        edges["two_way"].map(
            {False: section.default_lanes, True: max(section.default_lanes / (1 + halve), 1)}
        )
    )
    speed = edges["speed_kmh"].fillna(section.default_speed or edges["road_class"].map(DEFAULT_SPEED_KMH))
    for lacking, what, key in (
        (no_lanes, "lane count", "default_lanes"),
        (no_speed, "speed", "default_speed"),
    ):
        if lacking.mean() > 0.5 and key not in section.model_fields_set:
            report.caution(
                f"{lacking.mean():.0%} of the road segments state no {what}. Set `{key}` under [roads] to a "
                "local value."
            )
    halved = " (halved on a two-way street)" if halve else ""
    report.filled(
        f"{_PIECES} with no lane count", no_lanes.sum(), f"given {amount(section.default_lanes)}{halved}"
    )
    for (name, kmh), count in (
        edges.assign(speed=speed)[no_speed].value_counts(["road_class", "speed"]).items()
    ):
        report.filled(f"{_PIECES} of class {name} with no numeric speed", count, f"given {amount(kmh)} km/h")
    report.filled(
        f"{_PIECES} of under 1 m",
        ((edges["length_m"] < 1) | (edges["metres"] == 1)).sum(),
        "given 1 m, or the distance between their ends",
    )
    minutes = edges["metres"] * 0.06 / speed
    capacity = lanes * edges["lane_capacity"].fillna(section.lane_capacity)
    background = _background(edges["volume"] * section.volume_scale, capacity, section, report)
    columns = (edges["tail"], edges["head"], edges["metres"], minutes, capacity, background)
    return [_Road(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _background(volume: pd.Series, capacity: pd.Series, section: RoadsSection, report: Report) -> pd.Series:
    """Volume over capacity, so that a background level of 1 gives the volumes themselves."""
    if not section.volume:
        return pd.Series(1.0, index=volume.index)
    counted = volume.notna()
    if not counted.any():
        raise InputError(f"No road that is kept has a {section.volume!r}. Check `volume` under [roads].")
    mean = volume[counted].sum() / capacity[counted].sum()
    if not counted.all():
        report.caution(
            f"Road segments with no {section.volume}, given the others' {mean:.0%} of capacity: "
            f"{(~counted).sum():,} of {len(counted):,}."
        )
    if mean > 1.5:
        report.caution(
            f"The roads' volumes are {mean:.1f} times their capacity. If they are not hourly, give the "
            "hour's share as `volume_scale` under [roads]."
        )
    report.summarise("Traffic", f"{section.volume}, {mean:.0%} of capacity at background_level = 1")
    return (volume / capacity).fillna(mean)
