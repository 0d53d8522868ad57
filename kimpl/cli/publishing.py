"""The command that builds the book."""

import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

import kimpl
from kimpl.cli.options import InstanceName, Out, Scheduler, Settings, read_settings, say


def reproduce(
    instance: InstanceName = "manhattan",
    settings: Settings = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use reduced grids.")] = False,
    scheduler: Scheduler = None,
    out: Out = Path("kimpl-book"),
) -> None:
    """Run the notebooks, and build the book with every figure and table."""
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]  # as in `kimpl.book.site`
    gc.set_threshold(100_000)
    index = kimpl.reproduce(
        instance, read_settings(settings), out=out, quick=quick, scheduler=scheduler, progress=True
    )
    say(f"Open {index}")
