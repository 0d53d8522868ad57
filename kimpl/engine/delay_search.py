"""Proposing stages for `kimpl.engine.delay`. Nothing here is trusted: any prices give a valid bound.

The best prices are the slopes of each road's convex envelope at the flows that minimise the envelopes' sum.
An envelope is flat along lines from (v + κ r, 0), where it touches the road's term, to a second point where
it does. So the flow kernel is given the relaxation's term at v + κ r, plus a constant price on r.
"""

from dataclasses import replace

import numpy as np

from kimpl.city.market import Market
from kimpl.engine import costs
from kimpl.engine.bounds import AmodDual, feasible_potentials
from kimpl.engine.delay import Stage
from kimpl.engine.floors import Floors
from kimpl.engine.flows import FlowSolver
from kimpl.engine.road_terms import RoadTerms
from kimpl.runtime.control import Control

_TOP_KAPPA = 1.5
_SWEEPS = 40


@np.errstate(all="ignore")
def next_stage(
    solver: FlowSolver,
    frequencies: np.ndarray,
    most: np.ndarray,
    top: float,
    accuracy: float,
    scale: float,
    control: Control,
) -> Stage | None:
    """A stage for plans with at most `most` empties, found from the solver's flows. None if time runs out.

    `top` is the highest floor price m. Each m lowers the floors of the roads that share its riders.
    """
    market, value_of_time = solver.market, solver.market.parameters.value_of_time
    if control.expired:
        return None
    (occupied, empty), potential = solver.road_flows(), solver.multipliers().potential
    kappa, price, floor = _envelopes(market, frequencies, occupied, empty, potential, most, top)
    price -= kappa * _marginal(market, occupied + kappa * empty)
    if control.expired or not np.isfinite(price).all():
        return None
    solver.aim_at(
        replace(
            costs.amod_loss(market, frequencies),
            time_weights=(0.0, value_of_time, value_of_time * kappa),
            empties_congest=kappa,
            empty_cost=market.empty_cost + price,
        )
    )
    solver.settle(accuracy, scale, control, _SWEEPS)
    if control.expired:
        return None
    found = solver.multipliers()
    hoped = np.maximum(price + kappa * _marginal(market, found.flow), 0)
    return _borne_out(market, frequencies, found.flow, found.potential, hoped, floor, most, top)


def _marginal(market: Market, flow: np.ndarray) -> np.ndarray:
    return market.parameters.value_of_time * (market.road_hours(flow) + flow * market.road_hours_slope(flow))


def _envelopes(
    market: Market,
    frequencies: np.ndarray,
    occupied: np.ndarray,
    empty: np.ndarray,
    potential: np.ndarray,
    most: np.ndarray,
    top: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """κ and δ at these flows, by bisection on κ, and the guess at the floors on which they rest."""
    roads = np.flatnonzero(occupied > 1e-6 * most)
    slope = market.parameters.value_of_time * market.road_hours_slope(occupied + empty)
    dual = AmodDual(market, frequencies, occupied, potential, slope * occupied)
    floor = Floors(market, dual, roads).at(np.where(empty > 0, np.minimum(slope * most, top), 0))[0]
    terms = RoadTerms(market, roads, most, floor, np.full_like(most, top))
    v, r, kappa, price = occupied[roads], empty[roads], np.zeros_like(most), slope * occupied
    tried, found, points = np.zeros_like(v), price[roads], None
    higher = np.ones(len(v), bool)
    for step in _TOP_KAPPA / 2 ** np.arange(1, 9):
        tried += np.where(higher, step, -step)
        found, points, (far_v, far_r) = _highest(terms, v + tried * r, found, 2, points)
        higher = v + tried * r - far_v > tried * far_r
    price[:] = 0
    kappa[roads], price[roads] = tried, found
    return kappa, price, floor


def _borne_out(
    market: Market,
    frequencies: np.ndarray,
    flow: np.ndarray,
    potential: np.ndarray,
    hoped: np.ndarray,
    floor: np.ndarray,
    most: np.ndarray,
    top: float,
) -> Stage:
    """Price the floors, and lower the `hoped` prices until the floors bear them out."""
    price, floor_price = _needed(market, hoped, potential), np.zeros_like(hoped)
    roads = np.flatnonzero(price)
    floors = Floors(market, AmodDual(market, frequencies, flow, potential, price), roads)
    for _ in range(2):
        terms = RoadTerms(market, roads, most, floor, np.full_like(most, top))
        wanted = np.minimum(_highest(terms, flow[roads], price[roads], 3)[0], price[roads])
        for _ in range(3):  # the least m that lifts H to zero where r = R, by Dinkelbach's iteration
            terms = RoadTerms(market, roads, most, floor, floor_price)
            v, r = terms.lowest_points(flow[roads], wanted, 2)
            short = terms.floor - v[::2]
            lacking = (wanted * r - terms.height(flow[roads], v, r))[::2] / short + terms.floor_price
            floor_price[roads] = np.where(short > 0.01 * terms.floor, lacking, 0).max(axis=0).clip(0, top)
        floor = floors.at(floor_price)[0]
    terms = RoadTerms(market, roads, most, floor, floor_price)
    price[roads] = np.minimum(_highest(terms, flow[roads], price[roads], 6)[0], price[roads])
    return Stage(market, frequencies, flow, potential, price, floor_price)


def _highest(
    terms: RoadTerms, flow: np.ndarray, price: np.ndarray, steps: int, v: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The highest δ with H ≥ 0, by Dinkelbach's iteration; each line's last v; and the point where H = 0."""
    for _ in range(steps):
        v, r = terms.lowest_points(flow, price, 1, v)
        r = np.maximum(r, 1e-3 * terms.most)
        borne = terms.height(flow, v, r) / r
        price = np.fmax(borne.min(axis=0), 0)
    assert v is not None
    line = borne.argmin(axis=0), np.arange(len(flow))
    return price, v, (v[line], r[line])


def _needed(market: Market, price: np.ndarray, potential: np.ndarray) -> np.ndarray:
    """As little of `price` as keeps the zones' potentials feasible. Most roads are of no use to empties."""
    network, cost, zone = market.network, market.empty_cost, market.network.origin[0]
    highest = feasible_potentials(network, cost + price, potential)
    lowest = -feasible_potentials(network, cost + price, -highest, backwards=True)
    value = np.maximum(lowest + highest[zone] - lowest[zone], feasible_potentials(network, cost, potential))
    rise = value[network.head] - value[network.tail] - cost
    return np.where(rise > 1e-9, np.minimum(rise, price), 0)
