"""What a frequency search maximises, and the prices and messages that bound it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from kimpl.city.market import Market
from kimpl.engine.search import tables
from kimpl.engine.search.scopes import scopes

POOL_LEVELS = 12  # saved proofs depend on this


@dataclass(frozen=True, eq=False)
class Dual:
    """Any values give a bound, if no weight or link price is negative."""

    weights: np.ndarray  # of the objective's first rows
    link_price: np.ndarray  # limiting link × level. A link that lines share has one, in the first column.
    pool_price: np.ndarray  # by pool: dollars a departure
    message: np.ndarray  # use × level


@dataclass(eq=False)
class Objective:
    """To maximise: a constant + Σ_lines `line_value` + Σ_pairs `tables.Riders`, within transit's capacity.

    Each row of `edges` and `constants` gives a bound on it, and so does any weighted mean of the rows.
    A *choice* is an array of levels, one for each line.
    """

    market: Market
    kind: int
    options: np.ndarray  # line × level: departures an hour, never falling
    line_value: np.ndarray  # line × level
    edges: list[np.ndarray] = field(default_factory=list)
    constants: list[float] = field(default_factory=list)

    @property
    def factor(self) -> float:
        """θ for the target, and a rider's value for transit."""
        return float(self.market.parameters.theta if self.kind == tables.TARGET else self.market.rider_value)

    @property
    def columns(self) -> int:
        """The most levels that any variable has."""
        return max(self.options.shape[1], POOL_LEVELS * bool(scopes(self.market).pool_members))

    @property
    def every_level(self) -> np.ndarray:
        """The box of all choices. A level that repeats the one before it is left out."""
        return np.diff(self.options, axis=1, prepend=0) > 0

    def only(self, choice: np.ndarray) -> np.ndarray:
        """The box of one choice."""
        return np.arange(self.options.shape[1]) == choice[:, None]

    def frequencies(self, choice: np.ndarray) -> np.ndarray:
        """A choice's departures an hour."""
        return self.options[np.arange(len(choice)), choice]

    def nearest(self, frequencies: np.ndarray) -> np.ndarray:
        """The choice nearest to these frequencies."""
        return np.abs(self.options - frequencies[:, None]).argmin(axis=1)

    def dual_at(self, choice: np.ndarray, link_price: np.ndarray, row: int = 0) -> Dual:
        """The dual of one row and a price for every link. Pools get their marginal worth at `choice`."""
        market, scope, frequencies = self.market, scopes(self.market), self.frequencies(choice)
        groups, value_of_time = scope.groups, market.parameters.value_of_time
        price = np.bincount(scope.tightest, link_price, len(link_price))[scope.limiting.ids]
        price = np.repeat(price[:, None], self.columns, axis=1)
        price[scope.limiting.shared, 1:] = 0
        pool_price = np.zeros(0)
        if scope.pool_members:
            edge = self.edges[row] - value_of_time * market.wait_hours(frequencies)
            if self.kind == tables.TARGET:
                worth = expit(min(self.factor, 1e6) * (edge - market.network.pair_links @ link_price))
            else:
                worth = self.factor * expit(edge) * expit(-edge)
            by_group = np.add.reduceat((market.trips * worth)[groups.pairs], groups.first_pair[:-1])
            by_pool = np.bincount(groups.variable, by_group[groups.group])[len(choice) :]
            pool_price = (
                by_pool * scope.pool_waits * value_of_time / 2 / (frequencies @ scope.line_pools) ** 2
            )
        return Dual(
            np.eye(1, row + 1, row)[0], price, pool_price, np.zeros((len(groups.variable), self.columns))
        )
