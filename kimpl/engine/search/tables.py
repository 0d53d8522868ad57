"""The compiled loops over each group's table, which has an entry for each combination of its live levels.

An entry holds what the group's pairs are worth at those levels, less the group's messages to its variables.
Levels of a group's first variable change fastest.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from kimpl.engine.search.scopes import Groups

TARGET, DENIED, CARRIED = range(3)
_REACH = 12.0  # an entry this many temperatures under the best has no weight

compiled = njit(cache=True, error_model="numpy", nogil=True)
inlined = njit(inline="always", error_model="numpy")


class Live(NamedTuple):
    """A box of choices. Columns beyond a variable's `choices` mean nothing."""

    choices: np.ndarray  # by variable: its number of live levels
    level: np.ndarray  # variable × live level: its column in messages and prices
    wait: np.ndarray  # use × level, in dollars: for riders who are worth having
    longest_wait: np.ndarray  # the same, for those who are not
    first_entry: np.ndarray  # by group
    messaged: np.ndarray  # by group: whether two or more of its variables have a choice


class Riders(NamedTuple):
    """What a pair is worth, given its wait w and the price π of its places.

    TARGET: n (ln(1 + exp(θ (w + π − edge))) / θ − w − π), which is minus a soft minimum of the modes' costs.
    CARRIED: (value − π) n σ(edge − w). DENIED: the larger of that and 0.
    """

    kind: int
    factor: float  # θ, or the value of a rider
    trips: np.ndarray
    edge: np.ndarray
    price: np.ndarray  # by pair
    stop_price: np.ndarray  # stop × level: more, at that level
    blur: float  # dollars a trip over which a kink is rounded off: 0 in a proof


@inlined
def _ramp(margin: float, blur: float) -> tuple[float, float]:
    """max(margin, 0) and its slope."""
    if abs(margin) >= blur:
        return (margin, 1.0) if margin > 0 else (0.0, 0.0)
    share = 0.5 + 0.5 * margin / blur
    return blur * share * share, share


@inlined
def _pair(
    kind: int, factor: float, blur: float, edge: float, wait: float, longest: float, price: float
) -> tuple[float, float]:
    """The worth of one trip, and the share that rides."""
    if kind == TARGET:
        margin = wait + price - edge
        if factor * abs(margin) < 40:
            odds = math.exp(factor * margin)
            return math.log1p(odds) / factor - wait - price, 1 / (1 + odds)
        saving, leaves = _ramp(margin, blur if factor == np.inf else 0.0)
        return saving - wait - price, 1 - leaves
    worth, boards = (factor - price, 1.0) if kind == CARRIED else _ramp(factor - price, blur)
    share = 1 / (1 + math.exp((wait if worth >= 0 else longest) - edge))
    return worth * share, boards * share


@inlined
def _spread(
    values: np.ndarray, size: int, by_level: np.ndarray, row: int, live: np.ndarray, v: int, count: int
) -> None:
    """Add a variable to the first `size` values: a copy of them for each of its levels."""
    for k in range(count - 1, -1, -1):
        more = by_level[row, live[v, k]]
        for i in range(size):
            values[k * size + i] = values[i] + more


@compiled
def fill(groups: Groups, live: Live, riders: Riders, message: np.ndarray, table: np.ndarray) -> None:
    """Compute every table. A group with one choice or none needs no saved message: it gets its exact one."""
    kind, factor, blur, trips, edge = riders.kind, riders.factor, riders.blur, riders.trips, riders.edge
    count, level, variable, stop_price = live.choices, live.level, groups.variable, riders.stop_price
    waits, longest_waits = live.wait, live.longest_wait
    most = 0  # no array method: loading one makes Numba import SciPy's linear algebra
    for g in range(len(live.messaged)):
        most = max(most, live.first_entry[g + 1] - live.first_entry[g])
    wait, longest, price, sent = np.empty(most), np.empty(most), np.empty(most), np.empty(most)
    for g in range(len(live.messaged)):
        first, last, start = groups.first_use[g], groups.first_use[g + 1], live.first_entry[g]
        wait[0] = longest[0] = sent[0] = 0.0
        size, free = 1, first
        for use in range(first, last):
            v = variable[use]
            if count[v] == 1 or not live.messaged[g]:
                message[use] = 0.0
            if count[v] > 1:
                free = use
            _spread(wait, size, waits, use, level, v, count[v])
            _spread(longest, size, longest_waits, use, level, v, count[v])
            _spread(sent, size, message, use, level, v, count[v])
            size *= count[v]
        for i in range(size):
            table[start + i] = -sent[i]
        for member in range(groups.first_pair[g], groups.first_pair[g + 1]):
            p = groups.pairs[member]
            price[0], size = riders.price[p], 1
            for use in range(first, last):
                v = variable[use]
                _spread(price, size, stop_price, groups.first_stop[p] + use - first, level, v, count[v])
                size *= count[v]
            for i in range(size):
                table[start + i] += (
                    trips[p] * _pair(kind, factor, blur, edge[p], wait[i], longest[i], price[i])[0]
                )
        if not live.messaged[g]:
            for i in range(size):
                message[free, level[variable[free], i]], table[start + i] = table[start + i], 0.0


@inlined
def _stride(groups: Groups, live: Live, use: int) -> int:
    stride = 1
    for earlier in range(groups.first_use[groups.group[use]], use):
        stride *= live.choices[groups.variable[earlier]]
    return stride


@inlined
def _largest(table: np.ndarray, start: int, end: int, stride: int, count: int, k: int) -> float:
    best = -np.inf
    for block in range(start + k * stride, end, stride * count):
        for i in range(block, block + stride):
            best = max(best, table[i])
    return best


