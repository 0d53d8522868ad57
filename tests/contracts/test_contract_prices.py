"""Contracts against general solvers and enumeration, which share no arithmetic with kimpl."""

import re
from functools import cache
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from cities import awkward_case, corridor_case
from independent import City, optimum
from plain_game import PlainGame
from scipy.optimize import minimize

import kimpl
from kimpl.synthetic import grid_city

SIGNS = {"fleet_km": 1, "trips": -1, "empty_km": 1}
MIXES = ["fleet_km", "trips", "empty_km", "fleet_km+trips", "fleet_km+empty_km", "trips+empty_km"]
MIXES.append("+".join(SIGNS))


def timetable(result):
    return np.array(list(result.target.frequencies.values()))


@cache
def searched(seed):
    city = grid_city(seed, zones=4, routes=1, trips=300)
    found = kimpl.contract(city, background_level=[0.2, 0.6, 0.9][seed % 3], departure_cost=60)
    return city, found, PlainGame(city, found.results["full"].parameters)


def totals(game, routes, empty):
    km = game.roads.length_km.to_numpy()
    return {"fleet_km": km @ (routes @ game.uses + empty), "trips": routes.sum(), "empty_km": km @ empty}


def best_plan(game, s, levels):
    """AMoD's profit and the social cost, by SLSQP with the terms as constraints. None if it finds no plan."""
    count, unit = len(game.trips), game.trips.mean()
    balance = np.vstack([game.uses @ game.arrivals, game.arrivals]).T[1:]
    sums = pd.DataFrame(totals(game, *np.split(z, [count])) for z in np.eye(balance.shape[1]))
    charge = sum(
        levels.get(f"charge_per_{name}", 0) * sums[term]
        for name, term in [("km", "fleet_km"), ("trip", "trips")]
    )
    rules = [{"type": "eq", "fun": lambda z: balance @ z, "jac": lambda z: balance}]
    for name in levels.keys() & SIGNS.keys():
        row, level = SIGNS[name] * sums[name].to_numpy(), SIGNS[name] * levels[name] / unit
        rules.append({"type": "ineq", "fun": lambda z, a=row, b=level: b - a @ z, "jac": lambda z, a=row: -a})

    def profit(z):
        return game.amod_profit(*np.split(unit * z, [count]), s) - unit * charge.to_numpy() @ z

    answer = minimize(
        lambda z: -profit(z) / (10 * unit),
        np.r_[game.trips / unit / 2, np.zeros(len(game.free))],
        jac="3-point",
        bounds=[(1e-9 * t, (1 - 1e-9) * t) for t in game.trips / unit] + [(0, None)] * len(game.free),
        constraints=rules,
        method="SLSQP",
        options={"ftol": 1e-11, "maxiter": 300},
    )
    if answer.success:
        return profit(answer.x), game.social_cost(*np.split(unit * answer.x, [count]), s)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_each_row_is_the_plan_that_a_general_solver_picks_under_its_levels(seed):
    city, found, game = searched(seed)
    table, s = found.table.set_index("terms"), timetable(found.results["full"])
    assert list(table.index) == ["none", "full", "charge_per_km", "charge_per_trip", *MIXES]
    free, wasted = best_plan(game, s, {})
    near = 2e-5 * wasted
    for name, row in table.drop("full").iterrows():
        result = found.results[name]
        profit, cost = best_plan(game, s, result.contract.levels)
        assert row.amod_loss_lower - near <= free - profit <= row.amod_loss_upper + near, name
        assert row.amod_loss_upper - row.amod_loss_lower < 1e-3 * wasted
        assert row.social_cost == pytest.approx(cost, rel=3e-4), name
        saved = (wasted - cost) / (wasted - table.social_cost["full"])
        assert row.recovered == pytest.approx(saved, abs=0.02), name
        paid = (name in MIXES) * (free - profit) + (name != "none") * row.transit_gain_upper
        assert row.payment_lower - near <= paid <= row.payment_upper + near, name
        assert kimpl.verify(result, city).payment.upper == pytest.approx(row.payment_upper, abs=near)
    assert table.recovered[["none", "full"]].tolist() == [0, 1]
    for mix, part in product(MIXES, MIXES):
        if set(part.split("+")) < set(mix.split("+")):
            assert table.social_cost[mix] <= table.social_cost[part] <= table.social_cost["none"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_level_on_a_grid_beats_the_one_that_was_searched(seed):
    _, found, game = searched(seed)
    table, s = found.table.set_index("terms"), timetable(found.results["full"])
    none, full = table.loc["none"], table.loc["full"]
    grids = {
        "fleet_km": [{"fleet_km": k * none.fleet_km} for k in np.linspace(0.2, 1, 9)],
        "charge_per_trip": [{"charge_per_trip": k} for k in (0.5, 1, 2, 4, 8)],
        "fleet_km+trips": [
            {"fleet_km": a * full.fleet_km, "trips": b * full.trips}
            for a, b in product([0.9, 1, 1.1], repeat=2)
        ],
    }
    for name, grid in grids.items():
        costs = [plan[1] for levels in grid if (plan := best_plan(game, s, levels))]
        assert table.social_cost[name] <= min(costs) + 0.01 * (none.social_cost - full.social_cost), name


def convex(city, result, caps):
    """With no congestion AMoD's problem is convex. Returns it, its trips, and the caps as constraints."""
    model = City(city, result.parameters.to_dict())
    flows = share, occupied, empty, _ = model._flows()
    model._flows = lambda: flows
    km = model.roads["length_km"].to_numpy() * model.capacity
    sums = {"fleet_km": km @ (occupied + empty), "empty_km": km @ empty}
    problem = model.amod_relaxation(timetable(result))
    rules = [*problem.constraints, share <= 1, *(sums[name] / cap <= 1 for name, cap in caps.items())]
    return problem.objective, model.trips @ share, rules


@pytest.mark.parametrize("seed", range(4))
def test_given_levels_are_met_at_the_convex_optimum_and_impossible_ones_name_the_limit(seed):
    city, values = grid_city(seed, size=4, zones=6, routes=3), {"bpr_alpha": 0, "pickup_wait_min": 3 * seed}
    loose = kimpl.contract(city, values, levels={"fleet_km": 1e9})
    none = loose.table.iloc[0]
    assert loose.table.social_cost.iloc[-1] == none.social_cost
    caps = {"fleet_km": 0.8 * none.fleet_km} | ({"empty_km": 0.3 * none.empty_km} if seed % 2 else {})
    profit, trips, rules = convex(city, loose.results["full"], caps)
    most = optimum(cp.Problem(cp.Maximize(trips), rules))
    with pytest.raises(kimpl.InputError, match=r"No plan can meet trips = .*: within fleet_km = ") as error:
        kimpl.contract(city, values, levels=caps | {"trips": 1.001 * most})
    said = re.search(r"at most ([\d,.]+) trips", str(error.value))[1]
    assert float(said.replace(",", "")) == pytest.approx(most, abs=0.06)

    floor = [0.98, 0.999][seed // 2] * most
    result = list(kimpl.contract(city, values, levels=caps | {"trips": floor}).results.values())[-1]
    best = 1e4 * optimum(cp.Problem(1e-4 * profit, [*rules, trips / floor >= 1]))  # as Clarabel needs
    contract = result.contract
    near = 1e-5 * result.target.social_cost
    assert contract.profit.lower - near <= best <= contract.profit.upper + near
    assert contract.profit.width < 5 * near
    assert result.target.od["amod_trips"].sum() >= floor
    assert kimpl.verify(result, city).passed


@pytest.mark.parametrize(("seed", "boarding"), list(product(range(3), ["either", "carried", "denied"])))
def test_transit_is_paid_its_gain_over_the_riders_that_fit_when_the_plan_overloads_it(seed, boarding):
    city, values = corridor_case(seed)
    levels = {"fleet_km": 300 * (1 + seed), "charge_per_trip": 3}
    found = kimpl.contract(city, values, boarding=boarding, levels=levels)
    model = City(city, found.results["full"].parameters.to_dict())
    for name in ("fleet_km", "charge_per_trip"):
        result = found.results[name]
        s, od = timetable(result), result.target.od
        utility = (
            np.log(od.amod_trips / od.transit_trips).to_numpy() - model.transit_time_cost(s) - model.p.fare
        )
        held = model.transit_profits(utility, s)[1]
        carried, denied = np.max([model.transit_profits(utility, x) for x in model.timetables()], axis=0)
        ends = {"either": [carried, denied], "carried": [carried] * 2, "denied": [denied] * 2}[boarding]
        gain = result.transit.gain
        assert [gain.lower, gain.upper] == pytest.approx(np.maximum(ends, held) - held, abs=0.2)
        over = model.link_pair @ od.transit_trips.to_numpy() - model.room(s)
        listed = sorted(link.riders - link.places for link in result.contract.overloaded)
        assert listed == pytest.approx(sorted(over[over > 1e-6]))
        fares = model.p.fare * (od.transit_trips.sum() - result.contract.left_behind)
        assert held == pytest.approx(fares - model.per_departure @ s)
        assert kimpl.verify(result, city).passed
    assert found.table.set_index("terms").overloaded_links["fleet_km"] > 0
    assert "Transit links that the plan overloads" in repr(found)
    assert "riders an hour do not fit" in repr(found.results["fleet_km"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_awkward_cities_give_results_that_verify(seed):
    city, values = awkward_case(seed)
    found = kimpl.contract(city, values)
    for result in found.results.values():
        assert kimpl.verify(result, city).passed
        assert -1e-6 <= result.payment.lower <= result.payment.upper + 1e-6
    none, full = found.table.social_cost[:2]
    assert found.table.recovered.isna().all() == (none - full <= 1e-5 * full)


@pytest.mark.parametrize(
    "levels",
    [{"empty_km": 1e-6}, {"fleet_km": 1e-3}, {"trips": 2399.9}, {"charge_per_km": 1e4}, {"trips": 1e-9}],
)
def test_extreme_levels_are_met(levels):
    city = grid_city(0, zones=4, lines=3)
    assert city.demand.trips.sum() == pytest.approx(2400)
    result = kimpl.contract(city, levels=levels).results[next(iter(levels))]
    assert kimpl.verify(result, city).passed
    assert result.contract.profit.width < 1e-2 * result.target.social_cost
