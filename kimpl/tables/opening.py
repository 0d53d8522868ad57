"""From a path to a table's bytes: its kind, its compression, its encoding and the limits on its size."""

import codecs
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

MAX_TABLE_BYTES = 500_000_000  # a table that is read whole, once unpacked
MAX_ROWS, MAX_CELLS = 10_000_000, 50_000_000  # of such a table, blank ones included
MAX_STREAM_ROWS = 1_000_000_000
MAX_STREAM_BYTES = 10_000_000_000  # a table that is streamed, once unpacked

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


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
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, UnicodeError, pa.ArrowException) as error:
        raise damaged(path, error) from None


def damaged(path: Path, cause: object) -> InputError:
    """The error for a file that its own format's decoder refuses."""
    return InputError(f"{path} is damaged or cut short ({cause}). Download or export it again.")


def kind_of(path: Path) -> str:
    """One of parquet, xlsx, xls, gzip, zip and text, from the content: a name can mislead or be absent."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is not a regular file.")
    with path.open("rb") as stream:
        head = stream.read(8)
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            return "xlsx" if any(name.startswith("xl/") for name in archive.namelist()) else "zip"
    signatures = {b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "xls", b"\x1f\x8b": "gzip"}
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
            names = [name for name in members(archive) if name.lower().endswith((".csv", ".tsv", ".txt"))]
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


def encoding_of(data: bytes) -> str:
    """The encoding that a byte-order mark gives; else UTF-16 or UTF-8 if it fits; else Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > head[others::2].count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("kimpl-windows-1252", _as_windows_1252)


def decoder_for(data: bytes) -> codecs.IncrementalDecoder:
    """A decoder for a file that starts with `data`. In 8-bit text, what is not UTF-8 is Windows-1252.

    So a file may mix the two, or show its first accent after a million rows.
    """
    encoding = encoding_of(data[:4096])
    if encoding.startswith(("utf-16", "utf-32")):
        return codecs.getincrementaldecoder(encoding)()
    return codecs.getincrementaldecoder("utf-8-sig")("kimpl-windows-1252")


def decode(path: Path, data: bytes, *, whole: bool = True) -> str:
    """The text of a table, or of its first bytes."""
    text = decoder_for(data).decode(data, final=whole)
    if "\0" in text:
        raise InputError(
            f"{path} is not a table that can be read. Save it as CSV in UTF-8, as Parquet or as .xlsx."
        )
    if text[:200].lstrip().lower().startswith(("<!doctype", "<html", "<?xml")):
        raise InputError(f"{path} is a web page or XML, not a table. Download or export it again, as CSV.")
    return text.lstrip("\ufeff")
