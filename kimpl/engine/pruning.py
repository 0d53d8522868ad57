"""Compiled search over frequency tables: a quick descent, and a proof that rules most entries out."""

from typing import NamedTuple

import numpy as np
from numba import njit

from kimpl.engine.groups import Groups, Scopes


class Candidates(NamedTuple):
    """The levels and entries not yet ruled out. A group's are at the front of its stretch of `entry`."""

    level: np.ndarray  # line × level, true or false
    kept: np.ndarray  # by group
    entry: np.ndarray  # counted from the group's first entry


def all_candidates(groups: Groups) -> Candidates:
    """Nothing ruled out."""
    first = groups.scopes.first_entry
    count = np.diff(first)
    entry = (np.arange(first[-1]) - np.repeat(first[:-1], count)).astype(np.uint32)
    return Candidates(np.ones((groups.line_count, len(groups.levels)), bool), count, entry)


@njit(cache=True, nogil=True)
def line_values(
    scopes: Scopes, by_level: np.ndarray, by_entry: np.ndarray, choice: np.ndarray, line: int
) -> np.ndarray:
    """The change in a table's value if one line alone moves, for each level."""
    levels = by_level.shape[1]
    values = by_level[line].copy()
    for use in range(scopes.first_use[line], scopes.first_use[line + 1]):
        group = scopes.use_group[use]
        entry, place, stride = scopes.first_entry[group], 1, 0
        for other in scopes.lines[group]:
            if other == line:
                stride = place
            elif other >= 0:
                entry += place * choice[other]
            place *= levels
        for level in range(levels):
            values[level] += by_entry[entry + stride * level]
    return values - values[choice[line]]


@njit(cache=True, nogil=True)
def prune(
    scopes: Scopes, by_level: np.ndarray, by_entry: np.ndarray, ceiling: float, alive: Candidates, rounds: int
) -> float:
    """Rule out what cannot be in a choice worth at most `ceiling`, and bound the rest from below.

    This is block ascent on the dual of the tables' linear program (max-sum diffusion). Value is moved
    between a line and its groups in a way that changes no choice's total. So the sum of each part's
    minimum is a lower bound, and an entry whose excess over its minimum passes the gap is out.
    """
    lines, digits, entry = scopes.lines, scopes.digits, alive.entry
    line_count, levels = by_level.shape
    slots = lines.shape[1]
    moved = np.zeros((len(lines), slots, levels))  # value taken out of each group, by line and level
    total = np.empty(levels)
    least = np.empty(len(lines))
    bound, gap_before = -np.inf, np.inf
    for done in range(rounds):
        unused = 0.0
        for line in range(line_count):
            uses = range(scopes.first_use[line], scopes.first_use[line + 1])
            for level in range(levels):
                total[level] = by_level[line, level] if alive.level[line, level] else np.inf
            for use in uses:
                g, slot = scopes.use_group[use], scopes.use_slot[use]
                first = scopes.first_entry[g]
                marginal = moved[g, slot]
                marginal[:] = np.inf
                for i in range(first, first + alive.kept[g]):
                    value = by_entry[first + entry[i]]
                    for j in range(slots):
                        if j != slot:
                            value -= moved[g, j, digits[entry[i], j]]
                    marginal[digits[entry[i], slot]] = min(marginal[digits[entry[i], slot]], value)
                total += marginal
            if total.min() == np.inf:
                return np.inf
            if len(uses) == 0:
                unused += total.min()
            for level in range(levels):
                # `bound` is the last round's. Rises since then only make the test below more cautious.
                if total[level] - total.min() > ceiling - bound or total[level] == np.inf:
                    alive.level[line, level] = False
                for use in uses:
                    g, slot = scopes.use_group[use], scopes.use_slot[use]
                    if alive.level[line, level]:
                        moved[g, slot, level] -= total[level] / len(uses)
                    else:
                        moved[g, slot, level] = -np.inf
            for use in uses:
                least[scopes.use_group[use]] = total.min() / len(uses)
        bound = unused + least.sum()
        removed = kept = 0
        for g in range(len(lines)):
            first, count = scopes.first_entry[g], 0
            for i in range(first, first + alive.kept[g]):
                value = by_entry[first + entry[i]]
                for j in range(slots):
                    value -= moved[g, j, digits[entry[i], j]]
                if value - least[g] <= ceiling - bound:
                    entry[first + count] = entry[i]
                    count += 1
            removed, kept, alive.kept[g] = removed + alive.kept[g] - count, kept + count, count
        stalled = ceiling - bound > 0.99 * gap_before and removed <= kept // 100
        if bound > ceiling or (done > 0 and stalled) or alive.level.sum() == line_count:
            break
        gap_before = ceiling - bound
    return bound
