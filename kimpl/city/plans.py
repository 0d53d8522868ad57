"""What the oracles return, as arrays in the instance's row order."""

from dataclasses import dataclass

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
class TargetSolution:
    """The social target. `cuts` prove the lower end of `objective`; other backends leave them empty."""

    plan: Plan
    frequencies: np.ndarray
    objective: Interval
    converged: bool
    cuts: tuple[Multipliers, ...] = ()  # the last one belongs to the plan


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
    """Transit's best frequencies with all riders carried, and with boarding denied (the relaxation)."""

    frequencies: np.ndarray
    relaxed_frequencies: np.ndarray
    profit: Interval  # all carried; proven bound with boarding denied
    exact: bool
    converged: bool
