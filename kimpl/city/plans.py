"""What the oracles return, as arrays in the instance's row order."""

from dataclasses import dataclass, field

import numpy as np

from kimpl.city.delay_prices import DelayPrices


@dataclass(frozen=True)
class Interval:
    """A value known to lie between two ends: one earned by a feasible plan, the other a proven bound."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "lower", float(self.lower))
        object.__setattr__(self, "upper", float(self.upper))

    @property
    def width(self) -> float:
        """The distance between the ends."""
        return self.upper - self.lower

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.lower + other.lower, self.upper + other.upper)

    def __sub__(self, value: float) -> "Interval":
        return Interval(self.lower - value, self.upper - value)


@dataclass(frozen=True, eq=False)
class Plan:
    """Flows per hour. `log_odds` is ln(AMoD trips / transit trips), kept because either may underflow.

    It is None for the unregularised target, whose all-or-nothing split no price supports.
    """

    route_trips: np.ndarray  # by route
    transit_trips: np.ndarray  # by pair
    rebalancing: np.ndarray  # by road
    log_odds: np.ndarray | None  # by pair


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A certificate. Any values that are not negative (potentials may be) give a valid bound."""

    flow: np.ndarray  # by road: the fleet flow at which the convex road term is replaced by its tangent
    potential: np.ndarray  # by node: the value of one more vehicle there, in dollars
    link_price: np.ndarray  # by link: the value of one more transit place, in dollars


@dataclass(frozen=True, eq=False)
class Box:
    """One step of a proof about all frequencies: some levels for each line, and what bounds those choices."""

    parent: int  # its position in the proof, or −1 for the first box
    alive: np.ndarray  # line × level, true or false
    weights: np.ndarray  # by cut
    link_prices: np.ndarray  # rows of link, level and price
    pool_prices: np.ndarray
    messages: np.ndarray


@dataclass(frozen=True, eq=False)
class TargetSolution:
    """The social target. `cuts` and `proof` prove the lower end of `objective`."""

    plan: Plan
    frequencies: np.ndarray
    objective: Interval
    converged: bool
    cuts: tuple[Multipliers, ...] = ()  # the last one belongs to the plan
    proof: tuple[Box, ...] = ()


@dataclass(frozen=True, eq=False)
class AmodSolution:
    """AMoD's best plan found. `multipliers` prove `relaxation_bound`, the upper end of `profit` by default.

    With `delay`, the upper end is lower than that, and the two together prove it.
    """

    plan: Plan
    profit: Interval
    converged: bool
    multipliers: Multipliers | None = None
    delay: DelayPrices | None = None
    narrowed_by: float = 0.0

    @property
    def relaxation_bound(self) -> float:
        """The bound of the paper's convex relaxation."""
        return self.profit.upper + self.narrowed_by


@dataclass(frozen=True, eq=False)
class TransitSolution:
    """Transit's best frequencies in the market's game, and with boarding denied (the relaxation).

    `carried` and `denied` are the best profits in each game, where it was searched.
    """

    frequencies: np.ndarray
    relaxed_frequencies: np.ndarray
    profit: Interval
    exact: bool
    converged: bool
    carried: Interval | None = None
    denied: Interval | None = None
    proofs: dict[str, tuple[Box, ...]] = field(default_factory=dict)  # by game
