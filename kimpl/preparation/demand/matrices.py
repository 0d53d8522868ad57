"""Matrices of trips: a row for each zone and a column for each zone, among titles and totals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand.counts import counts, decimal_mark
from kimpl.preparation.demand.directions import end_named, is_turned
from kimpl.preparation.demand.doubts import either
from kimpl.preparation.demand.places import NULLS, Places
from kimpl.preparation.demand.rows import without_footnotes
from kimpl.preparation.demand.tally import Tally
from kimpl.preparation.geometry import Floats
from kimpl.tables.frames import fitted, listing
from kimpl.tables.grids import HEADER_ROWS, Grid, key
from kimpl.tables.ids import Ids, whole
from kimpl.tables.numeric import is_number
from kimpl.tables.writing import unescape

_NO_TRIPS = {"-", "–", "—", ".", *NULLS}
_LABELS = {"", "id", "zone", "zoneid", "zona", "taz", "code", "no", "name"}


def matrix_header(grid: Grid, places: Places) -> int | None:
    """The first row that lists zones across, by id or name, or None if there is none."""
    for index, row in enumerate(grid.rows[:HEADER_ROWS]):
        labels = [unescape(cell.strip()) for cell in row if cell.strip()]
        found = places.find(labels) >= 0
        if len({whole(label) for label, is_zone in zip(labels, found, strict=True) if is_zone}) > 1:
            below = grid.rows[index + 1 : index + 2]
            has_corner = bool(row[0].strip()) and not (below and len(below[0]) == len(row) + 1)
            repeats = len(labels) - has_corner - len(set(labels[has_corner:]))
            is_count = has_corner and (found[0] or labels[0] == "0") and not _is_mirrored(grid.rows[index:])
            return None if is_count or repeats > len(labels) / 4 else index
    return None


def _is_mirrored(rows: list[list[str]]) -> bool:
    """Whether the labels across are also those down the side, as when `0` fills the corner."""
    across, down = [whole(cell) for cell in rows[0][1:4]], [whole(row[0]) for row in rows[1:4] if row]
    return rows[0][0].strip() == "0" and across == down[: len(across)] and len(set(across)) == len(across)


def is_bare(grid: Grid) -> bool:
    """Whether a grid is a square of numbers with no labels."""
    rows = [row for row in grid.rows if "".join(row).strip()]
    cells = (cell.strip().lower() for row in rows[:3] for cell in row)
    is_numeric = rows[0][0].strip() != "" and all(is_number(cell) or cell in _NO_TRIPS for cell in cells)
    return len(rows) == len(rows[0]) > 1 and is_numeric and not _is_mirrored(rows)


def positions(source: str, count: int, places: Places) -> list[str]:
    """Labels for a matrix that has none: its rows' numbers, once the recipe says how they join the zones."""
    cause = f"{source} is a matrix of {count:,} rows, with no labels to say which zones they are."
    if places.section.ids is None and (ways := places.joins(0, count)):
        raise either(f"{cause} The rows are numbered from 0.", "ids", ways)
    if places.section.ids not in ("written", "plus-1", "minus-1") and count != len(places.ids):
        raise InputError(
            f"{cause} The zone file has {len(places.ids):,}. Label them, or under [demand] write "
            'ids = "plus-1" to number them from 1, with a `crosswalk` if those are not their ids.'
        )
    return [str(at) for at in range(count)]


def labelled(grid: Grid, places: Places) -> Grid:
    """A bare matrix, with its rows' numbers as labels."""
    labels = positions(grid.source, sum(any(map(str.strip, row)) for row in grid.rows), places)
    down = iter(labels)
    rows = [[next(down), *row] if any(map(str.strip, row)) else [] for row in grid.rows]
    return replace(grid, rows=[["", *labels], *rows], first_row=grid.first_row - 1)


def read_matrix(grid: Grid, header: int, tally: Tally) -> None:
    """Add a matrix to the tally."""
    places = tally.places
    table, names, headings = _body(without_footnotes(grid, header, places, tally.counted), header, places)
    first = _first_zone_column(table, names, places)
    side = [labels.pop() for at in range(first) if len(labels := set(table[at]) - {""}) == 1]
    above = [*grid.rows[:header], *([cell] for row in grid.rows[-5:] for cell in row[:1] if " " in cell)]
    turned = is_turned(grid.source, above, names[:first], headings + side, tally)
    totals = table.iloc[:, :first].map(places.is_total).any(axis="columns")
    columns = [at for at in range(first, len(names)) if names[at] or any(table[at])]
    columns = [at for at in columns if not places.is_total(names[at])]
    skipped = totals.sum() + sum(map(places.is_total, names[first:]))
    table, across = table[~totals], [names[at] for at in columns]
    if table.empty or not columns:
        raise InputError(f"{grid.source}: there are no rows of trips under the zones in row {header + 1}.")
    down = max(
        (table[at].tolist() for at in range(first)),
        key=lambda labels: [
            (find(labels) >= 0).sum() for find in (Ids(across).find, places.by_id, places.find)
        ],
    )
    trips = _values(grid, table[columns], down, across, tally)

    rows, cells = _parts(trips, down, places), _parts(trips.T, across, places)
    tally.counted["Rows and columns of totals, skipped"] += (
        skipped + sum(trips.shape) - len(rows) - len(cells)
    )
    down, across = [down[at] for at in rows], [across[at] for at in cells]
    down = _by_order(down, across, tally, "rows")
    across = _by_order(across, down, tally, "columns")
    _check_labels(grid.source, across, [header + grid.first_row] * len(across))
    _check_labels(grid.source, down, table.index[rows].tolist())
    zones = {"row": set(places.find(down)), "column": set(places.find(across))}
    for name, present in zones.items():
        if lacking := [places.ids[at] for at in sorted((zones["row"] | zones["column"]) - present - {-1})]:
            tally.cautions.append(
                f"The matrix is not square: it has no {name} for the zones {listing(lacking)}."
            )
    side_zones, top_zones = (places.codes(pd.Series(labels, dtype="str")) for labels in (down, across))
    tally.add_matrix(side_zones, top_zones, trips[np.ix_(rows, cells)], is_turned=turned)
    tally.summary.append(
        f"a {len(down):,} × {len(across):,} matrix, whose rows are {'destinations' if turned else 'origins'}"
    )


