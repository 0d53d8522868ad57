"""Any table file as rows of text, before anything is known of its header."""

import csv
import io
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pyarrow as pa

from kimpl.errors import InputError
from kimpl.tables import opening
from kimpl.tables.workbooks import cell_text, sheets

HEADER_ROWS = 100  # how far down a header is looked for


@dataclass(frozen=True)
class Grid:
    """The cells of a file or a sheet. `rows[i]` is the row that a person sees as number `i + first_row`."""

    source: str
    rows: list[list[str]]
    delimiter: str = ""  # empty for a workbook or Parquet
    first_row: int = 1
    unterminated: bool = False  # text whose last row has no line end
    is_legacy: bool = False  # text that is not Unicode, and was taken for Windows-1252


def key(name: str) -> str:
    """A column's name without case, padding or separators: `Trip Count` and `trip_count` agree."""
    return "".join(letter for letter in name.casefold() if letter.isalnum())


def read_grids(
    path: Path, names: Collection[str] = (), sheet: str | None = None, *, head: bool = False
) -> list[Grid]:
    """The non-empty grids of a file: one, or one for each sheet of a workbook.

    `names` are column names that may turn up, which tell the delimiter. With `head`, only the first rows
    of text or Parquet are read, from a file of any size.
    """
    with opening.reading(path):
        kind = opening.kind_of(path)
        if kind in ("xlsx", "xls"):
            found = sheets(path, kind, sheet)
            grids = [Grid(f"{path}, sheet {name!r}", rows) for name, rows in found.items()]
        elif sheet is not None:
            raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}. Remove `sheet`.")
        elif kind == "parquet":
            grids = [_parquet(path, head)]
        else:
            grids = [_text(path, names, head)]
    grids = [grid for grid in grids if any(cell.strip() for row in grid.rows for cell in row)]
    if not grids:
        raise InputError(f"{path} is empty.")
    return grids


def _text(path: Path, names: Collection[str], head: bool) -> Grid:
    chunks: list[bytes] = []
    with opening.open_bytes(path, opening.MAX_STREAM_BYTES if head else opening.MAX_TABLE_BYTES) as stream:
        while not (head and chunks) and (chunk := stream.read(1 << 20)):
            chunks.append(chunk)
    data = b"".join(chunks)
    text = opening.decode(path, data, whole=not head).rstrip("\x1a")
    delimiter = _delimiter(text[: 1 << 16], {key(name) for name in names})
    if head:
        return Grid(str(path), list(islice(_reader(text, delimiter), 2 * HEADER_ROWS)), delimiter)
    lines = max(text.count("\n"), text.count("\r"))
    opening.check_cells(path, lines, lines + text.count(delimiter))
    rows = parse(str(path), text, delimiter)
    return Grid(
        str(path), rows, delimiter, 1, not text.endswith(("\n", "\r")), opening.encoding_of(data) == "cp1252"
    )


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
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str, keys: set[str]) -> str:
    """The delimiter that reveals most known names in one row, or else the most regular table."""
    present = [delimiter for delimiter in "\t;|," if delimiter in text]
    if len(present) < 2:
        return present[0] if present else ","

    def score(delimiter: str) -> tuple[int, float]:
        rows = list(islice(_reader(text, delimiter), HEADER_ROWS))
        named = max(len(keys.intersection(map(key, row))) for row in rows)
        regular = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        # Commas also turn up in titles and decimals, so they need a clear lead.
        return named if named > 1 else 0, regular * (0.7 if delimiter == "," else 1)

    return max(present, key=score)


def _parquet(path: Path, head: bool) -> Grid:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        names = file.schema_arrow.names
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(len(names)), key=lambda at: names[at] not in index)  # pandas puts its index last
        rows = [[names[at] for at in order]]
        if not head:
            opening.check_cells(path, file.metadata.num_rows, file.metadata.num_rows * len(names))
            size = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
            opening.check_size(path, size, opening.MAX_TABLE_BYTES, "an unpacked table")
            for batch in file.iter_batches():
                rows.extend(map(list, zip(*(_column_text(batch.column(at)) for at in order), strict=True)))
    return Grid(str(path), rows, first_row=0)


def _column_text(column: pa.Array) -> list[str]:
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        column = column.cast(pa.string())  # Python's own dates stop at the year 9999
    return [cell_text(value) for value in column.to_pylist()]
