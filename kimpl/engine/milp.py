"""The frequency MILP over whatever pruning has left, solved by HiGHS.

It has a binary z for each line and level, and an indicator y for each entry of each group's table.
A group's indicators add up, level by level, to its lines' binaries. Any table is then linear.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from kimpl.engine.groups import Groups, Table
from kimpl.engine.pruning import Candidates
from kimpl.errors import KimplError
from kimpl.runtime.control import Control

Status = highspy.HighsModelStatus


class Answer(NamedTuple):
    """The best choice found, and a proven lower bound on the value of every choice."""

    choice: np.ndarray
    bound: float
    finished: bool


class FrequencyMilp:
    """Columns are the binaries, then the indicators, then `extra` continuous variables of the caller's."""

    def __init__(self, groups: Groups, alive: Candidates, extra: int) -> None:
        self.groups, scopes = groups, groups.scopes
        self.line, self.level = np.nonzero(alive.level)
        group = np.repeat(np.arange(len(alive.kept)), alive.kept)
        rank = np.arange(len(group)) - np.repeat(np.cumsum(alive.kept) - alive.kept, alive.kept)
        local = alive.entry[scopes.first_entry[group] + rank]
        lines, digits = scopes.lines[group], scopes.digits[local].astype(np.int64)
        keep = (alive.level[lines, digits] | (lines < 0)).all(axis=1)
        self.group, self.entry = group[keep], (scopes.first_entry[group] + local)[keep]
        lines, digits = lines[keep], digits[keep]
        self.wait_hours = np.where(lines >= 0, 0.5 / groups.levels[digits], 0).sum(axis=1)
        self.first_indicator = np.searchsorted(self.group, np.arange(len(alive.kept) + 1))
        self.binaries = len(self.line)
        self.first_extra = self.binaries + len(self.entry)
        self.width = self.first_extra + extra
        self._blocks: list[tuple[sparse.csr_array, np.ndarray, np.ndarray]] = []

        self.add(self.matrix(self.line, np.arange(self.binaries), 1.0, groups.line_count), 1, 1)
        shape = (*scopes.lines.shape, len(groups.levels))
        used = alive.level[scopes.lines] & (scopes.lines >= 0)[:, :, None]
        row = np.cumsum(used).reshape(shape) - 1
        binary = np.cumsum(alive.level).reshape(alive.level.shape) - 1
        y, slot = np.nonzero(lines >= 0)
        indicators = self.matrix(
            row[self.group[y], slot, digits[y, slot]], self.binaries + y, 1.0, used.sum()
        )
        self.add(indicators - self.matrix(row[used], binary[scopes.lines][used], 1.0, used.sum()), 0, 0)

    def matrix(
        self, row: np.ndarray, column: np.ndarray, value: np.ndarray | float, rows: int
    ) -> sparse.csr_array:
        """Constraint rows from their coefficients; those given twice are summed."""
        return sparse.csr_array((np.broadcast_to(value, row.shape), (row, column)), shape=(rows, self.width))

    def add(self, rows: sparse.csr_array, lower: np.ndarray | float, upper: np.ndarray | float) -> None:
        """Require lower ≤ rows · columns ≤ upper."""
        count = rows.shape[0]
        self._blocks.append((rows, np.broadcast_to(lower, count), np.broadcast_to(upper, count)))

    def linear(self, table: Table) -> tuple[np.ndarray, float]:
        """A table as coefficients and a constant. Each group's least value goes in the constant."""
        by_entry = table.by_entry[self.entry]
        least = np.minimum.reduceat(by_entry, self.first_indicator[:-1])
        coefficients = np.zeros(self.width)
        coefficients[: self.first_extra] = np.r_[
            table.by_level[self.line, self.level], by_entry - least[self.group]
        ]
        return coefficients, table.constant + least.sum()

    def exclude(self, choice: np.ndarray) -> None:
        """Forbid one choice."""
        chosen = np.flatnonzero(self.level == choice[self.line])
        self.add(self.matrix(np.zeros_like(chosen), chosen, 1.0, 1), -np.inf, len(choice) - 1)

    def minimise(
        self, cost: np.ndarray, constant: float, start: np.ndarray, accuracy: float, control: Control
    ) -> Answer:
        """Solve to within `accuracy` dollars, from the feasible choice `start`. Every column is 0 or more."""
        if control.expired:
            return Answer(start, -np.inf, False)
        matrix = sparse.vstack([block[0] for block in self._blocks], format="csr")
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.offset_ = cost, constant
        model.col_lower_ = np.zeros(self.width)
        model.col_upper_ = np.where(np.arange(self.width) < self.first_extra, 1.0, np.inf)
        model.row_lower_, model.row_upper_ = (
            np.concatenate([block[k] for block in self._blocks]) for k in (1, 2)
        )
        model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kInteger] * self.binaries + [kinds.kContinuous] * (
            self.width - self.binaries
        )
        highs = highspy.Highs()
        options = _OPTIONS | {"mip_abs_gap": accuracy, "time_limit": max(control.seconds_left, 1e-3)}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.passModel(model)
        highs.setSolution(
            self.binaries, np.arange(self.binaries, dtype=np.int32), (self.level == start[self.line]) * 1.0
        )
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status not in (Status.kOptimal, Status.kTimeLimit):
            raise KimplError(
                f"HiGHS could not solve the frequency problem: {highs.modelStatusToString(status)}."
            )
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            start = self.level[np.array(highs.getSolution().col_value[: self.binaries]) > 0.5]
        return Answer(start, info.mip_dual_bound, status == Status.kOptimal)


# A good start is always given, so HiGHS's own heuristics would only cost time.
_OPTIONS: dict[str, bool | int | float] = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
