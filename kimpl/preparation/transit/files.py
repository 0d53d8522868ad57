"""The tables of a GTFS feed as text, from a zip or a folder, however they are nested or encoded."""

import codecs
import shutil
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

from kimpl.errors import InputError
from kimpl.preparation.report import some
from kimpl.tables import frames
from kimpl.tables.encodings import not_western
from kimpl.tables.grids import read_grids
from kimpl.tables.opening import MAX_STREAM_BYTES, check_size, members, reading

WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]

_COLUMNS: dict[str, tuple[Sequence[str], Sequence[str]]] = {  # required, optional
    "routes": (["route_id", "route_type"], ["route_short_name", "route_long_name", "agency_id"]),
    "trips": (["route_id", "service_id", "trip_id"], ["direction_id"]),
    "stops": (["stop_id", "stop_lat", "stop_lon"], ["stop_name", "parent_station"]),
    "stop_times": (
        ["trip_id", "stop_id", "stop_sequence"],
        ["arrival_time", "departure_time", "pickup_type", "drop_off_type", "shape_dist_traveled"],
    ),
    "calendar": (["service_id", *WEEKDAYS, "start_date", "end_date"], []),
    "calendar_dates": (["service_id", "date", "exception_type"], []),
    "frequencies": (["trip_id", "start_time", "end_time", "headway_secs"], ["exact_times"]),
    "transfers": (
        [],
        [
            *("transfer_type", "min_transfer_time"),
            *(f"{side}_{kind}_id" for side in ("from", "to") for kind in ("stop", "route", "trip")),
        ],
    ),
}
_REQUIRED = ("routes", "trips", "stops", "stop_times")


class FeedFiles:
    """One feed's files. A table has every column that kimpl reads, and its index is the row in the file."""

    def __init__(self, source: Path, files: dict[str, Path], encoding: str | None) -> None:
        self.source, self._files, self._encoding = source, files, encoding

    def table(self, name: str, trips: Collection[str] | None = None) -> pd.DataFrame:
        """A table, which has no rows if an optional file is absent. `trips` keeps only those trips' rows."""
        required, optional = _COLUMNS[name]
        path, label = self._files.get(name), f"{self.source}, {name}.txt"
        frame = None
        if path is not None:
            frame = None if trips is None else _streamed(path, required, optional, trips)
            try:
                frame = _read(path, required, optional, self._encoding) if frame is None else frame
            except InputError as error:
                if name in _REQUIRED or not str(error).endswith(" is empty."):
                    raise InputError(str(error).replace(str(path), label)) from None
        frame = pd.DataFrame() if frame is None else frame
        frame = frame.reindex(columns=[*required, *optional], fill_value="").astype("str")
        if trips is not None:
            frame = frame[frame["trip_id"].isin(trips)]
        elif name in _REQUIRED and frame.empty:
            raise InputError(f"{label} has no rows.")
        frame.attrs["source"] = label
        return frame


@contextmanager
def open_feed(path: Path, encoding: str | None = None) -> Iterator[FeedFiles]:
    """Find the feed in a folder or a zip, at any depth. `encoding` is for files that are not Unicode."""
    if path.is_dir():
        names = [file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file()]
        yield FeedFiles(path, {table: path / name for table, name in _locate(path, names).items()}, encoding)
        return
    with TemporaryDirectory() as folder:
        with reading(path):
            files = _unpack(path, Path(folder))
        yield FeedFiles(path, files, encoding)


def _unpack(path: Path, folder: Path) -> dict[str, Path]:
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            raise InputError(
                f"{path} is not a GTFS feed. Give the agency's zip, or a folder of its .txt files."
            )
    files = {}
    with zipfile.ZipFile(path) as archive:
        for table, name in _locate(path, members(archive)).items():
            check_size(path, archive.getinfo(name).file_size, MAX_STREAM_BYTES, "an unpacked table")
            files[table] = folder / f"{table}.txt"
            try:
                with archive.open(name) as packed, files[table].open("wb") as out:
                    shutil.copyfileobj(packed, out)
            except (RuntimeError, NotImplementedError):
                raise InputError(f"{path} is encrypted, or packed in an unusual way. Unpack it.") from None
    return files


