"""The paper's constraints, a function for each family. Numbers in brackets are its equations.

Solvers fail on these programs in raw trips, so each variable is scaled: a `share` is a part of its pair's
trips α, and a `load` a part of its road's capacity c. Named expressions give the same in trips or vehicles.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from kimpl.city.graphs import arrivals, pair_routes, usable_roads
from kimpl.models.frame import Model, add_epigraph, by_id, constraints, named, nonzero, product


def add_demand_split(model: Model) -> None:
    """x^a + x^pt = α, and neither is negative (13, 21)."""
    model.amod_share = pyo.Var(model.pairs, bounds=(0, 1))
    model.transit_share = pyo.Var(model.pairs, bounds=(0, 1))
    model.amod_trips = named(model.pairs, (model.trips[k] * model.amod_share[k] for k in model.pairs))
    model.transit_trips = named(model.pairs, (model.trips[k] * model.transit_share[k] for k in model.pairs))
    model.demand_split = constraints(
        model.pairs, (model.amod_share[k] + model.transit_share[k] == 1 for k in model.pairs)
    )


def add_route_assignment(model: Model) -> None:
    """x^a = Σ_p x^a_p over the pair's routes p, and none is negative (12, 21)."""
    model.route_share = pyo.Var(model.routes, bounds=(0, 1))
    model.route_trips = named(model.routes, (model.trips[k[:2]] * model.route_share[k] for k in model.routes))
    totals = by_id(model.pairs, product(pair_routes(model.market.network), model.route_share))
    model.route_assignment = constraints(model.pairs, (totals[k] == model.amod_share[k] for k in model.pairs))


def add_road_flow(model: Model) -> None:
    """f = r + Σ_p δ^p x^a_p on each road, and r is not negative (9, 21).

    Global solvers need finite ranges. Unless empty vehicles drive in circles, no road has more of them
    than there are trips, so that is r's limit.
    """
    market, roads = model.market, model.roads
    network = market.network
    most_empty = usable_roads(network) * market.trips.sum() / network.capacity
    most_occupied = market.trips @ (pair_routes(network) @ network.route_roads > 0) / network.capacity
    empty, fleet = by_id(roads, most_empty), by_id(roads, most_empty + most_occupied)
    model.rebalancing_load = pyo.Var(roads, bounds=lambda _, e: (0, empty[e]))
    model.fleet_load = pyo.Var(roads, bounds=lambda _, e: (0, fleet[e]))
    model.background_load = pyo.Param(roads, initialize=by_id(roads, market.background / network.capacity))
    capacity = by_id(roads, network.capacity)
    model.rebalancing = named(roads, (capacity[e] * model.rebalancing_load[e] for e in roads))
    model.fleet_flow = named(roads, (capacity[e] * model.fleet_load[e] for e in roads))
    model.occupied = named(roads, (model.fleet_flow[e] - model.rebalancing[e] for e in roads))
    riders = by_id(
        roads, product(network.route_roads.T * market.trips[network.route_pair], model.route_share)
    )
    unit = market.trips.mean().item()
    model.road_flow = constraints(
        roads, ((model.fleet_flow[e] - model.rebalancing[e] - riders[e]) / unit == 0 for e in roads)
    )


def add_vehicle_balance(model: Model) -> None:
    """Σ_in r − Σ_out r = Σ x^a from the node − Σ x^a to it, at each node (10)."""
    market = model.market
    network, unit = market.network, market.trips.mean().item()
    net = product(arrivals(network) * network.capacity / unit, model.rebalancing_load)
    for pair, origin, destination in zip(model.pairs, network.origin, network.destination, strict=True):
        if origin != destination:
            net[origin] = net[origin] - model.amod_trips[pair] / unit
            net[destination] = net[destination] + model.amod_trips[pair] / unit
    model.vehicle_balance = constraints(model.nodes, (vehicles == 0 for vehicles in net))


def add_frequency_selection(model: Model) -> None:
    """Σ_s z_ls = 1 and s_l = Σ_s s z_ls for each line, with z binary (18, 19)."""
    model.runs = pyo.Var(model.lines, model.levels, domain=pyo.Binary)
    model.frequency_selection = constraints(
        model.lines, (sum(model.runs[line, s] for s in model.levels) == 1 for line in model.lines)
    )
    model.frequency = named(
        model.lines, (sum(s * model.runs[line, s] for s in model.levels) for line in model.lines)
    )


