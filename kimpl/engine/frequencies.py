"""The frequencies that minimise the largest of some tables: descend, prune, then solve the rest."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kimpl.engine import pruning
from kimpl.engine.groups import Groups, Table
from kimpl.engine.milp import Answer, FrequencyMilp
from kimpl.runtime.control import Control

_ROUNDS = 200


def round_off(table: Table, groups: Groups, choice: np.ndarray) -> float:
    """A margin for the error in adding a table up. Bounds are moved outwards by it."""
    size = abs(table.constant) + np.abs(table.by_level).max(axis=1).sum()
    return 1e-10 * float(size + np.abs(table.by_entry[groups.entries(choice)]).sum())


def worst(groups: Groups, tables: Sequence[Table], choice: np.ndarray) -> float:
    """The largest of the tables' values at a choice."""
    return max(groups.value(table, choice) for table in tables)


def descend(groups: Groups, tables: Sequence[Table], start: np.ndarray) -> np.ndarray:
    """Move one line at a time to its best level, until none gains. This proves nothing."""
    choice, improved = start.copy(), True
    values = np.array([groups.value(table, choice) for table in tables])
    margin = round_off(tables[0], groups, choice)
    while improved:
        improved = False
        for line in range(groups.line_count):
            changes = [
                pruning.line_values(groups.scopes, t.by_level, t.by_entry, choice, line) for t in tables
            ]
            moved = values[:, None] + changes
            level = moved.max(axis=0).argmin()
            if moved[:, level].max() < values.max() - margin:
                choice[line], values, improved = level, moved[:, level], True
    return choice


def narrow(
    groups: Groups, tables: Sequence[Table], known: np.ndarray, ceiling: float, control: Control
) -> tuple[pruning.Candidates, float]:
    """What can be in a choice worth at most `ceiling`, as `known` is, and a lower bound on the best."""
    alive, bound = pruning.all_candidates(groups), -np.inf
    for table in sorted(tables, key=lambda table: -groups.value(table, known)):
        margin = round_off(table, groups, known)
        rounds = 1 if control.expired else _ROUNDS
        limit = ceiling - table.constant + margin
        least = pruning.prune(groups.scopes, table.by_level, table.by_entry, limit, alive, rounds)
        bound = max(bound, table.constant + least - margin)
        if control.expired or alive.level.sum() == groups.line_count:
            break
    return alive, bound


def minimise(
    groups: Groups, tables: Sequence[Table], start: np.ndarray, accuracy: float, control: Control
) -> Answer:
    """The global minimum of the largest table, to within `accuracy`."""
    choice = descend(groups, tables, start)
    value, margin = worst(groups, tables, choice), round_off(tables[0], groups, choice)
    alive, bound = narrow(groups, tables, choice, value, control)
    if alive.level.sum() == groups.line_count:
        return Answer(choice, value - margin, True)
    if value - bound <= accuracy or control.expired:
        return Answer(choice, bound, value - bound <= accuracy)
    milp = FrequencyMilp(groups, alive, extra=1)  # the largest table's excess over `bound`
    excess = np.eye(1, milp.width, milp.first_extra)[0]
    for table in tables:
        coefficients, constant = milp.linear(table)
        milp.add(sparse.csr_array([coefficients - excess]), -np.inf, bound - constant)
    found = milp.minimise(excess, bound, choice, accuracy, control)
    best = min((choice, found.choice), key=lambda option: worst(groups, tables, option))
    return Answer(best, max(bound, found.bound - margin), found.finished)
