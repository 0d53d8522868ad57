"""Each builder, evaluated at known plans and solved on small cities."""

import numpy as np
import pyomo.environ as pyo
import pytest
from model_points import by_line, random_frequencies, random_market, random_plan, set_plan, violated

import kimpl
from kimpl import models
from kimpl.city.market import Market
from kimpl.city.plans import Plan
from kimpl.results import Flows
from kimpl.results.assembly import flow_tables
from kimpl.synthetic import grid_city

SMALL = grid_city(1, size=2, zones=3)
EVERY_TEN_MINUTES = {"0": 6, "1": 6}


@pytest.mark.parametrize("theta", [0.7, "inf"])
@pytest.mark.parametrize("seed", range(3))
def test_target_objective_is_the_markets(seed, theta):
    market, rng = random_market(seed, theta=theta), np.random.default_rng(seed)
    model = models.target_model(market.instance, market.parameters)
    assert isinstance(model, pyo.ConcreteModel)
    assert hasattr(model, "entropy") == (theta != "inf")
    for _ in range(5):
        frequencies = random_frequencies(market, rng)
        plan = random_plan(market, rng, frequencies)
        set_plan(model, plan, frequencies)
        assert not violated(model)
        assert pyo.value(model.social_cost) == pytest.approx(market.social_cost(plan, frequencies), rel=1e-11)
        assert pyo.value(model.objective) == pytest.approx(market.objective(plan, frequencies), rel=1e-11)


@pytest.mark.parametrize(
    ("variable", "families"),
    [
        ("route_share", {"route_assignment", "road_flow"}),
        ("amod_share", {"route_assignment", "demand_split", "vehicle_balance"}),
        ("rebalancing_load", {"road_flow", "vehicle_balance"}),
        ("runs", {"frequency_selection"}),
    ],
)
def test_each_family_notices_a_wrong_value(variable, families):
    market, rng = random_market(0), np.random.default_rng(0)
    model, frequencies = models.target_model(market.instance, market.parameters), market.levels[[1, 1]]
    set_plan(model, random_plan(market, rng, frequencies), frequencies)
    next(iter(model.component(variable).values())).set_value(0.123, skip_validation=True)
    assert violated(model) - {"entropy_epigraph", "envelope_both"} == families


def test_capacity_counts_each_lines_own_vehicles():
    market, rng = random_market(2, vehicle_capacity=20), np.random.default_rng(0)
    model, frequencies = models.target_model(market.instance, market.parameters), market.levels[[2, 1]]
    plan = random_plan(market, rng)
    set_plan(model, plan, frequencies)
    links = market.instance.links.assign(places=lambda x: x["line"].map({"0": 30 * 12, "1": 20 * 5.5}))
    places = links.groupby(["from_station", "to_station"])["places"].sum()
    riders = dict(zip(model.links, market.link_load(plan.transit_trips), strict=True))
    for link, row in model.transit_capacity.items():
        left, right = map(pyo.value, row.expr.args)
        assert left / right == pytest.approx(riders[link] / places[link])


