"""The compiled inner loop: one Gauss-Seidel sweep of projected Newton steps over pairs and empty paths.

Vehicle balance, link capacity and SCA's boxes are in an augmented Lagrangian. Numba's disk cache sees
only changes to the file of the function called, so compiled code here calls nothing in another file.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from kimpl.engine.empties import Paths
from kimpl.engine.layout import Pairs

# Columns of State.road: flows, first and second derivatives, and the change allowed until they are redone.
OCCUPIED, EMPTY, COST_V, COST_R, CURVE_VV, CURVE_VR, CURVE_RR, LEEWAY = range(8)
# Columns of Terms.road.
BACKGROUND, CAPACITY, FREE_FLOW, LINEAR_V, LINEAR_R, BOX_WEIGHT, F_LOW, F_HIGH, R_LOW, R_HIGH = range(10)
# Entries of Terms.scalar.
ALPHA, BETA, WEIGHT_B, WEIGHT_V, WEIGHT_R, KAPPA, ENTROPY, REVENUE = range(8)
# Columns of State.node and State.link. EXCESS is vehicles arriving less leaving, or riders less places.
# MOVED sums the sizes of the changes to it.
MULTIPLIER, EXCESS, WEIGHT, MOVED = range(4)

_LEEWAY = 0.02  # a road's derivatives are extrapolated until its traffic has changed by this share

compiled = njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"}, nogil=True)
inlined = njit(inline="always", error_model="numpy")


class Terms(NamedTuple):
    """The objective: see `kimpl.engine.costs`."""

    scalar: np.ndarray
    road: np.ndarray
    trips: np.ndarray
    trip_cost: np.ndarray


class State(NamedTuple):
    """What a sweep changes."""

    log_odds: np.ndarray  # by pair
    amod: np.ndarray
    transit: np.ndarray
    share: np.ndarray  # by route: its share of the pair's AMoD trips
    road: np.ndarray
    box_price: np.ndarray  # by road: the multipliers on fleet flow and on empty flow
    node: np.ndarray
    link: np.ndarray


@inlined
def _derive(e: int, road: np.ndarray, data: np.ndarray, scalar: np.ndarray, box_price: np.ndarray) -> None:
    """Recompute one road's derivatives at its flows."""
    v, r, kappa, beta = road[e, OCCUPIED], road[e, EMPTY], scalar[KAPPA], scalar[BETA]
    traffic = max(data[e, BACKGROUND] + v + kappa * r, 1e-12)
    ratio = traffic / data[e, CAPACITY]
    delay = data[e, FREE_FLOW] * scalar[ALPHA] * (ratio * ratio * ratio if beta == 3 else ratio**beta)
    hours, slope = data[e, FREE_FLOW] + delay, beta * delay / traffic
    weight = scalar[WEIGHT_B] * data[e, BACKGROUND] + scalar[WEIGHT_V] * v + scalar[WEIGHT_R] * r
    bend = weight * (beta - 1) * slope / traffic
    road[e, COST_V] = data[e, LINEAR_V] + scalar[WEIGHT_V] * hours + weight * slope
    road[e, COST_R] = data[e, LINEAR_R] + scalar[WEIGHT_R] * hours + kappa * weight * slope
    road[e, CURVE_VV] = 2 * scalar[WEIGHT_V] * slope + bend
    road[e, CURVE_VR] = (kappa * scalar[WEIGHT_V] + scalar[WEIGHT_R]) * slope + kappa * bend
    road[e, CURVE_RR] = kappa * (2 * scalar[WEIGHT_R] * slope + bend)
    road[e, LEEWAY] = _LEEWAY * traffic
    penalty = data[e, BOX_WEIGHT]
    if penalty > 0:
        f, r = v + r + box_price[e, 0] / penalty, r + box_price[e, 1] / penalty
        f_out = f - min(max(f, data[e, F_LOW]), data[e, F_HIGH])
        r_out = r - min(max(r, data[e, R_LOW]), data[e, R_HIGH])
        road[e, COST_V] += penalty * f_out
        road[e, COST_R] += penalty * (f_out + r_out)
        road[e, CURVE_VV] += penalty * (f_out != 0)
        road[e, CURVE_VR] += penalty * (f_out != 0)
        road[e, CURVE_RR] += penalty * (f_out != 0) + penalty * (r_out != 0)
        to_f_wall = min(abs(f - data[e, F_LOW]), abs(f - data[e, F_HIGH]))
        to_r_wall = min(abs(r - data[e, R_LOW]), abs(r - data[e, R_HIGH]))
        road[e, LEEWAY] = min(road[e, LEEWAY], to_f_wall, to_r_wall)


