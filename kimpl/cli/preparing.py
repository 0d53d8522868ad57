"""The command that builds an instance."""

from pathlib import Path
from typing import Annotated

import typer

from kimpl.cli.options import Out, say


def prepare(
    recipe: Annotated[Path, typer.Argument(help="A recipe: a TOML file that names the raw files.")],
    out: Out = Path("kimpl-instance"),
    check: Annotated[
        bool, typer.Option("--check", help="Only read the files, and print the summary or all their faults.")
    ] = False,
) -> None:
    """Build an instance from a street map, a GTFS feed, zones and trips."""
    from kimpl.preparation.pipeline import PICTURE, prepare_with_summary

    _, summary = prepare_with_summary(recipe, out, check=check, progress=True)
    if not check:
        say(f"Saved in {out}, with the full report.md and the picture {PICTURE}.")
    say(summary)
