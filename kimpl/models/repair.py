"""From flows that are feasible to a solver's tolerance to a plan that is feasible to round-off."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import expit, log_expit

from kimpl.city.graphs import usable_roads
from kimpl.city.market import Market
from kimpl.city.plans import Plan

_SMALLEST_SHARE = 1e-12


def finite_log_odds(amod_share: np.ndarray, transit_share: np.ndarray) -> np.ndarray:
    """The log-odds of a split next to this one. A solver may return a share of 0, which no price gives."""
    return np.log(np.maximum(amod_share, _SMALLEST_SHARE) / np.maximum(transit_share, _SMALLEST_SHARE))


def feasible_plan(
    market: Market,
    log_odds: np.ndarray,
    route_weights: np.ndarray,
    rebalancing: np.ndarray,
    frequencies: np.ndarray | None = None,
    *,
    priced: bool = True,
) -> Plan:
    """A balanced plan close to the given one, within capacity at `frequencies` if there are any.

    A pair's AMoD trips are the logit of its log-odds, shared among its routes by `route_weights`. If those
    are all zero, it takes the routes that are quickest with no fleet on the road.
    """
    network = market.network
    if frequencies is not None:
        log_odds = _within_capacity(market, log_odds, frequencies)
    first, pair = network.first_route[:-1], network.route_pair
    weights = np.where(route_weights > 0, route_weights, 0.0)
    hours = network.route_roads @ market.road_hours(np.zeros(len(rebalancing)))
    quickest = hours == np.minimum.reduceat(hours, first)[pair]
    weights = np.where(np.add.reduceat(weights, first)[pair] > 0, weights, quickest)
    weights /= np.add.reduceat(weights, first)[pair]
    plan = Plan(
        route_trips=(market.trips * expit(log_odds))[pair] * weights,
        transit_trips=market.trips * expit(-log_odds),
        rebalancing=np.where((rebalancing > 0) & usable_roads(network), rebalancing, 0.0),
        log_odds=log_odds if priced else None,
    )
    return replace(plan, rebalancing=plan.rebalancing + _returns(market, market.imbalance(plan)))


def _within_capacity(market: Market, log_odds: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Move to AMoD just the part of each pair's riders for which its fullest link has no room."""
    links = market.network.pair_links
    fullness = market.link_load(market.trips * expit(-log_odds)) / market.link_capacity(frequencies)
    worst = np.maximum.reduceat(fullness[links.indices], links.indptr[:-1])
    over, log_odds = worst > 1, log_odds.copy()
    amod, transit = log_expit(log_odds[over]), log_expit(-log_odds[over])
    moved = transit + np.log((worst[over] - 1) / worst[over])
    log_odds[over] = np.logaddexp(amod, moved) - (transit - np.log(worst[over]))
    return log_odds


def _returns(market: Market, surplus: np.ndarray) -> np.ndarray:
    """Empty trips that take each node's surplus to one hub, and from there to the nodes that are short."""
    network = market.network
    size, hub = network.node_count, network.origin[0]
    flow = np.zeros(len(network.tail))
    for near, far, vehicles in (
        (network.head, network.tail, surplus),
        (network.tail, network.head, -surplus),
    ):
        road = {ends: k for k, ends in enumerate(zip(near.tolist(), far.tolist(), strict=True))}
        order, parent = breadth_first_order(csr_array((np.ones(len(near)), (near, far)), (size, size)), hub)
        passing = np.where(vehicles > 0, vehicles, 0.0)
        for node in order[:0:-1]:
            flow[road[parent[node], node]] += passing[node]
            passing[parent[node]] += passing[node]
    return flow
