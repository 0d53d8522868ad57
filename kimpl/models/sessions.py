"""A Pyomo model held inside SCIP or Gurobi, to which rows can be added between runs.

Pyomo translates the model once. Its own `solve` would translate it again for each run, and would leave
Ctrl-C to the solver, which forgets one that comes near the end of a run.
"""

import io
import math
import os
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, redirect_stdout
from threading import Thread
from typing import Any, ClassVar, NamedTuple

from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition as Status
from pyscipopt import SCIP_PARAMSETTING

from kimpl.errors import InputError, KimplError, suggest
from kimpl.models.frame import Model, load
from kimpl.runtime.control import Control

FEASIBILITY = 1e-7  # how far a solver may violate a constraint, in the models' scaled units
_LICENSED_SIZE = 2000  # variables, and constraints, under the licence that comes with gurobipy
_SCIP_SIZE = 15_000  # variables. Each round solves its LP from the start, which then takes too long.
_INFINITY = 1e20  # to both solvers
_POLL, _PATIENCE = 0.05, 1.0  # seconds

Row = tuple[list[tuple[float, Any]], float]  # Σ coefficient × variable ≤ limit


class Run(NamedTuple):
    """How one run ended. `bound` is None if the solver has none."""

    status: Status
    bound: float | None
    has_solution: bool
    nodes: float


class Session(ABC):
    """`inner` is the solver's own model, and `columns` maps Pyomo's variables to its variables."""

    name: ClassVar[str]
    interface: ClassVar[str]
    options: ClassVar[dict[str, Any]]
    without_dual_reductions: ClassVar[dict[str, Any]]

    def __init__(self, model: Model) -> None:
        self.model, self.pyomo = model, SolverFactory(self.interface)
        with self._calling():
            config = self.pyomo.config(value={"timer": HierarchicalTimer()})
            self.inner, self.loader, _ = self.pyomo._create_solver_model(model, config)
            self._set(self.options)
        self.columns = self.loader._var_map
        self.integers = [y for y in self.columns if y.is_integer() and not y.fixed]

    def add(self, rows: Iterable[Row]) -> None:
        """Add linear rows over Pyomo's variables."""
        for terms, limit in rows:
            self._add([(weight, self._column(y)) for weight, y in terms], limit)

    def hold_integers(self, held: bool) -> None:
        """Keep the integer variables at their present values, or free them again."""
        for y in self.integers:
            self._bound(self.columns[y], *([round(y.value)] * 2 if held else _bounds(y)))

    def run(self, gap: float, nodes: float, control: Control) -> Run:
        """Search at most `nodes` nodes, until the control expires, and load the best solution."""
        with self._calling():
            self._limit(gap, min(nodes, 1e9), min(max(control.seconds_left, 0), 1e9))
            run = self._optimize(control)
            if run.status == Status.infeasibleOrUnbounded:
                self._set(self.without_dual_reductions)
                run = self._optimize(control)
        return run if run.bound is None or abs(run.bound) < _INFINITY else run._replace(bound=None)

    def _optimize(self, control: Control) -> Run:
        """The solver gets a thread of its own, so that this one still hears Ctrl-C.

        SCIP cannot be stopped inside an LP. If that takes long, the thread is left to end by itself.
        """
        search: Future[None] = Future()

        def work() -> None:
            try:
                self._search()
                search.set_result(None)
            except Exception as error:
                search.set_exception(error)

        Thread(target=work, daemon=True).start()
        try:
            while wait([search], _POLL).not_done and not control.expired:
                pass
        finally:
            patience = time.monotonic() + _PATIENCE
            while not search.done() and time.monotonic() < patience:
                self._stop()
                wait([search], _POLL)
        if not search.done():
            return Run(Status.interrupted, None, False, 0)
        search.result()
        return self._read()

    def _column(self, y: Any) -> Any:
        if y not in self.columns:
            lower, upper = _bounds(y)
            self.columns[y] = self.inner.addVar(lb=lower, ub=upper)
        return self.columns[y]

    def _load(self, numbers: Iterable[float]) -> None:
        load(self.columns, [y.value if y.fixed else x for y, x in zip(self.columns, numbers, strict=True)])

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self.inner.setParam(name, value)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            with _silence():
                yield
        except Exception as error:  # PySCIPOpt raises nothing more specific
            if getattr(error, "errno", None) == 10010:
                raise _beyond_licence() from None
            raise KimplError(f"{self.name} failed on the {self.model.name} model: {error}") from error

    @abstractmethod
    def _add(self, terms: list[tuple[float, Any]], limit: float) -> None: ...

    @abstractmethod
    def _bound(self, column: Any, lower: float, upper: float) -> None: ...

    @abstractmethod
    def _limit(self, gap: float, nodes: float, seconds: float) -> None: ...

    @abstractmethod
    def _search(self) -> None: ...

    @abstractmethod
    def _stop(self) -> None: ...

    @abstractmethod
    def _read(self) -> Run: ...


