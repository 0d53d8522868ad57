"""The frequency search's bounds against enumeration, for any prices and messages."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from cities import corridor_case
from independent import City

import kimpl
from kimpl.city.market import Market
from kimpl.engine.search import proof, relaxation
from kimpl.engine.search.objective import Dual
from kimpl.engine.search.relaxation import Relaxation
from kimpl.engine.search.scopes import scopes
from kimpl.engine.transit_problem import TransitProblem
from kimpl.oracles.transit import search_game
from kimpl.runtime.control import Control
from kimpl.synthetic import grid_city


def game(seed, waiting, **settings):
    instance, parameters = corridor_case(seed)
    market, rng = Market(instance, parameters | {"waiting": waiting} | settings), np.random.default_rng(seed)
    middle = np.full(len(instance.lines), market.levels[1])
    utility = market.transit_utility(middle) + rng.normal(1.5, 1, len(market.trips))
    city = City(instance, market.parameters.to_dict())
    choices = np.array(list(itertools.product(range(len(market.levels)), repeat=len(middle))))
    carried, denied = np.transpose([city.transit_profits(utility, market.levels[c]) for c in choices])
    return TransitProblem(market, utility), choices, {"carried": carried, "denied": denied}


@pytest.mark.parametrize("waiting", ["line", "any"])
@pytest.mark.parametrize("seed", range(3))
def test_any_dual_bounds_every_choice_in_any_box(seed, waiting, monkeypatch):
    monkeypatch.setattr(relaxation, "POOL_LEVELS", 4)  # so that pools are bounded by their polygons
    relaxation._pool_levels.cache_clear()
    problem, choices, profits = game(seed, waiting)
    rng, lines = np.random.default_rng(seed), np.arange(choices.shape[1])
    for name, size in itertools.product(profits, [0, 0.1, 3, 1e3, 2.0**54]):
        objective = problem.objective(name)
        good = objective.dual_at(choices[0], np.zeros(len(problem.market.network.link_ids)))
        price, pool, message = (x + size * rng.normal(size=x.shape) for x in list(vars(good).values())[1:])
        alive = (rng.random(objective.options.shape) < 0.8) | objective.only(
            choices[rng.integers(len(choices))]
        )
        bound = Relaxation(objective, alive).bound(Dual(good.weights, np.abs(price), pool, message))
        inside = alive[lines, choices].all(axis=1)
        assert (bound[lines, choices[inside]] >= profits[name][inside, None] - 1e-7).all()
    relaxation._pool_levels.cache_clear()


@pytest.mark.parametrize("cost", [0.01, 2.5, 9, 200])
def test_a_pool_s_polygon_lies_under_its_curve(cost):
    sums, wait, longest = relaxation._pool_levels(((1.0, 2.0, 3.5, 6.0, 20.0),) * 4, cost)
    assert (len(sums), sums[0], sums[-1]) == (relaxation.POOL_LEVELS, 4, 80)
    between = np.linspace(4, 80, 5000)
    assert (np.interp(between, sums, np.exp(wait)) <= np.exp(cost / between) * (1 + 1e-12)).all()
    corner = np.searchsorted(sums, between)
    assert (longest[corner] >= cost / between).all()


@pytest.mark.parametrize("name", ["denied", "carried"])
@pytest.mark.parametrize("waiting", ["line", "any"])
def test_a_search_that_stops_early_proves_a_bound_that_more_effort_only_lowers(name, waiting):
    problem, _, profits = game(1, waiting, frequencies=[1, 2, 4, 9])
    start, bounds = [np.ones(4)], []
    for effort in (0, 1e-3, 1):
        _, profit, boxes = search_game(problem, name, start, 1e-6, Control(effort=effort))
        assert profit.lower - 1e-6 <= profits[name].max() <= profit.upper + 1e-6
        assert proof.check(problem.objective(name), boxes) == pytest.approx(profit.upper, abs=1e-9)
        bounds.append(profit.upper)
    assert bounds[0] >= bounds[1] >= bounds[2]
    assert profit.width < 1e-4 < bounds[0] - bounds[2]


def test_a_proof_with_a_box_cut_down_or_left_out_proves_no_less_than_the_truth():
    problem, _, profits = game(1, "line", frequencies=[1, 2, 4, 9])
    objective = problem.objective("denied")
    boxes = search_game(problem, "denied", [np.ones(4)], 1e-6, Control()).proof
    assert len(boxes) > 1
    for count in range(1, len(boxes)):
        assert proof.check(objective, boxes[:count]) >= profits["denied"].max()
    worst = replace(boxes[0], alive=objective.only(np.full(4, 3)), messages=np.zeros(0))
    with pytest.raises(kimpl.InputError, match="every choice"):
        proof.check(objective, [worst])
    assert proof.check(objective, [boxes[0], replace(worst, parent=0)]) >= profits["denied"].max()
    crossed = [replace(worst, parent=0, alive=objective.only(np.full(4, level))) for level in (0, 3)]
    with pytest.raises(kimpl.InputError, match="more than one line"):
        proof.check(objective, [boxes[0], *crossed])


def test_a_link_that_is_left_out_is_never_fuller_than_one_that_is_kept():
    market = Market(kimpl.load_instance("manhattan"))
    scope, rng = scopes(market), np.random.default_rng(0)
    load, places = market.link_load(rng.random(len(market.trips))), market.link_capacity(1 + rng.random(23))
    assert (load[scope.tightest] >= load).all()
    assert np.array_equal(places[scope.tightest], places)
    assert set(scope.tightest[load > 0]) == set(scope.limiting.ids) < set(np.flatnonzero(load))


def test_tables_too_large_to_hold_are_refused():
    with pytest.raises(kimpl.InputError, match="fewer frequencies"):
        kimpl.solve(grid_city(2, size=5, zones=12, lines=6, stops=3), frequencies=range(1, 500))
