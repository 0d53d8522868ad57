"""One function over many points: from the cache where it can be, and on workers where it cannot.

Only the caller touches the cache. A worker gets the instance and its point as bytes, and answers in bytes.
"""

import dataclasses
import hashlib
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from kimpl.city.instance import Instance
from kimpl.errors import KimplError
from kimpl.results import Result
from kimpl.results.rows import row_keys
from kimpl.runtime.control import on_interrupt
from kimpl.runtime.progress_bars import progress_bar
from kimpl.sweeps.cache import Cache, cache_key
from kimpl.sweeps.cluster import Scheduler, connect, scheduler_address, worker_count
from kimpl.sweeps.code_version import code_version, is_running, source_files
from kimpl.sweeps.packing import pack, unpack

SOLVE = "kimpl.oracles.payment:solve"  # by name, so that reading the cache does not load the solver
_NOTICES = "kimpl-notices"  # the Dask topic under which workers say that they are compiling

Call = tuple[Any, Mapping[str, Any]]  # a point, and the function's keyword arguments there
Answer = tuple[bytes | str, bool]  # the packed value or the cause of failure; and whether it may be cached


@dataclass(frozen=True)
class Failure:
    """What stands in place of a point's value when it could not be computed."""

    cause: str


@dataclass(frozen=True)
class Job:
    """A function, by `module:name` if it has a `version`. Without one, its values are not cached.

    With `strict`, a worker whose code has another version refuses to run it.
    """

    function: str | Callable[..., Any]
    version: str | None
    strict: bool

    @classmethod
    def of(cls, function: str | Callable[..., Any], *, strict: bool) -> "Job":
        """The job of a function, or of the one that `module:name` stands for."""
        if not isinstance(function, str):
            module, name = getattr(function, "__module__", ""), getattr(function, "__name__", "")
            importable = module != "__main__" and getattr(sys.modules.get(module), name, None) is function
            if not (importable and module in source_files(module)):
                return cls(function, None, strict)
            function = f"{module}:{name}"
        return cls(function, code_version(function.partition(":")[0]), strict)

    def is_current(self) -> bool:
        """Whether the code in this process is the version that the job names."""
        return self.version is not None and is_running(str(self.function).partition(":")[0], self.version)


def spread(
    function: str | Callable[..., Any],
    instance: Instance,
    calls: Sequence[Call],
    *,
    title: str,
    scheduler: Scheduler,
    progress: bool,
) -> list[Any]:
    """`function(instance, point, **options)` for each call, or a `Failure`. Equal calls run once."""
    if scheduler is not None:
        scheduler_address(scheduler)
    job, cache, ids = Job.of(function, strict=scheduler is not None), Cache(), row_keys(instance)
    header = {"name": instance.name, "parameters": instance.parameters}  # a study may read these
    packed = [
        pack([_without_run_facts(point), dict(sorted(options.items()))], ids) for point, options in calls
    ]
    identity = [str(job.function), job.version, instance.hash, None if function == SOLVE else header]
    keys = [cache_key(identity, hashlib.sha256(call).hexdigest()) for call in packed]
    missing, values = dict(zip(keys, packed, strict=True)), {}
    limited = {
        key for key, (_, options) in zip(keys, calls, strict=True) if options.get("time_limit") is not None
    }
    with progress_bar(title, len(missing), enabled=progress) as show:
        for key in list(missing) if job.version else []:
            try:
                values[key] = unpack(cache.read(key), ids)
            except (KeyError, ValueError):
                continue
            del missing[key]
        cached = len(values)

        def report(*notes: str) -> None:
            failed = sum(isinstance(value, Failure) for value in list(values.values()))
            counts = [f"{count} {word}" for count, word in ((cached, "cached"), (failed, "failed")) if count]
            show(len(values), ", ".join([*counts, *notes]))

        report()
        with closing(_answers(job, instance, missing, scheduler, report)) as answers:
            for key, (answer, is_current) in answers:
                value = values[key] = Failure(answer) if isinstance(answer, str) else unpack(answer, ids)
                # An interval that a time limit cut short depends on the machine's load: try again next time.
                timed_out = key in limited and isinstance(value, Result) and not value.converged
                if is_current and not (timed_out or isinstance(value, Failure)):
                    cache.write(key, answer)
                report()
    return [_with_names(values[key], instance) for key in keys]