class Scip(Session):
    """SCIP, through PySCIPOpt."""

    name, interface = "SCIP", "scip_direct"
    options: ClassVar[dict[str, Any]] = {
        "display/verblevel": 0,
        "misc/catchctrlc": False,
        "numerics/feastol": FEASIBILITY,
        # Aids for non-convex and hard integer programs, which take most of the time on these and gain little.
        "nlp/disable": True,
        "presolving/maxrestarts": 0,
        "propagating/obbt/freq": -1,
        "separating/aggregation/freq": -1,
        "separating/gomory/freq": -1,
        "separating/rlt/freq": -1,
        "separating/maxroundsroot": 15,
    }
    without_dual_reductions: ClassVar[dict[str, Any]] = {
        "misc/allowstrongdualreds": False,
        "misc/allowweakdualreds": False,
    }

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        if all(row.isLinear() for row in self.inner.getConss()):  # plain branching is quickest on these
            self.inner.setPresolve(SCIP_PARAMSETTING.FAST)
            self.inner.setHeuristics(SCIP_PARAMSETTING.OFF)
            self.inner.setSeparating(SCIP_PARAMSETTING.OFF)
            self._set({"lp/presolving": False, "misc/usesymmetry": 0})

    def _add(self, terms: list[tuple[float, Any]], limit: float) -> None:
        self.inner.addCons(sum(weight * column for weight, column in terms) <= limit)

    def _bound(self, column: Any, lower: float, upper: float) -> None:
        self.inner.chgVarLb(column, lower)
        self.inner.chgVarUb(column, upper)

    def _limit(self, gap: float, nodes: float, seconds: float) -> None:
        self._set({"limits/absgap": gap, "limits/totalnodes": math.ceil(nodes), "limits/time": seconds})

    def _search(self) -> None:
        self.inner.optimizeNogil()

    def _stop(self) -> None:
        self.inner.interruptSolve()

    def _read(self) -> Run:
        inner = self.inner
        status = self.pyomo._get_tc_map().get(inner.getStatus(), Status.unknown)
        run = Run(status, inner.getDualbound(), inner.getNSols() > 0, inner.getNTotalNodes())
        if run.has_solution:
            best = inner.getBestSol()
            self._load(best[column] for column in self.columns.values())
        inner.freeTransform()
        return run


class Gurobi(Session):
    """Gurobi, on one thread, so that its search does not depend on the number of cores."""

    name, interface = "Gurobi", "gurobi_direct_minlp"
    options: ClassVar[dict[str, Any]] = {
        "OutputFlag": 0,
        "Threads": 1,
        "MIPGap": 0,
        "FeasibilityTol": FEASIBILITY / 10,
        "IntFeasTol": FEASIBILITY / 10,
    }
    without_dual_reductions: ClassVar[dict[str, Any]] = {"DualReductions": 0}

    def _add(self, terms: list[tuple[float, Any]], limit: float) -> None:
        self.inner.addLConstr(sum(weight * column for weight, column in terms) <= limit)

    def _bound(self, column: Any, lower: float, upper: float) -> None:
        column.LB, column.UB = lower, upper

    def _limit(self, gap: float, nodes: float, seconds: float) -> None:
        self._set({"MIPGapAbs": gap, "NodeLimit": math.ceil(nodes), "TimeLimit": seconds})

    def _search(self) -> None:
        self.inner.optimize()

    def _stop(self) -> None:
        self.inner.terminate()

    def _read(self) -> Run:
        inner = self.inner
        status = self.pyomo._get_tc_map().get(inner.Status, Status.unknown)
        if inner.SolCount:
            self._load(inner.getAttr("X", list(self.columns.values())))
        proven = inner.IsMIP or status == Status.convergenceCriteriaSatisfied
        bound = getattr(inner, "ObjBound", None) if proven else None
        return Run(status, bound, inner.SolCount > 0, inner.NodeCount)


SESSIONS: dict[str, type[Session]] = {"scip": Scip, "gurobi": Gurobi}


def check_solver(solver: str, variables: int = 0) -> None:
    """Refuse a solver that is unknown, cannot start, or cannot take this many variables."""
    if solver not in SESSIONS:
        raise InputError(f"Unknown solver {solver!r}. {suggest(str(solver), SESSIONS)}")
    kind = SESSIONS[solver]
    with _silence():
        available = SolverFactory(kind.interface).available()
    if not available:
        cause = "has no valid licence" if available == Availability.BadLicense else "is missing or too old"
        raise KimplError(f"{kind.name} {cause}. The native backend needs neither: use --backend native.")
    if available == Availability.LimitedLicense and variables > _LICENSED_SIZE:
        raise _beyond_licence()
    if kind is Scip and variables > _SCIP_SIZE:
        raise KimplError(
            f"This city is too large for SCIP: its target has over {_SCIP_SIZE:,} variables. "
            "Use the native backend (--backend native)."
        )


def _beyond_licence() -> KimplError:
    return KimplError(
        "The model is too large for Gurobi's size-limited licence. "
        "Use the native backend (--backend native), which has no such limit, or a full Gurobi licence."
    )


def _bounds(y: Any) -> tuple[float, float]:
    lower, upper = (y.value, y.value) if y.fixed else y.bounds
    return -_INFINITY if lower is None else lower, _INFINITY if upper is None else upper


@contextmanager
def _silence() -> Iterator[None]:
    """Discard what the solvers' own libraries print, such as a licence banner or an LP solver's warning."""
    with ExitStack() as undo:
        nowhere = os.open(os.devnull, os.O_WRONLY)
        undo.callback(os.close, nowhere)
        for descriptor, stream in ((1, sys.stdout), (2, sys.stderr)):
            stream.flush()
            saved = os.dup(descriptor)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, descriptor)
            undo.callback(stream.flush)
            os.dup2(nowhere, descriptor)
        undo.enter_context(redirect_stdout(io.StringIO()))  # a notebook's is not descriptor 1
        yield
