"""Progress as a bar in a terminal or notebook, as lines in a log, or relayed out of a book's notebook."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich import progress as columns
from rich.console import Console
from rich.table import Column

from kimpl.runtime.files import write_atomically

RELAY = "KIMPL_PROGRESS_FILE"  # set in the kernels of `reproduce`, which shows the file's text in its own bar
_LOG_SECONDS = 5.0

Show = Callable[[float, str], None]


@contextmanager
def progress_bar(title: str, total: int, *, enabled: bool) -> Iterator[Show]:
    """Yield `show(done, note)`. Nothing goes to standard output."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)

    def line(done: float, note: str) -> str:
        return f"{title} {int(done)}/{total}{': ' if note else ''}{note}"

    if relay := os.environ.get(RELAY):
        try:
            yield lambda done, note: _relay(Path(relay), line(done, note))
        finally:
            _relay(Path(relay), "")
    elif not enabled:
        yield lambda done, note: None
    elif console.is_interactive or console.is_jupyter:
        with columns.Progress(
            columns.TextColumn(title, markup=False),
            columns.BarColumn(bar_width=20),
            columns.MofNCompleteColumn(),
            columns.TimeElapsedColumn(),
            columns.TextColumn("{task.description}", markup=False, table_column=Column(overflow="ellipsis")),
            console=console,
            transient=console.is_jupyter,
            redirect_stdout=False,
            refresh_per_second=4,
        ) as bar:
            task = bar.add_task("", total=total)
            yield lambda done, note: bar.update(task, completed=done, description=note)
    else:
        last_time, last_line = -_LOG_SECONDS, ""

        def log(done: float, note: str) -> None:
            nonlocal last_time, last_line
            if line(done, note) != last_line and (
                done == total or time.monotonic() > last_time + _LOG_SECONDS
            ):
                last_time, last_line = time.monotonic(), line(done, note)
                console.print(last_line, soft_wrap=True)

        yield log


def _relay(path: Path, text: str) -> None:
    with suppress(OSError):
        write_atomically(path, text.encode())
