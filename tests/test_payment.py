import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cities import awkward_case
from independent import PAIR, City
from scipy.special import expit, xlogy

import kimpl
from kimpl.synthetic import grid_city


def read(folder, name, like, keys):
    table = pd.read_csv(
        folder / f"{name}.csv",
        dtype=dict.fromkeys(keys, str),
        keep_default_na=False,
    )
    return like[keys].merge(table, on=keys, validate="one_to_one")


@pytest.mark.parametrize("case", [*range(8), "manhattan"])
def test_saved_files_bear_out_the_summary(case, tmp_path):
    instance, parameters = (kimpl.load_instance(case), {}) if case == "manhattan" else awkward_case(case)
    kimpl.solve(instance, parameters).save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    city = City(instance, summary["parameters"])
    s = np.array([summary["target"]["frequencies"][line] for line in city.lines])
    profit = {}
    for part in ("amod", "target"):
        od = read(tmp_path / part, "od", city.demand, PAIR)
        on_route = read(tmp_path / part, "routes", city.routes, [*PAIR, "route"])["trips"].to_numpy()
        roads = read(tmp_path / part, "roads", city.roads, ["road"])
        amod, transit, price = od[["amod_trips", "transit_trips", "price"]].to_numpy().T
        flow = (roads["occupied"] + roads["rebalancing"]).to_numpy()
        assert min(on_route.min(), transit.min(), roads["rebalancing"].min()) >= 0
        assert city.pair_route @ on_route == pytest.approx(amod)
        assert city.road_route @ on_route == pytest.approx(roads["occupied"].to_numpy())
        assert np.abs(city.node_road @ flow).max() < 1e-8
        hours = (
            city.pair_route @ (on_route * (city.hours(flow) @ city.road_route)) / amod
            + city.p.pickup_wait_min / 60
        )
        utility = -city.p.value_of_time * hours - price
        log_odds = utility + city.transit_time_cost(s) + city.p.fare
        assert amod == pytest.approx(city.trips * expit(log_odds), rel=1e-9)
        assert transit == pytest.approx(city.trips * expit(-log_odds), rel=1e-9)
        profit[part] = price @ amod - city.cost @ flow
    target, social_cost = summary["target"], city.social_cost(flow, amod, transit, s)
    assert (city.link_pair @ transit <= city.room(s) * (1 + 1e-12)).all()
    assert target["social_cost"] == pytest.approx(social_cost, rel=1e-10)
    entropy = (xlogy(amod, amod) + xlogy(transit, transit)).sum() / city.p.theta
    assert target["objective"]["upper"] == pytest.approx(social_cost + entropy, rel=1e-10)
    response = np.array([summary["transit"]["frequencies"][line] for line in city.lines])
    at_target, at_response = (city.transit_profits(utility, x)[0] for x in (s, response))
    assert (target["amod_profit"], target["transit_profit"]) == pytest.approx((profit["target"], at_target))
    assert summary["payment"]["lower"] == pytest.approx(
        profit["amod"] - profit["target"] + at_response - at_target
    )
    best = summary["amod"]["profit"]["upper"] + summary["transit"]["profit"]["upper"]
    assert summary["payment"]["upper"] == pytest.approx(best - profit["target"] - at_target)


def test_theta_inf_gives_the_target_alone(tmp_path):
    city = grid_city(1)
    result = kimpl.solve(city, theta=float("inf"))
    summary = json.loads((result.save(tmp_path) / "summary.json").read_text())
    assert summary["parameters"]["theta"] == "inf"
    assert summary["payment"] is summary["amod"] is summary["target"]["amod_profit"] is None
    assert kimpl.load_result(tmp_path).target.od["price"].isna().all()
    assert result.target.objective.upper == result.target.social_cost < kimpl.solve(city).target.social_cost
    assert kimpl.verify(tmp_path, city).passed


@pytest.mark.parametrize(
    "parameters",
    [
        {"theta": 5000},
        {"theta": 0.001},
        {"vehicle_capacity": 0.01},
        {"demand_scale": 1e-6},
        {"bpr_beta": 1.01, "background_level": 0},
        {"bpr_beta": 10, "background_level": 1.5},
        {"frequencies": [7]},
        {"amod_cost_per_km": 0, "road_value_of_time": 0, "departure_cost": 0, "fare": 0, "theta": 30},
    ],
    ids=str,
)
def test_extreme_parameters_give_a_verified_result(parameters, tmp_path):
    city = grid_city(4, size=4, zones=6, lines=3)
    result = kimpl.solve(city, parameters)
    assert result.payment.lower <= result.payment.upper
    assert kimpl.verify(result.save(tmp_path), city).passed


@pytest.mark.parametrize("seed", range(6))
def test_a_run_out_of_time_gives_a_valid_wider_interval_and_says_so(seed):
    city, parameters = awkward_case(seed)
    hurried, full = kimpl.solve(city, parameters, time_limit=0), kimpl.solve(city, parameters)
    assert not hurried.converged
    assert "Stopped early" in repr(hurried)
    assert "Stopped early" not in repr(full)
    assert hurried.target.objective.lower <= full.target.objective.upper
    assert hurried.target.objective.upper >= full.target.objective.lower
    assert kimpl.verify(hurried, city).passed


@pytest.mark.parametrize("seed", range(6))
def test_a_warm_start_gives_the_cold_answer(seed):
    city, parameters = awkward_case(seed)
    earlier = kimpl.solve(
        city, parameters, theta="inf" if seed == 0 else 1, demand_scale=0.7, frequencies=[3, 9]
    )
    warm, cold = kimpl.solve(city, parameters, start=earlier), kimpl.solve(city, parameters)
    assert warm.payment.upper == pytest.approx(cold.payment.upper, abs=1e-4 * cold.target.social_cost)
    with pytest.raises(kimpl.InputError, match="another instance"):
        kimpl.solve(grid_city(99), start=earlier)


def test_parameters_override_in_order_and_runs_repeat_exactly():
    city = kimpl.Instance(
        name="x", tables=grid_city().tables, parameters={"fare": 1, "theta": 1, "bpr_beta": 2}
    )
    first, second = (kimpl.solve(city, kimpl.Parameters(theta=2, bpr_beta=4), bpr_beta=5) for _ in range(2))
    assert (first.parameters.fare, first.parameters.theta, first.parameters.bpr_beta) == (1, 2, 5)
    assert first.payment == second.payment


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "gurobbi"}, "Did you mean 'gurobi'"),
        ({"tolerance": 0}, "tolerance"),
        ({"time_limit": -1}, "time_limit"),
        ({"background_level": 50, "bpr_beta": 400}, "too large"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(kimpl.InputError, match=message):
        kimpl.solve(grid_city(), **options)


def test_solving_loads_no_geo_book_or_modelling_package():
    code = "import sys, kimpl; kimpl.solve, kimpl.verify; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "kimpl.oracles.payment" in loaded
    assert not {"geopandas", "osmnx", "r5py", "gurobipy", "pyomo", "sphinx", "papermill", "matplotlib"} & set(
        loaded
    )
