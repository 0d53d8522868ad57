"""Solve a model with SCIP or Gurobi, in rounds that each add the tangents which the last one violated."""

import math
import time
from dataclasses import dataclass

import pyomo.environ as pyo
from pyomo.core.base.objective import ObjectiveData

from kimpl.errors import InfeasibleError, InputError, KimplError
from kimpl.models.frame import Model, load
from kimpl.models.sessions import SESSIONS, Session, Status, check_solver
from kimpl.models.tangents import Known, Tangents, outer_approximation
from kimpl.runtime.control import Control

EFFORT = 3e7  # by default: nodes searched, times the rows of the model
_ROOT = 50  # nodes that a round counts as, beside those that it searches
_STOPPED = (Status.maxTimeLimit, Status.iterationLimit, Status.interrupted)


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `bound` is the solver's dual bound: no solution of the model does better.

    If it stopped early, `converged` is False, the bound may be infinite, and there may be no solution.
    """

    solver: str
    bound: float
    converged: bool
    has_solution: bool


def solve_model(
    model: Model, solver: str = "scip", *, gap: float = 0.01, time_limit: float | None = None
) -> Outcome:
    """Solve to within `gap` dollars an hour, and load the solution.

    It stops after `time_limit` seconds, or with none after a default amount of work. An infeasible model
    raises `InfeasibleError`. An unbounded one, and any failure of the solver, raise `KimplError`.
    """
    check_solver(solver)
    if not 0 <= gap < math.inf:
        raise InputError(f"gap is {gap!r}, but must be a finite number of dollars, 0 or more.")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit is {time_limit!r}, but must be a number of seconds, 0 or more.")
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    return solve_within(model, solver, gap, Control(deadline=deadline))


def solve_within(
    model: Model, solver: str, gap: float, control: Control, known: Known | None = None
) -> Outcome:
    """`solve_model`, for as long as the control allows. It uses the `known` tangents, and adds to them."""
    objective = _objective(model)
    if control.expired:
        return Outcome(solver, -objective.sense * math.inf, converged=False, has_solution=False)
    with outer_approximation(model, {} if known is None else known) as tangents:
        return Outcome(solver, *_rounds(SESSIONS[solver](model), tangents, objective, gap, control))


def _rounds(
    session: Session, tangents: Tangents, objective: ObjectiveData, gap: float, control: Control
) -> tuple[float, bool, bool]:
    """The bound, whether the gap was closed, and whether there is a solution. Values here are minimised.

    Branching is dear. So after a round that chose the integers, they are held while cheaper rounds fit the
    tangents to that choice. Only a round in which they were free proves a bound.
    """
    sign, name = int(objective.sense), session.model.name
    cuts, rows = tangents.first(), session.model.nconstraints()
    bound, best, solution, work, held, converged = -math.inf, math.inf, None, 0.0, False, False
    while not converged and not control.spent(work, EFFORT):
        session.add(cuts)
        session.hold_integers(held)
        rows += len(cuts)
        nodes = (EFFORT - work) / rows if control.deadline == math.inf else math.inf
        run = session.run(gap / 2, nodes, control)
        work += (_ROOT + run.nodes) * rows
        solved = run.status == Status.convergenceCriteriaSatisfied and run.has_solution
        if not (solved or held or run.status in _STOPPED):
            raise _failure(session, run.status)
        proven = -math.inf if run.bound is None else sign * run.bound
        bound = bound if held else max(bound, proven)
        cuts = tangents.cuts() if run.has_solution else []
        if run.has_solution:
            value = sign * pyo.value(objective) if not cuts or tangents.feasible() else math.inf
            if value <= best:
                best, solution = value, [y.value for y in session.columns]
        converged = best - bound <= gap or (solved and not held and not cuts)
        if session.integers and not held and math.isfinite(best - bound):
            low, high = sorted((sign * bound, sign * best))
            control.report(f"the {name} model's optimum is between {low:,.2f} and {high:,.2f}")
        held = bool(session.integers and solved and cuts and best - proven > gap / 4)
        if run.status in _STOPPED:
            break
    if solution is not None:
        load(session.columns, solution)
    return sign * bound, converged, solution is not None


def _objective(model: Model) -> ObjectiveData:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The {model.name} model has {len(objectives)} active objectives, but needs one.")
    return objectives[0]


def _failure(session: Session, status: Status) -> KimplError:
    solver, name = session.name, session.model.name
    if status == Status.provenInfeasible:
        return InfeasibleError(f"{solver} found the {name} model infeasible.")
    if status == Status.unbounded:
        return KimplError(f"{solver} found the {name} model unbounded.")
    return KimplError(f"{solver} stopped on the {name} model with the status {status.name}.")
