"""The command that builds an instance."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

import kimpl
from kimpl.cli.options import Out, say


def prepare(
    recipe: Annotated[Path, typer.Argument(help="A recipe: a TOML file that names the raw files.")],
    out: Out = Path("kimpl-instance"),
) -> None:
    """Build an instance from a street map, a GTFS feed, zones and trips."""
    from rich.markdown import Markdown

    Console().print(Markdown(kimpl.prepare(recipe, out, progress=True).report))
    say(f"Saved in {out}")
