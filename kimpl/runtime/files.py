"""Writing output without losing anything, so that a folder is whole and old, or whole and new.

Each output folder keeps a hidden record of the files that kimpl wrote there, with their digests. Only those,
if unchanged, are ever replaced. New output is built in a work folder, and one run at a time puts it in place:
in one step if the folder holds nothing else, and otherwise file by file, in a way that can be undone.
"""

import hashlib
import json
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from kimpl.errors import InputError
from kimpl.runtime.documents import read_json
from kimpl.runtime.folders import exchange, locked

PathLike = str | os.PathLike[str]
Record = dict[str, list[str]]  # the digests that each file may have, by its name within the folder

_WORK = ".kimpl-{}.work"  # holds `new`, `old`, and `_PENDING` while files are on their way
_PENDING = "pending.json"
_BESIDE = ".kimpl-{}.tmp"  # a whole output on its way in or out, beside the folder
_ABANDONED_SECONDS = 3600


def digest(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file that kimpl owns, so that a reader sees all of the old one or all of the new."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with _naming(path, temporary):
            temporary.write_bytes(content)
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_destination(folder: PathLike, kind: str, names: Iterable[str] = ()) -> None:
    """Refuse, before any long work, a folder where `publish` could not write the files `names`."""
    folder = Path(folder)
    _check_writable(folder, folder)
    if folder.is_dir():
        with whole(folder):
            written = _read_record(folder / _record_name(kind))
            _leaving(folder, written, {name: [] for name in names})


@contextmanager
def whole(folder: PathLike) -> Iterator[None]:
    """Hold an output folder still while it is read, after undoing what a killed run left half done."""
    folder = Path(folder)
    while folder.is_dir() and os.access(folder, os.R_OK):
        with locked(folder, shared=True):
            if not any((work / _PENDING).exists() for work in _work_folders(folder)):
                yield
                return
        with locked(folder):
            _undo(folder)
    yield


@contextmanager
def publish(folder: PathLike, kind: str) -> Iterator[Path]:
    """Yield an empty staging folder, whose files move into `folder` if the block succeeds.

    They take the place of the earlier output of the same `kind`. Other files in `folder` stay.
    """
    folder, name = Path(folder), uuid.uuid4().hex
    _check_writable(folder, folder)
    is_new, inside = not folder.exists(), folder / _WORK.format(name)
    beside = folder.resolve().parent / _BESIDE.format(name)
    _remove_abandoned(beside.parent)
    with _naming(folder, inside, beside), ExitStack() as stack:

        def enter() -> None:
            stack.enter_context(locked(folder))
            _undo(folder)
            inside.mkdir()

        try:
            staging = beside if is_new else inside / "new"
            if not is_new:
                enter()
            staging.mkdir(parents=True)
            yield staging
            paths = sorted(path for path in staging.rglob("*") if path.is_file())
            new = {path.relative_to(staging).as_posix(): [digest(path)] for path in paths}
            rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(new[name])}" for name in sorted(new))
            (staging / _record_name(kind)).write_bytes(f"{{\n{rows}\n}}\n".encode())
            if is_new:
                with suppress(OSError):  # another run may have made the folder since
                    if not folder.exists():
                        beside.rename(folder)
                        return
                folder.mkdir(exist_ok=True)
                enter()
                beside.rename(inside / "new")
            _replace(folder, inside, beside, _record_name(kind), new)
        finally:
            if inside.exists():
                _undo(folder)
            shutil.rmtree(beside, ignore_errors=True)


def _replace(folder: Path, work: Path, beside: Path, record: str, new: Record) -> None:
    """Put `work/new` in place of the earlier output. The caller holds the lock."""
    leaving = _leaving(folder, _read_record(folder / record), new)
    if _holds_only(folder, {*leaving, record}, work):
        with suppress(OSError):
            shutil.copymode(folder, work / "new")
            (work / "new").rename(beside)
        if beside.exists():
            if exchange(beside, folder.resolve()):
                return
            beside.rename(work / "new")
    _move(work / "new" / record, work / _PENDING)
    for name in leaving:  # all leave before any arrives, so that old and new never stand side by side
        _move(folder / name, work / "old" / name)
    for name in new:
        _move(work / "new" / name, folder / name)
    _move(work / _PENDING, folder / record)
    _remove_empty_parents(folder, leaving)


