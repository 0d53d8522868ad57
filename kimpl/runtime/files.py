"""Writing output without losing anything.

Output is built under a temporary name and renamed into place. Each output folder keeps a hidden list
of the files that kimpl wrote there, with their digests. Only those, if unchanged, are ever replaced.
"""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from kimpl.errors import InputError

PathLike = str | os.PathLike[str]


def digest(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file that kimpl owns, so that a reader sees all of the old one or all of the new."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_destination(folder: PathLike, kind: str, names: Iterable[str] = ()) -> None:
    """Refuse, before any long work, a folder where `publish` could not write the files `names`."""
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: no permission to write in {nearest}.")
    written = _written(folder, kind)
    for name in names:
        _check_replaceable(folder, name, written.get(name, []))


@contextmanager
def publish(folder: PathLike, kind: str) -> Iterator[Path]:
    """Yield an empty staging folder, whose files move into `folder` if the block succeeds.

    They take the place of the earlier output of the same `kind`. Other files in `folder` stay.
    """
    folder = Path(folder)
    check_destination(folder, kind)
    is_new = not folder.exists()
    staging = (folder.parent if is_new else folder) / f".kimpl-{uuid.uuid4().hex}.tmp"
    staging.mkdir(parents=True)
    try:
        yield staging
        paths = sorted(path for path in staging.rglob("*") if path.is_file())
        new = {path.relative_to(staging).as_posix(): [digest(path)] for path in paths}
        if is_new and not folder.exists():
            _record(staging, kind, new)
            staging.rename(folder)
        else:
            _merge(staging, folder, kind, new)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _merge(staging: Path, folder: Path, kind: str, new: dict[str, list[str]]) -> None:
    old = _written(folder, kind)
    both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
    for name in new:
        _check_replaceable(folder, name, both[name])
    _record(folder, kind, both)  # if the run dies here, the next one knows either version as ours
    for name in new:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).replace(folder / name)
    for name in old.keys() - new.keys():
        stale = folder / name
        if (
            stale.is_file()
            and stale.resolve().is_relative_to(folder.resolve())
            and digest(stale) in old[name]
        ):
            stale.unlink()
            if not any(stale.parent.iterdir()):
                stale.parent.rmdir()
    _record(folder, kind, new)


def _check_replaceable(folder: Path, name: str, ours: list[str]) -> None:
    path = folder / name
    blockers = [folder / up for up in Path(name).parents if (folder / up).is_file()]
    if os.path.lexists(path) and not (path.is_file() and digest(path) in ours):
        blockers.append(path)
    if blockers:
        raise InputError(
            f"{blockers[0]} is in the way: kimpl did not write it, or it has been edited since. "
            "Move it, or choose another output folder."
        )


def _written(folder: Path, kind: str) -> dict[str, list[str]]:
    try:
        listed = json.loads((folder / f".kimpl-{kind}.json").read_bytes())
        return {name: list(digests) for name, digests in listed.items()}
    except (OSError, ValueError, AttributeError, TypeError):
        return {}


def _record(folder: Path, kind: str, files: dict[str, list[str]]) -> None:
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(files[name])}" for name in sorted(files))
    write_atomically(folder / f".kimpl-{kind}.json", f"{{\n{rows}\n}}\n".encode())
