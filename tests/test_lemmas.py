"""The paper's lemmas, as properties of seeded cities and parameters."""

import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from model_points import (
    assign,
    by_line,
    nearby_plan,
    random_frequencies,
    random_market,
    random_plan,
    set_epigraphs,
    set_plan,
    set_transit,
    violated,
)
from scipy.optimize import linprog
from scipy.special import expit, xlogy

import kimpl
from kimpl import models
from kimpl.results.assembly import flow_tables, read_solutions

seeds = pytest.mark.parametrize("seed", range(5))


def solved(market, **options):
    result = kimpl.solve(market.instance, market.parameters, **options)
    return result, *read_solutions(market.instance, result)


def logit_amod_trips(market, flows, frequencies):
    """Equations 14 to 17 and 20, from the instance's tables and a result's, with nothing of `Market`."""
    city, p = market.instance, market.parameters
    roads = city.roads.merge(flows.roads).set_index("road")
    ratio = p.background_level + (roads["occupied"] + roads["rebalancing"]) / roads["capacity"]
    hours = roads["free_flow_min"] / 60 * (1 + p.bpr_alpha * ratio**p.bpr_beta)
    routes = city.routes.merge(flows.routes).groupby(["origin", "destination"])
    legs = city.legs.groupby(["origin", "destination"])
    trips = []
    for pair in city.demand.merge(flows.od).itertuples():
        own = routes.get_group((pair.origin, pair.destination))
        ride = np.average([hours[route.split()].sum() for route in own["roads"]], weights=own["trips"])
        boarded = set(legs.get_group((pair.origin, pair.destination))["line"])
        wait = sum(1 / (2 * frequencies[line]) for line in boarded)
        amod = np.exp(-p.value_of_time * (ride + p.pickup_wait_min / 60) - pair.price)
        transit = np.exp(-p.value_of_time * (pair.transit_min / 60 + wait) - p.fare)
        trips.append(pair.trips * p.demand_scale * amod / (amod + transit))
    return np.array(trips)


def as_flows(market, plan, frequencies):
    return kimpl.results.Flows(**flow_tables(market, plan, frequencies))


