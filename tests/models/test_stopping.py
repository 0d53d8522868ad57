"""The backends stop on their default effort, a deadline or Ctrl-C, with intervals that still hold."""

import math
import signal
import threading

import numpy as np
import pyomo.environ as pyo
import pytest

import kimpl
from kimpl import models
from kimpl.city.market import Market
from kimpl.models import backend, sca, sessions, solving
from kimpl.runtime.control import Control
from kimpl.synthetic import grid_city

MARKET = Market(grid_city(1, size=2, zones=3), {"vehicle_capacity": 12, "departure_cost": 30})
solvers = pytest.mark.parametrize("solver", ["scip", "gurobi"])


@pytest.fixture(scope="module")
def optimum():
    return kimpl.solve(MARKET.instance, MARKET.parameters, tolerance=1e-8).target.objective


def assert_valid(solutions, optimum):
    """Both responses are to this solve's own target, so they are held against other plans there."""
    target, amod, transit = solutions
    assert not (target.converged and amod.converged and transit.converged)
    assert -math.inf < target.objective.lower <= optimum.upper
    assert optimum.lower <= target.objective.upper == MARKET.objective(target.plan, target.frequencies)
    assert not MARKET.overloaded(target.plan.transit_trips, target.frequencies).any()
    for plan in (target.plan, amod.plan):
        assert np.abs(MARKET.imbalance(plan)).max() < 1e-9
    full = backend._responses(MARKET, target, "gurobi", Control())
    for early, late in zip((amod, transit), full, strict=True):
        assert early.profit.lower <= late.profit.upper
        assert late.profit.lower <= early.profit.upper < math.inf


@solvers
def test_the_default_effort_ends_a_solve_at_the_same_place_each_time(solver, optimum, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(solving, "EFFORT", 3e4)
        patch.setattr(sca, "_STEPS", 1)
        first, second = (backend.solve_oracles(MARKET, solver, Control()) for _ in range(2))
    assert not first[0].converged
    assert (first[0].objective, first[1].profit, first[2].profit) == (
        second[0].objective,
        second[1].profit,
        second[2].profit,
    )
    assert_valid(first, optimum)


def test_a_time_limit_takes_the_place_of_the_default_effort(monkeypatch):
    monkeypatch.setattr(solving, "EFFORT", 1)
    model = models.target_model(MARKET.instance, MARKET.parameters)
    assert not models.solve_model(model).converged
    assert models.solve_model(model, time_limit=600).converged


@solvers
def test_no_time_at_all(solver, tmp_path):
    result = kimpl.solve(MARKET.instance, MARKET.parameters, backend=solver, time_limit=0)
    assert not result.converged
    assert math.isfinite(result.payment.upper)
    assert kimpl.verify(result.save(tmp_path / "out"), MARKET.instance).passed


@pytest.mark.parametrize("stage", ["Target: the", "AMoD: SCA", "Transit: solving with"])
def test_ctrl_c_between_runs(stage, optimum):
    def report(message):
        if message.startswith(stage) and not control.interrupted.is_set():
            signal.raise_signal(signal.SIGINT)

    control = Control(report=report)
    with control.catching_interrupt():
        solutions = backend.solve_oracles(MARKET, "scip", control)
    assert control.interrupted.is_set()
    assert_valid(solutions, optimum)


def endless_model():
    """A market-split problem, which no solver finishes, beside the target."""
    model, weights = (
        models.target_model(MARKET.instance),
        np.random.default_rng(0).integers(100, size=(7, 60)),
    )
    model.side, model.miss = pyo.Var(range(60), domain=pyo.Binary), pyo.Var(range(7), bounds=(0, None))
    model.split = pyo.ConstraintList()
    for k, row in enumerate(weights.tolist()):
        model.split.add(sum(w * model.side[j] for j, w in enumerate(row)) + model.miss[k] == sum(row) // 2)
    model.objective.expr += sum(model.miss.values())
    return model


def press_ctrl_c_during_the_search(monkeypatch, solver):
    kind = sessions.SESSIONS[solver]
    search = kind._search

    def pressing(session):
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        search(session)

    monkeypatch.setattr(kind, "_search", pressing)
    monkeypatch.setattr(solving, "EFFORT", 1e15)


@solvers
def test_ctrl_c_inside_the_solver(solver, monkeypatch):
    press_ctrl_c_during_the_search(monkeypatch, solver)
    control = Control()
    with control.catching_interrupt():
        outcome = solving.solve_within(endless_model(), solver, 0, control)
    assert control.interrupted.is_set()
    assert not outcome.converged


@solvers
def test_ctrl_c_that_nobody_catches_leaves_the_model_whole(solver, monkeypatch):
    press_ctrl_c_during_the_search(monkeypatch, solver)
    model = endless_model()
    size = model.nconstraints()
    with pytest.raises(KeyboardInterrupt):
        models.solve_model(model, solver, gap=0)
    assert model.nconstraints() == size


@solvers
@pytest.mark.parametrize("time_limit", [None, 0.3])
def test_an_endless_search_ends(solver, time_limit, monkeypatch):
    monkeypatch.setattr(solving, "EFFORT", 1e5)
    assert not models.solve_model(endless_model(), solver, gap=0, time_limit=time_limit).converged


def test_a_solver_that_does_not_stop_is_left_behind(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(sessions.Scip, "_search", lambda _: control.interrupted.set() or release.wait())
    monkeypatch.setattr(sessions, "_PATIENCE", 0.1)
    control = Control()
    outcome = solving.solve_within(models.target_model(MARKET.instance), "scip", 0, control)
    release.set()
    assert outcome == models.Outcome("scip", -math.inf, converged=False, has_solution=False)
