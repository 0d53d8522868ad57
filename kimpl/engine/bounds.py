"""Dual bounds in closed form. They use arithmetic and shortest paths, and never the flow kernel.

A convex road term is at least its tangent. Vehicle balance is priced by node potentials, lowered until
no empty trip gains by them. Each pair then faces a constant cost c per AMoD trip, and its optimum is
explicit. Any multipliers give a valid bound; good ones give a tight one.

Potentials are found in exact arithmetic. Every other result is moved outwards by `round_off` times the sizes
of its terms, so ill-scaled multipliers give a weak or infinite bound, and never a false one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import wrightomega, xlogy

from kimpl.city.graphs import road_graphs
from kimpl.city.market import Market
from kimpl.city.network import Network
from kimpl.city.plans import Multipliers


def round_off(market: Market) -> float:
    """More than the relative error of a sum over all roads or pairs, of terms that hold a power of β."""
    return 2.0**-52 * (100 + 4 * market.parameters.bpr_beta + len(market.road_cost) + len(market.trips))


def feasible_potentials(
    network: Network, empty_cost: np.ndarray, potential: np.ndarray, backwards: bool = False
) -> np.ndarray:
    """The highest potentials, at most the zones' given ones less their least, that no empty trip gains by.

    π_head − π_tail ≤ cost holds exactly: all terms are first rounded down to a grid on which sums are exact.
    """
    (zones, graph), source = _from_zones(network, backwards), network.node_count
    with np.errstate(all="ignore"):
        top = 2 * empty_cost.sum() + 1  # above the value of any node that a zone can reach
        cost = np.append(empty_cost, np.minimum(potential[zones] - potential[zones].min(), top))
    if not (top < 1e300 and (cost >= 0).all()):
        return np.zeros(source)
    grid = np.spacing(2 * top)
    return grid * np.minimum(
        dijkstra(graph(np.floor(cost / grid)), indices=source)[:source], np.floor(top / grid)
    )


@lru_cache(maxsize=8)
def _from_zones(network: Network, backwards: bool) -> tuple[np.ndarray, Callable[[np.ndarray], csr_array]]:
    """The zones' nodes, and the roads with one more node, from which a road leads to each of those."""
    zones, source = np.union1d(network.origin, network.destination), network.node_count
    tail, head = (network.head, network.tail) if backwards else (network.tail, network.head)
    return zones, road_graphs(np.r_[tail, np.full(len(zones), source)], np.r_[head, zones], source + 1)


class Tangents:
    """What routes, empty trips and pairs cost, at least, if each road's costs are constant.

    `trip_cost` is c: a pair's cheapest route and pickup wait, plus the value of the vehicle that it moves.
    The costs by road are sums of terms that are not negative, and may carry those terms' round-off.
    """

    def __init__(
        self, market: Market, occupied_cost: np.ndarray, empty_cost: np.ndarray, potential: np.ndarray
    ) -> None:
        network, down = market.network, 1 - round_off(market)
        empty_cost = empty_cost * (1 - 2.0**-52 * (100 + 4 * market.parameters.bpr_beta))
        self.potential = value = feasible_potentials(network, empty_cost, potential)
        pickup = market.parameters.value_of_time * market.pickup_hours
        with np.errstate(all="ignore"):
            self.empty_excess = down * (empty_cost - (value[network.head] - value[network.tail]))  # by road
            route_cost = down * (network.route_roads @ occupied_cost + pickup)
            cheapest = np.minimum.reduceat(route_cost, network.first_route[:-1])
            self.route_excess = down * (route_cost - cheapest[network.route_pair])
            cost = np.nextafter(cheapest + (value[network.origin] - value[network.destination]), -np.inf)
        sound = (empty_cost >= 0).all() and (occupied_cost >= 0).all()
        self.trip_cost = np.where(sound & np.isfinite(cost), cost, -np.inf)


