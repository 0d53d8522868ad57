"""The whole payment through SCIP and Gurobi, beside the native engine."""

import json
import subprocess
import sys
from dataclasses import replace
from functools import partial
from unittest import mock

import pandas as pd
import pytest
from cities import awkward_case
from model_points import by_line, random_market

import kimpl
from kimpl import models
from kimpl.city.market import Market
from kimpl.models import backend, sca, sessions, solving
from kimpl.runtime.control import Control
from kimpl.synthetic import grid_city

SMALL = grid_city(1, size=2, zones=3)
solvers = pytest.mark.parametrize("solver", ["scip", "gurobi"])


def money(result):
    """Every sum of money that a result reports."""
    flat = pd.json_normalize(
        {part: result.summary[part] for part in ("target", "amod", "transit", "payment")}
    )
    return {
        key: value for key, value in flat.iloc[0].items() if isinstance(value, float) and "frequ" not in key
    }


def solve_by(solver, city, parameters):
    """The result, and the solver's own solutions, whose bounds a result may replace by native ones."""
    own, solve_oracles = [], backend.solve_oracles
    with mock.patch.object(backend, "solve_oracles", lambda *args: own.extend(solve_oracles(*args)) or own):
        return kimpl.solve(city, parameters, backend=solver), *own


def assert_agrees(solver, city, parameters):
    (result, target, amod, transit), native = (
        solve_by(solver, city, parameters),
        kimpl.solve(city, parameters),
    )
    near = partial(pytest.approx, abs=1e-4 * native.target.social_cost)
    assert result.converged
    assert money(result) == near(money(native))
    assert target.objective.lower == near(native.target.objective.lower)
    assert target.objective.lower <= native.target.objective.upper
    assert native.target.objective.lower <= target.objective.upper
    if native.amod:
        assert amod.profit.upper == near(native.amod.relaxation_bound)
        assert transit.profit.upper == near(native.transit.profit.upper)
        assert transit.exact == native.transit.exact
    assert kimpl.verify(result, city).passed
    return result


@pytest.mark.slow
@pytest.mark.parametrize("case", range(3))
def test_scip_agrees_with_native_on_the_town(shared, case):
    town = kimpl.load_instance(shared / "reference/town")
    cases = (shared / "reference/town.expected.jsonl").read_text().splitlines()
    assert len(cases) == 3
    known = json.loads(cases[case])
    result = assert_agrees("scip", town, known["parameters"])
    assert result.target.frequencies == known.pop("target_frequencies")
    found = {
        "target_objective": result.target.objective.upper,
        "social_cost": result.target.social_cost,
        "target_amod_profit": result.target.amod_profit,
        "target_transit_profit": result.target.transit_profit,
        "amod_best_known_profit": result.amod.profit.lower,
        "amod_relaxation_bound": result.amod.relaxation_bound,
        "transit_all_carried_profit": result.transit.profit.lower,
        "transit_denied_boarding_profit": result.transit.profit.upper,
    }
    assert found == pytest.approx({key: known[key] for key in found}, abs=1e-4 * known["social_cost"])


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{}, {"vehicle_capacity": 12, "departure_cost": 30}, {"theta": "inf"}])
def test_gurobi_agrees_with_both_on_a_small_city(parameters, capfd):
    scip, gurobi = (assert_agrees(solver, SMALL, parameters) for solver in ("scip", "gurobi"))
    assert money(gurobi) == pytest.approx(money(scip), abs=1e-4 * scip.target.social_cost)
    assert gurobi.backend == "gurobi"
    assert (gurobi.payment is None) == ("theta" in parameters)
    assert capfd.readouterr() == ("", "")


AWKWARD = [
    {"background_level": 0, "bpr_beta": 1.5},
    {"vehicle_capacity": 2, "bpr_beta": 1},
    {"theta": 200},
    {"theta": 0.02, "frequencies": [7.5]},
    {"amod_cost_per_km": 20, "departure_cost": 0},
    {"demand_scale": 0.001, "bpr_alpha": 0},
    {"theta": "inf", "vehicle_capacity": 10},
]


@pytest.mark.parametrize("seed", range(len(AWKWARD)))
def test_scip_agrees_with_native_under_awkward_parameters(seed):
    market = random_market(seed, **AWKWARD[seed])
    assert_agrees("scip", market.instance, market.parameters)


def test_the_refinement_survives_plans_that_tie():
    """With no congestion, empty vehicles have many best routes."""
    assert_agrees("scip", *awkward_case(14))