@seeds
def test_price_recovery_inverts_the_logit(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    plan, frequencies = random_plan(market, rng), random_frequencies(market, rng)
    chosen = logit_amod_trips(market, as_flows(market, plan, frequencies), by_line(market, frequencies))
    assert chosen == pytest.approx(market.amod_trips(plan), rel=1e-10)


@seeds
def test_price_recovery_keeps_the_optimum(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    result, target, _ = solved(market, tolerance=1e-7)
    chosen = logit_amod_trips(market, result.target, result.target.frequencies)
    assert chosen == pytest.approx(result.target.od["amod_trips"].to_numpy(), rel=1e-9)
    best = market.objective(target.plan, target.frequencies)
    for _ in range(20):  # other points of the original problem: flows that their own prices bring about
        frequencies = random_frequencies(market, rng)
        assert market.objective(random_plan(market, rng, frequencies), frequencies) > best
        near = nearby_plan(market, rng, target.plan, target.frequencies)
        assert market.objective(near, target.frequencies) >= best - 1e-7 * result.target.social_cost


@seeds
def test_regularised_split_is_logit_in_marginal_social_cost(seed):
    """The split is kimpl's. The marginal costs come from Clarabel's flows and multipliers."""
    market = random_market(seed)
    _, target, _ = solved(market, tolerance=1e-8)
    network, p, unit = market.network, market.parameters, market.trips.mean()
    routes, empty = (cp.Variable(len(ids), nonneg=True) for ids in (network.route_pair, network.tail))
    amod = (network.route_pair == np.arange(len(market.trips))[:, None]) @ routes
    transit, flow = market.trips / unit - amod, network.route_roads.T @ routes + empty
    nodes = np.arange(network.node_count)[:, None]
    arriving = 1.0 * (network.head == nodes) - (network.tail == nodes)
    balance = arriving @ flow == 0
    capacity = network.pair_links.T @ transit <= market.link_capacity(target.frequencies) / unit
    ratio = p.background_level + cp.multiply(flow, unit / network.capacity)
    free, transit_hours = (
        p.road_value_of_time * network.free_flow_hours,
        market.transit_hours(target.frequencies),
    )
    delay = p.bpr_alpha * free * network.capacity / unit @ cp.power(ratio, p.bpr_beta + 1, approx=False)
    hours = transit_hours @ transit + market.pickup_hours * cp.sum(amod)
    cost = (free + market.road_cost) @ flow + delay + p.value_of_time * hours
    entropy = -cp.sum(cp.entr(amod) + cp.entr(transit))
    problem = cp.Problem(cp.Minimize(cost + entropy / p.theta), [balance, capacity])
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL

    road = market.road_cost + free * (1 + p.bpr_alpha * (p.bpr_beta + 1) * ratio.value**p.bpr_beta)
    by_amod = (
        market.cheapest_route(road + balance.dual_value @ arriving) + p.value_of_time * market.pickup_hours
    )
    by_transit = p.value_of_time * transit_hours + network.pair_links @ capacity.dual_value
    assert target.plan.log_odds == pytest.approx(p.theta * (by_transit - by_amod), abs=5e-3)


@seeds
def test_reformulated_objective_equals_the_original_profit(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    frequencies = random_frequencies(market, rng)
    model = models.amod_model(market.instance, market.parameters, frequencies=by_line(market, frequencies))
    for _ in range(10):
        plan = random_plan(market, rng)
        set_plan(model, plan, frequencies)
        flows = as_flows(market, plan, frequencies)
        km = market.instance.roads["length_km"] @ (flows.roads["occupied"] + flows.roads["rebalancing"])
        profit = flows.od["price"] @ flows.od["amod_trips"] - market.parameters.amod_cost_per_km * km
        assert not violated(model)
        assert pyo.value(model.profit) == pytest.approx(profit, rel=1e-10)


@seeds
def test_relaxation_bounds_every_feasible_plan(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    result, target, response = solved(market)
    frequencies = target.frequencies
    model = models.amod_relaxation(market.instance, market.parameters, frequencies=result.target.frequencies)
    bound = min(result.amod.relaxation_bound, models.solve_model(model).bound + 1e-3)
    plans = [random_plan(market, rng) for _ in range(10)]
    for plan in [
        target.plan,
        response.plan,
        *plans,
        *(nearby_plan(market, rng, response.plan) for _ in plans),
    ]:
        set_plan(model, plan, frequencies)
        assert not violated(model)
        assert market.amod_profit(plan, frequencies) - 1e-8 <= pyo.value(model.profit) <= bound


@seeds
def test_envelope_is_exact(seed):
    """With z binary, the paper's four inequalities allow w = x z, and nothing above or below it."""
    market, rng = random_market(seed), np.random.default_rng(seed)
    model = models.target_model(market.instance, market.parameters)
    shares = rng.choice([0, 1, *rng.random(6)], len(market.trips))
    frequencies = random_frequencies(market, rng)
    set_transit(model, shares, frequencies)
    for key, w in model.level_share.items():
        rows = [model.envelope_riders[key], model.envelope_level[key], model.envelope_both[key]]
        product = w.value
        for error in (-1e-6, 1e-6, 0):
            w.set_value(product + error, skip_validation=True)
            assert (w.value >= w.lb and all(row.slack() > -1e-12 for row in rows)) == (error == 0)
    waits = market.transit_hours(frequencies) - market.network.transit_hours
    assert [pyo.value(hours) for hours in model.waiting_share.values()] == pytest.approx(shares * waits)


def choice_values(model):
    set_epigraphs(model)
    return np.array([pyo.value(row.body) - row.ub for row in model.relaxed_choice.values()])


@seeds
def test_relaxed_choice_constraint_is_convex(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    model = models.transit_relaxation(market.instance, market.parameters, target=solved(market)[0].target)

    def at(point):
        shares, products = np.split(point, [len(market.trips)])
        assign(model.transit_share, shares)
        assign(model.amod_share, 1 - shares)
        assign(model.level_share, products)
        return choice_values(model)

    for _ in range(50):
        (a, b), weight = rng.random((2, len(market.trips) + len(model.level_share))), rng.random()
        assert (at(weight * a + (1 - weight) * b) <= weight * at(a) + (1 - weight) * at(b) + 1e-12).all()


@seeds
def test_relaxed_choice_constraint_caps_riders_at_logit_demand(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    result, target, _ = solved(market)
    model = models.transit_relaxation(market.instance, market.parameters, target=result.target)
    for _ in range(20):
        x, frequencies = rng.random(len(market.trips)), random_frequencies(market, rng)
        set_transit(model, x, frequencies)
        advantage = market.transit_utility(frequencies) - market.amod_utility(target.plan, target.frequencies)
        assert choice_values(model) == pytest.approx(xlogy(x, x / (1 - x)) - x * advantage)
        assert ((choice_values(model) <= 0) == (x <= expit(advantage))).all()


def enumerate_transit(market, utility):
    """For each frequency plan: its profit with boarding denied, by a linear program, and whether it fits."""
    for levels in itertools.product(market.levels, repeat=len(market.network.line_ids)):
        frequencies = np.array(levels)
        demand, places = market.transit_demand(utility, frequencies), market.link_capacity(frequencies)
        limits = np.column_stack([0 * demand, demand])
        carried = linprog(-np.ones(len(demand)), market.network.pair_links.T, places, bounds=limits).x
        yield market.transit_profit(carried, frequencies), not market.overloaded(demand, frequencies).any()


@pytest.mark.slow
def test_transit_relaxation_is_exact_just_when_logit_demand_fits():
    seen = set()
    for seed, seats in itertools.product(range(5), (25, 400)):
        market = random_market(seed, vehicle_capacity=seats, departure_cost=400)
        result, target, _ = solved(market)
        plans = list(enumerate_transit(market, market.amod_utility(target.plan, target.frequencies)))
        relaxed, fits = max(plans)
        original = max(profit for profit, feasible in plans if feasible)
        assert (relaxed - original < 1e-6) == fits == result.transit.exact
        profit = result.transit.profit
        assert (profit.lower, profit.upper) == pytest.approx((original, relaxed), abs=0.01)
        model = models.transit_relaxation(market.instance, market.parameters, target=result.target)
        assert models.solve_model(model).bound == pytest.approx(relaxed, abs=0.02)
        seen.add(fits)
    assert seen == {True, False}


@pytest.mark.parametrize("seed", range(12))
def test_no_gain_is_negative(seed):
    """One level leaves transit no choice, and tiny vehicles put the target on a full link."""
    awkward = [{}, {"frequencies": [6]}, {"vehicle_capacity": 3}, {"theta": 50}][seed % 4]
    result, _, _ = solved(random_market(seed, **awkward))
    for gain in (result.amod.gain, result.transit.gain, result.payment):
        assert -1e-12 * result.target.social_cost <= gain.lower <= gain.upper
