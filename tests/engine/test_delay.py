"""Each step of the tighter AMoD bound by brute force, and the whole against a global solver."""

from dataclasses import replace

import numpy as np
import pytest
from cities import awkward_case
from independent import City
from scipy.optimize import linprog
from scipy.special import logit

from kimpl.city.market import Market
from kimpl.city.plans import DelayPrices, Plan
from kimpl.engine.bounds import amod_dual
from kimpl.engine.delay import RoadCells, delay_bound, most_empties, road_floors, unavoidable_roads
from kimpl.oracles.amod import amod_response
from kimpl.oracles.target import solve_target
from kimpl.synthetic import grid_city


def respond(instance, parameters):
    market = Market(instance, parameters)
    target = solve_target(market)
    return market, target.frequencies, amod_response(market, target.frequencies, target.plan)


def congested_case(seed):
    instance, parameters = awkward_case(seed)
    return instance, parameters | {"bpr_alpha": 0.8, "demand_scale": 2}


@pytest.mark.parametrize("beta", [1, 1.001, 2.5, 3, 6])
@pytest.mark.parametrize("level", [0, 0.8])
def test_cells_lie_under_the_road_term_everywhere(beta, level):
    instance, rng = grid_city(0), np.random.default_rng(0)
    market = Market(instance, {"bpr_beta": beta, "background_level": level})
    city, roads = City(instance, market.parameters.to_dict()), np.arange(len(instance.roads))
    flow, most = rng.uniform(0, 900, len(roads)) * (roads % 7 > 0), rng.uniform(10, 3000, len(roads))
    price = rng.uniform(0, 1.3, len(roads)) * (0.01 + 18 * flow * market.road_hours_slope(flow))
    cells = RoadCells(market, roads, flow, most)
    least, marginal = cells.least(price), city.hours(flow) + flow * market.road_hours_slope(flow)
    closest = np.inf
    for _ in range(2000):
        v, r = (1.5 * flow + 1) * rng.random(len(roads)), most * rng.random(len(roads)) ** 3
        true = 18 * (v * city.hours(v + r) - flow * city.hours(flow) - marginal * (v - flow)) - price * r
        cell = (cells.top <= v).sum(axis=0)
        assert (true >= least[cell, roads] - 1e-9).all()
        closest = np.minimum(closest, true)
    assert np.median(closest - least.min(axis=0)) < 0.1 * np.median(price * most)


@pytest.mark.parametrize("seed", range(6))
def test_riders_pay_for_any_shortfall_under_a_floor(seed):
    market, frequencies, response = respond(*congested_case(seed))
    rng, network, trips = np.random.default_rng(seed), market.network, market.trips
    edge = amod_dual(market, frequencies, response.multipliers.flow, response.multipliers.potential)[1]
    share = np.linspace(1e-9, 1 - 1e-9, 200_001)[:, None]
    best = (share * (edge + 1 - logit(share))).max(axis=0)
    floor_price = rng.exponential(1, len(network.tail))
    floor = road_floors(market, edge, floor_price)
    for _ in range(200):
        share = rng.uniform(1e-6, rng.random(), len(trips))
        lost = trips @ (best - share * (edge + 1 - logit(share)))
        worst_routes = (trips * share) @ unavoidable_roads(network)
        assert lost >= floor_price @ np.maximum(floor - worst_routes, 0) - 1e-3


def test_unavoidable_roads_are_those_on_every_route():
    instance = grid_city(3, size=5, zones=7, routes=3)
    found = unavoidable_roads(instance.network)
    assert found.nnz
    for pair, (_, routes) in enumerate(instance.routes.groupby(["origin", "destination"], sort=False)):
        expected = set.intersection(*(set(path.split()) for path in routes["roads"]))
        assert set(instance.roads["road"].iloc[found[[pair]].indices]) == expected


