"""The one family of objectives that the flow kernel minimises, and its members.

With v and r the occupied and empty flow on a road, and x and y a pair's AMoD and transit trips:

    Σ_roads (w_b b + w_v v + w_r r) T(b + v + κ r) + c_v v + c_r r
  + Σ_pairs a (x ln x + y ln y) + h (x ln x − x ln y) + c x
"""

from dataclasses import dataclass, replace

import numpy as np

from kimpl.city.market import Market


@dataclass(frozen=True, eq=False)
class Costs:
    """One member of the family, with its side constraints."""

    time_weights: tuple[float, float, float | np.ndarray]  # w_b, w_v, and w_r, which may be by road
    empties_congest: bool | np.ndarray  # κ, which may be by road
    occupied_cost: np.ndarray  # c_v, by road
    empty_cost: np.ndarray  # c_r, by road
    entropy_weight: float  # a
    revenue_weight: float  # h
    trip_cost: np.ndarray  # c, by pair
    link_capacity: np.ndarray | None = None  # None ignores transit's capacity
    box: tuple[np.ndarray, np.ndarray] | None = None  # the least and most: road × (fleet flow, empty flow)


def social(market: Market, frequencies: np.ndarray) -> Costs:
    """The target's objective at fixed frequencies, less a constant."""
    p = market.parameters
    return Costs(
        time_weights=(p.road_value_of_time,) * 3,
        empties_congest=True,
        occupied_cost=market.road_cost,
        empty_cost=market.road_cost,
        entropy_weight=1 / p.theta,
        revenue_weight=0.0,
        trip_cost=p.value_of_time * (market.pickup_hours - market.transit_hours(frequencies)),
        link_capacity=market.link_capacity(frequencies),
    )


def amod_loss(market: Market, frequencies: np.ndarray) -> Costs:
    """Minus AMoD's profit with prices eliminated: the paper's exact, non-convex reformulation."""
    value_of_time = market.parameters.value_of_time
    return Costs(
        time_weights=(0.0, value_of_time, 0.0),
        empties_congest=True,
        occupied_cost=market.road_cost,
        empty_cost=market.empty_cost,
        entropy_weight=0.0,
        revenue_weight=1.0,
        trip_cost=market.transit_utility(frequencies) + value_of_time * market.pickup_hours,
    )


def relaxed_amod_loss(market: Market, frequencies: np.ndarray) -> Costs:
    """The convex relaxation: v T(b + v) for v T(b + v + r), as if empty vehicles delayed nobody."""
    return replace(amod_loss(market, frequencies), empties_congest=False)


def taylor_amod_loss(
    market: Market, frequencies: np.ndarray, flow: np.ndarray, empty: np.ndarray, radii: tuple[float, float]
) -> Costs:
    """SCA's subproblem: f T(b + f) − r T(b + f), with the second term linearised at (`flow`, `empty`)."""
    value_of_time = market.parameters.value_of_time
    centre = np.column_stack([flow, empty])
    per_vehicle = market.road_cost - value_of_time * empty * market.road_hours_slope(flow)
    return replace(
        amod_loss(market, frequencies),
        time_weights=(0.0, value_of_time, value_of_time),
        occupied_cost=per_vehicle,
        empty_cost=per_vehicle - value_of_time * market.road_hours(flow),
        box=(centre - radii, centre + radii),
    )
