"""Dual bounds in closed form. They use arithmetic and shortest paths, and never the flow kernel.

A convex road term is at least its tangent. Vehicle balance is priced by node potentials, lowered until
no empty trip gains by them. Each pair then faces a constant cost c per AMoD trip, and its optimum is
explicit. Any multipliers give a valid bound; good ones give a tight one.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.special import wrightomega

from kimpl.city.graphs import road_graph
from kimpl.city.market import Market
from kimpl.city.network import Network
from kimpl.city.plans import Multipliers


def feasible_potentials(
    network: Network, empty_cost: np.ndarray, potential: np.ndarray, backwards: bool = False
) -> np.ndarray:
    """The highest potentials, at most the zones' given ones, with π_head − π_tail ≤ each road's cost."""
    zones = np.union1d(network.origin, network.destination)
    source, floor = network.node_count, potential[zones].min()
    tail, head = (network.head, network.tail) if backwards else (network.tail, network.head)
    tail, head = np.r_[tail, np.full(len(zones), source)], np.r_[head, zones]
    graph = road_graph(tail, head, np.r_[empty_cost, potential[zones] - floor], source + 1)
    return dijkstra(graph, indices=source)[:source] + floor


def marginal_trip_cost(
    market: Market, occupied_cost: np.ndarray, empty_cost: np.ndarray, potential: np.ndarray
) -> np.ndarray:
    """c: a pair's cheapest route and pickup wait, plus the value of the vehicle that the trip moves."""
    network = market.network
    value = feasible_potentials(network, empty_cost, potential)
    pickup = market.parameters.value_of_time * market.pickup_hours
    return market.cheapest_route(occupied_cost) + pickup + value[network.origin] - value[network.destination]


def amod_bound(market: Market, frequencies: np.ndarray, multipliers: Multipliers) -> float:
    """An upper bound on AMoD's profit: Σ α W(exp(−V^pt − c − 1)) + Σ VOT v² T'(b + v).

    It holds for the convex relaxation, and so for the true problem. W is Lambert's function.
    """
    return amod_dual(market, frequencies, multipliers.flow, multipliers.potential)[0]


def amod_dual(
    market: Market,
    frequencies: np.ndarray,
    v: np.ndarray,
    potential: np.ndarray,
    empty_price: np.ndarray | float = 0.0,
) -> tuple[float, np.ndarray]:
    """That bound if empty vehicles pay `empty_price` more on each road, and each pair's −V^pt − c − 1."""
    value_of_time = market.parameters.value_of_time
    slope = value_of_time * v * market.road_hours_slope(v)
    marginal = market.road_cost + value_of_time * market.road_hours(v) + slope
    cost = marginal_trip_cost(market, marginal, market.road_cost + empty_price, potential)
    edge = -market.transit_utility(frequencies) - cost - 1
    bound = market.trips @ wrightomega(edge) + slope @ v
    return float(
        bound + 1e-12 * (bound + marginal @ v + market.trips.sum())
    ), edge  # outwards, past round-off
