"""The compiled inner loop: one Gauss-Seidel sweep of projected Newton steps over pairs and empty paths.

Vehicle balance, link capacity and SCA's boxes are in an augmented Lagrangian. Numba's disk cache sees
only changes to the file of the function called, so compiled code here calls nothing in another file.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from kimpl.city.network import MAX_ROUTES
from kimpl.engine.empties import Paths
from kimpl.engine.layout import Pairs

# A road as one kind of vehicle sees it: its flow, the first and second derivatives in that flow, and the
# change allowed until they are redone.
TRAFFIC = np.dtype([(name, float) for name in ("flow", "cost", "curve", "leeway")])
# A road's constants in the objective.
ROAD = np.dtype(
    [
        (name, float)
        for name in ("background", "per_capacity", "free_flow", "cost_v", "cost_r", "weight_r", "kappa")
    ]
)
# A limit on one of a road's flows, with its multiplier and the weight of its penalty.
BOX = np.dtype([(name, float) for name in ("low", "high", "price", "weight")])
# `excess` is a node's vehicles arriving less leaving, or a link's riders less places. `moved` sums the sizes
# of the changes to it, and `violated` its own size after each sweep. `boost` is a factor on its first weight.
CONSTRAINT = np.dtype(
    [(name, float) for name in ("multiplier", "excess", "weight", "moved", "violated", "boost")]
)
# What a pair's last visit found, in dollars, and the sweeps since.
VISIT = np.dtype([(name, float) for name in ("residual", "rest")])
# One of a pair's segments while it is visited. `use` is the share of a change in trips that falls on it.
_SEGMENT = np.dtype([(name, float) for name in ("cost", "curve", "change", "use")])

_ONE = np.uint32(1)  # positions stay unsigned, so that indexing needs no check for negatives
_FLEET, _EMPTY = range(2)  # the columns of Terms.box
_PATIENCE = 4.0  # a pair with the mean residual is due when the square of its rest reaches this
_LEEWAY = 0.02  # a road's derivatives are extrapolated until its traffic has changed by this share

# No fast maths: it gains nothing here, and would let the compiler choose how sums round.
compiled = njit(cache=True, error_model="numpy", nogil=True)
inlined = njit(inline="always", error_model="numpy")
hand_written: Any = intrinsic  # in LLVM's own terms. Callers leave out the first argument.


class Shape(NamedTuple):
    """The constants that all roads and pairs share."""

    alpha: float
    beta: float
    weight_b: float
    weight_v: float
    entropy: float
    revenue: float


class Terms(NamedTuple):
    """The objective: see `kimpl.engine.costs`."""

    shape: Shape
    road: np.ndarray  # of ROAD
    box: np.ndarray  # of BOX, by road: on fleet flow, then on empty flow. It has no rows if there are none.
    trips: np.ndarray
    trip_cost: np.ndarray


class State(NamedTuple):
    """What a sweep changes."""

    log_odds: np.ndarray  # by pair
    amod: np.ndarray
    transit: np.ndarray
    visit: np.ndarray  # of VISIT, by pair as stored
    share: np.ndarray  # by route: its share of the pair's AMoD trips
    occupied: np.ndarray  # of TRAFFIC, by road
    empty: np.ndarray
    node: np.ndarray  # of CONSTRAINT
    link: np.ndarray


@inlined
def _derive(occupied: Any, empty: Any, road: Any, shape: Shape) -> None:
    """Recompute one road's derivatives at its flows."""
    traffic = max(road.background + occupied.flow + road.kappa * empty.flow, 1e-12)
    ratio, beta = traffic * road.per_capacity, shape.beta
    rate = road.free_flow * shape.alpha * (ratio if beta == 3 else ratio ** (beta - 2))
    hours, slope = road.free_flow + rate * ratio * ratio, beta * rate * ratio * road.per_capacity
    weight = shape.weight_b * road.background + shape.weight_v * occupied.flow + road.weight_r * empty.flow
    bend = weight * (beta - 1) * beta * rate * road.per_capacity * road.per_capacity
    occupied.cost = road.cost_v + shape.weight_v * hours + weight * slope
    empty.cost = road.cost_r + road.weight_r * hours + road.kappa * weight * slope
    occupied.curve = 2 * shape.weight_v * slope + bend
    empty.curve = road.kappa * (2 * road.weight_r * slope + road.kappa * bend)
    occupied.leeway = empty.leeway = _LEEWAY * traffic


