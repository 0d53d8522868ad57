"""Proposing prices for `kimpl.engine.delay`. Nothing here is trusted: any prices give a valid bound."""

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import DelayPrices, Multipliers
from kimpl.engine.bounds import amod_dual, feasible_potentials
from kimpl.engine.delay import RoadCells, road_floors

_TOP_FLOOR_PRICE = 2.0  # dollars a trip on one road: more would lower its pairs' floors too far
_FIRST_FLOOR = 0.8  # of the unavoidable flow
_ROUNDS = 2


def hopeful_prices(
    market: Market, frequencies: np.ndarray, relaxed: Multipliers, most: np.ndarray
) -> np.ndarray:
    """δ for every road, if the floors turn out to be high."""
    edge = amod_dual(market, frequencies, relaxed.flow, relaxed.potential)[1]
    price = np.zeros_like(relaxed.flow)
    floor, roads = _FIRST_FLOOR * road_floors(market, edge, price), np.flatnonzero(relaxed.flow > 1e-6 * most)
    cells = RoadCells(market, roads, relaxed.flow, most)
    price[roads] = _highest(cells, cells.slope[-2], _TOP_FLOOR_PRICE * cells.shortfall(floor[roads]))
    return price


def provable_prices(
    market: Market, frequencies: np.ndarray, charged: Multipliers, hoped: np.ndarray, most: np.ndarray
) -> DelayPrices:
    """Lower the `hoped` prices, under which `charged` is optimal, until the floors bear them out."""
    edge = amod_dual(market, frequencies, charged.flow, charged.potential, hoped)[1]
    price, floor_price = _needed(market, hoped, charged.potential), np.zeros_like(hoped)
    roads = np.flatnonzero(price)
    cells = RoadCells(market, roads, charged.flow, most)
    needed = np.minimum(price[roads], cells.slope[-2])
    short = cells.shortfall(_FIRST_FLOOR * road_floors(market, edge, floor_price)[roads])
    for _ in range(_ROUNDS):
        lacking = -cells.least(_highest(cells, needed, _TOP_FLOOR_PRICE * short))
        steepest = np.divide(lacking, short, np.zeros_like(short), where=(short > 0) & (lacking > 0)).max(
            axis=0
        )
        floor_price[roads] = np.minimum(steepest, _TOP_FLOOR_PRICE)
        short = cells.shortfall(road_floors(market, edge, floor_price)[roads])
    price[roads] = _highest(cells, needed, floor_price[roads] * short)
    return DelayPrices(charged.flow, charged.potential, price, floor_price)


def _highest(cells: RoadCells, price: np.ndarray, credit: np.ndarray) -> np.ndarray:
    """The highest δ, up to `price`, with B + D + `credit` ≥ δ r in every cell: Dinkelbach's iteration."""
    for _ in range(4):
        empty = cells.worst_empties(price)
        borne = cells.above_tangent + credit + cells.delay(empty)
        price = np.minimum(
            price, np.divide(borne, empty, np.full_like(borne, np.inf), where=empty > 0).min(axis=0)
        )
    return np.maximum(price, 0)


def _needed(market: Market, price: np.ndarray, potential: np.ndarray) -> np.ndarray:
    """As little of `price` as keeps the zones' potentials feasible. Most roads are of no use to empties."""
    network, cost = market.network, market.road_cost
    highest = feasible_potentials(network, cost + price, potential)
    lowest = -feasible_potentials(network, cost + price, -highest, backwards=True)
    value = np.maximum(lowest, feasible_potentials(network, cost, potential))
    rise = value[network.head] - value[network.tail] - cost
    return np.where(rise > 1e-9, np.minimum(rise, price), 0)
