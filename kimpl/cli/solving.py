"""The commands that solve and check."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

import kimpl
from kimpl.cli.options import (
    Backend,
    InstanceName,
    Out,
    Scheduler,
    Settings,
    TimeLimit,
    Tolerance,
    read_settings,
    say,
)
from kimpl.errors import KimplError
from kimpl.runtime.control import DEFAULT_TOLERANCE, check_options
from kimpl.runtime.files import check_destination

_STARTED = time.monotonic()  # a time limit counts the loading too


def solve(
    instance: InstanceName = "manhattan",
    settings: Settings = None,
    backend: Backend = "native",
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    time_limit: TimeLimit = None,
    timetable: Annotated[
        str | None,
        typer.Option(
            metavar="scheduled|FILE",
            help="Fix the target's frequencies: the instance's own, or a table of line, frequency.",
        ),
    ] = None,
    uncertain: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW,HIGH", help="Pay enough for every value of a cost in this range. Repeatable."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the result in this folder.")] = None,
) -> None:
    """Compute the target, both best responses and the payment."""
    parameters = read_settings(settings)
    if out:
        check_destination(out, "result", ["summary.json"])
    from kimpl.oracles.payment import Interrupted
    from kimpl.sweeps.instances import cached_instance

    check_options(backend, tolerance, time_limit)
    city = cached_instance(instance)
    left = time_limit and max(time_limit - (time.monotonic() - _STARTED), 0)
    options: dict[str, Any] = {"backend": backend, "tolerance": tolerance, "time_limit": left}
    options |= {"timetable": timetable, "uncertain": read_settings(uncertain, many=True)}
    try:
        result, interrupted = kimpl.solve(city, parameters, progress=True, **options), False
    except Interrupted as stop:
        result, interrupted = stop.result, True
    Console().print(result)
    idle, still_idle = (lines.sum() for lines in city.network.idle_lines())
    if (
        result.parameters.waiting == "line"
        and idle >= max(len(result.frequencies) / 5, 2)
        and still_idle < idle
    ):
        say(
            f"{idle} of {len(result.frequencies)} lines are on nobody's path, since each rider waits for "
            "one line. With --set waiting=any riders take the first that comes, which puts "
            f"{idle - still_idle} of them to use."
        )
    say(f"Saved in {result.save(out)}" if out else "To keep the plans and their proofs, add --out DIR.")
    if interrupted:
        raise KimplError("Stopped by Ctrl-C. The intervals above are valid.")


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
    say("Every claim holds.")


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
    grid = read_settings(vary, many=True)
    options = {"backend": backend, "tolerance": tolerance, "time_limit": time_limit, "scheduler": scheduler}
    table = kimpl.sweep(instance, grid, read_settings(settings), out=out, progress=True, **options)
    _show(table, list(grid))
    say(f"Saved in {out / 'sweep.csv'}")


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
        instance, read_settings(settings), budget=budget, out=out, scheduler=scheduler, progress=True
    )
    Console().print(found)
    say(f"Saved in {out}")


def _show(table: Any, varied: list[str]) -> None:
    money = dict.fromkeys(("social_cost", "payment_lower", "payment_upper"), "{:z,.0f}".format)
    early = table["converged"].eq(False).fillna(False)
    shown = table[[*varied, *money]].assign(
        **{"": early.map({True: "stopped early", False: ""})} if early.any() else {}
    )
    say(shown.to_string(index=False, formatters=money, na_rep="-", max_rows=40))
    if early.any():
        say(f"{early.sum()} of {len(table)} points stopped early. Their intervals are valid, but wider.")
