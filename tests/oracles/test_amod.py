import time
from itertools import count

import numpy as np
import pytest
from cities import awkward_case
from independent import City, optimum
from scipy.optimize import minimize

from kimpl.city.instance import load_instance
from kimpl.city.market import Market
from kimpl.city.plans import Multipliers
from kimpl.engine.bounds import amod_bound
from kimpl.oracles import amod
from kimpl.oracles.amod import amod_response
from kimpl.oracles.target import solve_target
from kimpl.runtime.control import Control
from kimpl.synthetic import grid_city
from kimpl.verification.amod import proven_amod_bound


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


def jammed_town():
    """Its empties can share a jammed road with riders or go round, and each is a local optimum."""
    city = grid_city(126, size=2, zones=3, lines=2, routes=1, trips=8000)
    market = Market(city, {"background_level": 0.9, "amod_cost_per_km": 0, "bpr_beta": 4, "fare": 30})
    return market, solve_target(market)


def test_other_starts_find_a_better_plan_than_one_descent():
    market, target = jammed_town()
    one, many = (amod_response(market, target.frequencies, target.plan, tighten=t) for t in (False, True))
    assert many.profit.lower > one.profit.lower + 0.1 * one.profit.width
    assert many.profit.lower == market.amod_profit(many.plan, target.frequencies) <= many.profit.upper
    assert np.abs(market.imbalance(many.plan)).max() < 1e-8


def test_a_smaller_tolerance_or_a_deadline_buys_a_narrower_proven_interval(monkeypatch):
    monkeypatch.setattr(amod, "_DEFAULT_WORK", 1)  # as on a large city, the default pays for one stage
    city = grid_city(4, size=2, zones=3, lines=2, routes=2, trips=3000)
    market = Market(city, {"background_level": 0.7, "bpr_beta": 2, "amod_cost_per_km": 0.1})
    target = solve_target(market)
    controls = Control(), Control(deadline=time.monotonic() + 1e6)
    plain, timed = (amod_response(market, target.frequencies, target.plan, c) for c in controls)
    monkeypatch.setattr(amod, "_DEFAULT_WORK", 1e5)
    finer = amod_response(market, target.frequencies, target.plan, Control(1e-7))
    for found in (timed, finer):
        assert 0 < found.profit.width < 0.5 * plain.profit.width
        proven = proven_amod_bound(market, target.frequencies, found.multipliers, found.delay, np.inf)
        assert proven == pytest.approx(found.profit.upper, rel=1e-9)


@pytest.mark.parametrize("looks", [0, 1, 5, 12, 20, 24, 27, 30, 33, 36, 40, 50, 70])
def test_an_interrupted_response_is_a_proven_interval(looks, monkeypatch):
    market, target = jammed_town()
    whole, calls = amod_response(market, target.frequencies, target.plan), count()
    monkeypatch.setattr(Control, "expired", property(lambda self: next(calls) >= looks))
    cut = amod_response(market, target.frequencies, target.plan)
    monkeypatch.undo()
    assert looks < next(calls) <= looks + 8
    assert cut.delay or not cut.converged
    assert cut.profit.lower == market.amod_profit(cut.plan, target.frequencies) <= whole.profit.upper
    proven = proven_amod_bound(market, target.frequencies, cut.multipliers, cut.delay, cut.profit.upper)
    assert whole.profit.lower <= proven <= cut.profit.upper * (1 + 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.1, 0.5, 0.7, 1.1])
def test_manhattans_gain_is_known_to_one_percent(level):
    market = Market(load_instance("manhattan"), {"background_level": level})
    target, response, _ = respond(market)
    gain = response.profit.upper - market.amod_profit(target.plan, target.frequencies)
    assert 0 < response.profit.width < 0.01 * gain