def test_a_city_with_odd_roads_and_two_zones_on_one_node(tmp_path):
    """It has a parallel road, a loop, a dead end, a lone node, an idle line and an empty route."""

    def extended(name, *rows):
        table = getattr(SMALL, name)
        return pd.concat([table, pd.DataFrame(rows, columns=table.columns)], ignore_index=True)

    road, leg = SMALL.roads.iloc[0], SMALL.links.iloc[0]
    city = SMALL.replace(
        nodes=extended("nodes", ("end", 0, 0), ("lone", 0, 0)),
        roads=extended(
            "roads",
            ("twin", road["from_node"], road["to_node"], 0.5, 1, 300),
            ("loop", "0", "0", 1, 1, 700),
            ("out", "0", "end", 0, 0, 700),
        ),
        zones=extended("zones", ("Old Town", "Old Town", SMALL.zones["node"][0])),
        demand=extended("demand", ("0", "Old Town", 40, 3)),
        routes=extended("routes", ("0", "Old Town", "NA", "")),
        legs=extended("legs", ("0", "Old Town", *leg)),
        lines=extended("lines", ("idle", 4)),
        links=extended("links", ("idle", leg["from_station"], leg["to_station"])),
    )
    result = assert_agrees("scip", city, {"frequencies": [3, 10]})
    assert kimpl.verify(result.save(tmp_path / "out"), city).passed


@pytest.mark.slow
def test_scip_solves_the_town_whose_shares_are_below_its_tolerance(shared):
    known = json.loads((shared / "reference/stalling-town.expected.jsonl").read_text())
    market = Market(kimpl.load_instance(shared / "reference/stalling-town"), known["parameters"])
    target, amod, transit = backend.solve_oracles(market, "scip", Control())
    assert (target.converged, amod.converged, transit.converged) == (True, True, True)
    assert by_line(market, target.frequencies) == known["target_frequencies"]
    assert (target.objective.upper, amod.profit.lower, amod.profit.upper) == pytest.approx(
        [known[key] for key in ("target_objective", "amod_best_known_profit", "amod_relaxation_bound")],
        abs=1e-5 * known["social_cost"],
    )


@solvers
@pytest.mark.parametrize("dear", [{"value_of_time": 60}, {"amod_cost_per_km": 12}], ids=["transit", "amod"])
def test_a_share_below_the_solvers_tolerance(solver, dear):
    market = Market(grid_city(2), {"theta": 1.5, "frequencies": [1, 4, 9], "road_value_of_time": 10} | dear)
    model = models.target_model(market.instance, market.parameters)
    outcome, native = (
        models.solve_model(model, solver),
        kimpl.solve(market.instance, market.parameters).target,
    )
    assert (native.od[["amod_trips", "transit_trips"]].min(axis=1) / market.trips).min() < 1e-12
    assert outcome.converged
    assert outcome.bound == pytest.approx(native.objective.upper, abs=1e-5 * native.social_cost)


def test_progress_is_reported():
    heard = []
    backend.solve_oracles(
        Market(grid_city(1, size=2, zones=2, lines=1)), "scip", Control(report=heard.append)
    )
    assert list(dict.fromkeys(line.split(":")[0] for line in heard)) == ["Target", "AMoD", "Transit"]


@pytest.mark.parametrize(
    "large", ["manhattan", grid_city(0, size=4, zones=9, lines=4)], ids=["before", "after"]
)
def test_a_model_too_large_for_the_bundled_licence(large):
    """Manhattan is refused before its model is built, and the other city by Gurobi itself."""
    if sessions.SolverFactory("gurobi_direct_minlp").available() != sessions.Availability.LimitedLicense:
        pytest.skip("this Gurobi has a full licence")
    with pytest.raises(kimpl.KimplError, match=r"^.*too large for Gurobi's.*--backend native.*$") as caught:
        kimpl.solve(large, backend="gurobi")
    assert not isinstance(caught.value, kimpl.InputError)


def test_a_city_too_large_for_scip():
    with pytest.raises(kimpl.KimplError, match=r"too large for SCIP.*--backend native"):
        kimpl.solve("manhattan", backend="scip")


def test_a_status_that_was_not_asked_for_is_an_error(monkeypatch):
    monkeypatch.setitem(sessions.Scip.options, "limits/solutions", 0)
    with pytest.raises(kimpl.KimplError, match="SCIP stopped on the target model with the status"):
        kimpl.solve(SMALL, backend="scip")


def test_a_failed_sca_step_leaves_a_valid_interval(monkeypatch):
    def failing(*_):
        raise kimpl.KimplError("error in LP solver")

    monkeypatch.setattr(sca, "solve_within", failing)
    result = kimpl.solve(SMALL, backend="scip")
    assert result.target.converged
    assert not result.amod.converged
    assert kimpl.verify(result, SMALL).passed


def test_a_bound_that_cuts_off_a_plan_is_refused(monkeypatch):
    def too_tight(*arguments):
        outcome = solving.solve_within(*arguments)
        return replace(outcome, bound=outcome.bound + 1)

    monkeypatch.setattr(backend, "solve_within", too_tight)
    with pytest.raises(kimpl.KimplError, match="bound for the target cuts off a feasible plan"):
        kimpl.solve(SMALL, backend="scip")


@pytest.mark.slow
def test_the_backends_are_silent_and_load_no_part_of_the_native_engine():
    script = """
import sys
from kimpl.runtime.control import Control
from kimpl.city.market import Market
from kimpl.models.backend import solve_oracles
from kimpl.synthetic import grid_city
for solver in "scip", "gurobi":
    solve_oracles(Market(grid_city(1, size=2, zones=2, lines=1)), solver, Control())
print([name for name in sys.modules if name.startswith(("kimpl.engine", "kimpl.oracles", "numba"))])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("[]\n", "")
