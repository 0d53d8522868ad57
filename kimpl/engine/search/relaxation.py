"""An upper bound on an objective over a box of frequencies, from any prices and messages.

Places are priced instead of limited. On a link that one line serves, the price may differ with that line's
level. Pools' departures are priced too. What is left is a sum of one term for each variable and one table
for each group. Messages move value between those without changing any choice's total, so the sum of each
part's maximum is a bound. Nothing here searches.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kimpl.city.market import ROUND_OFF
from kimpl.engine.search import links, tables
from kimpl.engine.search.objective import POOL_LEVELS, Dual, Objective
from kimpl.engine.search.scopes import scopes
from kimpl.errors import InputError

MOST_ENTRIES = 50_000_000


class Terms(NamedTuple):
    """An objective under one dual."""

    riders: tables.Riders
    own: np.ndarray  # variable × level
    constant: float
    most_price: np.ndarray  # by pair
    place_value: np.ndarray  # line × level: the part of `own` that its places earn


class Relaxation:
    """An objective over one box: `alive` marks the levels that each line may take."""

    def __init__(self, objective: Objective, alive: np.ndarray) -> None:
        self.objective, self.alive, market = objective, alive, objective.market
        self.scopes = scope = scopes(market)
        groups, (lines, levels) = scope.groups, alive.shape
        pools, per_wait = len(scope.pool_waits), market.parameters.value_of_time / 2
        shape = (lines + pools, objective.columns)
        self.open, self.departures = np.zeros(shape, bool), np.ones(shape)
        self.open[:lines, :levels], self.departures[:lines, :levels] = alive, objective.options
        wait = np.array([per_wait / self.departures] * 2)
        choices = (
            [tuple(options[live]) for options, live in zip(objective.options, alive, strict=True)]
            if pools
            else []
        )
        for pool, (members, times) in enumerate(zip(scope.pool_members, scope.pool_waits, strict=True)):
            sums, *waits = _pool_levels(tuple(choices[line] for line in members), per_wait * times)
            at = lines + pool, slice(len(sums))
            self.open[at], self.departures[at], wait[:, *at] = True, sums, waits
        count = self.open.sum(axis=1)
        sizes = np.multiply.reduceat(count[groups.variable].astype(float), groups.first_use[:-1])
        if sizes.sum() > MOST_ENTRIES:
            raise InputError(
                f"With {levels} frequencies and paths that wait up to {np.diff(groups.first_use).max()} "
                f"times, the frequency tables need over {MOST_ENTRIES:,} entries. "
                "Use fewer frequencies, or fewer boardings."
            )
        free = count[groups.variable] > 1
        messaged = np.add.reduceat(free.astype(int), groups.first_use[:-1]) > 1
        shortest, longest = wait[:, groups.variable] * scope.use_waits[:, None]
        first_entry = np.r_[0, np.cumsum(sizes.astype(np.int64))]
        level = np.argsort(~self.open, axis=1, kind="stable")
        self.live = tables.Live(
            count, level, np.ascontiguousarray(shortest), np.ascontiguousarray(longest), first_entry, messaged
        )
        self.needed = self.open[groups.variable] & (free & messaged[groups.group])[:, None]  # of the messages
        self.table = np.empty(first_entry[-1])
        self.places = (1 + ROUND_OFF) * market.vehicle_capacity[:, None] * self.departures[:lines]
        self.work = (
            float(sizes @ (np.diff(groups.first_pair) + 1)) + 5.0 * len(market.trips) + 3000.0 * pools
        )  # of one pass
        self._longest_wait = longest.max() * np.diff(groups.first_use).max()
        self._most_departures = scope.pool_lines @ objective.options[:, -1]

    def bound(self, dual: Dual, terms: Terms | None = None) -> np.ndarray:
        """By line × level, a bound on the choices with the line at that level. `terms` are the dual's."""
        groups, (lines, levels) = self.scopes.groups, self.alive.shape
        dual = replace(dual, message=np.where(self.needed, dual.message, 0.0))
        with np.errstate(all="ignore"):
            terms = terms or self.terms(dual)
            size = self._size(dual, terms)
            if not size < 1e100:
                return np.where(self.alive, np.inf, -np.inf)
            tables.fill(groups, self.live, terms.riders, dual.message, self.table)
        own = np.where(self.open, terms.own, -np.inf)
        best, lost = tables.maxima(groups, self.live, self.table, dual.message, own)
        top = own.max(axis=1)
        # No number above is a sum of more terms than this, and each term is good to a few dozen roundings.
        count = 2 * len(terms.most_price) + len(dual.link_price) + len(own) + len(dual.weights) + 200
        bound = terms.constant + math.fsum(top.tolist()) + math.fsum(best.tolist()) + count * 2.0**-52 * size
        return (bound + (own - top[:, None] + lost))[:lines, :levels]

    def terms(self, dual: Dual, blur: float = 0.0) -> Terms:
        """The parts of the objective under a dual's weights and prices."""
        objective, (lines, levels), trips = self.objective, self.alive.shape, self.objective.market.trips
        weighted = [(i, w) for i, w in enumerate(dual.weights / dual.weights.sum()) if w]
        edge = np.asarray(sum(w * objective.edges[i] for i, w in weighted))
        by_pair, by_stop, by_line, most = links.charge(
            self.scopes.limiting, dual.link_price, len(trips), lines
        )
        riders = tables.Riders(objective.kind, objective.factor, trips, edge, by_pair, by_stop, blur)
        own, places = np.zeros(self.open.shape), by_line * self.places
        if len(dual.pool_price):
            by_departure = np.concatenate([self.scopes.line_pools @ dual.pool_price, -dual.pool_price])
            own += by_departure[:, None] * self.departures
        own[:lines] += places
        own[:lines, :levels] += objective.line_value
        return Terms(riders, own, sum(w * objective.constants[i] for i, w in weighted), most, places)

    def _size(self, dual: Dual, terms: Terms) -> float:
        """At least the sum of the sizes of all terms in the bound."""
        objective, rows, riders = self.objective, len(dual.weights), terms.riders
        weighted = [(w, objective.edges[i]) for i, w in enumerate(dual.weights / dual.weights.sum()) if w]
        price, wait = terms.most_price, self._longest_wait
        if objective.kind == tables.TARGET:
            pairs = (
                2 * (wait + price - sum(w * np.minimum(edge, 0) for w, edge in weighted)) + 50 / riders.factor
            )
        else:  # an error in the logit's argument counts only where the share is not 0 or 1 to 40 digits
            pairs = (riders.factor + price) * (1 + np.minimum(np.abs(riders.edge), wait + 100) + wait)
        return float(
            riders.trips @ pairs
            + np.abs(objective.constants[:rows]) @ dual.weights / dual.weights.sum()
            + np.abs(objective.line_value).sum()
            + terms.place_value.sum()
            + 2 * np.abs(dual.pool_price) @ self._most_departures
            + 2 * np.abs(dual.message).sum()
        )