class AmodDual(Tangents):
    """The relaxation's dual with tangents at `flow`, if empty vehicles pay `empty_price` more on each road.

    `edge` is each pair's −V^pt − c − 1, and `odds` is W(exp(edge)): its best AMoD trips over transit trips.
    """

    def __init__(
        self,
        market: Market,
        frequencies: np.ndarray,
        flow: np.ndarray,
        potential: np.ndarray,
        empty_price: np.ndarray | float = 0.0,
    ) -> None:
        value_of_time, error = market.parameters.value_of_time, round_off(market)
        with np.errstate(all="ignore"):
            slope = value_of_time * flow * market.road_hours_slope(flow)
            marginal = market.road_cost + value_of_time * market.road_hours(flow) + slope
            super().__init__(market, marginal, market.empty_cost + empty_price, potential)
            rival = -market.transit_utility(frequencies)
            self.edge = rival - self.trip_cost - 1 + error * (rival + np.abs(self.trip_cost) + 1)
            self.odds = wrightomega(self.edge)
            bound = (market.trips @ (self.odds + error) + slope @ flow) * (1 + error)
        self.bound = float(bound) if bound >= 0 and (flow >= 0).all() else np.inf


def amod_bound(market: Market, frequencies: np.ndarray, multipliers: Multipliers) -> float:
    """An upper bound on AMoD's profit: Σ α W(exp(−V^pt − c − 1)) + Σ VOT v² T'(b + v).

    It holds for the convex relaxation, and so for the true problem. W is Lambert's function.
    """
    return AmodDual(market, frequencies, multipliers.flow, multipliers.potential).bound


@dataclass(frozen=True, eq=False)
class TargetCut:
    """With each road's cost replaced by a tangent, the objective at frequencies s is at least

    constant + Σ_lines departure_cost · s + Σ_pairs α softmin(amod_cost, transit_cost + VOT · wait(s)),

    where softmin(a, t) = −ln(exp(−θ a) + exp(−θ t)) / θ.
    """

    market: Market
    constant: float
    departure_cost: np.ndarray  # by line, less the value of the places that a departure adds
    amod_cost: np.ndarray  # by pair
    transit_cost: np.ndarray  # by pair, without waiting

    @classmethod
    def from_multipliers(cls, market: Market, multipliers: Multipliers) -> "TargetCut":
        """The cut that a set of multipliers proves. Its constant and `amod_cost` are rounded down."""
        p, network, f, price = market.parameters, market.network, multipliers.flow, multipliers.link_price
        with np.errstate(all="ignore"):
            slope = p.road_value_of_time * (
                market.road_hours(f) + (market.background + f) * market.road_hours_slope(f)
            )
            cost, marginal = market.road_time_cost(f), slope + market.road_cost
            terms = np.r_[
                cost - market.road_time_cost(0 * f) - slope * f, xlogy(market.trips, market.trips) / p.theta
            ]
            # Each term is good to a few roundings. So is each slope, which counts over a flow's whole range.
            size = 2 * cost.sum() + slope @ (f + 2 * market.trips.sum()) + np.abs(terms).sum()
            amod_cost = (
                Tangents(market, marginal, marginal, multipliers.potential).trip_cost
                if size < 1e100
                else -np.inf
            )
        usable = np.isfinite(amod_cost).all()
        return cls(
            market=market,
            constant=math.fsum(terms.tolist()) - (16 + 2 * p.bpr_beta) * 2.0**-52 * size
            if usable
            else -1e100,
            departure_cost=market.departure_cost - market.vehicle_capacity * (network.line_links @ price),
            amod_cost=np.where(usable, amod_cost, np.zeros_like(market.trips)),
            transit_cost=p.value_of_time * network.transit_hours + network.pair_links @ price,
        )

    def at(self, frequencies: np.ndarray) -> float:
        """The bound at one choice of frequencies."""
        market, p = self.market, self.market.parameters
        transit = self.transit_cost + p.value_of_time * market.wait_hours(frequencies)
        least = np.minimum(self.amod_cost, transit)
        if np.isfinite(p.theta):
            least -= np.log1p(np.exp(-p.theta * np.abs(self.amod_cost - transit))) / p.theta
        return float(self.constant + self.departure_cost @ frequencies + market.trips @ least)
