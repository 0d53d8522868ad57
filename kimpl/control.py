"""How accurately and for how long a solve runs, and who hears of its progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

DEFAULT_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Control:
    """`tolerance` is a share of the social cost. `deadline` is on the clock of `time.monotonic`."""

    tolerance: float = DEFAULT_TOLERANCE
    deadline: float = math.inf
    report: Callable[[str], None] = lambda message: None

    @property
    def seconds_left(self) -> float:
        """The time until the deadline; negative once it has passed."""
        return self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        """Whether the deadline has passed."""
        return self.seconds_left <= 0

    def share(self, part: float) -> "Control":
        """The same control, with only this part of the time that is left."""
        return replace(self, deadline=time.monotonic() + part * self.seconds_left)
