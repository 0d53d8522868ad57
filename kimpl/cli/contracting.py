"""The command that prices contracts."""

from pathlib import Path
from typing import Annotated

import typer

import kimpl
from kimpl.cli.options import InstanceName, Out, Scheduler, Settings, read_settings, say
from kimpl.errors import InputError


def contract(
    instance: InstanceName = "manhattan",
    settings: Settings = None,
    level: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Price this level of fleet_km, trips, empty_km, charge_per_km or charge_per_trip, "
            "and search none. Repeatable.",
        ),
    ] = None,
    scheduler: Scheduler = None,
    out: Out = Path("kimpl-contract"),
) -> None:
    """Price contracts on fleet kilometres, trips and empty kilometres, and write contract.csv."""
    levels = read_settings(level)
    if len(levels) < len(level or []):
        raise InputError("--level names a term twice. Give each one level.")
    parameters = read_settings(settings)
    say(
        repr(kimpl.contract(instance, parameters, levels=levels, out=out, scheduler=scheduler, progress=True))
    )
    say(f"Saved in {out}")
