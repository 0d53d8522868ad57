"""A researcher's own constraints, carried through to a result."""

import numpy as np
import pyomo.environ as pyo
import pytest

import kimpl
from kimpl import models
from kimpl.errors import InfeasibleError
from kimpl.synthetic import grid_city

CITY = grid_city(1, size=2, zones=3)
PARAMETERS = {"frequencies": [2, 6, 12], "departure_cost": 60}
solvers = pytest.mark.parametrize("solver", ["scip", "gurobi"])


@pytest.fixture(scope="module")
def free():
    return kimpl.solve(CITY, PARAMETERS).target


@solvers
def test_fixed_frequencies_give_the_payment_of_a_one_level_menu(solver):
    model = models.target_model(CITY, PARAMETERS)
    model.runs["0", 2].fix(1)
    model.sparse = pyo.Constraint(expr=model.frequency["1"] <= 2)
    result = models.extract_result(model, models.solve_model(model, solver))
    expected = kimpl.solve(CITY, PARAMETERS, frequencies=[2], tolerance=1e-8)
    assert result.converged
    assert result.backend == solver
    assert result.target.frequencies == {"0": 2, "1": 2}
    assert result.target.amod_profit == pytest.approx(expected.target.amod_profit, abs=0.05)
    assert result.amod.profit.upper == pytest.approx(expected.amod.relaxation_bound, abs=0.1)


@pytest.mark.parametrize("equal", [False, True])
def test_a_cap_on_distance_acts_as_a_charge_on_it(equal):
    """The optimum under a charge per km is also the optimum with the km held to what it drives."""
    parameters = {"frequencies": [6], "theta": 20, "amod_cost_per_km": 0.1}
    charged = kimpl.solve(CITY, parameters, amod_cost_per_km=0.9, tolerance=1e-9).target
    km = dict(zip(CITY.roads["road"], CITY.roads["length_km"], strict=True))
    limit = CITY.roads["length_km"] @ (charged.roads["occupied"] + charged.roads["rebalancing"])
    model = models.target_model(CITY, parameters)
    driven = sum(km[road] * model.fleet_flow[road] for road in model.roads)
    model.cap = pyo.Constraint(expr=driven == limit if equal else driven <= limit)
    assert models.solve_model(model).converged
    assert (charged.od["transit_trips"] < 1e-6).any()  # a share that no solver resolves
    assert np.allclose(models.extract_flows(model).od["price"], charged.od["price"], atol=0.01)


@solvers
@pytest.mark.parametrize("how", ["fix", "bound", "nonlinear"])
def test_other_limits_survive_extraction(free, solver, how):
    model, share = models.target_model(CITY, PARAMETERS), 0.2
    pair = model.pairs.first()
    assert free.od["amod_trips"][0] > 1.5 * share * model.trips[pair]
    if how == "fix":
        model.amod_share[pair].fix(share)
    elif how == "bound":
        model.amod_share[pair].setub(share)
    else:
        model.limit = pyo.Constraint(expr=model.amod_share[pair] ** 2 <= share**2)
    outcome = models.solve_model(model, solver)
    assert outcome.bound > free.objective.upper
    assert models.extract_flows(model).od["amod_trips"][0] == pytest.approx(
        share * model.trips[pair], rel=1e-5
    )


def test_a_limit_on_social_cost_survives_extraction(free):
    """`social_cost` holds epigraph variables, so it is not linear in the flows."""
    model = models.target_model(CITY, PARAMETERS)
    limit = (free.social_cost + kimpl.solve(CITY, PARAMETERS, theta="inf").target.social_cost) / 2
    model.limit = pyo.Constraint(expr=model.social_cost <= limit)
    target = models.extract_result(model, models.solve_model(model)).target
    assert target.social_cost == pytest.approx(limit, abs=0.01)
    assert target.objective.width < 0.05


@solvers
def test_an_infeasible_model_is_reported_and_left_as_it_was(solver):
    model = models.target_model(CITY, PARAMETERS)
    model.impossible = pyo.Constraint(expr=model.frequency["0"] >= 13)
    size = model.nconstraints()
    with pytest.raises(InfeasibleError, match="found the target model infeasible"):
        models.solve_model(model, solver)
    assert model.nconstraints() == size
    model.impossible.deactivate()
    assert models.solve_model(model, solver).converged


@solvers
def test_an_unbounded_model_is_not_called_infeasible(solver):
    model = models.target_model(CITY, PARAMETERS)
    model.gift = pyo.Var()
    model.objective.expr -= model.gift
    with pytest.raises(kimpl.KimplError, match="found the target model unbounded") as caught:
        models.solve_model(model, solver)
    assert not isinstance(caught.value, InfeasibleError)


@solvers
def test_a_pair_may_be_held_to_one_mode(solver):
    model = models.target_model(CITY, PARAMETERS)
    model.transit_share[model.pairs.first()].fix(0)
    assert models.solve_model(model, solver).converged
    assert models.extract_flows(model).od["transit_trips"][0] < 1e-6


def test_a_clone_is_a_model_of_its_own(free):
    clone = models.target_model(CITY, PARAMETERS).clone()
    outcome = models.solve_model(clone, "gurobi", time_limit=60)
    assert outcome.converged
    assert outcome.bound == pytest.approx(free.objective.upper, abs=0.1)


def test_another_objective_gives_flows_but_no_result():
    model = models.target_model(CITY, PARAMETERS)
    model.objective.deactivate()
    model.riders = pyo.Objective(expr=sum(model.transit_trips.values()), sense=pyo.maximize)
    outcome = models.solve_model(model)
    assert models.extract_flows(model).od["transit_trips"].sum() == pytest.approx(outcome.bound, abs=0.02)
    with pytest.raises(kimpl.InputError, match="objective was changed"):
        models.extract_result(model, outcome)


def test_no_result_without_a_solution():
    model = models.target_model(CITY, PARAMETERS)
    outcome = models.solve_model(model, time_limit=0)
    assert outcome == models.Outcome("scip", -np.inf, converged=False, has_solution=False)
    with pytest.raises(kimpl.KimplError, match="stopped before it found a solution"):
        models.extract_result(model, outcome)