def _undo(folder: Path) -> None:
    """Take back each unfinished replacement, and clear away its work. The caller holds the lock."""
    for work in _work_folders(folder):
        arrived = _read_record(work / _PENDING)
        for name, digests in arrived.items():
            back = work / "new" / name
            if _is_ours(folder, folder / name, digests) and _is_within(folder, back) and not back.exists():
                _move(folder / name, back)
        for path in list((work / "old").rglob("*")) if (work / _PENDING).exists() else []:
            home = folder / path.relative_to(work / "old")
            if path.is_file() and _is_within(folder, path, home) and not os.path.lexists(home):
                _move(path, home)
        _remove_empty_parents(folder, arrived)
        (work / _PENDING).unlink(missing_ok=True)
        shutil.rmtree(work, ignore_errors=True)


def _remove_abandoned(parent: Path) -> None:
    """Clear away what killed runs left beside their folders. No lock covers those, so their age must tell."""
    with suppress(OSError):
        for path in list(parent.glob(_BESIDE.format("[0-9a-f]" * 32))):
            if path.stat().st_ctime < time.time() - _ABANDONED_SECONDS:
                shutil.rmtree(path, ignore_errors=True)


def _work_folders(folder: Path) -> list[Path]:
    return [path for path in folder.glob(_WORK.format("*")) if path.is_dir() and not path.is_symlink()]


def _leaving(folder: Path, old: Record, new: Record) -> list[str]:
    """The files that make way for `new`. Refuses if one may not be replaced, or cannot be."""
    both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
    leaving = [name for name, digests in both.items() if _is_ours(folder, folder / name, digests)]
    for parent in dict.fromkeys((folder / name).parent for name in [*leaving, *new]):
        _check_writable(folder, parent)
    for name in sorted(new.keys() - set(leaving)):
        if os.path.lexists(folder / name) or not _is_within(folder, folder / name):
            raise InputError(
                f"{folder / name} is in the way: kimpl did not write it, or it has been edited since. "
                "Move it, or choose another output folder."
            )
    return leaving


def _holds_only(folder: Path, names: set[str], work: Path) -> bool:
    """Whether another folder can take this one's place, with no loss to its owner or to this process."""
    theirs, ours = folder.stat(), work.stat()
    if (theirs.st_uid, theirs.st_gid) != (ours.st_uid, ours.st_gid) or _is_within(folder, Path()):
        return False
    known = {work, *(folder / up for name in names for up in (Path(name), *Path(name).parents))}
    holders = [path for path in known if path != work and path.is_dir()]
    return all(path in known and not path.is_symlink() for holder in holders for path in holder.iterdir())


def _check_writable(folder: Path, part: Path) -> None:
    nearest = next(path for path in (part, *part.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest} is in the way, and is not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: no permission to write in {nearest}.")


def _is_ours(folder: Path, path: Path, digests: list[str]) -> bool:
    return path.is_file() and _is_within(folder, path) and digest(path) in digests


def _is_within(folder: Path, *paths: Path) -> bool:
    """A link may lead anywhere, and nothing outside the folder is ever moved."""
    return all(Path(os.path.realpath(path)).is_relative_to(folder.resolve()) for path in paths)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _remove_empty_parents(folder: Path, names: Iterable[str]) -> None:
    for parent in sorted({up for name in names for up in Path(name).parents[:-1]}, reverse=True):
        if _is_within(folder, folder / parent):
            with suppress(OSError):
                (folder / parent).rmdir()


def _record_name(kind: str) -> str:
    return f".kimpl-{kind}.json"


def _read_record(path: Path) -> Record:
    """A record that is missing or damaged lists nothing."""
    try:
        listed = {name: list(digests) for name, digests in read_json(path).items()}
    except (InputError, AttributeError, TypeError):
        return {}
    strays = {name for name in listed if "\0" in name or Path(name).anchor or ".." in Path(name).parts}
    return {name: digests for name, digests in listed.items() if name not in strays}


@contextmanager
def _naming(path: Path, *temporaries: Path) -> Iterator[None]:
    """A full disk's error names no file, or a temporary one. Make it name `path`."""
    try:
        yield
    except OSError as error:
        named = error.filename and not str(error.filename).startswith(tuple(map(str, temporaries)))
        if named or not error.errno:
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
