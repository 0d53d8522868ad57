"""From a path to a table's bytes: its kind, its compression and the limits on its size."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from kimpl.errors import InputError
from kimpl.tables.encodings import decoder_for, encoding_of

MAX_TABLE_BYTES = 500_000_000  # a table that is read whole, once unpacked
MAX_ROWS, MAX_CELLS = 10_000_000, 50_000_000  # of such a table, blank ones included
MAX_STREAM_ROWS = 1_000_000_000
MAX_STREAM_BYTES = 10_000_000_000  # a table that is streamed, once unpacked


def check_size(path: object, size: int, limit: int, what: str) -> None:
    """Refuse a file that is, or unpacks to, more than `limit` bytes."""
    if size > limit:
        raise InputError(f"{path} is too large: the limit for {what} is {limit / 1e6:,.0f} MB.")


def check_cells(path: Path, rows: int, cells: int) -> None:
    """Refuse a table with too many rows or cells to hold."""
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{path} is too large: the limit for a table is {MAX_ROWS:,} rows and {MAX_CELLS:,} cells."
        )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Reword the errors of the file system and of the decoders."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder, not a file.") from None
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied.") from None
    except UnicodeError as error:
        raise InputError(f"{path} is in another `encoding`, or is damaged or cut short ({error}).") from None
    except (
        OSError,
        EOFError,
        zlib.error,
        zipfile.BadZipFile,
        NotImplementedError,
        pa.ArrowException,
    ) as error:
        raise damaged(path, error) from None


def damaged(path: Path, cause: object) -> InputError:
    """The error for a file that its own format's decoder refuses."""
    return InputError(f"{path} is damaged or cut short ({cause}). Download or export it again.")


def kind_of(path: Path) -> str:
    """One of parquet, xlsx, xls, hdf5, gzip, zip and text, from the content: a name can mislead."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is not a regular file.")
    with path.open("rb") as stream:
        head = stream.read(8)
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            return "xlsx" if any(name.startswith("xl/") for name in archive.namelist()) else "zip"
    signatures = {b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "xls", b"\x89HDF": "hdf5", b"\x1f\x8b": "gzip"}
    return next((kind for start, kind in signatures.items() if head.startswith(start)), "text")


def members(archive: zipfile.ZipFile) -> list[str]:
    """The files in an archive, less those that macOS adds."""
    names = [name for name in archive.namelist() if not name.endswith("/")]
    return [name for name in names if "__MACOSX" not in name and not Path(name).name.startswith(".")]


class _Capped(io.RawIOBase):
    """A stream that fails past a number of bytes, whatever size its archive declares."""

    def __init__(self, stream: IO[bytes] | gzip.GzipFile, path: Path, limit: int) -> None:
        self._stream, self._path, self._limit, self._count = stream, path, limit, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._count += len(data)
        check_size(self._path, self._count, self._limit, "an unpacked table")
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_bytes(path: Path, limit: int) -> Iterator[io.BufferedReader]:
    """The bytes of a text table, plain, gzipped or alone in a zip, up to `limit` of them."""
    kind = kind_of(path)
    if kind == "gzip":
        with gzip.open(path) as unpacked:
            yield io.BufferedReader(_Capped(unpacked, path, limit))
    elif kind == "zip":
        with zipfile.ZipFile(path) as archive:
            names = members(archive)
            if len(names) > 1:
                names = [name for name in names if name.lower().endswith((".csv", ".tsv", ".txt"))]
            if len(names) != 1:
                raise InputError(
                    f"{path} holds {len(names)} CSV files, and one was expected. Unpack it and name "
                    "the table to read, as CSV, Parquet or Excel."
                )
            check_size(path, archive.getinfo(names[0]).file_size, limit, "an unpacked table")
            try:
                member = archive.open(names[0])
            except (RuntimeError, NotImplementedError):
                raise InputError(f"{path} is encrypted, or packed in an unusual way. Unpack it.") from None
            with member:
                yield io.BufferedReader(_Capped(member, path, limit))
    else:
        check_size(path, path.stat().st_size, limit, "a table")
        with path.open("rb") as stream:
            yield stream


def read_text(path: Path, encoding: str | None = None, *, head: bool = False) -> tuple[str, bool]:
    """A file's text, or its first megabyte, and whether Windows-1252 was assumed for it."""
    with open_bytes(path, MAX_STREAM_BYTES if head else MAX_TABLE_BYTES) as stream:
        data = stream.read(1 << 20) if head else b"".join(iter(lambda: stream.read(1 << 20), b""))
    text = decoder_for(data, encoding).decode(data, final=not head)
    if "\0" in text:
        raise InputError(
            f"{path} is not a table that can be read. Save it as CSV in UTF-8, as Parquet or as .xlsx."
        )
    if text[:200].lstrip().lower().startswith(("<!doctype", "<html", "<?xml")):
        raise InputError(f"{path} is a web page or XML, not a table. Download or export it again, as CSV.")
    return text.lstrip("\ufeff").rstrip("\x1a"), not encoding and encoding_of(data) == "cp1252"
