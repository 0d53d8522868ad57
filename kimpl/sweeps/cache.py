"""Computed values on disk, a file each, named by a digest of everything that they depend on.

An entry is written whole or not at all, so runs may share a cache and be killed at any moment.
"""

import hashlib
import os
import warnings
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import platformdirs

from kimpl.runtime.files import write_atomically
from kimpl.sweeps.packing import pack, unpack

_LIBRARIES = ("highspy", "numba", "numpy", "pandas", "scipy")  # a new release may change the last digits


def cache_folder() -> Path:
    """`KIMPL_CACHE_DIR` if it is set, else the user's cache folder."""
    chosen = os.environ.get("KIMPL_CACHE_DIR")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("kimpl")


def cache_key(*parts: Any) -> str:
    """The name of the entry that depends on `parts`, and on the numerical libraries' versions."""
    return hashlib.sha256(pack([_library_versions(), *parts])).hexdigest()


class Cache:
    """The entries in `cache_folder()`. One that cannot be read is missing; one not written is a warning."""

    def __init__(self) -> None:
        self.folder = cache_folder() / "points"
        self._warned = False

    def read(self, key: str) -> Any:
        """The value under `key`. Raises `KeyError` if it is missing, damaged or another key's."""
        try:
            stored_key, value = unpack(self._path(key).read_bytes())
        except (OSError, TypeError, ValueError):
            raise KeyError(key) from None
        if stored_key != key:
            raise KeyError(key)
        return value

    def write(self, key: str, value: Any) -> None:
        """Keep `value` under `key`, if the disk allows."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path(key), pack([key, value]))
        except OSError as error:
            if not self._warned:
                self._warned = True
                warnings.warn(
                    f"Cannot write to the cache in {self.folder} ({error.strerror}), so points will be "
                    "computed again next time. Set KIMPL_CACHE_DIR to a folder that you can write to.",
                    stacklevel=2,
                )

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.zip"


@cache
def _library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}
