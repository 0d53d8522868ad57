"""The compiled loops over the links that can limit riders: what their prices charge, and how full they are.

A link that lines share has one price, in its first column. Any other has one for each level of its line.
"""

import numpy as np
from numba import njit

from kimpl.engine.search.scopes import Links

compiled = njit(cache=True, error_model="numpy", nogil=True)


@compiled
def charge(links: Links, price: np.ndarray, pairs: int, lines: int) -> tuple[np.ndarray, ...]:
    """The prices summed: by pair, by stop × level, by line × level, and the most that each pair can pay."""
    by_pair, most, levels = np.zeros(pairs), np.zeros(pairs), price.shape[1]
    by_stop, by_line = np.zeros((links.stop_count, levels)), np.zeros((lines, levels))
    for link, shared in enumerate(links.shared):
        riders, top = range(links.first_rider[link], links.first_rider[link + 1]), 0.0
        for k in range(levels):
            here = price[link, 0] if shared else price[link, k]
            if here != 0:
                top = max(top, here)
                for i in range(links.first_line[link], links.first_line[link + 1]):
                    by_line[links.lines[i], k] += here
                if not shared:
                    for i in riders:
                        by_stop[links.stops[i], k] += here
        if top:
            for i in riders:
                by_pair[links.pairs[i]] += top if shared else 0.0
                most[links.pairs[i]] += top
    return by_pair, by_stop, by_line, most


@compiled
def overloads(
    links: Links,
    price: np.ndarray,
    places: np.ndarray,
    alive: np.ndarray,
    belief: np.ndarray,
    by_pair: np.ndarray,
    by_stop: np.ndarray,
) -> tuple[np.ndarray, float]:
    """For each price, riders over places, less 1. Also the places that are priced or overloaded.

    `places`, `alive` and `belief` are by line × level. Riders are as from `tables.expected_riders`.
    """
    excess, priced, mean = np.zeros(price.shape), 0.0, np.zeros(len(places))
    for line in range(len(places)):
        for k in range(places.shape[1]):
            mean[line] += belief[line, k] * places[line, k]
    for link, shared in enumerate(links.shared):
        riders, line = (
            range(links.first_rider[link], links.first_rider[link + 1]),
            links.lines[links.first_line[link]],
        )
        for k in range(1 if shared else price.shape[1]):
            load = room = 0.0
            if shared:
                for i in riders:
                    load += by_pair[links.pairs[i]]
                for i in range(links.first_line[link], links.first_line[link + 1]):
                    room += mean[links.lines[i]]
            elif alive[line, k]:
                for i in riders:
                    load += by_stop[links.stops[i], k]
                room = places[line, k]
            else:
                load = room = places[line, k]
            excess[link, k] = load / room - 1
            if price[link, k] > 0 or load > room:
                priced += room if shared else belief[line, k] * room
    return excess, priced
