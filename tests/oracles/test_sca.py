from dataclasses import replace

import numpy as np
import pytest
from cities import awkward_case

import kimpl
from kimpl.city.market import Market
from kimpl.engine import costs
from kimpl.oracles.sca import sca
from kimpl.results.assembly import read_solutions
from kimpl.synthetic import grid_city


def climb(instance, parameters, **options):
    result = kimpl.solve(instance, parameters)
    market, (target, _) = Market(instance, result.parameters), read_solutions(instance, result)
    return result, market, sca(market, target.frequencies, target.plan, result.amod.profit.upper, **options)


@pytest.mark.parametrize("seed", range(10))
def test_sca_climbs_from_the_target_to_the_best_known_profit(seed):
    result, market, run = climb(*awkward_case(seed))
    history = run.history
    assert history["profit"].iloc[0] == pytest.approx(result.target.amod_profit)
    assert history["profit"].is_monotonic_increasing
    assert (history["gap"] >= 0).all()
    assert run.profit == pytest.approx(result.amod.profit.lower, abs=2e-4 * result.target.social_cost)
    assert np.abs(market.imbalance(run.plan)).max() < 1e-9
    assert run.stopped_by in ("profit", "flows")


def test_steps_stay_in_the_trust_region():
    run = climb(grid_city(2, trips=600), {"background_level": 1}, radii=(10.0, 10.0))[2]
    assert run.history["step"].max() == pytest.approx(10, rel=0.05)
    assert len(run.history) > 10


def test_a_step_that_loses_profit_is_rejected_and_the_radii_halve(monkeypatch):
    """A subproblem that thinks each trip earns $20 more than it does overshoots."""
    taylor = costs.taylor_amod_loss

    def hopeful(*arguments):
        model = taylor(*arguments)
        return replace(model, trip_cost=model.trip_cost - 20)

    monkeypatch.setattr(costs, "taylor_amod_loss", hopeful)
    history = climb(grid_city(1), {}, radii=(4000.0, 4000.0))[2].history
    rejected = history.index[~history["accepted"] & (history.index < len(history) - 1)]
    assert len(rejected)
    assert history["profit"][rejected].tolist() == history["profit"][rejected - 1].tolist()
    assert history["radius"][rejected + 1].tolist() == (history["radius"][rejected] / 2).tolist()


def test_the_iteration_limit_and_bad_radii_are_reported():
    assert climb(grid_city(2), {}, radii=(1.0, 1.0), max_iterations=2)[2].stopped_by == "iterations"
    with pytest.raises(kimpl.InputError, match="radii"):
        climb(grid_city(2), {}, radii=(0.0, 1.0))


@pytest.mark.parametrize("seed", range(4))
def test_a_loose_bound_does_not_make_rough_steps_end_the_climb(seed):
    city = grid_city(seed, trips=600)
    result, market, run = climb(city, {"background_level": 1})
    target, _ = read_solutions(city, result)
    loose = sca(market, target.frequencies, target.plan, 1e12)
    assert loose.history["accepted"].all()
    assert loose.history["profit"][1] == pytest.approx(run.history["profit"][1], rel=1e-3)
    assert loose.profit == pytest.approx(run.profit, abs=2e-5 * result.target.social_cost)
