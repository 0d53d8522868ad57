"""Frequency tables: any sum over pairs of a function of their wait, for every choice of frequencies.

A pair's wait depends only on the few lines that it boards. Pairs that board the same lines form a group,
and a group's table has an entry for each combination of those lines' levels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kimpl.city.market import Market
from kimpl.errors import InputError

MOST_ENTRIES = 50_000_000
_CHUNK = 100_000  # values computed at once: small enough to stay in the processor's cache

PairValues = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (pairs, their waits in hours) -> values


class Scopes(NamedTuple):
    """Which lines each table is over. Entry i of a table has its j-th line at level `digits[i, j]`."""

    lines: np.ndarray  # group × slot, padded with -1
    first_entry: np.ndarray  # by group, into a table's flat values
    digits: np.ndarray
    first_use: np.ndarray  # by line, into the two arrays below
    use_group: np.ndarray
    use_slot: np.ndarray


@dataclass(frozen=True, eq=False)
class Table:
    """A function of the lines' levels: a constant, a term for each line, and a term for each group."""

    constant: float
    by_level: np.ndarray  # line × level
    by_entry: np.ndarray


class Groups:
    """The groups of a market's pairs. A choice is an array of level positions, one for each line."""

    def __init__(self, market: Market) -> None:
        boards, self.levels = market.network.pair_lines, market.levels
        self.line_count, count = boards.shape[1], len(self.levels)
        arity = np.diff(boards.indptr)
        lines = np.full((len(arity), arity.max()), -1, np.int64)
        lines[np.arange(arity.max()) < arity[:, None]] = boards.indices
        self._pairs = np.lexsort([*lines.T[::-1], arity])
        is_first = np.r_[True, np.diff(lines[self._pairs], axis=0).any(axis=1)]
        self.pair_group = np.empty(len(arity), np.int64)
        self.pair_group[self._pairs] = np.cumsum(is_first) - 1
        lines, self._arity = lines[self._pairs[is_first]], arity[self._pairs[is_first]]
        if (float(count) ** self._arity).sum() > MOST_ENTRIES:
            raise InputError(
                f"With {count} frequencies and paths that board up to {arity.max()} lines, the frequency "
                f"tables need over {MOST_ENTRIES:,} entries. Use fewer frequencies, or fewer boardings."
            )
        self._place = count ** np.arange(arity.max())
        group, slot = np.nonzero(lines >= 0)
        order = np.argsort(lines[group, slot], kind="stable")
        self.scopes = Scopes(
            lines=lines,
            first_entry=np.r_[0, np.cumsum(count ** self._arity.astype(np.int64))],
            digits=(np.arange(count ** int(arity.max()))[:, None] // self._place % count).astype(np.uint32),
            first_use=np.searchsorted(lines[group, slot][order], np.arange(self.line_count + 1)),
            use_group=group[order],
            use_slot=slot[order],
        )

    def table(self, constant: float, per_departure: np.ndarray, pair_values: PairValues) -> Table:
        """Tabulate constant + Σ_lines per_departure · s + Σ_pairs pair_values(pair, its wait)."""
        blocks, group_of = [], self.pair_group[self._pairs]
        for arity in np.unique(self._arity):
            digits = np.sort(self.scopes.digits[: len(self.levels) ** arity, :arity], axis=1)
            waits, entry_wait = np.unique((0.5 / self.levels)[digits].sum(axis=1), return_inverse=True)
            members = np.flatnonzero(self._arity[group_of] == arity)
            group = group_of[members] - group_of[members[0]]
            sums = np.zeros((group[-1] + 1, len(waits)))
            for part in np.array_split(
                np.arange(len(members)), min(len(members), 1 + len(members) * len(waits) // _CHUNK)
            ):
                first = np.flatnonzero(np.diff(group[part], prepend=-1))
                values = pair_values(self._pairs[members[part], None], waits)
                sums[group[part][first]] += np.add.reduceat(values, first)
            blocks.append(sums[:, entry_wait].ravel())
        return Table(constant, per_departure[:, None] * self.levels, np.concatenate(blocks))

    def entries(self, choice: np.ndarray) -> np.ndarray:
        """The entry that a choice selects in each group."""
        lines = self.scopes.lines
        return self.scopes.first_entry[:-1] + np.where(lines >= 0, choice[lines], 0) @ self._place

    def value(self, table: Table, choice: np.ndarray) -> float:
        """A table's value at a choice."""
        by_line = table.by_level[np.arange(self.line_count), choice]
        return float(table.constant + by_line.sum() + table.by_entry[self.entries(choice)].sum())

    def nearest(self, frequencies: np.ndarray) -> np.ndarray:
        """The choice whose levels are nearest to these frequencies."""
        return np.abs(frequencies[:, None] - self.levels).argmin(axis=1)
