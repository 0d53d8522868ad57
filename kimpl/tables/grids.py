"""Any table file as rows of text, before anything is known of its header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pyarrow as pa

from kimpl.errors import InputError
from kimpl.tables import opening
from kimpl.tables.workbooks import Merged, cell_text, sheets

HEADER_ROWS = 100  # how far down a header is looked for
HEAD_ROWS = 2_000  # how much of a large file is seen before it is streamed


@dataclass(frozen=True)
class Grid:
    """The cells of a file or a sheet. `rows[i]` is the row that a person sees as number `i + first_row`."""

    source: str
    rows: list[list[str]]
    delimiter: str = ""  # empty for a workbook or Parquet
    first_row: int = 1
    unterminated: bool = False  # text whose last row has no line end
    is_legacy: bool = False  # text that is not Unicode, and was taken for Windows-1252
    sheet: str = ""
    merged: tuple[Merged, ...] = ()


def key(name: str) -> str:
    """A column's name without case, padding or separators: `Trip Count` and `trip_count` agree."""
    return "".join(letter for letter in name.casefold() if letter.isalnum())


def read_grids(
    path: Path,
    names: Collection[str] = (),
    sheet: str | None = None,
    *,
    head: bool = False,
    encoding: str | None = None,
) -> list[Grid]:
    """The non-empty grids of a file: one, or one for each sheet of a workbook.

    `names` are column names that may turn up, which tell the delimiter. With `head`, only the first rows
    of text or Parquet are read, from a file of any size.
    """
    with opening.reading(path):
        kind = opening.kind_of(path)
        if kind in ("xlsx", "xls"):
            found = sheets(path, kind, sheet)
            grids = [
                Grid(f"{path}, sheet {name!r}", rows, sheet=name, merged=merged)
                for name, (rows, merged) in found.items()
            ]
        elif sheet is not None:
            raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}. Remove `sheet`.")
        elif kind == "parquet":
            grids = [_parquet(path, head)]
        else:
            grids = [_text(path, names, head, encoding)]
    grids = [grid for grid in grids if any(cell.strip() for row in grid.rows for cell in row)]
    if not grids:
        raise InputError(f"{path} is empty.")
    return grids


def _text(path: Path, names: Collection[str], head: bool, encoding: str | None) -> Grid:
    text, is_legacy = opening.read_text(path, encoding, head=head)
    delimiter = _delimiter(text[: 1 << 16], {key(name) for name in names})
    if head:
        return Grid(
            str(path), list(islice(_reader(text, delimiter), HEAD_ROWS)), delimiter, is_legacy=is_legacy
        )
    lines = max(text.count("\n"), text.count("\r"))
    opening.check_cells(path, lines, lines + text.count(delimiter))
    rows = parse(str(path), text, delimiter)
    return Grid(str(path), rows, delimiter, 1, not text.endswith(("\n", "\r")), is_legacy)


def parse(source: str, text: str, delimiter: str, first_row: int = 1) -> list[list[str]]:
    """The rows of delimited text."""
    # A row of its own after the text is swallowed if, and only if, a quote is left open.
    rows = list(_reader(text + ("\x1a" if text.endswith(("\n", "\r")) else "\n\x1a"), delimiter))
    if rows.pop() != ["\x1a"]:
        raise InputError(
            f"{source}, row {len(rows) + first_row}: a quote is never closed. Is the file cut short?"
        )
    return rows


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), opening.MAX_TABLE_BYTES))  # a cell may hold a polygon
    if delimiter == " ":
        text = single_spaced(text)
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def single_spaced(text: str) -> str:
    """Columns that were lined up with spaces, with one space between them."""
    return re.sub(r"(?<![^\r\n]) | (?![^\r\n])", "", re.sub(r"[ \t]{2,}|\t", " ", text))


def _delimiter(text: str, keys: set[str]) -> str:
    """The delimiter that reveals most known names in one row, or else the most regular table."""

    def score(delimiter: str) -> tuple[int, float]:
        rows = [row for row in islice(_reader(text, delimiter), HEADER_ROWS) if len(row) > 1]
        named = max((len(keys.intersection(map(key, row))) for row in rows), default=0)
        regular = max(Counter(map(len, rows)).values(), default=0)
        # Commas also turn up in titles and decimals, so they need a clear lead.
        return named if named > 1 else 0, regular * (0.7 if delimiter == "," else 1)

    present = [delimiter for delimiter in "\t;|," if delimiter in text] or [","]
    best = max(present, key=score) if len(present) > 1 else present[0]
    # Spaces are in names and titles too, so they count only where nothing else makes a table.
    if " " in text and not (marked := score(best))[0]:
        named, regular = score(" ")
        is_bare = not re.search(r"[^\s\d.eE+-]", text)
        if (named or is_bare) and regular > marked[1] / (0.7 if best == "," else 1):
            return " "
    return best


def _parquet(path: Path, head: bool) -> Grid:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
        names = file.schema_arrow.names
        try:
            index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        except ValueError as error:
            raise opening.damaged(path, error) from None
        order = sorted(range(len(names)), key=lambda at: names[at] not in index)  # pandas puts its index last
        rows = [[names[at] for at in order]]
        if not head:
            opening.check_cells(path, file.metadata.num_rows, file.metadata.num_rows * len(names))
            size = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
            opening.check_size(path, size, opening.MAX_TABLE_BYTES, "an unpacked table")
        for batch in islice(file.iter_batches(HEAD_ROWS, use_threads=False), 1 if head else None):
            rows.extend(map(list, zip(*(column_text(batch.column(at)) for at in order), strict=True)))
    return Grid(str(path), rows, first_row=0)


def column_text(column: pa.Array) -> list[str]:
    """A typed column's cells as text."""
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.string())  # Python's own dates stop at the year 9999
    return [cell_text(value) for value in column.to_pylist()]
