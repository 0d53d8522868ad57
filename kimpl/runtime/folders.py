"""What the operating system can do with a whole folder: lock it, and exchange it with another."""

import ctypes
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kimpl.errors import KimplError

_WAIT_SECONDS = 120


@contextmanager
def locked(folder: Path, *, shared: bool = False) -> Iterator[None]:
    """Keep other runs on this machine out of `folder`. The lock ends with the process, however that ends."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        handle = _open(folder)
        try:
            if _lock(handle, folder, shared):
                yield
                return
        finally:
            os.close(handle)
        if time.monotonic() > deadline:
            raise KimplError(f"Another run has held {folder} for {_WAIT_SECONDS} s. Let it end, or stop it.")
        time.sleep(0.02)


if sys.platform == "win32":
    import msvcrt

    def _open(folder: Path) -> int:
        """Windows cannot lock a folder, so a file stands for it."""
        name = hashlib.sha256(os.fsencode(os.path.normcase(folder.resolve()))).hexdigest()[:32]
        return os.open(Path(tempfile.gettempdir(), f"kimpl-{name}.lock"), os.O_RDWR | os.O_CREAT)

    def _lock(handle: int, folder: Path, shared: bool) -> bool:
        try:
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        return True

else:
    import fcntl

    def _open(folder: Path) -> int:
        return os.open(folder, os.O_RDONLY)

    def _lock(handle: int, folder: Path, shared: bool) -> bool:
        try:
            fcntl.flock(handle, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # a file system without locks
            return True
        return os.path.samestat(os.fstat(handle), folder.stat())  # or it was exchanged since we opened it


def exchange(one: Path, other: Path) -> bool:
    """Make two folders trade places in one step. False, with nothing changed, where that cannot be done."""
    if sys.platform == "win32":
        return False
    system, first, second = ctypes.CDLL(None), os.fsencode(one), os.fsencode(other)
    here, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS
    if sys.platform == "darwin":
        return system.renamex_np(first, second, swap) == 0
    return hasattr(system, "renameat2") and system.renameat2(here, first, here, second, swap) == 0