def add_pools(model: Model) -> None:
    """`pool_runs`, y_gS, is 1 if pool g, the lines that a rider may board, has S departures in all.

    In the paper each line is a pool of its own, and y is z. Where lines share a pool (`waiting = "any"`),
    y is binary, with Σ_S y_gS = 1 and Σ_S S y_gS = Σ_l s_l.
    """
    lines = list(model.lines)
    pools = [[lines[k] for k, _ in row] for row in nonzero(model.market.pool_lines)]
    totals = model.pool_levels = [level_sums(model.market.levels, len(pool)) for pool in pools]
    shared = [g for g, pool in enumerate(pools) if len(pool) > 1]
    y = model.shared_runs = pyo.Var([(g, s) for g in shared for s in totals[g]], domain=pyo.Binary)
    model.pool_selection = pyo.ConstraintList()
    for g in shared:
        model.pool_selection.add(sum(y[g, s] for s in totals[g]) == 1)
        model.pool_selection.add(
            sum(s * y[g, s] for s in totals[g]) == sum(model.frequency[line] for line in pools[g])
        )
    index = [(g, s) for g in range(len(pools)) for s in totals[g]]
    model.pool_runs = named(index, (y[g, s] if g in shared else model.runs[*pools[g], s] for g, s in index))


def add_transit_capacity(model: Model) -> None:
    """Σ_od η x^pt ≤ Σ_l μ C_l s_l on each link, with each line's own C_l (11)."""
    market = model.market
    network = market.network
    least = market.link_capacity(market.levels[0])[:, None]  # each row is in units of this
    riders = product(network.pair_links.T / least, model.transit_trips)
    places = product(network.link_lines * market.vehicle_capacity / least, model.frequency)
    model.transit_capacity = constraints(model.links, (a <= b for a, b in zip(riders, places, strict=True)))


def add_envelope(model: Model) -> None:
    """w = x^pt z, exactly, as w ≤ x^pt, w ≤ α z, w ≥ x^pt − α (1 − z) and w ≥ 0 (24, 39).

    A pair has a w for each level s of each line, or pool of lines, that it waits for. `waiting_share` is
    x^pt W / α = Σ w / (2 s α), in hours (25, 34). `envelope_total`, Σ_s w = x^pt, is not in the paper. It
    follows from the rest when z is binary, and tightens the continuous relaxation.
    """
    waits, levels = by_id(model.pairs, nonzero(model.market.pair_pools)), model.pool_levels
    boardings = [(*k, g) for k in model.pairs for g, _ in waits[k]]
    index = [(*k, s) for k in boardings for s in levels[k[2]]]
    model.level_share = pyo.Var(index, bounds=(0, 1))
    w, x, z = model.level_share, model.transit_share, model.pool_runs
    model.envelope_riders = constraints(index, (w[k] <= x[k[:2]] for k in index))
    model.envelope_level = constraints(index, (w[k] <= z[k[2:]] for k in index))
    model.envelope_both = constraints(index, (w[k] >= x[k[:2]] - (1 - z[k[2:]]) for k in index))
    model.envelope_total = constraints(
        boardings, (sum(w[*k, s] for s in levels[k[2]]) == x[k[:2]] for k in boardings)
    )
    model.waiting_share = named(
        model.pairs,
        (sum(n * w[*k, g, s] / (2 * s) for g, n in waits[k] for s in levels[g]) for k in model.pairs),
    )


def add_entropy(model: Model) -> None:
    """`entropy` ≥ a ln a + t ln t, for each pair's AMoD and transit shares a and t.

    In trips, x^a ln x^a + x^pt ln x^pt = α (a ln a + t ln t) + α ln α (26).
    """
    a, t = model.amod_share, model.transit_share
    add_epigraph(model, "entropy", model.pairs, lambda k: a[k] * pyo.log(a[k]) + t[k] * pyo.log(t[k]))


def add_log_odds(model: Model, share: Any, other: Any) -> None:
    """`odds` ≥ H(x) / α, where x is the trips of the mode that has `share` of each pair."""
    add_epigraph(model, "odds", model.pairs, lambda k: log_odds_term(share[k], other[k]))


def log_odds_term(share: Any, other: Any) -> Any:
    """H(x) / α, where H(x) = x ln x − x ln(α − x), for x / α = `share` = 1 − `other`.

    It is written as share ln share + other ln other − ln other, so that each term is convex.
    """
    return share * pyo.log(share) + other * pyo.log(other) - pyo.log(other)


def free_flow_and_delay(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """(t⁰ c, α t⁰ c) by road. With them, q T(q) = t⁰ c (q / c) + α t⁰ c (q / c)^(β + 1)."""
    market = model.market
    free = market.network.free_flow_hours * market.network.capacity
    return free, market.parameters.bpr_alpha * free


def level_sums(levels: np.ndarray, count: int) -> list[float]:
    """Every total of `count` levels. Totals that differ by round-off are one."""
    totals = levels
    for _ in range(count - 1):
        totals = np.sort(np.add.outer(totals, levels), axis=None)
        totals = totals[np.diff(totals, prepend=0) > 1e-12 * totals]
    return totals.tolist()
