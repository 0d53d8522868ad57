"""The `kimpl` command. Each subcommand reads its options, calls its Python twin and prints the answer."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

import kimpl
from kimpl.errors import InputError, KimplError
from kimpl.runtime.control import DEFAULT_TOLERANCE
from kimpl.runtime.files import check_destination

app = typer.Typer(
    help="The least a city must pay its robotaxi and transit operators to run the socially best service.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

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


def _print_version(asked: bool) -> None:
    if asked:
        _say(f"kimpl {kimpl.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def solve(
    instance: InstanceName = "manhattan",
    settings: Settings = None,
    backend: Backend = "native",
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    time_limit: TimeLimit = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the result in this folder.")] = None,
) -> None:
    """Compute the target, both best responses and the payment."""
    parameters = _parameters(settings)
    if out:
        check_destination(out, "result", ["summary.json"])
    result = kimpl.solve(
        instance, parameters, backend=backend, tolerance=tolerance, time_limit=time_limit, progress=True
    )
    Console().print(result)
    _say(f"Saved in {result.save(out)}" if out else "To keep the plans and their proofs, add --out DIR.")


@app.command()
def verify(
    result: Annotated[Path, typer.Argument(help="A result folder.")],
    instance: Annotated[
        str | None, typer.Option(help="The instance, if it is not where the result says.")
    ] = None,
) -> None:
    """Recheck every claim of a result, without trusting the solver."""
    from kimpl.verification import VerificationError

    try:
        Console().print(kimpl.verify(result, instance))
    except VerificationError as error:
        Console().print(error.verification)
        raise
    _say("Every claim holds.")


@app.command()
def sweep(
    vary: Annotated[
        list[str], typer.Option(metavar="NAME=V1,V2,...", help="Values of a parameter. Repeat it for a grid.")
    ],
    instance: InstanceName = "manhattan",
    settings: Settings = None,
    scheduler: Scheduler = None,
    backend: Backend = "native",
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    time_limit: TimeLimit = None,
    out: Out = Path("kimpl-sweep"),
) -> None:
    """Solve a grid of parameter values, in parallel, and write sweep.csv."""
    grid = _parameters(vary, many=True)
    options = {"backend": backend, "tolerance": tolerance, "time_limit": time_limit, "scheduler": scheduler}
    table = kimpl.sweep(instance, grid, _parameters(settings), out=out, progress=True, **options)
    _show(table, list(grid))
    _say(f"Saved in {out / 'sweep.csv'}")


@app.command()
def frontier(
    instance: InstanceName = "manhattan",
    settings: Settings = None,
    budget: Annotated[
        float | None,
        typer.Option(
            metavar="DOLLARS", help="Also save, as a result, the best target whose payment fits this."
        ),
    ] = None,
    scheduler: Scheduler = None,
    out: Out = Path("kimpl-frontier"),
) -> None:
    """Find targets that trade social cost against the payment, and write frontier.csv."""
    found = kimpl.frontier(
        instance, _parameters(settings), budget=budget, out=out, scheduler=scheduler, progress=True
    )
    Console().print(found)
    _say(f"Saved in {out}")


@app.command()
def prepare(
    recipe: Annotated[Path, typer.Argument(help="A recipe: a TOML file that names the raw files.")],
    out: Out = Path("kimpl-instance"),
) -> None:
    """Build an instance from a street map, a GTFS feed, zones and trips."""
    from rich.markdown import Markdown

    Console().print(Markdown(kimpl.prepare(recipe, out, progress=True).report))
    _say(f"Saved in {out}")


@app.command()
def reproduce(
    instance: InstanceName = "manhattan",
    settings: Settings = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use reduced grids.")] = False,
    scheduler: Scheduler = None,
    out: Out = Path("kimpl-book"),
) -> None:
    """Run the notebooks, and build the book with every figure and table."""
    index = kimpl.reproduce(
        instance, _parameters(settings), out=out, quick=quick, scheduler=scheduler, progress=True
    )
    _say(f"Open {index}")


def main() -> None:
    """Exit with 0 on success, 2 on bad input and 1 on any other failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a city's name may not fit the terminal's encoding
    try:
        app(prog_name="kimpl")
    except (KimplError, OSError) as error:
        Console(stderr=True).print(Text(f"Error: {error}"), soft_wrap=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _parameters(settings: list[str] | None, *, many: bool = False) -> dict[str, Any]:
    from kimpl.city.parameters import parse_setting

    parsed = [parse_setting(setting, many=many) for setting in settings or []]
    names = [name for name, _ in parsed]
    if many and (twice := [name for name in names if names.count(name) > 1]):
        raise InputError(f"--vary names {twice[0]} twice. List all its values in one.")
    return dict(parsed)


def _show(table: Any, varied: list[str]) -> None:
    money = dict.fromkeys(("social_cost", "payment_lower", "payment_upper"), "{:z,.0f}".format)
    _say(table[[*varied, *money]].to_string(index=False, formatters=money, na_rep="-", max_rows=40))


def _say(message: str) -> None:
    Console().print(Text(message), soft_wrap=True)
