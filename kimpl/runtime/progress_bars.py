"""Progress as a bar in a terminal or notebook, as lines in a log, or relayed out of a book's notebook."""

import os
import threading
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
        with _log(console) as log:
            yield lambda done, note: log(line(done, note), done == total)


@contextmanager
def _log(console: Console) -> Iterator[Callable[[str, bool], None]]:
    """Yield `log(line, at_once)`. The first line is printed, and then the latest every few seconds."""
    latest = printed = ""
    printing, finished = threading.Lock(), threading.Event()

    def flush() -> None:
        nonlocal printed
        with printing:
            if latest != printed:
                printed = latest
                console.print(printed, soft_wrap=True)

    def log(line: str, at_once: bool) -> None:
        nonlocal latest
        latest = line
        if at_once or not printed:
            flush()

    def tick() -> None:
        while not finished.wait(_LOG_SECONDS):
            flush()

    threading.Thread(target=tick, daemon=True).start()
    try:
        yield log
    finally:
        finished.set()


def _relay(path: Path, text: str) -> None:
    with suppress(OSError):
        write_atomically(path, text.encode())