def _answers(
    job: Job, instance: Instance, calls: dict[str, bytes], scheduler: Scheduler, report: Callable[..., None]
) -> Generator[tuple[str, Answer], None, None]:
    """Each call's key and answer, as soon as it is ready."""
    if not calls:
        return
    if scheduler is None and (len(calls) == 1 or worker_count() == 1 or _is_worker()):
        for key, call in calls.items():
            with _ending_on_interrupt():
                answer = _run(job, instance, call, report)
            yield key, answer
        return
    report("starting workers" if scheduler is None else "connecting")
    with connect(scheduler, len(calls)) as client:
        from distributed import as_completed

        report(*([] if client.nthreads() else ["waiting for workers"]))
        client.subscribe_topic(_NOTICES, lambda event: report(event[1]))
        # A task, unlike scattered data, is run again if the worker that holds its result dies.
        city: Any = client.submit(bytes, _pack_instance(instance), pure=False)
        futures = {
            client.submit(_run, job, city, call, _tell_client, pure=False): key for key, call in calls.items()
        }
        try:
            for future in as_completed(futures, loop=client.loop):
                try:
                    answer = future.result()
                except Exception as error:
                    answer = _lost(error), False
                yield futures.pop(future), answer
        finally:
            for future in [city, *list(futures)]:
                future.release()
            with suppress(Exception):  # the connection may be lost
                client.unsubscribe_topic(_NOTICES)


@contextmanager
def _ending_on_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the block with `KeyboardInterrupt`, so that a point cut short never passes for whole.

    A solve would otherwise return the interval that it has, and a library may report an error of its own.
    """
    pressed = threading.Event()

    def interrupt(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    with on_interrupt(interrupt):
        yield
    if pressed.is_set():
        raise KeyboardInterrupt


def _tell_client(notice: str) -> None:
    from distributed import get_worker

    get_worker().log_event(_NOTICES, notice)


def _run(job: Job, instance: Instance | bytes, call: bytes, report: Callable[[str], None]) -> Answer:
    """Compute one point. This is all that a worker does."""
    from kimpl.runtime.compiling import compiling_notice  # loads Numba, which reading the cache does not need

    try:
        function = job.function
        if isinstance(function, str):
            module, _, name = function.partition(":")
            if job.strict and not job.is_current():
                return (
                    f"The worker's copy of {module}, or of a module that it imports, is missing or differs "
                    "from ours. Install the same code on both sides, and restart the workers.",
                    False,
                )
            function = getattr(import_module(module), name)
        assert callable(function)
        city = _unpack_instance(instance) if isinstance(instance, bytes) else instance
        point, options = unpack(call, row_keys(city))
        # A threaded sum rounds differently. Threads of one worker must not undo each other's limit.
        limit = _thread_pools(len(sys.modules)).limit(limits=1)
        try:
            with compiling_notice(report):
                return pack(function(city, point, **options), row_keys(city)), job.is_current()
        finally:
            if not _is_worker():
                limit.restore_original_limits()
    except KimplError as error:
        return str(error), False
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})", False


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the libraries' pools is slow, and only an import can add one."""
    return ThreadpoolController()


def _is_worker() -> bool:
    worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(worker, "thread_state", None), "execution_state")


def _lost(error: Exception) -> str:
    """Why Dask gave no answer."""
    kind = type(error).__name__
    if kind == "KilledWorker":
        return "Each worker that tried this point died. It may have run out of memory."
    if "Cancelled" in kind:
        return "The connection to the Dask scheduler was lost."
    return f"{kind}: {error}"


@lru_cache(maxsize=2)
def _pack_instance(instance: Instance) -> bytes:
    return pack(
        {name: getattr(instance, name) for name in ("name", "description", "parameters")}
        | {"tables": instance.tables}
    )


@lru_cache(maxsize=4)
def _unpack_instance(packed: bytes) -> Instance:
    return Instance(**unpack(packed))


def _without_run_facts(point: Any) -> Any:
    """A result's timing and the path of its instance must not change the key of a study of it."""
    return (
        dataclasses.replace(point, seconds=0.0, instance_source=None) if isinstance(point, Result) else point
    )


def _with_names(value: Any, instance: Instance) -> Any:
    """The same tables may have been solved under another name, or in another folder."""
    if isinstance(value, Result) and value.instance_hash == instance.hash:
        return dataclasses.replace(value, instance_name=instance.name, instance_source=instance.source)
    return value
