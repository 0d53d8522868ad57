"""Each step of the tighter AMoD bound by brute force, and the whole against a global solver."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from cities import awkward_case
from ill_scaled import spoilt
from independent import City
from scipy.optimize import linprog
from scipy.special import expit, logit

import kimpl
from kimpl.city.market import Market
from kimpl.city.plans import DelayPrices, Plan
from kimpl.engine.bounds import AmodDual
from kimpl.engine.delay import delay_bound, stages
from kimpl.engine.floors import Floors, routes_using
from kimpl.engine.road_terms import RoadTerms
from kimpl.oracles.amod import amod_response
from kimpl.oracles.target import solve_target
from kimpl.results.amod_certificate import read_delay
from kimpl.synthetic import grid_city
from kimpl.verification.amod import proven_amod_bound


def respond(instance, parameters):
    market = Market(instance, parameters)
    target = solve_target(market)
    return market, target.frequencies, amod_response(market, target.frequencies, target.plan)


def congested_case(seed):
    instance, parameters = awkward_case(seed)
    return instance, parameters | {"bpr_alpha": 0.8, "demand_scale": 2}


@pytest.mark.parametrize("beta", [1, 1.001, 2.5, 3, 6])
@pytest.mark.parametrize("level", [0, 0.8])
def test_least_is_the_minimum_of_the_road_term(beta, level):
    instance, rng = grid_city(0), np.random.default_rng(0)
    market = Market(instance, {"bpr_beta": beta, "background_level": level})
    city, roads = City(instance, market.parameters.to_dict()), np.arange(len(instance.roads))
    flow, most = rng.uniform(0, 900, len(roads)) * (roads % 7 > 0), rng.uniform(10, 1500, len(roads))
    price = rng.uniform(0, 2, len(roads)) * (0.01 + 18 * flow * market.road_hours_slope(flow + most / 3))
    floor = rng.uniform(0, 1.2, len(roads)) * flow * (roads % 5 > 0)
    floor_price = rng.exponential(0.3, len(roads)) * (roads % 3 > 0)
    least = RoadTerms(market, roads, most, floor, floor_price).least(flow, price)
    marginal, steps = city.hours(flow) + flow * market.road_hours_slope(flow), np.linspace(0, 1, 101)[:, None]
    v, r = np.vstack([steps * flow, steps * floor, (1 + steps) * flow])[:, None], steps * most
    true = 18 * (v * city.hours(v + r) - flow * city.hours(flow) - marginal * (v - flow)) - price * r
    found = (true + floor_price * np.maximum(floor - v, 0)).min(axis=(0, 1))
    assert (least <= found + 1e-9).all()
    assert least == pytest.approx(np.minimum(found, 0), rel=0.01, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_least_is_below_the_exact_road_term_at_any_scale(seed):
    city, rng = grid_city(0), np.random.default_rng(seed)
    city = city.replace(roads=city.roads.assign(background=rng.choice([0, 0.3, 2], len(city.roads))))
    market = Market(city, {"background_level": seed % 2})
    network, roads = market.network, np.arange(len(market.road_cost))
    flow, most, price, floor_price = 10.0 ** rng.choice([-300, -9, 0, 2, 9, 17, 40], (4, len(roads)))
    floor = flow * rng.choice([0, 1 - 1e-15, 1], len(roads))
    terms = RoadTerms(market, roads, most, floor, floor_price)
    with np.errstate(all="ignore"):
        least, points = terms.least(flow, price), np.array(terms.lowest_points(flow, price, 60))
    for e in roads:
        columns = (
            flow,
            price,
            floor,
            floor_price,
            market.background,
            network.capacity,
            network.free_flow_hours,
        )
        f, delta, u, m, b, q, hours = (Fraction(column[e]) for column in columns)
        for v, r in (map(Fraction, point) for point in points[:, :, e].T):
            above = v * (b + v + r) ** 3 - f * (b + f) ** 3 - (b + f) ** 2 * (b + 4 * f) * (v - f)
            assert least[e] <= 18 * Fraction(0.8) * hours * above / q**3 + m * max(u - v, 0) - delta * r


@pytest.mark.parametrize("seed", range(6))
def test_riders_pay_for_any_shortfall_under_a_floor(seed):
    """Each trial moves riders off the roads with the dearest floors, as cheaply as a tolled optimum does."""
    instance, rng = grid_city(seed, size=4, zones=6, routes=3), np.random.default_rng(seed)
    market = Market(instance, {"amod_cost_per_km": 0.3})
    network, trips, roads = market.network, market.trips, np.arange(len(market.road_cost))
    flow, first = rng.uniform(0, 500, len(roads)), network.first_route[:-1]
    dual = AmodDual(market, np.full(len(instance.lines), 4.0), flow, np.zeros(network.node_count))
    marginal = market.road_cost + 18 * (market.road_hours(flow) + flow * market.road_hours_slope(flow))
    excess = network.route_roads @ marginal - market.cheapest_route(marginal)[network.route_pair]
    shares = expit(np.linspace(-12, 6, 2001))[:, None]
    earned = shares * (dual.edge + 1 - logit(shares))
    closest = 0
    for _ in range(60):
        floor_price = rng.exponential(rng.choice([0.1, 1]), len(roads)) * (rng.random(len(roads)) < 0.15)
        floor = Floors(market, dual, roads).at(floor_price)[0]
        tolled = excess + network.route_roads @ (floor_price * (rng.random(len(roads)) < 0.9))
        route = np.lexsort((tolled, network.route_pair))[first]
        best = (earned - shares * tolled[route]).argmax(axis=0)
        riders = trips * shares[best, 0]
        lost = trips @ (dual.odds - earned[best, np.arange(len(trips))]) + riders @ excess[route]
        owed = floor_price @ np.maximum(floor - riders @ network.route_roads[route], 0)
        assert owed <= lost
        closest = max(closest, owed / lost)
    assert closest > 0.7


def test_each_road_knows_the_routes_that_use_it():
    instance = grid_city(3, size=5, zones=7, routes=3)
    found = routes_using(instance.network).toarray()
    for pair, (_, routes) in enumerate(instance.routes.groupby(["origin", "destination"], sort=False)):
        paths = [path.split() for path in routes["roads"]]
        expected = [
            sum(2**k for k, path in enumerate(paths) if road in path) for road in instance.roads["road"]
        ]
        assert list(found[:, pair]) == expected


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("alpha", [0, 0.8])
def test_no_plan_above_a_level_has_more_empties_than_its_limit(seed, alpha):
    """Plans here crowd their empties on to one road, by making it and the roads near it look cheap."""
    instance, parameters = congested_case(seed)
    market, frequencies, response = respond(
        instance, parameters | {"bpr_alpha": alpha, "amod_cost_per_km": 0.6}
    )
    proof = stages(market, frequencies, response.multipliers, response.delay)
    city, rng, fullest = City(instance, market.parameters.to_dict()), np.random.default_rng(seed), 0
    for _ in range(40):
        log_odds = response.plan.log_odds + rng.normal(0, rng.choice([0, 0.1, 0.5]), len(market.trips))
        amod = market.trips / (1 + np.exp(-log_odds))
        looks = city.cost * rng.uniform(0.01, 1, len(city.cost)) ** rng.choice([0.02, 1])
        empty = linprog(looks, A_eq=city.node_road, b_eq=-city.node_pair @ amod).x
        growth = (amod / market.amod_trips(response.plan))[market.network.route_pair]
        plan = Plan(response.plan.route_trips * growth, market.trips - amod, empty, log_odds)
        level, most = market.amod_profit(plan, frequencies), np.full(len(empty), np.inf)
        for stage in proof:
            most = np.minimum(most, stage.most_empties(stage.bound(most) - level))
        assert (empty <= most + 1e-6).all()
        fullest = max(fullest, (empty / most).max())
    assert fullest > 0.3


@pytest.mark.parametrize("seed", range(8))
def test_any_prices_bound_the_best_plan(seed):
    market, frequencies, response = respond(*congested_case(seed))
    rng, relaxed = np.random.default_rng(seed), response.multipliers
    whole = market.parameters.value_of_time * relaxed.flow * market.road_hours_slope(relaxed.flow)
    found = response.delay or DelayPrices(*(x[None] for x in (relaxed.flow, relaxed.potential, whole, whole)))
    lower, upper = response.profit.lower, response.profit.upper
    assert lower <= upper <= response.relaxation_bound
    for greed in (0.9, 1, 1.1, 2):
        for price in (greed * found.empty_price, greed * whole + 0 * found.flow):
            for floor_price in (0, 0.1, 1, 20):
                prices = replace(found, empty_price=price, floor_price=floor_price * rng.random(price.shape))
                assert delay_bound(stages(market, frequencies, relaxed, prices), lower) >= lower
    for claimed in (upper, lower - 1, 1e300, -np.inf, np.nan):
        proven = proven_amod_bound(market, frequencies, relaxed, response.delay, claimed)
        assert proven == pytest.approx(upper, rel=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_no_certificate_proves_less_than_a_plan_earns(seed):
    instance, rng = grid_city(seed, size=3, zones=4, lines=2, trips=700), np.random.default_rng(seed)
    market, frequencies, response = respond(instance, {"background_level": 0.7 * (seed > 0)})
    useful = 0
    for _ in range(40):
        parts = [response.multipliers, response.delay]
        for k in rng.integers(2, size=rng.integers(1, 3)):
            field = rng.choice([name for name in vars(parts[k]) if name != "link_price"])
            parts[k] = replace(parts[k], **{field: spoilt(getattr(parts[k], field), rng)})
        proven = proven_amod_bound(market, frequencies, *parts, response.profit.lower * rng.choice([0.5, 1]))
        assert proven >= response.profit.lower
        useful += proven < response.relaxation_bound
    assert useful


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed, trips, per_km",
    [(0, 700, 0.6), (1, 700, 0.6), (2, 700, 0.6), (5, 3000, 0)],
)
def test_the_bound_holds_for_the_global_optimum_and_narrows_the_interval(seed, trips, per_km):
    import pyscipopt as scip

    instance = grid_city(seed, size=2, zones=3, lines=2, routes=2, trips=trips)
    parameters = {"background_level": 0.7, "bpr_beta": 2, "amod_cost_per_km": per_km}
    market, frequencies, response = respond(instance, parameters)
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
    assert model.getObjVal() - 0.5 <= response.profit.lower <= model.getDualbound() + 0.01
    assert model.getObjVal() - 0.05 <= response.profit.upper < response.relaxation_bound


def test_a_saved_result_keeps_every_stage(tmp_path):
    city = grid_city(4, size=2, zones=3, lines=2, routes=2, trips=3000)
    result = kimpl.solve(city, background_level=0.7, bpr_beta=2, amod_cost_per_km=0.1)
    result.save(tmp_path / "result")
    saved = read_delay(city, kimpl.load_result(tmp_path / "result").certificate)
    assert len(saved.flow) > 2
    for field, values in vars(read_delay(city, result.certificate)).items():
        assert (getattr(saved, field) == values).all()
    assert kimpl.verify(tmp_path / "result", city).passed