@pytest.mark.parametrize("seed", range(8))
def test_no_plan_above_a_level_has_more_empties_than_its_limit(seed):
    """Plans here crowd their empties on to one road, by making it and the roads near it look cheap."""
    instance, parameters = congested_case(seed)
    market, frequencies, response = respond(instance, parameters | {"bpr_alpha": 0, "amod_cost_per_km": 0.6})
    city, rng, fullest = City(instance, market.parameters.to_dict()), np.random.default_rng(seed), 0
    for _ in range(40):
        log_odds = response.plan.log_odds + rng.normal(0, rng.choice([0, 0.1, 0.5]), len(market.trips))
        amod = market.trips / (1 + np.exp(-log_odds))
        looks = city.cost * rng.uniform(0.01, 1, len(city.cost)) ** rng.choice([0.02, 1])
        empty = linprog(looks, A_eq=city.node_road, b_eq=-city.node_pair @ amod).x
        growth = (amod / market.amod_trips(response.plan))[market.network.route_pair]
        plan = Plan(response.plan.route_trips * growth, market.trips - amod, empty, log_odds)
        most = most_empties(market, frequencies, response.multipliers, market.amod_profit(plan, frequencies))
        assert (empty <= most + 1e-6).all()
        fullest = max(fullest, (empty / most).max())
    assert fullest > 0.3


@pytest.mark.parametrize("seed", range(12))
def test_any_prices_bound_the_best_plan(seed):
    market, frequencies, response = respond(*congested_case(seed))
    rng, relaxed = np.random.default_rng(seed), response.multipliers
    whole = market.parameters.value_of_time * relaxed.flow * market.road_hours_slope(relaxed.flow)
    found = response.delay or DelayPrices(relaxed.flow, relaxed.potential, whole, 0 * whole)
    most = most_empties(market, frequencies, relaxed, response.profit.lower)
    assert response.profit.lower <= response.profit.upper <= response.relaxation_bound
    for greed in (0.9, 1, 1.1, 2):
        for floor_price in (0, 0.1, 1, 20):
            prices = replace(
                found, empty_price=greed * whole, floor_price=floor_price * rng.random(len(whole))
            )
            assert delay_bound(market, frequencies, prices, most) >= response.profit.lower


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_for_the_global_optimum_and_narrows_the_interval(seed):
    import pyscipopt as scip

    instance = grid_city(seed, size=2, zones=3, lines=2, routes=2, trips=700)
    market, frequencies, response = respond(instance, {"background_level": 0.7, "bpr_beta": 2})
    city, model = City(instance, market.parameters.to_dict()), scip.Model()
    on_route = np.array([model.addVar(ub=1) for _ in city.routes.index])
    empty = np.array([model.addVar(ub=city.trips.sum() / c) * c for c in city.capacity])
    occupied = city.road_route.toarray() @ (on_route * (city.trips @ city.pair_route))
    share = [model.addVar(lb=1e-6, ub=1 - 1e-6) for _ in city.trips]
    for total, routes in zip(share, city.pair_route.toarray() @ on_route, strict=True):
        model.addCons(total == routes)
    for balance in city.node_road.toarray() @ empty + city.node_pair.toarray() @ (
        city.trips * np.array(share)
    ):
        model.addCons(balance == 0)
    profit = (city.transit_time_cost(frequencies) + 3) * city.trips @ np.array(share) - city.cost @ (
        occupied + empty
    )
    for trips, x in zip(city.trips, share, strict=True):
        odds = model.addVar(lb=-1)
        model.addCons(odds >= x * scip.log(x) - x * scip.log(1 - x))
        profit -= trips * odds
    for v, r, capacity, hours in zip(occupied, empty, city.capacity, city.free_flow, strict=True):
        used, ratio, delay = model.addVar(), model.addVar(), model.addVar()
        model.addCons(used == v / capacity)
        model.addCons(ratio == 0.7 + (v + r) / capacity)
        model.addCons(delay >= used * ratio**2)
        profit -= 18 * hours * capacity * (used + 0.8 * delay)
    model.setObjective(profit, "maximize")
    model.setParams({"limits/absgap": 0.5, "display/verblevel": 0})
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit")
    assert response.profit.lower <= model.getDualbound() + 0.01
    assert model.getObjVal() - 0.05 <= response.profit.upper < response.relaxation_bound
