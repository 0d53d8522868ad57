"""The process that keeps local Dask workers: `python -m kimpl.runtime.local_workers FOLDER WORKERS OWNER`.

It writes its scheduler's `address` into FOLDER, and ends when `stop` appears there or the process OWNER ends.
It polls for both: on Windows, a thread that waits on standard input can deadlock the import of NumPy.
"""

import multiprocessing
import os
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from kimpl.runtime.files import write_atomically

_SETTINGS: dict[str, Any] = {
    "distributed.admin.tick.limit": "1h",  # a compiled kernel may keep a worker from answering for long
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # or each array takes fresh pages
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.worker-saturation": 1.0,  # points differ in length: hand them out one by one
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.preload": ["import gc; gc.set_threshold(100_000)\n"],  # the default costs seconds
    "distributed.worker.profile.enabled": False,
}


def _stop_when_unwanted(folder: Path, owner_id: int) -> None:
    """End the cluster at once: it holds nothing of value."""
    with suppress(psutil.NoSuchProcess):
        owner = psutil.Process(owner_id)
        while folder.is_dir() and not (folder / "stop").exists():
            if not owner.is_running() or owner.status() == psutil.STATUS_ZOMBIE:
                break
            time.sleep(0.2)
    for child in multiprocessing.active_children():
        child.kill()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _serve(folder: Path, workers: int, owner_id: int) -> None:
    stopper = threading.Thread(target=_stop_when_unwanted, args=(folder, owner_id), daemon=True)
    stopper.start()
    import dask
    from distributed import LocalCluster

    dask.config.set(_SETTINGS | {"temporary-directory": str(folder)})
    cluster = LocalCluster(
        host="127.0.0.1",
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    write_atomically(folder / "address", cluster.scheduler_address.encode())
    stopper.join()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
