"""Read a solved model's frequencies and flows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from kimpl.city.graphs import pair_routes
from kimpl.city.plans import Plan
from kimpl.errors import InputError
from kimpl.models.frame import Model, additions, by_id, load, values
from kimpl.models.refinement import Rows, refine_target
from kimpl.models.repair import feasible_plan, finite_log_odds
from kimpl.results import Flows
from kimpl.results.assembly import flow_tables
from kimpl.runtime.control import Control

_SLACK = 1e-6  # the relative error within which a refined plan keeps to a user's constraint


def extract_frequencies(model: Model) -> dict[str, float]:
    """Departures an hour by line, from a solved target or transit model."""
    if not hasattr(model, "runs"):
        raise InputError(f"The {model.name} model does not choose frequencies.")
    return by_id(model.lines, chosen_frequencies(model))


def extract_flows(model: Model) -> Flows:
    """The tables `od`, `routes` and `roads` of a solved target or AMoD model, feasible to round-off."""
    if not hasattr(model, "route_share"):
        raise InputError(f"The {model.name} model has no road flows. Read its `transit_trips` instead.")
    if not hasattr(model, "runs"):
        return Flows(**flow_tables(model.market, solver_plan(model), model.transit_frequencies))
    plan = refined_plan(model, Control()) or solver_plan(model)
    return Flows(**flow_tables(model.market, plan, chosen_frequencies(model)))


def chosen_frequencies(model: Model) -> np.ndarray:
    """Each line's level, by line."""
    return model.market.levels[values(model.runs).reshape(len(model.lines), -1).argmax(axis=1)]


def solver_plan(model: Model) -> Plan:
    """The solver's own flows, made feasible. Only the target's are held to transit's capacity."""
    market, is_target = model.market, hasattr(model, "runs")
    return feasible_plan(
        market,
        finite_log_odds(values(model.amod_share), values(model.transit_share)),
        values(model.route_share),
        values(model.rebalancing),
        chosen_frequencies(model) if is_target else None,
        priced=not is_target or np.isfinite(market.parameters.theta),
    )


def refined_plan(model: Model, control: Control) -> Plan | None:
    """A target model's flows to full accuracy, within the linear constraints that a user has added.

    None if the refinement fails, or if it breaks or ignores something else that the user has changed.
    """
    if additions(model, pyo.Objective):
        return None
    market, frequencies, start = model.market, chosen_frequencies(model), solver_plan(model)
    variables, matrix = _variables_of_flows(model)
    added = [(row.lb, row.body, row.ub) for row in additions(model)]
    added += [(y.value, y, y.value) if y.fixed else (y.lb, y, y.ub) for y in _limited(model, variables)]
    plan = refine_target(market, frequencies, start, *_linear_rows(added, variables, matrix), control)
    if plan is None:
        return None
    flows = np.r_[plan.route_trips, plan.transit_trips, plan.rebalancing]
    return plan if _holds(model, added, variables, matrix @ flows) else None


def _variables_of_flows(model: Model) -> tuple[list[Any], sparse.csr_array]:
    """The model's flow variables, and the matrix that gives them from a plan's three arrays, end to end."""
    market = model.market
    network, trips = market.network, market.trips
    routes, roads = len(model.routes), len(model.roads)
    flows = sparse.eye_array(routes + len(trips) + roads, format="csr")
    route, transit, empty = flows[:routes], flows[routes:-roads], flows[-roads:]
    pair = by_id(model.pairs, range(len(trips)))
    share = sparse.csr_array(transit / trips[:, None])
    is_run = np.array([round(pyo.value(model.pool_runs[k[2:]])) for k in model.level_share], float)
    parts = [
        (model.route_share, route / trips[network.route_pair, None]),
        (model.amod_share, pair_routes(network) @ route / trips[:, None]),
        (model.transit_share, share),
        (model.level_share, share[[pair[k[:2]] for k in model.level_share]] * is_run[:, None]),
        (model.rebalancing_load, empty / network.capacity[:, None]),
        (model.fleet_load, (network.route_roads.T @ route + empty) / network.capacity[:, None]),
    ]
    variables = [y for component, _ in parts for y in component.values()]
    return variables, sparse.vstack([rows for _, rows in parts], format="csr")


def _limited(model: Model, variables: list[Any]) -> list[Any]:
    """The variables that a user has fixed, or given other bounds."""
    return [y for y in variables if y.fixed or y.bounds != model.built_bounds[y]]


def _linear_rows(added: Sequence[tuple], variables: list[Any], matrix: sparse.csr_array) -> tuple[Rows, Rows]:
    """The linear constraints among `added`, over a plan's flows. Other variables keep their values."""
    position = ComponentMap(zip(variables, range(len(variables)), strict=True))
    at_most, equal = [], []
    for lower, body, upper in added:
        unknowns = [y for y in identify_variables(body) if y.fixed and y in position]
        for y in unknowns:
            y.unfix()
        terms = generate_standard_repn(body, quadratic=False)
        for y in unknowns:
            y.fix()
        weights, constant = np.zeros(len(variables)), terms.constant
        for y, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            if y in position:
                weights[position[y]] = coefficient
            else:
                constant += coefficient * y.value
        row = weights @ matrix
        if not terms.is_linear() or not row.any():
            continue
        scale = np.abs(row).max()
        if lower == upper:
            equal.append(np.r_[row, upper - constant] / scale)
        else:
            sides = [(sign, side) for sign, side in ((-1, lower), (1, upper)) if side is not None]
            at_most += [sign * np.r_[row, side - constant] / scale for sign, side in sides]
    a, b = (np.reshape(rows, (len(rows), matrix.shape[1] + 1)) for rows in (at_most, equal))
    return (sparse.csr_array(a[:, :-1]), a[:, -1]), (sparse.csr_array(b[:, :-1]), b[:, -1])


def _holds(model: Model, added: Sequence[tuple], variables: list[Any], point: np.ndarray) -> bool:
    """Whether `added` holds with the variables at `point`, and each epigraph variable at its term there.

    The model keeps the solver's values.
    """
    every = list(model.component_data_objects(pyo.Var))
    before = [y.value for y in every]
    load(variables, point.tolist())
    load([e.variable for e in model.epigraphs], [pyo.value(e.term, exception=False) for e in model.epigraphs])
    found = [(lower, pyo.value(body, exception=False), upper) for lower, body, upper in added]
    load(every, before)
    return all(
        value is not None
        and (lower is None or value >= lower - _SLACK * (1 + abs(lower)))
        and (upper is None or value <= upper + _SLACK * (1 + abs(upper)))
        for lower, value, upper in found
    )
