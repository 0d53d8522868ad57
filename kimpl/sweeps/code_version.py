"""The version of a computation: a digest of a module's source, and of the source that it imports."""

import ast
import hashlib
import sys
import time
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

import psutil

import kimpl

Stamp = tuple[int, int, int]  # when a file was written and changed, and its size
_last_scans: dict[str, tuple[str, dict[str, tuple[Path, Stamp]]]] = {}


def code_version(module: str) -> str:
    """A digest that changes with any edit to `module`, or to what it imports from kimpl or its package."""
    files = {name: (path, _stamp(path)) for name, path in sorted(source_files(module).items())}
    listing = "".join(f"{name} {_scan(name, path, *stamp)[0]}\n" for name, (path, stamp) in files.items())
    version = hashlib.sha256(listing.encode()).hexdigest()
    _last_scans[module] = version, files
    return version


def is_running(module: str, version: str) -> bool:
    """Whether this process runs that version: it is on disk, and no loaded file was edited since the start.

    The source is scanned again only if a file's stamp has changed.
    """
    found, files = _last_scans.get(module, ("", {}))
    if found != version or not all(path.exists() and _stamp(path) == stamp for path, stamp in files.values()):
        code_version(module)
        found, files = _last_scans[module]
    started, now = _process_start(), time.time()
    written = [stamp[0] / 1e9 for name, (_, stamp) in files.items() if name in sys.modules]
    return found == version and not any(started < moment <= now for moment in written)


def source_files(module: str) -> dict[str, Path]:
    """The file of `module` and of each module that it reaches, found without importing them."""
    roots = {top: _root(top) for top in ("kimpl", module.partition(".")[0])}
    found: dict[str, Path] = {}
    waiting, seen = [module], set()
    while waiting:
        name = waiting.pop()
        top, *below = name.split(".")
        root = roots.get(top)
        if name in seen or root is None:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        if top == "kimpl" and below and below[0] in kimpl._HOMES:
            waiting.append(f"kimpl.{kimpl._HOMES[below[0]]}")
        stem = root.joinpath(*below)
        path = next(
            (file for file in (stem / "__init__.py", stem.with_suffix(".py")) if file.is_file()), None
        )
        if path:
            found[name] = path
            waiting.extend(_scan(name, path, *_stamp(path))[1])
    return found


def _process_start() -> float:
    started = psutil.Process().create_time()
    if sys.platform == "linux":  # which states the time of its boot in whole seconds
        started += time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) - psutil.boot_time()
    return started + 0.1  # the clock is coarse, and no module loads sooner


def _root(package: str) -> Path | None:
    """A top-level package's folder, or a top-level module's file less its suffix."""
    try:
        spec = find_spec(package)
    except ValueError:
        return None
    if spec and spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations)))
    return Path(spec.origin).with_suffix("") if spec and spec.origin else None


def _stamp(path: Path) -> Stamp:
    status = path.stat()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size


@cache
def _scan(module: str, path: Path, *stamp: int) -> tuple[str, frozenset[str]]:
    """A file's digest, and every dotted name in it that might be a module."""
    source = path.read_bytes().replace(b"\r\n", b"\n")
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names |= {f"{base}.{alias.name}" for alias in node.names}
        elif (
            isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.attr in kimpl._HOMES
        ):
            names |= {f"kimpl.{node.attr}"} if node.value.id == "kimpl" else set()
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value[:6] == "kimpl.":
            names |= {node.value} if all(map(str.isidentifier, node.value.split("."))) else set()
    return hashlib.sha256(source).hexdigest(), frozenset(names)