def _is_heading(label: str) -> bool:
    return key(label) in _LABELS or end_named(label) is not None


def _body(grid: Grid, header: int, places: Places) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The rows of trips, by row number; the labels above them; and the first cell of any further heading."""
    names, headings = [unescape(cell.strip()) for cell in grid.rows[header]], []
    below = enumerate(grid.rows[header + 1 :], header + 1 + grid.first_row)
    rows = {number: [unescape(cell.strip()) for cell in row] for number, row in below if "".join(row).strip()}
    widths = set(map(len, rows.values()))
    if not grid.delimiter:
        names += [""] * (max(widths, default=0) - len(names))
    elif widths == {len(names) + 1} and (places.find(names[:1])[0] >= 0 or is_number(names[0])):
        names = ["", *names]  # as R writes it
    for number, row in list(rows.items())[:2]:
        if places.find(row[:1])[0] >= 0:
            break
        filled, named = [cell for cell in row[1:] if cell.lower() not in _NO_TRIPS], places.by_names(names)
        if not any(map(is_number, filled)) and (filled or _is_heading(row[0])):
            headings.append(rows.pop(number)[0])  # the zones' names, or the word "origin"
        elif len(row) == len(names) and set((places.by_id(row) == named)[named >= 0]) == {True}:
            names = [row[0] or names[0], *rows.pop(number)[1:]]  # the ids of the zones named above
    cells = [fitted(grid, number, row, names) for number, row in rows.items()]
    return pd.DataFrame(cells, index=list(rows), columns=range(len(names)), dtype=object), names, headings


def _first_zone_column(table: pd.DataFrame, names: list[str], places: Places) -> int:
    """How many columns label the rows: an id, a name, or both."""
    for at in range(1, len(names)):
        is_text = not any(is_number(cell) for cell in table[at]) and any(table[at])
        is_ids = _is_heading(names[at]) and 2 * (
            Ids(names[at + 1 :]).find(table[at].tolist()) >= 0
        ).sum() > len(table)
        if places.find(names[at : at + 1])[0] >= 0 or is_number(names[at]) or not (is_text or is_ids):
            return at
    return 1


def _values(grid: Grid, cells: pd.DataFrame, down: list[str], across: list[str], tally: Tally) -> Floats:
    """The counts, read as one column so that all of them show the decimal mark."""
    flat = pd.Series(cells.to_numpy().ravel(), dtype="str")
    diagonal = (Ids(across).find(down)[:, None] == np.arange(len(across))).ravel()
    blank = flat.str.lower().isin(_NO_TRIPS) | (diagonal & ~flat.str.contains(r"\d"))
    tally.counted["Blanks, dashes and NA in the matrix, read as no trips"] += int(blank.sum())
    frame = flat.mask(blank, "0").to_frame("the count")
    frame.attrs.update(source=grid.source, delimiter=grid.delimiter)

    def read() -> Floats:
        return counts(frame, "the count", lambda: decimal_mark([frame], "the count", tally))

    try:
        return read().reshape(cells.shape)
    except InputError:  # read again, with the place of each cell for the message
        frame.index = pd.Index([f"{row}, under {name!r}" for row in cells.index for name in across])
        return read().reshape(cells.shape)


def _parts(trips: Floats, labels: list[str], places: Places) -> list[int]:
    """The rows, less a first or last one that is no zone and is the sum of the others but for rounding."""
    for at in (len(labels) - 1, 0):
        is_odd = len(labels) > 2 and not is_number(labels[at]) and places.find([labels[at]])[0] < 0
        if is_odd and np.allclose(trips[at], trips.sum(axis=0) - trips[at], rtol=0.01, atol=0.5):
            return [row for row in range(len(labels)) if row != at]
    return list(range(len(labels)))


def _by_order(labels: list[str], other: list[str], tally: Tally, side: str) -> list[str]:
    """Give names the ids on the other side of a square matrix, unless a name shows another order."""
    ids, names, wanted = tally.places.by_id(labels), tally.places.by_names(labels), tally.places.by_id(other)
    if (
        len(labels) != len(other)
        or (ids >= 0).any()
        or not (wanted >= 0).any()
        or any(map(is_number, labels))
    ):
        return labels
    if ((names >= 0) & (wanted >= 0) & (names != wanted)).any():
        return labels
    agreeing = int(((names >= 0) & (names == wanted)).sum())
    (tally.notes if 2 * agreeing > len(labels) else tally.cautions).append(
        f"The matrix's {side} carry names, and were taken to be in the order of the ids on its other side. "
        f"The zone file's names confirm {agreeing:,} of {len(labels):,}."
    )
    return other


def _check_labels(source: str, labels: list[str], rows: Sequence[int]) -> None:
    for label, row, is_repeat in zip(labels, rows, pd.Index(map(whole, labels)).duplicated(), strict=True):
        if is_repeat or not label:
            cause = f"the zone {label!r} is listed twice" if label else "some trips have no zone label"
            raise InputError(
                f"{source}, row {row}: read as a matrix, {cause}. A matrix has one row and one column for "
                "each zone. A table of pairs needs the header origin,destination,trips."
            )
