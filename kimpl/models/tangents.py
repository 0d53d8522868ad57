"""Outer approximation: a builder's convex terms, replaced by their tangents.

Neither solver can be given x ln x as it is written. Gurobi reads it as a product, and misses its convexity.
SCIP keeps a logarithm's argument above 1e-9, which is less than its tolerance. Where the best share is
smaller still, its LPs return 0, the logarithm is undefined there, and it rejects one solution after another.

A tangent cuts off no feasible point, so every bound that is proven with tangents holds for the model itself.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from operator import mul
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import identify_variables

from kimpl.models.frame import Model, load
from kimpl.models.sessions import FEASIBILITY, Row

# A logarithm's tangents are steep near 0, and a power's far from it. Steep rows defeat an LP solver, so a
# tangent touches within the first of these ranges that will do.
_RANGES = ((1e-2, 2.0), (1e-3, 4.0), (1e-4, 8.0), (1e-5, 16.0), (1e-6, math.inf))
_KEPT = 6  # tangents of each term that pass from one model to the next


class Tangent(NamedTuple):
    """g(y) ≥ `slopes` · y − `limit`, with equality at `point`."""

    point: tuple[float, ...]
    slopes: list[float]
    limit: float


Known = dict[str, list[Tangent]]  # by the name of a term's variable, for models that have the same terms


class Term:
    """A convex term g(y), the variable `above` that is held at or above it, and its tangents so far."""

    def __init__(self, term: Any, above: Any, known: Known) -> None:
        self.term, self.above, self.variables = term, above, list(identify_variables(term))
        first = known.get(above.name) or [self._tangent((0.5,) * len(self.variables))]
        self.tangents = known[above.name] = first[-_KEPT:]

    def row(self, tangent: Tangent) -> Row:
        """The constraint that `above` is at or above a tangent."""
        return [*zip(tangent.slopes, self.variables, strict=True), (-1.0, self.above)], tangent.limit

    def cut(self) -> Row | None:
        """A new tangent that the present values violate, as flat as can be. This lifts `above` to g(y)."""
        now, level = [y.value for y in self.variables], self.above.value
        *flatter, nearest = dict.fromkeys(tuple(min(max(at, a), b) for at in now) for a, b in _RANGES)

        def excess(tangent: Tangent) -> float:
            return sum(map(mul, tangent.slopes, now)) - tangent.limit - level

        closest, tolerance = self._tangent(nearest), FEASIBILITY * max(1.0, *now)
        load([self.above], [level + max(excess(closest), 0)])
        if excess(closest) > tolerance:
            for tangent in chain(map(self._tangent, flatter), [closest]):
                # A solver may hold a tangent less tightly than it was asked to, so none is given twice.
                new = all(math.dist(tangent.point, old.point) > 1e-8 for old in self.tangents)
                if new and excess(tangent) > tolerance:
                    self.tangents.append(tangent)
                    return self.row(tangent)
        return None

    def _tangent(self, point: tuple[float, ...]) -> Tangent:
        before = [y.value for y in self.variables]
        load(self.variables, point)
        level = pyo.value(self.term)
        slopes = differentiate(self.term, wrt_list=self.variables, mode="reverse_numeric")
        load(self.variables, before)
        return Tangent(point, slopes, sum(map(mul, slopes, point)) - level)


class Tangents:
    """The convex terms of a model whose own rows for them are switched off."""

    def __init__(self, model: Model, terms: list[Term]) -> None:
        above = ComponentSet(term.above for term in terms)
        rows = model.component_data_objects(pyo.Constraint, active=True)
        self.terms = terms
        self._users = [row for row in rows if any(y in above for y in identify_variables(row.body))]

    def first(self) -> list[Row]:
        """The tangents to start from."""
        return [term.row(tangent) for term in self.terms for tangent in term.tangents]

    def cuts(self) -> list[Row]:
        """The new tangents that the present values violate. Each term's variable is lifted to its value."""
        return [row for term in self.terms if (row := term.cut())]

    def feasible(self) -> bool:
        """Whether the constraints and limits on those variables survived the lifting."""
        limited = [term.above for term in self.terms if term.above.has_ub()]
        slacks = [*(row.slack() for row in self._users), *(y.ub - y.value for y in limited)]
        return all(slack >= -FEASIBILITY for slack in slacks)


@contextmanager
def outer_approximation(model: Model, known: Known) -> Iterator[Tangents]:
    """Switch off the builder's convex rows, but for any that a user has changed, and restore them after."""
    built = set(map(id, model.built))
    convex = [e for e in model.epigraphs if e.convex and e.row.active and id(e.row.expr) in built]
    try:
        for epigraph in convex:
            epigraph.row.deactivate()
        yield Tangents(model, [Term(e.term, e.variable, known) for e in convex])
    finally:
        for epigraph in convex:
            epigraph.row.activate()