@pytest.mark.parametrize("seed", range(3))
def test_subproblem_matches_profit_to_first_order(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    frequencies, here, there = (
        random_frequencies(market, rng),
        random_plan(market, rng),
        random_plan(market, rng),
    )
    model = models.amod_subproblem(
        market.instance,
        market.parameters,
        frequencies=by_line(market, frequencies),
        around=Flows(**flow_tables(market, here, frequencies)),
    )

    def error(step):
        routes, transit, empty = (
            (1 - step) * getattr(here, name) + step * getattr(there, name)
            for name in ("route_trips", "transit_trips", "rebalancing")
        )
        plan = Plan(routes, transit, empty, np.log(market.trips / transit - 1))
        set_plan(model, plan, frequencies)
        return pyo.value(model.profit) - market.amod_profit(plan, frequencies)

    assert error(0) == pytest.approx(0, abs=1e-8)
    assert error(0.002) / error(0.001) == pytest.approx(4, rel=0.02)


def test_each_road_has_its_own_background_traffic():
    rng, plain = np.random.default_rng(0), random_market(0)
    city = plain.instance
    city = city.replace(roads=city.roads.assign(background=rng.uniform(0, 2, len(city.roads))))
    market, frequencies = Market(city, plain.parameters), random_frequencies(plain, rng)
    plan = random_plan(market, rng, frequencies)
    target = models.target_model(city, market.parameters)
    amod = models.amod_model(city, market.parameters, frequencies=by_line(market, frequencies))
    for model, value in ((target, Market.objective), (amod, Market.amod_profit)):
        set_plan(model, plan, frequencies)
        assert pyo.value(model.objective) == pytest.approx(value(market, plan, frequencies), rel=1e-10)
        assert pyo.value(model.objective) != pytest.approx(value(plain, plan, frequencies), rel=1e-4)


def test_subproblem_starts_from_empty_vehicles_that_drive_in_circles():
    target = kimpl.solve(SMALL).target
    circling = target.roads["rebalancing"] + 2 * SMALL.demand["trips"].sum()  # every street is two-way
    around = Flows(target.od, target.routes, target.roads.assign(rebalancing=circling))
    model = models.amod_subproblem(SMALL, frequencies=target.frequencies, around=around)
    assert models.solve_model(model).converged
    assert models.extract_flows(model).roads["rebalancing"].sum() < circling.sum() - 100


def test_subproblem_keeps_to_its_boxes():
    target = kimpl.solve(SMALL).target
    model = models.amod_subproblem(
        SMALL, frequencies=target.frequencies, around=target, flow_radius=5, rebalancing_radius=1
    )
    assert models.solve_model(model).converged
    change = models.extract_flows(model).roads.set_index("road") - target.roads.set_index("road")
    assert change.sum(axis=1).abs().max() == pytest.approx(5, abs=1e-3)
    assert change["rebalancing"].abs().max() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("solver", [pytest.param("scip", marks=pytest.mark.slow), "gurobi"])
def test_exact_amod_optimum_lies_in_the_native_interval(solver):
    result = kimpl.solve(SMALL, background_level=1)
    model = models.amod_model(SMALL, result.parameters, frequencies=result.target.frequencies)
    outcome, profit = models.solve_model(model, solver, gap=0.05), result.amod.profit
    flows = models.extract_flows(model)
    km = SMALL.roads["length_km"] @ (flows.roads["occupied"] + flows.roads["rebalancing"])
    assert outcome.converged
    assert flows.od["price"] @ flows.od["amod_trips"] - 0.6 * km == pytest.approx(outcome.bound, abs=0.1)
    assert profit.lower - 0.001 <= outcome.bound <= profit.upper + 0.05
    assert outcome.bound < result.amod.relaxation_bound - 1


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_transit_models_give_both_ends(solver):
    market = random_market(0, vehicle_capacity=25, departure_cost=400)
    result = kimpl.solve(market.instance, market.parameters)
    profit = result.transit.profit
    assert profit.width > 1
    for build, value, frequencies in (
        (models.transit_model, profit.lower, result.transit.frequencies),
        (models.transit_relaxation, profit.upper, result.transit.relaxed_frequencies),
    ):
        model = build(market.instance, market.parameters, target=result.target)
        assert models.solve_model(model, solver).bound == pytest.approx(value, abs=0.02)
        assert models.extract_frequencies(model) == frequencies


def test_misuse_gets_a_plain_message():
    amod, unpriced = models.amod_relaxation(SMALL, frequencies=EVERY_TEN_MINUTES), {"theta": "inf"}
    target = kimpl.solve(SMALL, unpriced).target
    for message, call in {
        "Did you mean 'theta'": lambda: models.target_model(SMALL, {"teta": 1}),
        "each of the lines 0, 1": lambda: models.amod_model(SMALL, frequencies={"0": 6}),
        "line '1' is 0": lambda: models.amod_model(SMALL, frequencies={"0": 6, "1": 0}),
        "flow_radius is -1": lambda: models.amod_subproblem(
            SMALL, frequencies=EVERY_TEN_MINUTES, around=target, flow_radius=-1
        ),
        "no prices": lambda: models.transit_model(SMALL, unpriced, target=target),
        "Call solve_model": lambda: models.extract_flows(amod),
        "does not choose frequencies": lambda: models.extract_frequencies(amod),
        "starts from a target model": lambda: models.extract_result(amod, models.solve_model(amod)),
        "Did you mean 'scip'": lambda: models.solve_model(amod, "SCIP"),
        "gap is -1": lambda: models.solve_model(amod, gap=-1),
        "time_limit is -1": lambda: models.solve_model(amod, time_limit=-1),
    }.items():
        with pytest.raises(kimpl.InputError, match=message):
            call()
