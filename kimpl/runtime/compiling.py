"""Numba's compiler: saying when it runs, and not loading it when the compiled code is on disk."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

NOTICE = "Compiling the solver, which takes up to a minute. This is done once after an install."


class _OnCompiling(event.Listener):
    """Calls `action` whenever a function must be compiled, and not when it is loaded from disk."""

    def __init__(self, action: Callable[[], object]) -> None:
        self.action = action

    def on_start(self, _: event.Event) -> None:
        self.action()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling_notice(
    report: Callable[[str], object], interrupted: threading.Event | None = None
) -> Iterator[None]:
    """Call `report(NOTICE)` once if the block has to compile.

    Compiling cannot stop early with an answer, so once `interrupted` is set it raises `KeyboardInterrupt`.
    """
    unsaid = [NOTICE]

    def notice() -> None:
        if interrupted and interrupted.is_set():
            raise KeyboardInterrupt
        if unsaid:
            report(unsaid.pop())

    with event.install_listener("numba:compile", _OnCompiling(notice)):
        yield


def defer_compiler() -> None:
    """Let this process load compiled code without the compiler's own modules, until it has to compile.

    Numba imports them all before it reads its cache, but what it reads needs only the memory runtime.
    This changes Numba for the whole process, so it is for the command line alone.
    """
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    context = cpu_target.target_context
    rtsys.initialize(context)

    def restore() -> None:
        if vars(context).pop("refresh", None):
            context.refresh()

    context.refresh = lambda: None
    event.register("numba:compile", _OnCompiling(restore))
