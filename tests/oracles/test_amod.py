import numpy as np
import pytest
from cities import awkward_case
from independent import City, optimum
from scipy.optimize import minimize

from kimpl.city.market import Market
from kimpl.city.plans import Multipliers
from kimpl.engine.bounds import amod_bound
from kimpl.oracles.amod import amod_response
from kimpl.oracles.target import solve_target
from kimpl.synthetic import grid_city


def respond(market):
    target = solve_target(market)
    scale = market.social_cost(target.plan, target.frequencies)
    return target, amod_response(market, target.frequencies, target.plan), scale


@pytest.mark.parametrize("seed", range(12))
def test_bound_is_the_relaxation_that_clarabel_solves(seed):
    instance, parameters = awkward_case(seed)
    market = Market(instance, parameters | {"bpr_beta": int(parameters["bpr_beta"])})
    target, response, scale = respond(market)
    relaxed = optimum(City(instance, market.parameters.to_dict()).amod_relaxation(target.frequencies))
    assert response.converged
    assert -1e-6 * scale <= response.relaxation_bound - relaxed <= 1e-5 * scale
    assert (
        market.amod_profit(target.plan, target.frequencies) <= response.profit.lower <= response.profit.upper
    )


@pytest.mark.parametrize("seed", range(6))
def test_any_multipliers_bound_the_best_plan(seed):
    market, rng = Market(*awkward_case(seed)), np.random.default_rng(seed)
    target, response, _ = respond(market)
    for noise in (0.01, 0.3, 10):
        flow, potential, price = (
            x + noise * rng.normal(size=len(x)) for x in vars(response.multipliers).values()
        )
        assert (
            amod_bound(market, target.frequencies, Multipliers(np.abs(flow), potential, price))
            >= response.profit.lower
        )


@pytest.mark.parametrize("seed", range(3))
def test_plan_is_as_good_as_a_general_solver_finds(seed):
    instance = grid_city(seed, size=2, zones=3, lines=2, routes=1, trips=700)
    market = Market(instance, {"background_level": 0.7, "bpr_beta": 2.5})
    target, response, scale = respond(market)
    city, pairs = City(instance, market.parameters.to_dict()), len(market.trips)

    def loss(z):
        riders, empty = z[:pairs] * city.trips, z[pairs:] * 1000
        flow = city.road_route @ riders + empty
        price = city.transit_time_cost(target.frequencies) + 3 - 18 * city.hours(flow) @ city.road_route
        return (city.cost @ flow - riders @ (price - np.log(z[:pairs] / (1 - z[:pairs])))) / scale

    balance = np.hstack([city.node_pair.toarray() * city.trips / 1000, city.node_road.toarray()])[1:]
    found = minimize(
        loss,
        np.r_[np.full(pairs, 0.3), np.zeros(len(city.roads))],
        bounds=[(1e-6, 1 - 1e-6)] * pairs + [(0, None)] * len(city.roads),
        constraints={"type": "eq", "fun": lambda z: balance @ z},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert found.success
    assert response.profit.lower == pytest.approx(-found.fun * scale, abs=2e-5 * scale)
