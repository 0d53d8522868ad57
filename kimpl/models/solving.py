"""Run SCIP or Gurobi on a model, quietly, and check what the solver says of the result."""

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.contrib.solver.common.base import Availability
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core.base.objective import ObjectiveData

from kimpl.errors import InputError, KimplError, suggest
from kimpl.models.frame import Model
from kimpl.models.tangents import outer_approximation
from kimpl.runtime.control import Control

FEASIBILITY = 1e-7  # how far a solver may violate a constraint, in the models' scaled units
_LICENSED_SIZE = 2000  # variables, and constraints, under the licence that comes with gurobipy
_MAX_ROUNDS = 200
_NAMES = {"scip": "SCIP", "gurobi": "Gurobi"}
_INTERFACES = {"scip": "scip_direct", "gurobi": "gurobi_direct_minlp"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "scip": {
        "display/verblevel": 0,
        "numerics/feastol": FEASIBILITY,
        # Aids for non-convex and hard integer programs, which take most of the time on these and gain little.
        "nlp/disable": True,
        "presolving/maxrestarts": 0,
        "propagating/obbt/freq": -1,
        "separating/aggregation/freq": -1,
        "separating/gomory/freq": -1,
        "separating/rlt/freq": -1,
        "separating/maxroundsroot": 15,
    },
    "gurobi": {"OutputFlag": 0, "FeasibilityTol": FEASIBILITY / 10, "IntFeasTol": FEASIBILITY / 10},
}


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `bound` is the solver's dual bound: no solution of the model does better.

    If time ran out, `converged` is False, the bound may be infinite, and there may be no solution.
    """

    solver: str
    bound: float
    converged: bool
    has_solution: bool


def solve_model(
    model: Model, solver: str = "scip", *, gap: float = 0.01, time_limit: float | None = None
) -> Outcome:
    """Solve to within `gap` dollars an hour, in at most `time_limit` seconds, and load the solution.

    A model that is infeasible or unbounded, and any failure of the solver, raise `KimplError`.
    """
    check_solver(solver)
    if not 0 <= gap < math.inf:
        raise InputError(f"gap is {gap!r}, but must be a finite number of dollars, 0 or more.")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit is {time_limit!r}, but must be a number of seconds, 0 or more.")
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    if solver == "scip" and hasattr(model, "runs"):  # the target and transit, whose convexity SCIP sees
        return _run(model, solver, gap, deadline)
    tighter, bounds, solved = max if _objective(model).is_minimizing() else min, [], False
    with outer_approximation(model, FEASIBILITY) as tangents:
        for _ in range(_MAX_ROUNDS):
            outcome = _run(model, solver, gap, deadline)
            bounds.append(outcome.bound)
            solved |= outcome.has_solution
            if not (outcome.converged and tangents.tighten()):
                return Outcome(solver, tighter(bounds), outcome.converged, solved)
    return Outcome(solver, tighter(bounds), False, solved)


def solve_within(model: Model, solver: str, gap: float, control: Control) -> Outcome:
    """`solve_model`, until the control's deadline."""
    return solve_model(model, solver, gap=gap, time_limit=max(control.seconds_left, 0))


def check_solver(solver: str, variables: int = 0) -> None:
    """Refuse a solver that is unknown, cannot start, or is not licensed for this many variables."""
    if solver not in _INTERFACES:
        raise InputError(f"Unknown solver {solver!r}. {suggest(str(solver), _INTERFACES)}")
    with _silence():
        available = SolverFactory(_INTERFACES[solver]).available()
    if not available:
        cause = "has no valid licence" if available == Availability.BadLicense else "is missing or too old"
        raise KimplError(f"{_NAMES[solver]} {cause}. The native backend needs neither: use --backend native.")
    if available == Availability.LimitedLicense and variables > _LICENSED_SIZE:
        raise _too_large()


def _run(model: Model, solver: str, gap: float, deadline: float) -> Outcome:
    """One call of the solver."""
    no_bound = -math.inf if _objective(model).is_minimizing() else math.inf
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return Outcome(solver, no_bound, converged=False, has_solution=False)
    try:
        with _silence():
            results = SolverFactory(_INTERFACES[solver]).solve(
                model,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                rel_gap=0,
                abs_gap=gap,
                time_limit=seconds if seconds < 1e9 else None,
                solver_options=_OPTIONS[solver],
            )
    except Exception as error:  # PySCIPOpt raises nothing more specific
        if getattr(error, "errno", None) == 10010:
            raise _too_large() from None
        raise KimplError(f"{_NAMES[solver]} failed on the {model.name} model: {error}") from error
    status = results.termination_condition
    solved = results.solution_status != SolutionStatus.noSolution
    converged = status == TerminationCondition.convergenceCriteriaSatisfied and solved
    if status == TerminationCondition.interrupted:
        raise KeyboardInterrupt
    if not converged and status != TerminationCondition.maxTimeLimit:
        raise KimplError(_explain(model, solver, status))
    if solved:
        results.solution_loader.load_vars()
    bound = results.objective_bound
    return Outcome(solver, bound if bound is not None and abs(bound) < 1e20 else no_bound, converged, solved)


def _objective(model: Model) -> ObjectiveData:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The {model.name} model has {len(objectives)} active objectives, but needs one.")
    return objectives[0]


def _explain(model: Model, solver: str, status: TerminationCondition) -> str:
    found = {
        TerminationCondition.provenInfeasible: "infeasible",
        TerminationCondition.unbounded: "unbounded",
        TerminationCondition.infeasibleOrUnbounded: "infeasible or unbounded",
    }
    if status in found:
        return f"{_NAMES[solver]} found the {model.name} model {found[status]}."
    return f"{_NAMES[solver]} stopped on the {model.name} model with the status {status.name}."


def _too_large() -> KimplError:
    return KimplError(
        "The model is too large for Gurobi's size-limited licence. "
        "Use the native backend (--backend native), which has no such limit, or a full Gurobi licence."
    )


@contextmanager
def _silence() -> Iterator[None]:
    """Discard what the solvers' own libraries print.

    Pyomo would catch it in a pipe that a Python thread reads. SCIP holds the interpreter's lock while it
    runs, so enough warnings from its LP solver would fill that pipe and hang the solve.
    """
    with ExitStack() as undo:
        undo.callback(setattr, tee, "OVERRIDE_CAPTURE_OUTPUT", tee.OVERRIDE_CAPTURE_OUTPUT)
        tee.OVERRIDE_CAPTURE_OUTPUT = tee.CaptureOutputMode.DISABLE_FD_CAPTURE
        nowhere = os.open(os.devnull, os.O_WRONLY)
        undo.callback(os.close, nowhere)
        for descriptor, stream in ((1, sys.stdout), (2, sys.stderr)):
            stream.flush()
            saved = os.dup(descriptor)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, descriptor)
            undo.callback(stream.flush)
            os.dup2(nowhere, descriptor)
        yield
