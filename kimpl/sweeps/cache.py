"""Computed values on disk, a file each, named by a digest of everything that they depend on.

An entry is written whole or not at all, so runs may share a cache and be killed at any moment.
Past the size limit, the entries that were used longest ago make room.
"""

import hashlib
import math
import os
import re
import warnings
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from kimpl.errors import InputError
from kimpl.runtime.files import write_atomically
from kimpl.sweeps.packing import pack, unpack

_LIBRARIES = ("highspy", "numba", "numpy", "pandas", "scipy")  # a new release may change the last digits
_DEFAULT_LIMIT_MB = 2000
_KEPT_SHARE = 0.9  # of the limit, after making room; so the folder is not listed at every write
_OURS = re.compile(r"[0-9a-f]{64}\.zip|\.[0-9a-f]{64}\.zip\.[0-9a-f]{32}\.tmp")  # an entry, or half of one


class Usage(NamedTuple):
    """A number of entries, and the space that they take."""

    entries: int
    megabytes: float


def cache_folder() -> Path:
    """`KIMPL_CACHE_DIR` if it is set, else the user's cache folder."""
    chosen = os.environ.get("KIMPL_CACHE_DIR")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("kimpl")


def cache_limit() -> float:
    """The most megabytes that the cache keeps: `KIMPL_CACHE_MB` if it is set."""
    chosen = os.environ.get("KIMPL_CACHE_MB", "").strip()
    with suppress(ValueError):
        if (limit := float(chosen or _DEFAULT_LIMIT_MB)) >= 0:
            return limit
    raise InputError(f"KIMPL_CACHE_MB is {chosen!r}, but must be a number of megabytes, 0 or more.")


def cache_usage() -> Usage:
    """What the cache holds."""
    return _usage(Cache().entries())


def clear_cache() -> Usage:
    """Remove every entry, and say what they were. Other files in the folder stay."""
    entries = Cache().entries()
    for path in entries:
        path.unlink(missing_ok=True)
    return _usage(entries)


def cache_key(*parts: Any) -> str:
    """The name of the entry that depends on `parts`, and on the numerical libraries' versions."""
    return hashlib.sha256(pack([_library_versions(), *parts])).hexdigest()


class Cache:
    """The entries in `cache_folder()`. One that cannot be read is missing; one not written is a warning."""

    def __init__(self) -> None:
        self.folder = cache_folder() / "points"
        self._limit = cache_limit() * 1e6
        self._room = -math.inf  # bytes that may be written before the folder is measured
        self._warned = False

    def read(self, key: str) -> Any:
        """The value under `key`. Raises `KeyError` if it is missing, damaged or another key's."""
        try:
            stored_key, value = unpack(self._path(key).read_bytes())
        except (OSError, TypeError, ValueError):
            raise KeyError(key) from None
        if stored_key != key:
            raise KeyError(key)
        with suppress(OSError):
            os.utime(self._path(key))
        return value

    def write(self, key: str, value: Any) -> None:
        """Keep `value` under `key`, if the disk allows."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path(key), packed := pack([key, value]))
            self._room -= len(packed)
            if self._room < 0:
                self._make_room()
        except OSError as error:
            if not self._warned:
                self._warned = True
                warnings.warn(
                    f"Cannot write to the cache in {self.folder} ({error.strerror}), so points will be "
                    "computed again next time. Set KIMPL_CACHE_DIR to a folder that you can write to.",
                    stacklevel=2,
                )

    def entries(self) -> dict[Path, int]:
        """Each entry's size in bytes, from the one used longest ago to the latest."""
        found = []
        for path in self.folder.glob("*"):
            with suppress(FileNotFoundError):  # another run may be making room
                if _OURS.fullmatch(path.name):
                    found.append(((status := path.stat()).st_mtime_ns, path, status.st_size))
        return {path: size for _, path, size in sorted(found)}

    def _make_room(self) -> None:
        entries = self.entries()
        total = sum(entries.values())
        for path, size in entries.items() if total > self._limit else []:
            if total > _KEPT_SHARE * self._limit:
                path.unlink(missing_ok=True)
                total -= size
        self._room = self._limit - total

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.zip"


def _usage(entries: dict[Path, int]) -> Usage:
    return Usage(len(entries), sum(entries.values()) / 1e6)


@cache
def _library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}