@compiled
def maxima(
    groups: Groups, live: Live, table: np.ndarray, message: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's largest entry; and by variable × level, what its groups lose if it is held there.

    The messages are added to `own`.
    """
    best, lost = np.empty(len(live.messaged)), np.zeros(own.shape)
    for use, v in enumerate(groups.variable):
        g, stride = groups.group[use], _stride(groups, live, use)
        start, end = live.first_entry[g], live.first_entry[g + 1]
        if use == groups.first_use[g]:
            best[g] = _largest(table, start, end, end - start, 1, 0)
        for k in range(live.choices[v]):
            own[v, live.level[v, k]] += message[use, live.level[v, k]]
            lost[v, live.level[v, k]] += _largest(table, start, end, stride, live.choices[v], k) - best[g]
    return best, lost


@compiled
def diffuse(
    groups: Groups,
    live: Live,
    own: np.ndarray,
    heat: float,
    share: np.ndarray,
    message: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    """Move value between each variable and its groups until they agree on its levels. No total changes.

    A maximum is softened at the temperature `heat`, times `share` in a group. Returns each level's weight.
    """
    belief, marginal = np.zeros(own.shape), np.empty(message.shape)
    total = np.empty(own.shape[1])
    for v in range(len(own)):
        count, weight = live.choices[v], 1.0
        uses = range(groups.first_of_variable[v], groups.first_of_variable[v + 1] if count > 1 else 0)
        for k in range(count):
            total[k] = own[v, live.level[v, k]]
        for j in uses:
            use = groups.uses[j]
            g = groups.group[use]
            start, end, stride = live.first_entry[g], live.first_entry[g + 1], _stride(groups, live, use)
            warmth = heat * share[g]
            weight += share[g]
            for k in range(count):
                best = _largest(table, start, end, stride, count, k)
                if warmth > 0:
                    mass = 0.0
                    for block in range(start + k * stride, end, stride * count):
                        for i in range(block, block + stride):
                            if table[i] > best - _REACH * warmth:
                                mass += math.exp((table[i] - best) / warmth)
                    best += warmth * math.log(max(mass, 1.0))
                marginal[use, k] = best
                total[k] += best + message[use, live.level[v, k]]
        top = max(total[:count])
        for j in uses:
            use = groups.uses[j]
            g = groups.group[use]
            start, end, stride = live.first_entry[g], live.first_entry[g + 1], _stride(groups, live, use)
            for k in range(count):
                moved = marginal[use, k] - (total[k] - top) * share[g] / weight
                message[use, live.level[v, k]] += moved
                for block in range(start + k * stride, end, stride * count):
                    for i in range(block, block + stride):
                        table[i] -= moved
        mass = 0.0
        for k in range(count):
            belief[v, live.level[v, k]] = math.exp((total[k] - top) / (weight * heat + 1e-300))
            mass += belief[v, live.level[v, k]]
        belief[v] /= mass
    return belief


@compiled
def expected_riders(
    groups: Groups,
    live: Live,
    riders: Riders,
    heat: float,
    share: np.ndarray,
    belief: np.ndarray,
    table: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's mean riders; and by stop × level, its riders if that variable is at that level."""
    kind, factor, blur, trips, edge = riders.kind, riders.factor, riders.blur, riders.trips, riders.edge
    count, level, variable, stop_price = live.choices, live.level, groups.variable, riders.stop_price
    found, at = np.zeros(stop_price.shape), np.empty(64, np.int64)
    mean = np.zeros(len(trips))
    for g in range(len(live.messaged)):
        first, slots = groups.first_use[g], groups.first_use[g + 1] - groups.first_use[g]
        start, end, warmth = live.first_entry[g], live.first_entry[g + 1], heat * share[g] + 1e-300
        stride, free = 1, 0
        for slot in range(slots):
            v = variable[first + slot]
            if count[v] == 1 and (end - start > 1 or slot > 0):
                continue
            free = slot
            for k in range(count[v]):
                best, mass = _largest(table, start, end, stride, count[v], k), 0.0
                for block in range(start + k * stride, end, stride * count[v]):
                    for i in range(block, block + stride):
                        if table[i] < best - 0.5 * _REACH * warmth:
                            continue
                        weight = math.exp((table[i] - best) / warmth)
                        mass, rest, wait, longest = mass + weight, i - start, 0.0, 0.0
                        for j in range(slots):
                            other = variable[first + j]
                            at[j], rest = level[other, rest % count[other]], rest // count[other]
                            wait += live.wait[first + j, at[j]]
                            longest += live.longest_wait[first + j, at[j]]
                        for member in range(groups.first_pair[g], groups.first_pair[g + 1]):
                            p = groups.pairs[member]
                            price, stop = riders.price[p], groups.first_stop[p]
                            for j in range(slots):
                                price += stop_price[stop + j, at[j]]
                            rides = _pair(kind, factor, blur, edge[p], wait, longest, price)[1]
                            found[stop + slot, at[slot]] += weight * trips[p] * rides
                for member in range(groups.first_pair[g], groups.first_pair[g + 1]):
                    found[groups.first_stop[groups.pairs[member]] + slot, level[v, k]] /= mass
            stride *= count[v]
        for member in range(groups.first_pair[g], groups.first_pair[g + 1]):
            p, v = groups.pairs[member], variable[first + free]
            stop = groups.first_stop[p]
            for k in range(count[v]):
                mean[p] += belief[v, level[v, k]] * found[stop + free, level[v, k]]
            for slot in range(slots):
                if count[variable[first + slot]] == 1:
                    found[stop + slot, level[variable[first + slot], 0]] = mean[p]
    return mean, found
