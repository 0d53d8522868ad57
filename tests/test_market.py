"""The market's short cuts, against the plain arithmetic that they stand for."""

import numpy as np
import pytest

import kimpl
from kimpl.city.market import Market
from kimpl.city.plans import Plan
from kimpl.engine import costs
from kimpl.engine.flows import FlowSolver
from kimpl.runtime.control import Control
from kimpl.synthetic import grid_city


@pytest.mark.parametrize("waiting", ["line", "any"])
def test_wait_changes_are_those_of_moving_each_line_alone(waiting):
    market, rng = Market(kimpl.load_instance("manhattan"), {"waiting": waiting}), np.random.default_rng(0)
    now, moved = rng.choice(market.levels, (2, len(market.network.line_ids)))
    pair, line, hours = market.wait_changes(now, moved)
    found = np.zeros((len(now), len(market.trips)))
    found[line, pair] = hours
    alone = np.where(np.eye(len(now), dtype=bool), moved, now)
    expected = np.array([market.wait_hours(row) - market.wait_hours(now) for row in alone])
    np.testing.assert_allclose(found, expected, atol=1e-14)


def test_no_edit_in_place_meets_a_remembered_flow():
    market = Market(grid_city())
    network = market.network
    plan = Plan(np.ones(len(network.route_pair)), market.trips, np.zeros(len(network.tail)), None)
    for trips in (1.0, 2.0, 1.0):
        plan.route_trips[:] = trips
        flow = market.occupied(plan)
        assert np.array_equal(flow, trips * network.route_roads.sum(axis=0))
        flow[:] = -1


def test_the_solvers_running_flows_stay_those_of_its_routes():
    market, rng = Market(grid_city(size=6, zones=12)), np.random.default_rng(0)
    solver = FlowSolver(market)
    for objective in [costs.social, costs.amod_loss] * 50:
        solver.aim_at(objective(market, rng.choice(market.levels, len(market.network.line_ids))))
        solver.settle(0, 1e4, Control(), most=10)
    expected = solver.raw_plan().route_trips @ market.network.route_roads
    np.testing.assert_allclose(solver.road_flows()[0], expected, rtol=0, atol=1e-9)
