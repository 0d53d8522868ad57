"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from kimpl.errors import InputError

InstanceName = Annotated[str, typer.Argument(help="An instance folder, or the name of a bundled instance.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Set a parameter; VALUE is written as in TOML. Repeatable."
    ),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use in place of local workers.")
]
Backend = Annotated[str, typer.Option(metavar="native|scip|gurobi", help="The solver.")]
Tolerance = Annotated[float, typer.Option(help="The accuracy, as a share of the social cost.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop a solve then, with valid but wider intervals.")
]


def read_settings(settings: list[str] | None, *, many: bool = False) -> dict[str, Any]:
    """The values of `--set`, or with `many` those of `--vary`."""
    from kimpl.city.parameters import parse_setting

    parsed = [parse_setting(setting, many=many) for setting in settings or []]
    names = [name for name, _ in parsed]
    if many and (twice := [name for name in names if names.count(name) > 1]):
        raise InputError(f"{twice[0]} is named twice. List all its values in one option.")
    return dict(parsed)


def say(message: str) -> None:
    """Print plain text."""
    Console().print(Text(message), soft_wrap=True)
