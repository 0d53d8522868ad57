"""Instances through the cache, since reading and checking a city takes nearly as long as solving it."""

import warnings
from contextlib import suppress
from pathlib import Path

from kimpl.city.instance import Checked, Instance, check_tables, read_instance, table_digests
from kimpl.runtime.files import PathLike, digest
from kimpl.sweeps.cache import Cache, cache_key

_READERS = ("city/*.py", "tables/*.py", "sweeps/packing.py")  # the code on which checked tables depend


def cached_instance(instance: PathLike) -> Instance:
    """As `load_instance`, but tables with the same bytes are checked only once."""
    return read_instance(instance, _checked)


def _checked(folder: Path, version: int) -> Checked:
    cache, key = Cache(), _key(folder, version)
    with suppress(KeyError):
        return cache.read(key)
    checked = check_tables(folder, version)
    if _key(folder, version) == key:  # no file was edited meanwhile
        with warnings.catch_warnings(action="ignore"):  # a cache that cannot be written costs little here
            cache.write(key, checked)
    return checked


def _key(folder: Path, version: int) -> str:
    code = sorted(path for pattern in _READERS for path in Path(__file__).parents[1].glob(pattern))
    return cache_key("instance", version, table_digests(folder), [digest(path) for path in code])
