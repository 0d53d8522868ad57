"""Matrices of trips: a row for each origin and a column for each destination, among titles and totals."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kimpl.errors import InputError
from kimpl.preparation.demand.columns import DESTINATIONS, ORIGINS
from kimpl.preparation.demand.count_tables import is_total, without_footnotes
from kimpl.preparation.demand.tally import Tally, counts
from kimpl.tables.frames import fitted, listing
from kimpl.tables.grids import HEADER_ROWS, Grid, key
from kimpl.tables.ids import match_ids, whole
from kimpl.tables.numeric import is_number
from kimpl.tables.writing import unescape

_NO_TRIPS = {"", "-", "–", "—", "."}
_LABELS = {"", "id", "zone", "zoneid", "zona", "taz", "code", "no", "name", *ORIGINS}


def matrix_header(grid: Grid, tally: Tally) -> int | None:
    """The first row that lists zones across, by id or name, or None if there is none."""
    for index, row in enumerate(grid.rows[:HEADER_ROWS]):
        labels = pd.Series([unescape(cell.strip()) for cell in row if cell.strip()], dtype="str")
        if len(labels) > 1:
            found = np.maximum(*tally.find(labels))
            if len(set(found[found >= 0])) > 1:
                return None if _is_data(grid, index, labels, found) else index
    return None


def _is_data(grid: Grid, index: int, labels: pd.Series, found: NDArray[np.intp]) -> bool:
    """Whether a row that mentions zones is a row of trips: it repeats numbers, or a zone is in its corner."""
    row, below = grid.rows[index], grid.rows[index + 1 : index + 2]
    has_corner = bool(row[0].strip()) and not (below and len(below[0]) == len(row) + 1)
    repeats = labels.iloc[int(has_corner) :].duplicated().sum()
    return bool(repeats > len(labels) / 4 or (has_corner and found[0] >= 0 and labels[0] != "0"))


def read_matrix(grid: Grid, header: int, tally: Tally) -> None:
    """Add a matrix to the tally."""
    table, names = _body(without_footnotes(grid, header, tally), header, tally)
    if table.empty:
        raise InputError(f"{grid.source}: there are no rows of trips under the zones in row {header + 1}.")
    first = _first_zone_column(table, names, tally)
    is_turned = _is_turned(grid, names[:first], tally)
    totals = table.iloc[:, :first].map(lambda label: is_total(label, tally)).any(axis="columns")
    columns = [at for at in range(first, len(names)) if not is_total(names[at], tally)]
    columns = [at for at in columns if names[at] or (table[at] != "").any()]
    has_totals = totals.any() or any(is_total(name, tally) for name in names)
    table = table[~totals]
    if table.empty or not columns:
        raise InputError(f"{grid.source}: the matrix under row {header + 1} holds only totals.")
    across = pd.Series([names[at] for at in columns], dtype="str")
    down = max((table[at] for at in range(first)), key=lambda labels: _fit(labels, across, tally))
    trips = _values(grid, table[columns], across, tally)

    if _is_sum(trips[-1], trips[:-1], down, tally):
        trips, down, has_totals = trips[:-1], down.iloc[:-1], True
    if _is_sum(trips[:, -1], trips[:, :-1].T, across, tally):
        trips, across, has_totals = trips[:, :-1], across.iloc[:-1], True
    if has_totals:
        tally.notes.append("The matrix's totals were skipped.")
    down = _by_order(down, across, tally, "rows")
    across = _by_order(across, down, tally, "columns")
    _check_labels(grid, header, down, across, tally)

    rows, cells = np.nonzero(trips)
    ends = [tally.codes(down)[rows], tally.codes(across)[cells]]
    origin, destination = reversed(ends) if is_turned else ends
    tally.add(origin, destination, trips[rows, cells])
    tally.notes.append(
        f"The matrix has {len(down):,} rows, read as {'destinations' if is_turned else 'origins'}, "
        f"and {len(across):,} columns."
    )


def _body(grid: Grid, header: int, tally: Tally) -> tuple[pd.DataFrame, list[str]]:
    """The rows of trips, indexed by row number, and the labels above them."""
    names = [unescape(cell.strip()) for cell in grid.rows[header]]
    below = enumerate(grid.rows[header + 1 :], header + 1 + grid.first_row)
    rows = {number: [unescape(cell.strip()) for cell in row] for number, row in below if "".join(row).strip()}
    if rows and names[0] and all(len(row) == len(names) + 1 for row in rows.values()) and grid.delimiter:
        names = ["", *names] if tally.find(pd.Series(names[:1]))[0][0] >= 0 else names  # as R writes it
    if not grid.delimiter:
        names += [""] * (max(map(len, rows.values()), default=0) - len(names))
    for number, row in list(rows.items())[:2]:
        if max(found[0] for found in tally.find(pd.Series(row[:1]))) >= 0:
            break
        filled = [cell for cell in row[1:] if cell not in _NO_TRIPS]
        if not any(map(is_number, filled)) and (filled or key(row[0]) in _LABELS):
            del rows[number]  # a second heading: the zones' names, or the word "origin"
        elif _repeats_as_ids(row, names, tally):
            names = rows.pop(number)
    cells = [fitted(grid, number, row, names) for number, row in rows.items()]
    return pd.DataFrame(cells, index=list(rows), columns=range(len(names)), dtype=object), names


def _repeats_as_ids(row: list[str], names: list[str], tally: Tally) -> bool:
    """Whether a row holds the ids of the zones that are named above it."""
    if key(row[0]) not in _LABELS or len(row) != len(names):
        return False
    ids, named = tally.find(pd.Series(row))[0], tally.find(pd.Series(names))[1]
    return bool((named >= 0).any() and (ids == named)[named >= 0].all())


def _first_zone_column(table: pd.DataFrame, names: list[str], tally: Tally) -> int:
    """How many columns label the rows: an id, a name, or both."""
    is_zone = np.maximum(*tally.find(pd.Series(names))) >= 0
    for at in range(1, len(names)):
        is_text = not any(is_number(cell) for cell in table[at]) and any(table[at])
        is_ids = key(names[at]) in _LABELS and (match_ids(table[at], names[at + 1 :]) >= 0).mean() > 0.5
        if is_zone[at] or is_number(names[at]) or not (is_text or is_ids):
            return at
    return 1


def _is_turned(grid: Grid, corner: list[str], tally: Tally) -> bool:
    if tally.section.rows is None and (named := [name for name in corner if key(name) in DESTINATIONS]):
        raise InputError(
            f"{grid.source}: the matrix's corner says {named[0]!r}, so its rows may be destinations. "
            'Under [demand], write rows = "destinations" or rows = "origins".'
        )
    return tally.section.rows == "destinations"


def _fit(labels: pd.Series, across: pd.Series, tally: Tally) -> tuple[int, ...]:
    return tuple(
        int((found >= 0).sum()) for found in (match_ids(labels, across.tolist()), *tally.find(labels))
    )


def _values(grid: Grid, cells: pd.DataFrame, across: pd.Series, tally: Tally) -> NDArray[np.float64]:
    """The counts, read as one column so that all of them show the decimal mark."""
    flat = pd.Series(cells.to_numpy().ravel(), dtype="str")
    blank = flat.isin(_NO_TRIPS)
    if blank.any():
        tally.notes.append(f"Blank cells and dashes in the matrix, read as no trips: {blank.sum():,}.")
    frame = flat.mask(blank, "0").to_frame("the count")
    frame.attrs.update(source=grid.source, delimiter=grid.delimiter)
    try:
        return counts(frame, "the count").reshape(cells.shape)
    except InputError:  # read again, with the place of each cell for the message
        frame.index = pd.Index([f"{row}, under {name!r}" for row in cells.index for name in across])
        return counts(frame, "the count").reshape(cells.shape)


def _is_sum(last: NDArray[np.float64], rest: NDArray[np.float64], labels: pd.Series, tally: Tally) -> bool:
    """Whether the last row is no zone, and is the sum of the others, but for their rounding."""
    label = labels.iloc[-1:]
    if is_number(label.iloc[0]) or max(found[0] for found in tally.find(label)) >= 0:
        return False
    return len(rest) > 1 and np.allclose(last, rest.sum(axis=0), rtol=0.01, atol=0.5)


def _by_order(labels: pd.Series, other: pd.Series, tally: Tally, side: str) -> pd.Series:
    """Give names the ids on the other side of a square matrix, unless a name shows another order."""
    ids, names = tally.find(labels)
    wanted = tally.find(other)[0]
    if (
        len(labels) != len(other)
        or (ids >= 0).any()
        or not (wanted >= 0).any()
        or labels.map(is_number).any()
    ):
        return labels
    if ((names >= 0) & (wanted >= 0) & (names != wanted)).any():
        return labels
    agreeing = int(((names >= 0) & (names == wanted)).sum())
    tally.notes.append(
        f"The matrix's {side} carry names, and were taken to be in the order of the ids on its other side. "
        f"The zone file's names confirm {agreeing:,} of {len(labels):,}."
    )
    return other.set_axis(labels.index)


def _check_labels(grid: Grid, header: int, down: pd.Series, across: pd.Series, tally: Tally) -> None:
    top = header + grid.first_row
    for labels, numbered in ((across, [top] * len(across)), (down, down.index)):
        wrong = np.asarray((labels == "") | labels.map(whole).duplicated())
        if wrong.any():
            label = labels.iloc[wrong.argmax()]
            cause = f"the zone {label!r} is listed twice" if label else "some trips have no zone label"
            raise InputError(
                f"{grid.source}, row {numbered[wrong.argmax()]}: read as a matrix, {cause}. A matrix has one "
                "row and one column for each zone. A table of pairs needs the header "
                "origin,destination,trips."
            )
    rows, columns = (set(np.maximum(*tally.find(labels))) - {-1} for labels in (down, across))
    for side, lacking in (("row", columns - rows), ("column", rows - columns)):
        if lacking:
            zones = listing([tally.ids[at] for at in sorted(lacking)])
            tally.notes.append(f"The matrix is not square: it has no {side} for the zones {zones}.")