@compiled
def derive_roads(terms: Terms, state: State) -> None:
    """Recompute every road's derivatives."""
    road, data, scalar, box_price = state.road, terms.road, terms.scalar, state.box_price
    for e in range(len(road)):
        _derive(e, road, data, scalar, box_price)


@inlined
def _send(node: np.ndarray, o: int, d: int, vehicles: float) -> None:
    node[o, EXCESS] -= vehicles
    node[d, EXCESS] += vehicles
    node[o, MOVED] += abs(vehicles)
    node[d, MOVED] += abs(vehicles)


@inlined
def _split(log_odds: float) -> tuple[float, float]:
    """The two modes' shares, each to full relative precision."""
    small = math.exp(-abs(log_odds))
    return (1 / (1 + small), small / (1 + small)) if log_odds > 0 else (small / (1 + small), 1 / (1 + small))


@compiled
def _solve_split(
    start: float, trips: float, amod: float, transit: float, cost: float, curve: float, a: float, h: float
) -> tuple[float, float, float, float]:
    """The root ℓ of a ℓ + h (ℓ + 1 + e^ℓ) + cost + curve (x(ℓ) − amod), by Newton's method in a bracket.

    Returns ℓ, the trips by each mode, and how far ℓ started from the root at fixed `cost`.
    """
    low, high = -np.inf, (curve * amod - cost - h) / (a + h) + 1e-6
    if h > 0:
        high = min(high, math.log(max(curve * amod - cost, h) / h) + 1e-6)
    else:
        low = (-curve * transit - cost) / a - 1e-6
    log_odds, x, y, residual = start, amod, transit, 0.0
    for attempt in range(60):
        odds = x / max(y, 1e-300) if h > 0 else 0.0
        value = (a + h) * log_odds + h * (1 + odds) + cost + curve * (x - amod)
        slope = a + h * (1 + odds)
        if attempt == 0:
            residual = abs(value) / slope
        if value > 0:
            high = min(high, log_odds)
        else:
            low = max(low, log_odds)
        step = -value / (slope + curve * x * y / trips)
        settled = abs(step) < 0.02
        if settled or (attempt < 8 and low < log_odds + step < high):
            log_odds += step
        else:
            low = max(low, min((-curve * transit - cost - 2 * h) / (a + h), 0.0) - 1e-6)
            log_odds = 0.5 * (low + high)
        x, y = _split(log_odds)
        x, y = trips * x, trips * y
        if settled:
            break
    return log_odds, x, y, residual


