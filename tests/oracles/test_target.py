import numpy as np
import pytest
from cities import awkward_case
from independent import City, optimum

from kimpl.city.instance import load_instance
from kimpl.city.market import Market
from kimpl.city.plans import Multipliers
from kimpl.engine.bounds import TargetCut
from kimpl.oracles.target import solve_target


@pytest.mark.parametrize("seed", range(16))
def test_target_matches_enumeration_with_clarabel(seed):
    instance, parameters = awkward_case(seed)
    market = Market(instance, parameters | ({"theta": "inf"} if seed >= 12 else {}))
    city = City(instance, market.parameters.to_dict())
    best = min(optimum(city.target(s)) for s in city.timetables())
    target = solve_target(market)
    scale = market.social_cost(target.plan, target.frequencies)
    assert target.converged
    assert target.objective.lower - 1e-6 * scale <= best <= target.objective.upper + 1e-6 * scale
    assert 0 <= target.objective.width <= 1e-5 * scale
    assert not market.overloaded(target.plan.transit_trips, target.frequencies).any()
    assert np.abs(market.imbalance(target.plan)).max() < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_any_multipliers_give_a_valid_cut(seed):
    instance, parameters = awkward_case(seed)
    market, rng = Market(instance, parameters), np.random.default_rng(seed)
    city, good = City(instance, market.parameters.to_dict()), solve_target(market).cuts[-1]
    s = rng.choice(market.levels, len(city.lines))
    least = optimum(city.target(s))
    for noise in (0, 0.01, 0.3, 10):
        flow, potential, price = (x + noise * rng.normal(size=len(x)) for x in vars(good).values())
        cut = TargetCut.from_multipliers(market, Multipliers(np.abs(flow), potential, np.abs(price)))
        assert cut.at(s) <= least + 1e-7 * abs(least)


@pytest.mark.parametrize("theta", [0.1, "inf"])
def test_pairs_that_rest_do_not_keep_full_links_from_settling(theta):
    market = Market(load_instance("manhattan"), {"background_level": 1, "theta": theta})
    target = solve_target(market)
    assert target.converged
    assert 0 <= target.objective.width <= 1e-5 * market.social_cost(target.plan, target.frequencies)
