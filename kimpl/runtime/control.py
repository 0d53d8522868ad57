"""How accurately and for how long a solve runs, and who hears of its progress."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Real

from kimpl.errors import InputError, suggest

BACKENDS = ("native", "scip", "gurobi")
DEFAULT_TOLERANCE = 1e-5


def check_options(backend: str, tolerance: float, time_limit: float | None) -> None:
    """Refuse options that no solve could run with."""
    if backend not in BACKENDS:
        raise InputError(f"Unknown backend {backend!r}. {suggest(str(backend), BACKENDS)}")
    if not (isinstance(tolerance, Real) and 1e-9 <= tolerance <= 0.1):
        raise InputError(f"tolerance is {tolerance!r}, but must be between 1e-9 and 0.1.")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise InputError(f"time_limit is {time_limit!r}, but must be 0 or more seconds.")


@dataclass(frozen=True)
class Control:
    """`tolerance` is a share of the social cost. `deadline` is on the clock of `time.monotonic`.

    With no deadline, each search has a default amount of work, so that no answer depends on the machine.
    `effort` multiplies that amount for the frequency searches.
    """

    tolerance: float = DEFAULT_TOLERANCE
    deadline: float = math.inf
    report: Callable[[str], None] = lambda message: None
    interrupted: threading.Event = field(default_factory=threading.Event)
    effort: float = 1.0

    @property
    def seconds_left(self) -> float:
        """The time until the deadline; negative once it has passed."""
        return 0.0 if self.interrupted.is_set() else self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        """Whether the deadline has passed, or the user has pressed Ctrl-C."""
        return self.seconds_left <= 0

    def spent(self, work: float, default: float) -> bool:
        """Whether a search that has done this much work must stop. A deadline takes the default's place."""
        return self.expired or (self.deadline == math.inf and work >= default)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Make the first Ctrl-C end the searches as a deadline would. A later one is not caught."""
        heard: list[float] = []

        def note(*_: object) -> None:
            heard.append(time.monotonic())
            self.interrupted.set()
            if heard[-1] > heard[0] + 1:  # a wrapper such as `timeout` sends one press twice
                raise KeyboardInterrupt

        with on_interrupt(note):
            yield

    def share(self, part: float) -> "Control":
        """The same control, with only this part of the time that is left."""
        return replace(self, deadline=time.monotonic() + part * self.seconds_left)


@contextmanager
def on_interrupt(handler: Callable[..., None]) -> Iterator[None]:
    """Let `handler` hear Ctrl-C, unless this is not the main thread or the signal is already taken."""
    if not (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    ):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
