"""Dask clusters: the user's own, or local workers that start only when there is work for them.

Local workers belong to a process of their own, `kimpl.runtime.local_workers`, which ends with the run. So a
script needs no `__main__` guard, and a killed run leaves no worker behind.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kimpl.errors import InputError, KimplError

if TYPE_CHECKING:
    from distributed import Client

Scheduler = Any  # an address such as "tcp://127.0.0.1:8786", a Dask cluster or client, or None

_SHARED = "KIMPL_SHARED_WORKERS"  # the folder through which a child process asks for its parent's workers
_START_SECONDS = 180
_CONNECT_SECONDS = 10


def worker_count() -> int:
    """How many local workers to use: `KIMPL_WORKERS`, or else one for each core that we may use."""
    chosen = os.environ.get("KIMPL_WORKERS", "").strip()
    if not chosen:
        from dask.system import CPU_COUNT

        return CPU_COUNT
    if not chosen.isdecimal() or int(chosen) < 1:
        raise InputError(f"KIMPL_WORKERS is {chosen!r}, but must be a whole number, 1 or more.")
    return int(chosen)


def scheduler_address(scheduler: Scheduler) -> str:
    """The address of a cluster, of a client's scheduler, or as given; checked for form only."""
    from distributed.comm.addressing import get_address_host_port

    address: Any = getattr(scheduler, "scheduler_address", None)
    address = address or getattr(getattr(scheduler, "scheduler", None), "address", scheduler)
    try:
        if address.startswith("inproc://") or 0 < get_address_host_port(address)[1] < 2**16:
            return address
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        pass
    raise InputError(f"The scheduler {scheduler!r} is not an address. Write it as tcp://HOST:PORT.")


@contextmanager
def connect(scheduler: Scheduler, workers: int = 1) -> Iterator["Client"]:
    """A client of `scheduler`, or else of up to `workers` local workers. The user's cluster stays up."""
    with ExitStack() as stack:
        if scheduler is None and os.environ.get(_SHARED):
            folder = Path(os.environ[_SHARED])
            (folder / "wanted").touch()
        elif scheduler is None:
            folder = stack.enter_context(_meeting_place())
            stack.enter_context(_local_workers(folder, min(workers, worker_count())))
        from distributed import Client  # slow, so it loads while the workers start

        if isinstance(scheduler, Client):
            yield scheduler
            return
        address = _await_address(folder) if scheduler is None else scheduler_address(scheduler)
        try:
            client = Client(
                address if isinstance(scheduler, str | None) else scheduler,
                timeout=_START_SECONDS if scheduler is None else _CONNECT_SECONDS,
                set_as_default=False,
                direct_to_workers=scheduler is None,  # a cluster's workers may be out of our reach
            )
        except OSError as error:
            raise KimplError(
                f"No Dask scheduler answers at {address}. Start one there, or name none to use local workers."
            ) from error
        stack.callback(client.close)
        yield client


@contextmanager
def shared_workers() -> Iterator[dict[str, str]]:
    """Yield environment variables under which child processes share one set of local workers.

    The workers start when a child first needs them, and stop when the block ends.
    """
    workers, finished = worker_count(), threading.Event()

    def serve(folder: Path) -> None:
        while not finished.wait(0.05):
            if (folder / "wanted").exists():
                with _local_workers(folder, workers):
                    finished.wait()

    with _meeting_place() as folder:
        server = threading.Thread(target=serve, args=(folder,), daemon=True)
        server.start()
        try:
            yield {_SHARED: str(folder)}
        finally:
            finished.set()
            server.join()


def child_environment() -> dict[str, str]:
    """The environment in which a new interpreter imports the same modules as this one."""
    paths = dict.fromkeys(str(Path(path).absolute()) for path in sys.path)
    return {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}


@contextmanager
def _meeting_place() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="kimpl-workers-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@contextmanager
def _local_workers(folder: Path, workers: int) -> Iterator[None]:
    """Run the workers' process, which writes `address` into `folder`. If it ends, `ended` appears there."""
    environment = {name: value for name, value in child_environment().items() if name != _SHARED}
    command = [sys.executable, "-P", "-m", "kimpl.runtime.local_workers"]
    with (folder / "log").open("wb") as log:
        process = subprocess.Popen(
            [*command, str(folder), str(workers), str(os.getpid())],
            env=environment | {"KIMPL_WORKERS": "1"},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C is for the client, which then stops the workers quietly
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
        )

    def watch() -> None:
        if process.wait() != 0 and folder.is_dir():
            (folder / "ended").touch()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / "stop").touch()
        watcher.join(10)
        process.kill()


def _await_address(folder: Path) -> str:
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline and not (folder / "ended").exists():
        if (folder / "address").exists():
            return (folder / "address").read_text()
        time.sleep(0.05)
    log = (folder / "log").read_text(errors="replace") if (folder / "log").exists() else ""
    raise KimplError(
        f"The local workers did not start. Set KIMPL_WORKERS=1 to do without them.\n{log[-2000:]}"
    )
