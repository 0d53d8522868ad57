"""Named columns of text from a grid: finding the header, and checking the rows under it."""

import os
from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from operator import itemgetter
from pathlib import Path

import pandas as pd

from kimpl.errors import InputError
from kimpl.tables.grids import HEADER_ROWS, Grid, key, read_grids
from kimpl.tables.numeric import shown_marks
from kimpl.tables.writing import unescape


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str],
    optional: Sequence[str] = (),
    *,
    encoding: str | None = None,
) -> pd.DataFrame:
    """The named columns of a CSV (plain or gzipped), Excel or Parquet file, as stripped text.

    A blank cell is `""`. An `optional` column that the file lacks is left out. The index is the row
    number that a person sees in the file, and `attrs["source"]` names the file for messages.
    """
    grids = read_grids(Path(path), [*columns, *optional], encoding=encoding)
    fitting = [grid for grid in grids if not missing(grid.rows[header_row(grid, columns)], columns)]
    grid = only_sheet(fitting) if fitting else grids[0]
    header = header_row(grid, columns)
    require(grid, header, columns)
    found = {name: position(grid, header, [name]) for name in [*columns, *optional]}
    frame = frame_of(grid, header, {name: at for name, at in found.items() if at is not None})
    if grid.delimiter != ",":  # noted now, since the caller may convert the columns one by one
        frame.attrs["marks"] = shown_marks(frame)
    return frame


def only_sheet(grids: Sequence[Grid]) -> Grid:
    """The one sheet that fits."""
    if len(grids) > 1:
        raise InputError(
            f"Both {grids[0].source} and {grids[1].source} hold such a table. "
            "Choose one with the recipe's `sheet`, or save it as a file of its own."
        )
    return grids[0]


def header_row(grid: Grid, names: Collection[str]) -> int:
    """The index of the first row that has most of `names`; if none has any, of the first widest row."""
    keys = set(map(key, names))
    scores = []
    for index, row in enumerate(grid.rows[:HEADER_ROWS]):
        named = len(keys.intersection(map(key, row[:200] if index else row)))
        if named == len(keys):
            return index
        scores.append((named, 0 if named else sum(bool(cell.strip()) for cell in row)))
    return scores.index(max(scores))


def missing(header: Sequence[str], names: Sequence[str]) -> list[str]:
    """Those of `names` that a header lacks."""
    keys = set(map(key, header))
    return [name for name in names if key(name) not in keys]


def require(grid: Grid, header: int, names: Sequence[str]) -> None:
    """Refuse a header that lacks one of `names`."""
    if absent := missing(grid.rows[header], names):
        raise InputError(
            f"{grid.source}, row {header + grid.first_row or 1}: there is no column "
            f"{' or '.join(map(repr, absent))}. The columns are {listing(grid.rows[header], 30)}."
        )


def listing(values: Collection[str], most: int = 8) -> str:
    """The first few values, quoted, for a message."""
    shown = [value.strip() for value in values if value.strip()]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(repr(value[:60]) for value in shown[:most]) + more


def position(grid: Grid, header: int, names: Sequence[str]) -> int | None:
    """Where the header has the first of `names` that it has at all."""
    cells = grid.rows[header]
    keys = [key(cell) for cell in cells]
    for name in names:
        found = [at for at, other in enumerate(keys) if other == key(name)]
        if len(found) > 1:
            found = [at for at in found if cells[at].strip().casefold() == name.casefold()] or found
        if len(found) > 1:
            raise InputError(
                f"{grid.source}, row {header + grid.first_row or 1}: columns {found[0] + 1} and "
                f"{found[1] + 1} are both named {name!r}. Rename or remove one."
            )
        if found:
            return found[0]
    return None


def frame_of(grid: Grid, header: int, positions: Mapping[str, int]) -> pd.DataFrame:
    """The rows under the header, less blank ones and repeats of the header, with a column per position.

    A cell that is merged down several rows is in each of them.
    """
    names = grid.rows[header]
    width = len(names)
    rows, index = [], []
    for number, row in enumerate(grid.rows[header + 1 :], header + 1 + grid.first_row):
        if (row and row[0].strip()) or "".join(row).strip():
            if len(row) != width:
                row = fitted(grid, number, row, names)
            if row != names or width == 1:
                rows.append(row)
                index.append(number)
    for top, end, at in grid.merged:
        if header < top < len(grid.rows) and at < min(width, len(grid.rows[top])):
            for place in range(*(bisect_left(index, row + grid.first_row) for row in (top, end))):
                rows[place] = [*rows[place][:at], grid.rows[top][at], *rows[place][at + 1 :]]
    cells = {name: list(map(str.strip, map(itemgetter(at), rows))) for name, at in positions.items()}
    for column in cells.values():
        if "'" in "".join(column):
            column[:] = map(unescape, column)
    frame = pd.DataFrame(cells, index=pd.Index(index, dtype="int64"), dtype="str")
    frame.attrs.update(source=grid.source, delimiter=grid.delimiter)
    return frame


def fitted(grid: Grid, number: int, row: list[str], names: list[str]) -> list[str]:
    """A row at the header's width. Only blanks may be surplus, and only a sheet may omit its last cells."""
    is_short = "".join(names[len(row) :]).strip()
    if grid.delimiter and (is_short or "".join(row[len(names) :]).strip()):
        is_last = grid.unterminated and number == len(grid.rows) - 1 + grid.first_row
        raise ragged(grid.source, number, len(row), len(names), is_last)
    return (row + [""] * len(names))[: len(names)]


def ragged(source: str, number: object, cells: int, width: int, is_last: bool) -> InputError:
    """The error for a row that does not have the header's width."""
    if cells > width:
        advice = "Put quotes around any cell that holds the delimiter, such as a decimal comma."
    elif is_last:
        advice = "The last row is cut short: download or export the file again."
    else:
        advice = "The row is cut short: complete or remove it."
    count = "1 cell" if cells == 1 else f"{cells} cells"
    return InputError(f"{source}, row {number}: {count}, where the header has {width}. {advice}")
