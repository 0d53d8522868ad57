"""AMoD's best response: the exact reformulation, its convex relaxation and the SCA subproblem.

The paper minimises the negative of profit. These maximise `profit`, so that a bound reads in dollars earned.
They differ only in the term for the hours that riders spend on the roads.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from kimpl.city.instance import InstanceLike
from kimpl.city.parameters import ParameterValues
from kimpl.errors import InputError
from kimpl.models import families
from kimpl.models.frame import (
    Model,
    add_epigraph,
    by_id,
    constraints,
    dot,
    finish,
    line_frequencies,
    new_model,
)
from kimpl.results import Flows
from kimpl.results.assembly import aligned_flows


def amod_model(
    instance: InstanceLike, parameters: ParameterValues = None, *, frequencies: Mapping[str, float]
) -> Model:
    """The exact reformulation (29), in which riders spend Σ (f − r) T(b + f) hours. It is not convex."""
    model = _fleet("AMoD response", instance, parameters, frequencies)
    add_occupied_load(model)
    return _finish(model, _road_hours(model, model.occupied_load, model.fleet_load, convex=False))


def amod_relaxation(
    instance: InstanceLike, parameters: ParameterValues = None, *, frequencies: Mapping[str, float]
) -> Model:
    """The convex relaxation (30): Σ v T(b + v) with v = f − r, as if empty vehicles delayed no one."""
    model = _fleet("AMoD relaxation", instance, parameters, frequencies)
    add_occupied_load(model)
    return _finish(model, _road_hours(model, model.occupied_load, model.occupied_load))


def amod_subproblem(
    instance: InstanceLike,
    parameters: ParameterValues = None,
    *,
    frequencies: Mapping[str, float],
    around: Flows,
    flow_radius: float = 50.0,
    rebalancing_radius: float = 50.0,
) -> Model:
    """One convex step of SCA from the flows `around`, (f⁰, r⁰), with radii in vehicles an hour.

    The hours are Σ f T(b + f) + G, where G = −r T(b + f) is replaced by its Taylor expansion (31):
    G ≈ −r⁰ T⁰ − T⁰ (r − r⁰) − r⁰ ∇T⁰ (f − f⁰).
    """
    model = _fleet("AMoD subproblem", instance, parameters, frequencies)
    market = model.market
    roads = aligned_flows(market.instance, around).roads
    empty = roads["rebalancing"].to_numpy(float)
    flow = roads["occupied"].to_numpy(float) + empty
    add_trust_region(model, flow, empty, flow_radius, rebalancing_radius)
    slope = empty * market.road_hours_slope(flow)
    taylor = (slope @ flow).item() - dot(market.road_hours(flow), model.rebalancing)
    taylor -= dot(slope, model.fleet_flow)
    return _finish(model, _road_hours(model, model.fleet_load, model.fleet_load) + taylor)


def add_occupied_load(model: Model) -> None:
    """v = f − r ≥ 0 on each road."""
    f, r = model.fleet_load, model.rebalancing_load
    model.occupied_load = pyo.Var(model.roads, bounds=lambda _, e: (0, f[e].ub - r[e].ub))
    model.occupied_flow = constraints(
        model.roads, (model.occupied_load[e] == f[e] - r[e] for e in model.roads)
    )


def add_trust_region(
    model: Model, flow: np.ndarray, empty: np.ndarray, flow_radius: float, rebalancing_radius: float
) -> None:
    """|f − f⁰| ≤ δ_f and |r − r⁰| ≤ δ_r on each road.

    These boxes replace the variables' upper limits, which a plan whose empties drive in circles can pass.
    """
    for name, vehicles, centre, radius in (
        ("flow", model.fleet_flow, by_id(model.roads, flow), flow_radius),
        ("rebalancing", model.rebalancing, by_id(model.roads, empty), rebalancing_radius),
    ):
        if not 0 < radius < np.inf:
            raise InputError(f"{name}_radius is {radius!r}, but must be a finite number above 0.")
        boxes = ((centre[e] - radius, vehicles[e], centre[e] + radius) for e in model.roads)
        model.add_component(f"{name}_box", constraints(model.roads, boxes))
    model.fleet_load.setub(None)
    model.rebalancing_load.setub(None)


def _fleet(
    name: str, instance: InstanceLike, parameters: ParameterValues, frequencies: Mapping[str, float]
) -> Model:
    model = new_model(name, instance, parameters)
    model.transit_frequencies = line_frequencies(model.market, frequencies)
    families.add_demand_split(model)
    families.add_route_assignment(model)
    families.add_road_flow(model)
    families.add_vehicle_balance(model)
    return model


def _road_hours(model: Model, riders: Any, traffic: Any, *, convex: bool = True) -> Any:
    """Σ u T(b + q), for loads `riders` = u / c and `traffic` = q / c."""
    b, power = model.background_load, model.market.parameters.bpr_beta
    add_epigraph(
        model, "delay", model.roads, lambda e: riders[e] * (b[e] + traffic[e]) ** power, convex=convex
    )
    model.delay.setlb(0)
    free, delay = families.free_flow_and_delay(model)
    return dot(free, riders) + dot(delay, model.delay)


def _finish(model: Model, road_hours: Any) -> Model:
    """profit = −Σ (H(x^a) + x^a V^pt) − Σ C f − VOT × riders' hours, the pickup wait among them (29)."""
    market = model.market
    families.add_log_odds(model, model.amod_share, model.transit_share)
    hours = road_hours + dot(market.pickup_hours * market.trips, model.amod_share)
    model.profit = pyo.Expression(
        expr=-dot(market.trips, model.odds)
        - dot(market.transit_utility(model.transit_frequencies), model.amod_trips)
        - dot(market.road_cost, model.fleet_flow)
        - market.parameters.value_of_time * hours
    )
    return finish(model, model.profit, pyo.maximize)