@inlined
def _confine(traffic: Any, box: Any, flow: float) -> None:
    """Add a box's penalty on `flow` to the derivatives."""
    shifted = flow + box.price / box.weight
    outside = shifted - min(max(shifted, box.low), box.high)
    traffic.cost += box.weight * outside
    traffic.curve += box.weight * (outside != 0)
    traffic.leeway = min(traffic.leeway, abs(shifted - box.low), abs(shifted - box.high))


@inlined
def _refresh(e: int, occupied: Any, empty: Any, road: Any, box: Any, shape: Shape) -> None:
    _derive(occupied[e], empty[e], road[e], shape)
    if len(box):
        fleet = occupied[e].flow + empty[e].flow
        _confine(occupied[e], box[e, _FLEET], fleet)
        _confine(empty[e], box[e, _FLEET], fleet)
        _confine(empty[e], box[e, _EMPTY], empty[e].flow)


@compiled
def derive_roads(terms: Terms, state: State) -> None:
    """Recompute every road's derivatives. A sweep keeps up only those of the vehicles that it moves."""
    occupied, empty, road, box = state.occupied, state.empty, terms.road, terms.box
    for e in range(len(road)):
        _refresh(e, occupied, empty, road, box, terms.shape)


@inlined
def _load(traffic: Any, change: float) -> bool:
    """Add vehicles to a road. Returns whether its derivatives must be redone."""
    traffic.flow += change
    traffic.cost += change * traffic.curve
    traffic.leeway -= abs(change)
    return traffic.leeway < 0


@inlined
def _shift(constraint: Any, change: float) -> None:
    constraint.excess += change
    constraint.moved += abs(change)