def _locate(path: Path, names: list[str]) -> dict[str, str]:
    """Each table's file, in the one folder that holds a feed."""
    folders: dict[PurePosixPath, dict[str, str]] = {}
    for name in sorted(names):
        file = PurePosixPath(name.replace("\\", "/"))
        if file.stem.lower() in _COLUMNS and file.suffix.lower() in (".txt", ".csv"):
            folders.setdefault(file.parent, {})[file.stem.lower()] = name
    if inner := [name for name in names if not folders and name.lower().endswith(".zip")]:
        raise InputError(f"{path} holds other zips ({some(inner)}). Unpack it, and list those under `feeds`.")
    whole = [folder for folder, tables in folders.items() if "stop_times" in tables]
    if len(whole) > 1:
        raise InputError(f"{path} holds several feeds ({some(whole)}). List each one's folder under `feeds`.")
    tables = folders[whole[0]] if whole else max(folders.values(), key=len, default={})
    absent = [f"{name}.txt" for name in _REQUIRED if name not in tables]
    if not tables.keys() & {"calendar", "calendar_dates"}:
        absent.append("calendar.txt or calendar_dates.txt")
    if absent:
        raise InputError(f"{path} is not a whole GTFS feed: it lacks {', '.join(absent)}.")
    return tables


def _read(path: Path, required: Sequence[str], optional: Sequence[str], encoding: str | None) -> pd.DataFrame:
    """Agencies often omit a row's last cells when they are blank, so only the file's end can be cut short."""
    grid = read_grids(path, [*required, *optional])[0]
    if grid.is_legacy and encoding:
        grid = read_grids(path, [*required, *optional], encoding=encoding)[0]
    header = frames.header_row(grid, required or optional)
    frames.require(grid, header, required)
    found = {name: frames.position(grid, header, [name]) for name in [*required, *optional]}
    if all(at is None for at in found.values()):
        frames.require(grid, header, optional[:1])
    width, body = len(grid.rows[header]), grid.rows[header + 1 :]
    widths = [len(row) for row in body if row]
    is_cut = grid.unterminated and len(widths) > 1 and widths[-1] < min(widths[:-1])
    if not is_cut:
        grid = replace(grid, rows=[row + [""] * (width - len(row)) for row in grid.rows])
    frame = frames.frame_of(grid, header, {name: at for name, at in found.items() if at is not None})
    if grid.is_legacy and not encoding and "stop_name" in frame:
        accented = frame["stop_name"][~frame["stop_name"].map(str.isascii).astype(bool)]
        odd = accented[accented.isin(not_western(accented))]
        if len(odd) > len(accented) / 5:  # among thousands of right names, a few look odd
            raise InputError(
                f"{path}, row {odd.index[0]}: the file is not UTF-8, and as Windows-1252 a stop is named "
                f'{odd.iloc[0]!r}. State its code page under [transit], such as encoding = "windows-1250".'
            )
    return frame


def _streamed(
    path: Path, required: Sequence[str], optional: Sequence[str], trips: Collection[str]
) -> pd.DataFrame | None:
    """The rows of `trips`, in little memory, from a file that keeps to the standard; otherwise None."""
    with reading(path), path.open("rb") as stream:
        first = stream.readline(1 << 16).removeprefix(codecs.BOM_UTF8).decode("latin-1")
    names = [name.strip(' "\r\n') for name in first.split(",")]
    if not set(required) <= set(names) or any(name != name.lower() for name in names):
        return None
    columns = [name for name in [*required, *optional] if name in names]
    wanted, parts, row = pa.array(list(trips), pa.string()), [], 2
    try:
        with csv.open_csv(
            path,
            csv.ReadOptions(column_names=names, skip_rows=1),
            convert_options=csv.ConvertOptions(
                include_columns=columns, column_types=dict.fromkeys(columns, pa.string())
            ),
        ) as batches:
            for batch in batches:
                keep = compute.is_in(compute.utf8_trim_whitespace(batch["trip_id"]), wanted)
                part = batch.filter(keep).to_pandas()
                parts.append(part.set_axis(compute.indices_nonzero(keep).to_numpy().astype(int) + row))
                row += len(batch)
    except pa.ArrowException:
        return None
    if not parts:
        return None
    frame = pd.concat(parts)
    return frame.assign(**{name: frame[name].str.strip() for name in columns})