def whole(by_level: np.ndarray) -> float:
    """The bound on a whole box: every choice has each line at some level."""
    return float(by_level.max(axis=1).min())


@lru_cache(maxsize=4096)
def _pool_levels(
    choices: tuple[tuple[float, ...], ...], cost: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A pool's departures S, and the shortest and longest wait `cost` / S that each stands for.

    These are the sums that its lines can reach, if they are few. If not, they are the corners of a polygon of
    tangents under exp(`cost` / S). A pair's worth is convex and falling in that, or rising if it is negative.
    So at any S, it is at most the mix of its worth at the two nearest corners whose mean is S.
    """
    sums = np.zeros(1)
    for options in choices:
        if len(sums := np.unique(sums[:, None] + options)) > POOL_LEVELS:
            break
    else:
        return sums, cost / sums, cost / sums
    least, most = (sum(options[end] for options in choices) for end in (0, -1))
    touch = least * (most / least) ** np.linspace(0, 1, POOL_LEVELS - 1)
    left, right, slope = touch[:-1], touch[1:], cost / touch**2
    fall = cost / right - cost / left
    ahead = (-np.expm1(fall) - np.exp(fall) * slope[1:] * (right - left)) / (
        slope[:-1] - np.exp(fall) * slope[1:]
    )
    sums = np.r_[least, left + ahead, most]
    wait = np.r_[cost / least, cost / right + np.log1p(slope[1:] * (right - left - ahead)), cost / most]
    return sums, wait, cost / np.r_[least, sums[:-1]]
