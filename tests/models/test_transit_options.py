"""`waiting` and `boarding` in the builders and backends, against enumeration."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from cities import corridor_case
from independent import City, optimum
from model_points import by_line, random_frequencies, random_plan, set_plan, violated

from kimpl import models
from kimpl.city.market import Market
from kimpl.models import backend
from kimpl.runtime.control import Control


def corridor(seed, **changes):
    city, parameters = corridor_case(seed)
    market = Market(city, parameters | {"waiting": "any"} | changes)
    return market, City(city, market.parameters.to_dict())


def solved_target(market, solver="scip"):
    model = models.target_model(market.instance, market.parameters)
    return backend._target(model, models.solve_model(model, solver, gap=0.001), Control())


@pytest.mark.parametrize("levels", [[1, 2, 3], [0.1, 0.2, 0.3, np.pi]], ids=["ties", "round-off"])
@pytest.mark.parametrize("seed", range(2))
def test_the_envelope_gives_each_rides_pooled_wait(seed, levels):
    (market, second), rng = corridor(seed, frequencies=levels), np.random.default_rng(seed)
    model = models.target_model(market.instance, market.parameters)
    assert len(model.shared_runs)
    for _ in range(8):
        frequencies = random_frequencies(market, rng)
        plan = random_plan(market, rng, frequencies)
        set_plan(model, plan, frequencies)
        flows = market.fleet_flow(plan), market.amod_trips(plan), plan.transit_trips
        assert not violated(model)
        assert pyo.value(model.social_cost) == pytest.approx(
            second.social_cost(*flows, frequencies), rel=1e-11
        )


def test_two_rides_in_one_pool_are_two_waits():
    city, parameters = corridor_case(0)
    pair = city.legs[["origin", "destination"]]
    others = city.legs[(pair != pair.iloc[0]).any(axis=1)]
    city = city.replace(legs=pd.concat([others, city.legs.iloc[[0, 0]]], ignore_index=True))
    market = Market(city, parameters | {"waiting": "any"})
    assert market.pair_pools.max() == 2
    assert_transit_matches(market, City(city, market.parameters.to_dict()), solved_target(market), "scip")


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "solver"), [(0, "scip"), (2, "gurobi"), (4, "scip")])
def test_the_pooled_target_matches_enumeration(seed, solver):
    market, second = corridor(seed)
    target = solved_target(market, solver)
    values = {tuple(s): optimum(second.target(s)) for s in second.timetables()}
    assert target.converged
    assert values[tuple(target.frequencies)] == pytest.approx(min(values.values()), rel=1e-7)
    assert [target.objective.lower, target.objective.upper] == pytest.approx(
        [min(values.values())] * 2, rel=1e-6
    )
    relaxation = models.amod_relaxation(
        market.instance, market.parameters, frequencies=by_line(market, target.frequencies)
    )
    assert models.solve_model(relaxation, solver).bound == pytest.approx(
        optimum(second.amod_relaxation(target.frequencies)), abs=0.02
    )


def assert_transit_matches(market, second, target, solver):
    """Every game's two ends and its plan. Returns how much more is earned by denying boarding."""
    utility = market.amod_utility(target.plan, target.frequencies)
    carried, denied = np.max([second.transit_profits(utility, s) for s in second.timetables()], axis=0)
    cost = market.social_cost(target.plan, target.frequencies)
    for boarding, (lower, upper) in {
        "either": (carried, denied),
        "carried": (carried, carried),
        "denied": (denied, denied),
    }.items():
        game = Market(market.instance, market.parameters.to_dict() | {"boarding": boarding})
        found = backend._transit(game, target, solver, cost, Control())
        earned = second.transit_profits(utility, found.frequencies)[boarding == "denied"]
        assert found.converged
        assert found.exact == (denied - carried < 1e-6)
        assert found.profit.lower == pytest.approx(earned, abs=1e-8) == pytest.approx(lower, abs=1e-6)
        assert upper <= found.profit.upper <= upper + 1e-5 * cost
    return denied - carried


@pytest.mark.parametrize(
    ("seed", "waiting", "solver"),
    [
        (0, "any", "gurobi"),
        (4, "line", "scip"),
        pytest.param(1, "any", "scip", marks=pytest.mark.slow),
        pytest.param(3, "any", "gurobi", marks=pytest.mark.slow),
    ],
)
def test_each_game_matches_enumeration_with_full_vehicles(seed, waiting, solver):
    market, second = corridor(seed, waiting=waiting)
    assert assert_transit_matches(market, second, solved_target(market, solver), solver) > 1


def test_the_games_are_one_when_everybody_fits():
    market, second = corridor(2, demand_scale=0.02)
    assert assert_transit_matches(market, second, solved_target(market), "scip") == 0


def test_tables_too_large_to_build_leave_the_relaxations_bound(monkeypatch):
    market, second = corridor(0, boarding="carried")
    target = solved_target(market)
    monkeypatch.setattr(backend, "_LARGEST_TABLE", 10)
    found = backend._transit(market, target, "scip", 1e4, Control())
    utility = market.amod_utility(target.plan, target.frequencies)
    profits = np.array([second.transit_profits(utility, s) for s in second.timetables()])
    assert not found.converged
    assert found.profit.lower == pytest.approx(second.transit_profits(utility, found.frequencies)[0])
    assert found.profit.upper == pytest.approx(profits[:, 1].max(), abs=0.1)
