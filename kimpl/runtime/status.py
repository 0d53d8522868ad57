"""One line that says what a solve is doing."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 2.0  # between two lines about the same search


@contextmanager
def status_line(shown: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows progress on standard error: a spinner in a terminal, else lines."""
    if not shown:
        yield lambda message: None
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True, force_jupyter=False)
    if console.is_terminal:
        with console.status("Solving") as status:
            yield lambda message: status.update(Text(message))
    else:
        last: dict[str, float] = {}

        def log(message: str) -> None:
            if time.monotonic() > last.get(topic := message.partition("$")[0], -math.inf) + _LOG_SECONDS:
                last[topic] = time.monotonic()
                console.print(Text(message), soft_wrap=True)

        yield log
