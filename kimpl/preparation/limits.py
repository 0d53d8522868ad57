"""How large an input may be. Each limit is far above real use, and is checked before the long work."""

import gzip
import zipfile
from pathlib import Path

from kimpl.errors import InputError
from kimpl.tables.opening import check_size, reading

MAX_FILE_BYTES = 10_000_000_000
MAX_UNPACKED_BYTES = 10_000_000_000
MAX_MEMBERS = 10_000
MAX_ZONES = 5_000
MAX_PAIRS = 1_000_000
# Real tables and maps pack 5 to 30 times. Past this ratio, a large file is refused without unpacking it.
MAX_RATIO = 200
RATIO_FROM_BYTES = 100_000_000


def check_file(path: Path) -> None:
    """Refuse a file or folder that is too large, as it is or once unpacked."""
    with reading(path):
        if path.is_dir():
            size = sum(file.stat().st_size for file in path.iterdir() if file.is_file())
            check_size(path, size, MAX_FILE_BYTES, "a folder")
            return
        check_size(path, path.stat().st_size, MAX_FILE_BYTES, "a file")
        with path.open("rb") as stream:
            head = stream.read(4)
        if head == b"PK\x03\x04":
            _check_zip(path)
        elif head.startswith(b"\x1f\x8b"):
            _check_gzip(path)


def _check_zip(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        sizes = [member.file_size for member in archive.infolist()]  # zipfile reads no more than these
    if len(sizes) > MAX_MEMBERS:
        raise InputError(f"{path} holds {len(sizes):,} files, and the limit is {MAX_MEMBERS:,}.")
    _check_unpacked(path, sum(sizes), path.stat().st_size)


def _check_gzip(path: Path) -> None:
    """A gzip file does not state its size reliably, so unpack it, stopping at the first excess."""
    with path.open("rb") as packed, gzip.open(packed) as stream:
        size = 0
        while chunk := stream.read(1 << 22):
            size += len(chunk)
            _check_unpacked(path, size, packed.tell())


def _check_unpacked(path: Path, size: int, packed: int) -> None:
    check_size(path, size, MAX_UNPACKED_BYTES, "an unpacked archive")
    if size > max(RATIO_FROM_BYTES, MAX_RATIO * packed):
        raise InputError(
            f"{path} is too large: it unpacks to more than {RATIO_FROM_BYTES / 1e6:,.0f} MB and more than "
            f"the limit of {MAX_RATIO} times its size. If you trust it, unpack it and name the result."
        )


def check_zones(count: int) -> None:
    """Refuse more zones than can be routed and solved."""
    if count > MAX_ZONES:
        raise InputError(
            f"There are {count:,} zones, and the limit is {MAX_ZONES:,}. "
            "Merge them, or choose some with `keep` or `where` under [zones]."
        )


def check_pairs(count: int) -> None:
    """Refuse more origin-destination pairs than can be routed and solved."""
    if count > MAX_PAIRS:
        raise InputError(
            f"There are {count:,} pairs of zones with trips, and the limit is {MAX_PAIRS:,}. "
            "Merge zones, or choose some with `keep` or `where` under [zones]."
        )
