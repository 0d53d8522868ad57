"""Outer approximation: a model's convex constraints, replaced by their tangents.

Gurobi reads x ln x as the product of x and ln x, and so does not see that it is convex. Left to branch on
it, Gurobi makes little headway even on three zones. SCIP stalls likewise on AMoD's programs. A tangent cuts
off no feasible point, so every bound that a solver proves with tangents holds for the model itself.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import identify_variables

from kimpl.models.frame import Model

_NEAREST_TO_ZERO = 1e-6  # a logarithm's tangent is too steep for a solver any nearer


class Tangents:
    """The tangents so far of each constraint g(y) ≤ 0 in `rows`."""

    def __init__(self, rows: list[Any], cuts: Any, tolerance: float) -> None:
        free = [(row.body - row.ub, list(identify_variables(row.body, False))) for row in rows]
        self._rows = [(body, variables) for body, variables in free if variables]
        self._cuts, self._tolerance, self._floor = cuts, tolerance, 0.01
        self._points: set[tuple[float, ...]] = set()
        for body, variables in self._rows:
            cuts.add(_tangent(body, variables, [0.5] * len(variables)) <= 0)

    def tighten(self) -> bool:
        """Add the tangents that the model's present values violate. False if there are none."""
        count = len(self._cuts)
        for row, (body, variables) in enumerate(self._rows):
            point = [max(y.value, self._floor) for y in variables]
            tangent, key = _tangent(body, variables, point), (row, *(round(at, 8) for at in point))
            violated = pyo.value(tangent) > self._tolerance * max(1.0, *map(abs, point))
            if violated and key not in self._points:  # a solver may hold a tangent less tightly than asked
                self._cuts.add(tangent <= 0)
                self._points.add(key)
        last = self._floor == _NEAREST_TO_ZERO
        self._floor = max(self._floor / 10, _NEAREST_TO_ZERO)
        return len(self._cuts) > count or (not last and self.tighten())


@contextmanager
def outer_approximation(model: Model, tolerance: float) -> Iterator[Tangents]:
    """Put tangents in place of the builder's convex constraints, and restore the model afterwards."""
    convex = set(map(id, model.built)) - set(map(id, model.not_convex))
    rows = [
        row
        for row in model.component_data_objects(pyo.Constraint, active=True)
        if id(row.expr) in convex and row.body.polynomial_degree() not in (0, 1)
    ]
    model.tangent_cuts = pyo.ConstraintList()
    try:
        for row in rows:
            row.deactivate()
        yield Tangents(rows, model.tangent_cuts, tolerance)
    finally:
        model.del_component("tangent_cuts")
        for row in rows:
            row.activate()


def _tangent(body: Any, variables: list[Any], point: list[float]) -> Any:
    """g(y⁰) + ∇g(y⁰) (y − y⁰)."""
    before = [y.value for y in variables]
    for y, at in zip(variables, point, strict=True):
        y.set_value(at, skip_validation=True)
    level = pyo.value(body)
    slopes = differentiate(body, wrt_list=variables, mode="reverse_numeric")
    for y, value in zip(variables, before, strict=True):
        y.set_value(value, skip_validation=True)
    level -= sum(slope * at for slope, at in zip(slopes, point, strict=True))
    return level + pyo.quicksum(slope * y for slope, y in zip(slopes, variables, strict=True))
