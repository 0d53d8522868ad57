"""Seeded markets and plans, and a way to evaluate a Pyomo model at a plan."""

import numpy as np
import pyomo.environ as pyo

from kimpl.city.market import Market
from kimpl.models.repair import feasible_plan
from kimpl.synthetic import grid_city


def random_market(seed, **fixed):
    """A grid city whose first line has its own vehicles and cost, with every parameter off its default."""
    rng = np.random.default_rng(seed)
    city = grid_city(seed)
    parameters = {
        "background_level": rng.uniform(0, 1.1),
        "theta": rng.uniform(0.2, 2),
        "amod_cost_per_km": rng.uniform(0.3, 1.5),
        "departure_cost": rng.uniform(20, 300),
        "vehicle_capacity": rng.uniform(15, 300),
        "fare": rng.uniform(1, 4),
        "frequencies": [2, 5.5, 12],
        "value_of_time": rng.uniform(10, 30),
        "road_value_of_time": rng.uniform(10, 30),
        "rider_benefit": rng.uniform(0, 1),
        "bpr_alpha": rng.uniform(0.15, 1),
        "bpr_beta": rng.uniform(1, 4),
        "pickup_wait_min": rng.uniform(0, 5),
        "demand_scale": rng.uniform(0.5, 1.5),
    } | fixed
    lines = city.lines.assign(
        vehicle_capacity=[1.5 * parameters["vehicle_capacity"], np.nan],
        departure_cost=[0.7 * parameters["departure_cost"], np.nan],
    )
    return Market(city.replace(lines=lines), parameters)


def random_frequencies(market, rng):
    return rng.choice(market.levels, len(market.network.line_ids))


def by_line(market, frequencies):
    return dict(zip(market.network.line_ids, frequencies, strict=True))


def random_plan(market, rng, frequencies=None):
    log_odds, routes = rng.normal(0, 2, len(market.trips)), rng.random(len(market.network.route_pair))
    return feasible_plan(market, log_odds, routes, np.zeros(len(market.road_cost)), frequencies)


def nearby_plan(market, rng, plan, frequencies=None):
    """Another feasible plan, whose empty vehicles keep to the same roads as far as they can."""
    log_odds = plan.log_odds + rng.normal(0, 0.02, len(market.trips))
    return feasible_plan(market, log_odds, plan.route_trips, 0.95 * plan.rebalancing, frequencies)


def assign(component, numbers):
    for variable, number in zip(component.values(), np.ravel(numbers).tolist(), strict=True):
        variable.set_value(number, skip_validation=True)


def set_transit(model, shares, frequencies):
    """Give the mode split, the binaries and their products these values."""
    assign(model.transit_share, shares)
    assign(model.amod_share, 1 - shares)
    if hasattr(model, "runs"):
        assign(model.runs, 1.0 * (frequencies[:, None] == model.market.levels))
        totals = model.market.pool_lines @ frequencies
        assign(model.shared_runs, [1.0 * np.isclose(totals[pool], s) for pool, s in model.shared_runs])
        x, z = model.transit_share, model.pool_runs
        products = [x[k[:2]].value * pyo.value(z[k[2:]]) for k in model.level_share]
        assign(model.level_share, products)


def set_plan(model, plan, frequencies):
    """Put the model's variables at a plan, with each epigraph variable equal to its term."""
    market = model.market
    network = market.network
    set_transit(model, plan.transit_trips / market.trips, frequencies)
    assign(model.route_share, plan.route_trips / market.trips[network.route_pair])
    assign(model.rebalancing_load, plan.rebalancing / network.capacity)
    assign(model.fleet_load, market.fleet_flow(plan) / network.capacity)
    if hasattr(model, "occupied_load"):
        assign(model.occupied_load, market.occupied(plan) / network.capacity)
    set_epigraphs(model)


def set_epigraphs(model):
    for epigraph in model.epigraphs:
        epigraph.variable.set_value(pyo.value(epigraph.term), skip_validation=True)


def violated(model, tolerance=1e-9):
    """The names of the families of constraints that the model's present values break."""
    return {
        row.parent_component().name
        for row in model.component_data_objects(pyo.Constraint, active=True)
        if row.slack() < -tolerance
    }
