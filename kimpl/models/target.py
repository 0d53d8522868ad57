"""The social target as the paper's mixed-integer convex program."""

import math

import pyomo.environ as pyo
from scipy.special import xlogy

from kimpl.city.instance import InstanceLike
from kimpl.city.parameters import ParameterValues
from kimpl.models import families
from kimpl.models.frame import Model, add_epigraph, dot, finish, new_model


def target_model(instance: InstanceLike, parameters: ParameterValues = None) -> Model:
    """Minimise `social_cost` + (1/θ) Σ (x^a ln x^a + x^pt ln x^pt): the paper's program (27).

    With `theta = inf` there is no entropy term, which is its program (22) once prices are set aside.
    """
    model = new_model("target", instance, parameters)
    families.add_demand_split(model)
    families.add_route_assignment(model)
    families.add_road_flow(model)
    families.add_vehicle_balance(model)
    families.add_frequency_selection(model)
    families.add_pools(model)
    families.add_transit_capacity(model)
    families.add_envelope(model)
    add_social_cost(model)
    trips, theta = model.market.trips, model.market.parameters.theta
    if math.isinf(theta):
        return finish(model, model.social_cost, pyo.minimize)
    families.add_entropy(model)
    entropy = dot(trips, model.entropy) + xlogy(trips, trips).sum().item()
    return finish(model, model.social_cost + entropy / theta, pyo.minimize)


def add_social_cost(model: Model) -> None:
    """VOT_ENV Σ (b + f) T(b + f) + VOT Σ (x^pt τ + Σ_ls w / (2 s)) + Σ C f + Σ K s (22, 25).

    As in `Market.social_cost`, this adds the pickup wait and leaves out the constant VOT_ENV Σ b T(b).
    """
    market = model.market
    p = market.parameters
    b, f, power = model.background_load, model.fleet_load, p.bpr_beta + 1
    add_epigraph(model, "delay", model.roads, lambda e: (b[e] + f[e]) ** power - b[e] ** power)
    model.delay.setlb(0)
    free, delay = families.free_flow_and_delay(model)
    rider_hours = (
        dot(market.network.transit_hours, model.transit_trips)
        + dot(market.trips, model.waiting_share)
        + dot(market.pickup_hours * market.trips, model.amod_share)
    )
    model.social_cost = pyo.Expression(
        expr=p.road_value_of_time * (dot(free, model.fleet_load) + dot(delay, model.delay))
        + p.value_of_time * rider_hours
        + dot(market.road_cost, model.fleet_flow)
        + dot(market.departure_cost, model.frequency)
    )