@compiled
def sweep_pairs(order: np.ndarray, pairs: Pairs, terms: Terms, state: State) -> float:
    """For each pair in turn, move riders to its cheapest route, then rebalance its mode split.

    Returns, in dollars, what riders paid over their cheapest routes, plus Σ riders × the error in log-odds.
    """
    road, data, scalar, box_price = state.road, terms.road, terms.scalar, state.box_price
    node, link, share = state.node, state.link, state.share
    roads, first_road, segment_routes = pairs.roads, pairs.first_road, pairs.segment_routes
    a, h = scalar[ENTROPY], scalar[REVENUE]
    work, route_cost = np.empty((len(road), 4)), np.empty(64)  # work: cost, curvature, change, use by segment
    route_excess = split_error = 0.0
    for position in order:
        p = pairs.stored[position]
        first, routes = pairs.first_route[p], pairs.first_route[p + 1] - pairs.first_route[p]
        base = pairs.first_segment[position]
        segments = pairs.first_segment[position + 1] - base
        amod, transit = state.amod[p], state.transit[p]
        for k in range(routes):
            route_cost[k] = 0.0
        for s in range(segments):
            cost = curve = 0.0
            for i in range(np.uint32(first_road[base + s]), np.uint32(first_road[base + s + 1])):
                cost += road[roads[i], COST_V]
                curve += road[roads[i], CURVE_VV]
            work[s, 0], work[s, 1], work[s, 2] = cost, curve, 0.0
            for k in range(routes):
                route_cost[k] += cost * (segment_routes[base + s] >> k & 1)
        best = 0
        for k in range(1, routes):
            if route_cost[k] < route_cost[best]:
                best = k

        for k in range(routes):
            if k == best or share[first + k] == 0:
                continue
            route_excess += amod * share[first + k] * (route_cost[k] - route_cost[best])
            saving = curve = 0.0
            for s in range(segments):
                side = (segment_routes[base + s] >> k & 1) - (segment_routes[base + s] >> best & 1)
                saving += side * (work[s, 0] + work[s, 1] * work[s, 2])
                curve += side * side * work[s, 1]
                work[s, 3] = side
            if saving > 0:
                moved = share[first + k]
                if saving < moved * amod * curve:
                    moved = saving / (amod * curve)
                share[first + k] -= moved
                share[first + best] += moved
                for s in range(segments):
                    work[s, 2] -= work[s, 3] * moved * amod

        cost, curve = terms.trip_cost[p], 0.0
        for s in range(segments):
            use = 0.0
            for k in range(routes):
                use += share[first + k] * (segment_routes[base + s] >> k & 1)
            cost += use * (work[s, 0] + work[s, 1] * work[s, 2])
            curve += use * use * work[s, 1]
            work[s, 3] = use
        o, d = pairs.origin[p], pairs.destination[p]
        if o != d:
            cost += node[o, MULTIPLIER] - node[o, WEIGHT] * node[o, EXCESS]
            cost -= node[d, MULTIPLIER] - node[d, WEIGHT] * node[d, EXCESS]
            curve += node[o, WEIGHT] + node[d, WEIGHT]
        links = range(pairs.first_link[p], pairs.first_link[p + 1] if len(link) else 0)
        # A link's penalty has a kink where its price reaches zero. Solve for the links that are priced
        # at the last answer until they stay the same: the penalty is concave in x, so this ends.
        log_odds, x, y, priced_before = state.log_odds[p], amod, transit, -1
        for attempt in range(len(links) + 2):
            link_cost = link_curve = 0.0
            priced = 0
            for i in links:
                j = pairs.links[i]
                price = link[j, MULTIPLIER] + link[j, WEIGHT] * link[j, EXCESS]
                if price + link[j, WEIGHT] * (y - transit) > 0:
                    link_cost, link_curve, priced = (
                        link_cost - price,
                        link_curve + link[j, WEIGHT],
                        priced + 1,
                    )
            if priced == priced_before:
                break
            priced_before, slope, bend = priced, cost + link_cost, curve + link_curve
            if a + h > 0:
                log_odds, x, y, error = _solve_split(
                    state.log_odds[p], terms.trips[p], amod, transit, slope, bend, a, h
                )
                split_error += max(x, amod) * error * (attempt == 0)
            else:
                x = min(max(amod - slope / (bend + 1e-300), 0.0), terms.trips[p])
                y = terms.trips[p] - x
                route_excess += (slope * amod if slope > 0 else -slope * transit) * (attempt == 0)
        state.log_odds[p] = log_odds
        state.amod[p], state.transit[p] = x, y

        if o != d:
            _send(node, o, d, x - amod)
        for i in links:
            link[pairs.links[i], EXCESS] += y - transit
            link[pairs.links[i], MOVED] += abs(y - transit)
        for s in range(segments):
            change = work[s, 2] + work[s, 3] * (x - amod)
            if change != 0:
                for i in range(np.uint32(first_road[base + s]), np.uint32(first_road[base + s + 1])):
                    e = roads[i]
                    road[e, OCCUPIED] += change
                    road[e, COST_V] += change * road[e, CURVE_VV]
                    road[e, COST_R] += change * road[e, CURVE_VR]
                    road[e, LEEWAY] -= abs(change)
                    if road[e, LEEWAY] < 0:
                        _derive(e, road, data, scalar, box_price)
    return route_excess + split_error


@compiled
def sweep_paths(paths: Paths, terms: Terms, state: State, repeats: int) -> float:
    """Take Newton steps on the flow of each empty path, for up to `repeats` passes.

    Returns Σ flow × |reduced cost| over the first pass.
    """
    road, data, scalar, box_price, node = state.road, terms.road, terms.scalar, state.box_price, state.node
    roads, flow = paths.roads, paths.flow
    first_excess = 0.0
    for repeat in range(repeats):
        excess = 0.0
        for k in range(len(flow)):
            o, d = paths.source[k], paths.sink[k]
            cost = node[o, MULTIPLIER] - node[o, WEIGHT] * node[o, EXCESS]
            cost -= node[d, MULTIPLIER] - node[d, WEIGHT] * node[d, EXCESS]
            curve = node[o, WEIGHT] + node[d, WEIGHT]
            steps = range(np.uint32(paths.first_road[k]), np.uint32(paths.first_road[k + 1]))
            for i in steps:
                cost += road[roads[i], COST_R]
                curve += road[roads[i], CURVE_RR]
            change = max(-cost / curve, -flow[k])
            if change == 0:
                continue
            excess += abs(cost) * max(flow[k], change)
            flow[k] += change
            _send(node, o, d, change)
            for i in steps:
                e = roads[i]
                road[e, EMPTY] += change
                road[e, COST_V] += change * road[e, CURVE_VR]
                road[e, COST_R] += change * road[e, CURVE_RR]
                road[e, LEEWAY] -= abs(change)
                if road[e, LEEWAY] < 0:
                    _derive(e, road, data, scalar, box_price)
        if repeat == 0:
            first_excess = excess
        if excess <= 0.05 * first_excess:
            break
    return first_excess
