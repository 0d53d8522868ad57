"""Seeded grid cities of any size, for tests, benchmarks and trying a model on something small."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from kimpl.city.instance import Instance
from kimpl.city.instance_checks import COLUMNS
from kimpl.errors import InputError

_BOARDING_MIN = 6.0  # what the path search charges for a boarding
_WALK_KMH, _TRAIN_KMH, _ROAD_KMH = 4.8, 30.0, 40.0


def grid_city(
    seed: int = 0,
    *,
    size: int = 3,
    zones: int = 4,
    lines: int = 2,
    stops: int | None = None,
    routes: int = 2,
    trips: float = 200.0,
    block_km: float = 1.0,
) -> Instance:
    """A `size` × `size` street grid, with `trips` an hour on average between each two of its zones.

    Each zone has a station, and each line joins `stops` of them. A pair has up to `routes` road routes,
    and the quickest transit path with at most three boardings. A pair with none is left out.
    """
    if not 2 <= zones <= size * size or lines < 1 or routes < 1:
        raise InputError(f"A grid of size {size} needs 2 to {size * size} zones, a line and a route.")
    rng = np.random.default_rng(seed)
    grid = np.arange(size * size).reshape(size, size)
    km = np.column_stack(np.divmod(grid.ravel(), size)) * block_km
    lon, lat = km[:, 0] / 111.2, km[:, 1] / 111.2
    a, b = np.r_[grid[:, :-1].ravel(), grid[:-1].ravel()], np.r_[grid[:, 1:].ravel(), grid[1:].ravel()]
    tail, head = np.r_[a, b], np.r_[b, a]
    length = np.round(block_km * rng.uniform(0.8, 1.4, len(tail)), 4)
    node = rng.choice(size * size, zones, replace=False)
    apart = np.abs(km[node, None] - km[node]).sum(axis=2)
    calls = _lay_lines(rng, km[node], lines, stops or int(np.sqrt(zones)) + 1)
    journeys = _journeys(calls, apart)

    o, d = np.array(list(journeys)).T
    weight = rng.lognormal(0, 0.5, (2, zones))
    demand = weight[0, o] * weight[1, d] * rng.uniform(0.5, 1.5, len(o)) / (1 + apart[o, d]) ** 1.5
    minutes = [ride + rng.uniform(0.2, 0.7) * 60 / _WALK_KMH for ride, _ in journeys.values()]
    links = [(k, *hop) for k, line in enumerate(calls) for way in (line, line[::-1]) for hop in pairwise(way)]
    capacity = 700.0 * rng.integers(1, 4, len(tail))
    names = [f"Zone {zone}" for zone in range(zones)]
    rows = {
        "nodes": zip(grid.ravel(), lon, lat, strict=True),
        "roads": zip(range(len(tail)), tail, head, length, length / _ROAD_KMH * 60, capacity, strict=True),
        "zones": zip(range(zones), names, node, strict=True),
        "demand": zip(o, d, demand * trips / demand.mean(), minutes, strict=True),
        "routes": _road_routes(rng, tail, head, length, node, list(journeys), routes),
        "stations": zip(range(zones), names, lon[node], lat[node], strict=True),
        "lines": [(line, 6.0) for line in range(lines)],
        "links": links,
        "legs": [(*pair, *leg) for pair, (_, legs) in journeys.items() for leg in legs],
    }
    return Instance(
        name=f"Grid city {seed}",
        description="A generated city. Nothing in it is real.",
        tables={name: pd.DataFrame(list(rows[name]), columns=COLUMNS[name]) for name in COLUMNS},
    )


def _lay_lines(rng: np.random.Generator, km: np.ndarray, count: int, length: int) -> list[list[int]]:
    """Each line joins the stations nearest a straight corridor through one that has least service."""
    served, stops = np.zeros(len(km)), []
    for _ in range(count):
        through = np.argmin(served + rng.uniform(0, 0.5, len(km)))
        angle = rng.uniform(0, np.pi)
        along, across = (
            np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ (km - km[through]).T
        )
        near = np.argsort(np.abs(across))[:length]
        served[near] += 1
        stops.append(near[np.argsort(along[near])].tolist())
    return stops


def _journeys(stops: list[list[int]], apart: np.ndarray) -> dict[tuple[int, int], tuple[float, list[tuple]]]:
    """For each pair that transit joins: its minutes on board, and its legs."""
    one_ride = np.full(apart.shape, np.inf)
    hops: dict[tuple[int, int], list[tuple]] = {}
    for k, line in enumerate(stops):
        for way in (line, line[::-1]):
            for i, j in zip(*np.triu_indices(len(way), 1), strict=True):
                legs = [(k, *hop) for hop in pairwise(way[i : j + 1])]
                minutes = _BOARDING_MIN + sum(apart[x, y] for _, x, y in legs) / _TRAIN_KMH * 60
                if minutes < one_ride[way[i], way[j]]:
                    one_ride[way[i], way[j]], hops[way[i], way[j]] = minutes, legs
    best, before = dijkstra(np.where(np.isfinite(one_ride), one_ride, 0), return_predecessors=True)
    journeys = {}
    for o, d in np.argwhere(before >= 0).tolist():
        rides = list(pairwise(_walk_back(before[o], d)))
        if len(rides) <= 3:
            journeys[o, d] = (
                best[o, d] - _BOARDING_MIN * len(rides),
                [x for ride in rides for x in hops[ride]],
            )
    return journeys


def _road_routes(
    rng: np.random.Generator,
    tail: np.ndarray,
    head: np.ndarray,
    length: np.ndarray,
    node: np.ndarray,
    pairs: list[tuple[int, int]],
    count: int,
) -> list[tuple]:
    """The shortest route, then the shortest under randomly stretched lengths, without repeats."""
    road = {ends: str(k) for k, ends in enumerate(zip(tail.tolist(), head.tolist(), strict=True))}
    found: dict[tuple[int, int], dict[str, None]] = {pair: {} for pair in pairs}
    for attempt in range(count):
        stretched = length * (rng.uniform(0.7, 1.4, len(length)) if attempt else 1)
        before = dijkstra(csr_array((stretched, (tail, head))), indices=node, return_predecessors=True)[
            1
        ].tolist()
        for o, d in pairs:
            found[o, d][" ".join(road[ends] for ends in pairwise(_walk_back(before[o], int(node[d]))))] = None
    return [(*pair, k, roads) for pair in pairs for k, roads in enumerate(found[pair])]


def _walk_back(before: list[int], end: int) -> list[int]:
    path = [end]
    while before[path[-1]] >= 0:
        path.append(int(before[path[-1]]))
    return path[::-1]
