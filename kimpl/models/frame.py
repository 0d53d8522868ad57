"""What every model starts from: the instance's ids as Pyomo sets, and helpers that index by them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from scipy.sparse import csr_array

from kimpl.city.instance import InstanceLike, load_instance
from kimpl.city.market import Market
from kimpl.city.network import PAIR
from kimpl.city.parameters import ParameterValues
from kimpl.errors import InputError

Model = Any  # a pyo.ConcreteModel, whose components are attributes that a type checker cannot see


class Epigraph(NamedTuple):
    """The constraint `row`, which holds `variable` at or above the nonlinear `term`."""

    term: Any
    variable: Any
    row: Any
    convex: bool


def new_model(name: str, instance: InstanceLike, parameters: ParameterValues) -> Model:
    """An empty model with the sets `nodes`, `roads`, `pairs`, `routes`, `lines`, `levels` and `links`.

    Each set is in the order of the arrays of `model.market`, the instance under these parameters.
    """
    market = Market(load_instance(instance), parameters)
    city = market.instance
    model = pyo.ConcreteModel(name)
    model.market, model.epigraphs = market, []
    model.nodes = pyo.Set(initialize=city.nodes["node"].tolist())
    model.roads = pyo.Set(initialize=city.roads["road"].tolist())
    model.pairs = pyo.Set(initialize=list(city.demand[PAIR].itertuples(index=False, name=None)))
    model.routes = pyo.Set(initialize=list(city.routes[[*PAIR, "route"]].itertuples(index=False, name=None)))
    model.lines = pyo.Set(initialize=market.network.line_ids)
    model.levels = pyo.Set(initialize=market.parameters.frequencies)
    model.links = pyo.Set(initialize=market.network.link_ids)
    model.trips = pyo.Param(model.pairs, initialize=by_id(model.pairs, market.trips))
    return model


def finish(model: Model, objective: Any, sense: Any) -> Model:
    """Set the objective, and note which constraints are the builder's, to tell them from a user's."""
    model.objective = pyo.Objective(expr=objective, sense=sense)
    model.built = [part.expr for part in model.component_data_objects((pyo.Constraint, pyo.Objective))]
    model.built_bounds = ComponentMap((y, y.bounds) for y in model.component_data_objects(pyo.Var))
    return model


def additions(model: Model, kind: Any = pyo.Constraint) -> list[Any]:
    """The active constraints, or objectives, that were added or rewritten after the model was built."""
    built = set(map(id, model.built))
    return [part for part in model.component_data_objects(kind, active=True) if id(part.expr) not in built]


def by_id(index: Iterable[Any], values: Any) -> dict[Any, Any]:
    """Values in the instance's row order, keyed by the ids in `index`."""
    return dict(zip(index, values.tolist() if isinstance(values, np.ndarray) else values, strict=True))


def named(index: Any, expressions: Iterable[Any]) -> Any:
    """One named expression for each id."""
    return pyo.Expression(index, initialize=by_id(index, expressions))


def nonzero(matrix: Any) -> list[list[tuple[int, float]]]:
    """For each row of a sparse matrix, its (column, entry) pairs."""
    rows = matrix.tolil()
    return [list(zip(*row, strict=True)) for row in zip(rows.rows, rows.data, strict=True)]


def dot(weights: np.ndarray, component: Any) -> Any:
    """Σ weight × entry, over an indexed component."""
    return pyo.quicksum(w * entry for w, entry in zip(weights.tolist(), component.values(), strict=True))


def product(matrix: Any, component: Any) -> list[Any]:
    """A sparse matrix times an indexed component: an expression for each row, or 0 for an empty one."""
    matrix, entries = csr_array(matrix), list(component.values())
    weights, columns, starts = matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()
    return [
        pyo.quicksum(weights[k] * entries[columns[k]] for k in range(starts[row], starts[row + 1]))
        for row in range(matrix.shape[0])
    ]


def constraints(index: Any, relations: Iterable[Any]) -> Any:
    """One constraint for each id, but none where there is no variable and the relation simply holds."""
    rows = {key: row for key, row in by_id(index, relations).items() if row is not True}
    return pyo.Constraint(index, rule=lambda _, *key: rows.get(_key(key), pyo.Constraint.Skip))


def add_epigraph(
    model: Model, name: str, index: Any, term: Callable[[Any], Any], *, convex: bool = True
) -> None:
    """A variable `name` held at or above a nonlinear term, to stand for it where less is better."""
    variable, terms = pyo.Var(index), {k: term(k) for k in index}
    model.add_component(name, variable)
    rows = constraints(index, (terms[k] <= variable[k] for k in index))
    model.add_component(f"{name}_epigraph", rows)
    model.epigraphs += [Epigraph(terms[k], variable[k], rows[k], convex) for k in index]


def values(component: Any) -> np.ndarray:
    """A solved component's values in the instance's row order."""
    found = [pyo.value(entry, exception=False) for entry in component.values()]
    if None in found:
        raise InputError(f"The model has no value for {component.name} yet. Call solve_model on it first.")
    return np.array(found, dtype=float)


def load(variables: Iterable[Any], numbers: Iterable[float | None]) -> None:
    """Give variables these values, even if round-off has left one outside its bounds."""
    for y, number in zip(variables, numbers, strict=True):
        y.set_value(number, skip_validation=True)


def line_frequencies(market: Market, by_line: Mapping[str, float]) -> np.ndarray:
    """Checked departures an hour, in the order of the instance's lines."""
    lines = market.network.line_ids
    if not isinstance(by_line, Mapping) or set(by_line) != set(lines):
        raise InputError(f"frequencies must map each of the lines {', '.join(lines)} to departures an hour.")
    for line, value in by_line.items():
        if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
            raise InputError(f"The frequency of line {line!r} is {value!r}, but must be a number above 0.")
    return np.array([by_line[line] for line in lines], dtype=float)


def _key(parts: tuple[Any, ...]) -> Any:
    return parts[0] if len(parts) == 1 else parts
