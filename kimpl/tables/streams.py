"""Columns of a table too large to hold, a chunk of rows at a time."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from kimpl.errors import InputError
from kimpl.tables import opening
from kimpl.tables.encodings import decoder_for
from kimpl.tables.frames import frame_of
from kimpl.tables.grids import Grid, column_text, parse, single_spaced

CHUNK_BYTES = 1 << 23
CHUNK_ROWS = 1 << 18


def stream(
    path: Path,
    head: Grid,
    header: int,
    positions: Mapping[str, int],
    encoding: str | None = None,
    trim: Callable[[Grid, int], Grid] = lambda grid, header: grid,
) -> Iterator[pd.DataFrame]:
    """What `frame_of` would give for the whole file, in pieces. Parquet's columns keep their types.

    `head` holds the file's first rows or, for a workbook, all of them. `trim` takes the last rows of text or
    of a sheet, with the place of their header, and may drop notes from their end.
    """
    with opening.reading(path):
        if head.delimiter:
            frames = _text_frames(_pieces(path, encoding), head, header, positions, trim)
        elif opening.kind_of(path) == "parquet":
            frames = _parquet_frames(path, {name: head.rows[0][at] for name, at in positions.items()})
        else:
            frames = iter([frame_of(trim(head, header), header, positions)])
        for frame in frames:
            frame.attrs.update(source=head.source, delimiter=head.delimiter)
            if len(frame):
                yield frame


def _parquet_frames(path: Path, columns: dict[str, str]) -> Iterator[pd.DataFrame]:
    with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
        if file.metadata.num_rows > opening.MAX_STREAM_ROWS:
            raise InputError(f"{path} is too large: the limit is {opening.MAX_STREAM_ROWS:,} records.")
        row = 1
        for batch in file.iter_batches(CHUNK_ROWS, columns=list(columns.values()), use_threads=False):
            arrays = {name: _series(batch.column(column)) for name, column in columns.items()}
            yield pd.DataFrame(arrays).set_axis(pd.RangeIndex(row, row := row + len(batch)))


def _series(column: pa.Array) -> pd.Series:
    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column.to_pandas(types_mapper=pd.ArrowDtype)
    try:
        return pc.utf8_trim_whitespace(column.cast(pa.string())).to_pandas()
    except pa.ArrowException:  # lists, and bytes that are not text
        return pd.Series(column_text(column), dtype="str")


def _text_frames(
    pieces: Iterator[tuple[str, bool]],
    head: Grid,
    header: int,
    positions: Mapping[str, int],
    trim: Callable[[Grid, int], Grid],
) -> Iterator[pd.DataFrame]:
    names, done = head.rows[header], 0
    for text, is_last in pieces:
        frame = None
        if done > header and not is_last:  # titles, the header and notes go by the general parser
            frame = _regular(text, head.delimiter, names, positions, done + 1)
        if frame is None:
            rows = parse(head.source, text, head.delimiter, done + 1)
            skipped, is_open = max(header + 1 - done, 0), not text.endswith(("\n", "\r"))
            grid = Grid(head.source, [names, *rows[skipped:]], head.delimiter, done + skipped, is_open)
            frame = frame_of(trim(grid, 0) if is_last else grid, 0, positions)
            done += len(rows)
        else:
            done += len(frame)
        yield frame


def _regular(
    text: str, delimiter: str, names: list[str], positions: Mapping[str, int], first_row: int
) -> pd.DataFrame | None:
    """Rows of one width, through Arrow's fast parser. Anything unusual is left to the general one."""
    if text.count('"') % 2 or (f'{delimiter} "' in text):
        return None
    text = single_spaced(text) if delimiter == " " else text
    width = max(len(names), 0 if '"' in text else text[: text.find("\n")].count(delimiter) + 1)
    surplus = [f"f{at}" for at in range(len(names), width)]  # some years end each row with spare commas
    wanted = list(dict.fromkeys(f"f{at}" for at in positions.values())) + surplus
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=[f"f{at}" for at in range(width)], use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    cells = pd.DataFrame({name: pc.utf8_trim_whitespace(table[name]).to_pandas() for name in wanted})
    frame = pd.DataFrame({name: cells[f"f{at}"] for name, at in positions.items()})
    is_unusual = (
        (cells[surplus] != "").any(axis=None)
        or (frame == "").all(axis="columns").any()
        or any((column.eq(name) | column.str.startswith("'")).any() for name, column in frame.items())
    )
    return None if is_unusual else frame.set_axis(frame.index + first_row)


def _pieces(path: Path, encoding: str | None) -> Iterator[tuple[str, bool]]:
    """The file's text in pieces that end where a row ends, and which is last. The outer two are small."""
    with opening.open_bytes(path, opening.MAX_STREAM_BYTES) as source:
        data = source.read(min(CHUNK_BYTES, 1 << 16))
        decoder, rest = decoder_for(data, encoding), ""
        while data:
            text = rest + decoder.decode(data)
            end = _last_row_end(text[: -min(CHUNK_BYTES, 1 << 14)])
            if len(text) - end > 1 << 23:
                raise InputError(f"{path} has a row of more than 8 MB, so it is not a table of trips.")
            if end:
                yield text[:end], False
            data, rest = source.read(CHUNK_BYTES), text[end:]
        yield (rest + decoder.decode(b"", final=True)).rstrip("\x1a"), True


def _last_row_end(text: str) -> int:
    """Just past the last line end outside quotes; past the last of all if a stray quote hides that."""
    mark = "\n" if "\n" in text else "\r"
    last = end = text.rfind(mark, 0, len(text) - 1) + 1
    quotes = text.count('"', 0, end)
    while quotes % 2 and end and last - end < 1 << 16:
        earlier = text.rfind(mark, 0, end - 1) + 1
        quotes, end = quotes - text.count('"', earlier, end), earlier
    return last if quotes % 2 else end
