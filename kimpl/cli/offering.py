"""The command that turns a result into an offer."""

from pathlib import Path
from typing import Annotated

import typer

import kimpl
from kimpl.cli.options import Out, say


def offer(
    result: Annotated[Path, typer.Argument(help="A result folder.")],
    instance: Annotated[
        str | None, typer.Option(help="The instance, if it is not where the result says.")
    ] = None,
    out: Out = Path("kimpl-offer"),
) -> None:
    """Verify a result, and write its offer: a page, a workbook and GeoJSON."""
    say(f"Every claim holds. Open {kimpl.offer(result, instance, out=out, progress=True)}")