@inlined
def _potential(node: Any) -> float:
    return node.multiplier - node.weight * node.excess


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
    low, high = -np.inf, np.inf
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
        if attempt == 0 and not settled:
            high = min(high, (curve * amod - cost - h) / (a + h) + 1e-6)
            if h > 0:
                high = min(high, math.log(max(curve * amod - cost, h) / h) + 1e-6)
            else:
                low = max(low, (-curve * transit - cost) / a - 1e-6)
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
def _due(blocks: np.ndarray, longest_rest: int, visit: np.ndarray) -> np.ndarray:
    """The pairs to visit, block by block. A few hold most of the residual, so the others can rest."""
    size, mean, count = -(-len(visit) // len(blocks)), 0.0, 0
    for last in visit:
        mean += last.residual
    mean /= len(visit)
    order = np.empty(len(visit), np.uint32)
    for block in blocks:
        for position in range(block * size, min((block + 1) * size, len(visit))):
            last, order[count] = visit[position], position
            last.rest += 1
            count += (last.rest >= longest_rest) | (last.residual * last.rest**2 >= _PATIENCE * mean)
    return order[:count]


@hand_written
def _prefetch(_: Any, values: Any, index: Any) -> Any:
    """Ask the processor to have `values[index]` at hand. This reads nothing, so any index is safe."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = context.make_array(values)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(hint, [place, *map(cgutils.int32_t, (0, 3, 1))])  # to read, to keep close, as data

    return types.void(values, types.intp), build


@inlined
def _look_ahead(soon: int, later: int, pairs: Pairs, terms: Terms, state: State) -> None:
    """Due pairs lie far apart in memory. Fetch a later one's numbers, and what the next one's point to."""
    p, segment = pairs.stored[later], pairs.first_segment[later]
    for indices in (pairs.origin, pairs.destination, pairs.first_route, pairs.first_link):
        _prefetch(indices, p)
    for numbers in (state.amod, state.transit, state.log_odds, terms.trip_cost):
        _prefetch(numbers, p)
    _prefetch(terms.trips, p)
    _prefetch(pairs.first_road, segment)
    _prefetch(pairs.segment_routes, segment)
    _prefetch(pairs.segment_routes, segment + 8)
    p, road = pairs.stored[soon], pairs.first_road[pairs.first_segment[soon]]
    _prefetch(state.share, pairs.first_route[p])
    _prefetch(pairs.links, pairs.first_link[p])
    for further in range(0, 64, 16):
        _prefetch(pairs.roads, road + further)


@compiled
def sweep_pairs(blocks: np.ndarray, longest_rest: int, pairs: Pairs, terms: Terms, state: State) -> float:
    """For each pair that is due, move riders to its cheapest route, then rebalance its mode split.

    Returns, in dollars, what riders paid over their cheapest routes, plus Σ riders × the error in log-odds.
    It ends with every road's derivatives up to date.
    """
    occupied, empty, road, box, shape = state.occupied, state.empty, terms.road, terms.box, terms.shape
    node, link, share = state.node, state.link, state.share
    roads, first_road, segment_routes = pairs.roads, pairs.first_road, pairs.segment_routes
    a, h = shape.entropy, shape.revenue
    work, route_cost = np.empty(len(road), _SEGMENT), np.empty(MAX_ROUTES)
    due = _due(blocks, longest_rest, state.visit)
    for turn, position in enumerate(due):
        if turn + 3 < len(due):
            _look_ahead(due[turn + 1], due[turn + 3], pairs, terms, state)
        p = pairs.stored[position]
        first, routes = pairs.first_route[p], np.uint32(pairs.first_route[p + 1] - pairs.first_route[p])
        base = pairs.first_segment[position]
        segments = np.uint32(pairs.first_segment[position + _ONE] - base)
        amod, transit, residual = state.amod[p], state.transit[p], 0.0
        for s in range(segments):
            cost = curve = 0.0
            for i in range(first_road[base + s], first_road[base + s + _ONE]):
                cost += occupied[roads[i]].cost
                curve += occupied[roads[i]].curve
            work[s].cost, work[s].curve, work[s].change = cost, curve, 0.0
        best: Any = np.uint32(0)
        least = np.inf
        for k in range(routes):
            cost = 0.0
            for s in range(segments):
                cost += work[s].cost * (segment_routes[base + s] >> k & 1)
            route_cost[k] = cost
            if cost < least:
                best, least = k, cost

        for k in range(routes):
            if k == best or share[first + k] == 0:
                continue
            residual += amod * share[first + k] * (route_cost[k] - least)
            saving = curve = 0.0
            for s in range(segments):
                side = (segment_routes[base + s] >> k & 1) - (segment_routes[base + s] >> best & 1)
                saving += side * (work[s].cost + work[s].curve * work[s].change)
                curve += side * side * work[s].curve
                work[s].use = side
            if saving > 0:
                moved = share[first + k]
                if saving < moved * amod * curve:
                    moved = saving / (amod * curve)
                share[first + k] -= moved
                share[first + best] += moved
                for s in range(segments):
                    work[s].change -= work[s].use * moved * amod

        cost, curve = terms.trip_cost[p], 0.0
        for s in range(segments):
            work[s].use = 0.0
        for k in range(routes):
            if share[first + k] > 0:
                for s in range(segments):
                    work[s].use += share[first + k] * (segment_routes[base + s] >> k & 1)
        for s in range(segments):
            cost += work[s].use * (work[s].cost + work[s].curve * work[s].change)
            curve += work[s].use * work[s].use * work[s].curve
        o, d = pairs.origin[p], pairs.destination[p]
        if o != d:
            cost += _potential(node[o]) - _potential(node[d])
            curve += node[o].weight + node[d].weight
        links = range(pairs.first_link[p], pairs.first_link[p + 1] if len(link) else 0)
        # A link's penalty has a kink where its price reaches zero. Solve for the links that are priced
        # at the last answer until they stay the same: the penalty is concave in x, so this ends.
        log_odds, x, y, priced_before = state.log_odds[p], amod, transit, -1
        for attempt in range(len(links) + 2):
            link_cost = link_curve = 0.0
            priced = 0
            for i in links:
                room = link[pairs.links[i]]
                price = room.multiplier + room.weight * room.excess
                if price + room.weight * (y - transit) > 0:
                    link_cost, link_curve, priced = link_cost - price, link_curve + room.weight, priced + 1
            if priced == priced_before:
                break
            priced_before, slope, bend = priced, cost + link_cost, curve + link_curve
            if a + h > 0:
                log_odds, x, y, error = _solve_split(
                    state.log_odds[p], terms.trips[p], amod, transit, slope, bend, a, h
                )
                residual += max(x, amod) * error * (attempt == 0)
            else:
                x = min(max(amod - slope / (bend + 1e-300), 0.0), terms.trips[p])
                y = terms.trips[p] - x
                residual += (slope * amod if slope > 0 else -slope * transit) * (attempt == 0)
        state.log_odds[p], state.visit[position].residual, state.visit[position].rest = log_odds, residual, 0
        state.amod[p], state.transit[p] = x, y

        if o != d:
            _shift(node[o], amod - x)
            _shift(node[d], x - amod)
        for i in links:
            _shift(link[pairs.links[i]], y - transit)
        for s in range(segments):
            change = work[s].change + work[s].use * (x - amod)
            if change != 0:
                for i in range(first_road[base + s], first_road[base + s + _ONE]):
                    if _load(occupied[roads[i]], change):
                        _refresh(roads[i], occupied, empty, road, box, shape)
    derive_roads(terms, state)
    total = 0.0
    for last in state.visit:
        total += last.residual
    return total


@compiled
def sweep_paths(paths: Paths, terms: Terms, state: State, repeats: int) -> float:
    """Take Newton steps on the flow of each empty path, for up to `repeats` passes.

    Returns Σ flow × |reduced cost| over the first pass.
    """
    occupied, empty, road, box, shape = state.occupied, state.empty, terms.road, terms.box, terms.shape
    node, roads, flow = state.node, paths.roads, paths.flow
    first_excess = 0.0
    for repeat in range(repeats):
        excess = 0.0
        for k in range(len(flow)):
            o, d = paths.source[k], paths.sink[k]
            cost = _potential(node[o]) - _potential(node[d])
            curve = node[o].weight + node[d].weight
            steps = range(np.uint32(paths.first_road[k]), np.uint32(paths.first_road[k + 1]))
            for i in steps:
                cost += empty[roads[i]].cost
                curve += empty[roads[i]].curve
            change = max(-cost / curve, -flow[k])
            if change == 0:
                continue
            excess += abs(cost) * max(flow[k], change)
            flow[k] += change
            _shift(node[o], -change)
            _shift(node[d], change)
            for i in steps:
                if _load(empty[roads[i]], change):
                    _refresh(roads[i], occupied, empty, road, box, shape)
        if repeat == 0:
            first_excess = excess
        if excess <= 0.1 * first_excess:
            break
    for e in roads:
        _refresh(e, occupied, empty, road, box, shape)
    return first_excess


@compiled
def move_multipliers(terms: Terms, state: State, unit: float) -> float:
    """End a sweep. Returns, in dollars, the violations at `unit` each, plus each box's price × its slack."""
    violations = slack = 0.0
    for node in state.node:
        node.multiplier = _potential(node)
        node.violated += abs(node.excess)
        violations += abs(node.excess)
    for link in state.link:
        violation = abs(max(link.excess, -link.multiplier / link.weight))
        link.multiplier = max(link.multiplier + link.weight * link.excess, 0.0)
        link.violated += violation
        violations += violation
    occupied, empty, road, boxes, shape = state.occupied, state.empty, terms.road, terms.box, terms.shape
    for e in range(len(boxes)):
        changed = False
        for column in (_FLEET, _EMPTY):
            box, flow = boxes[e, column], empty[e].flow + (column == _FLEET) * occupied[e].flow
            if box.price != 0 or not box.low <= flow <= box.high:
                shifted = flow + box.price / box.weight
                wall = min(max(shifted, box.low), box.high)
                box.price, changed = box.weight * (shifted - wall), True
                slack += abs(box.price * (flow - wall))
        if changed:
            _refresh(e, occupied, empty, road, boxes, shape)
    return unit * violations + slack


@compiled
def reweigh(constraints: np.ndarray, first_weight: np.ndarray, negligible: float) -> None:
    """Double a penalty whose violation outruns the flows' movement; halve one that holds them back."""
    for k, one in enumerate(constraints):
        if one.violated > max(one.moved, negligible) and one.boost < 1e9:
            one.boost *= 2
        elif one.moved > max(8 * one.violated, negligible) and one.violated > 0 and one.boost > 0.2:
            one.boost /= 2
        one.weight, one.moved, one.violated = one.boost * first_weight[k], 0.0, 0.0
