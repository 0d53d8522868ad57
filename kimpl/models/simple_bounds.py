"""Bounds that need no solver. They are wide, and stand in when time runs out before a solver has one."""

import numpy as np
from scipy.special import wrightomega, xlogy

from kimpl.city.market import Market


def least_social_cost(market: Market) -> float:
    """Each trip takes its cheaper mode, with no fleet in its way, at the least wait and transit cost."""
    p, lines = market.parameters, len(market.departure_cost)
    road = market.road_cost + p.road_value_of_time * market.road_hours(np.zeros_like(market.road_cost))
    amod = market.cheapest_route(road) + p.value_of_time * market.pickup_hours
    transit = p.value_of_time * market.transit_hours(np.full(lines, market.levels[-1]))
    return float(market.trips @ np.minimum(amod, transit) + market.departure_cost.sum() * market.levels[0])


def least_objective(market: Market) -> float:
    """That cost, with the entropy term at its least: an even split."""
    entropy = xlogy(market.trips, market.trips / 2).sum()
    return least_social_cost(market) + float(entropy) / market.parameters.theta


def most_amod_profit(market: Market, frequencies: np.ndarray) -> float:
    """With no delay from the fleet and no empty trips, a pair at cost c earns α W(exp(−V^pt − c − 1))."""
    vot = market.parameters.value_of_time
    road = market.road_cost + vot * market.road_hours(np.zeros_like(market.road_cost))
    cost = market.cheapest_route(road) + vot * market.pickup_hours
    return float(market.trips @ wrightomega(-market.transit_utility(frequencies) - cost - 1))


def most_transit_profit(market: Market, amod_utility: np.ndarray) -> float:
    """The riders of the highest frequencies at the cost of the lowest."""
    lowest, highest = (np.full(len(market.departure_cost), market.levels[end]) for end in (0, -1))
    return market.transit_profit(market.transit_demand(amod_utility, highest), lowest)
