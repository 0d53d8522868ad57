"""The `kimpl` command. Each subcommand reads its options, calls its Python twin and prints the answer."""

import errno
import io
import sys
import tempfile
from typing import Annotated

import typer
from rich.console import Console
from rich.text import Text

import kimpl
from kimpl.cli.caching import cache
from kimpl.cli.contracting import contract
from kimpl.cli.offering import offer
from kimpl.cli.options import say
from kimpl.cli.preparing import prepare
from kimpl.cli.publishing import reproduce
from kimpl.cli.solving import frontier, solve, sweep, verify
from kimpl.cli.start_up import with_quick_start
from kimpl.errors import InputError, KimplError

app = typer.Typer(
    help="The least a city must pay its robotaxi and transit operators to run the socially best service.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (with_quick_start(solve), verify, offer, sweep, frontier, contract, prepare, reproduce, cache):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"kimpl {kimpl.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 on success, 2 on bad input and 1 on any other failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a city's name may not fit the terminal's encoding
    try:
        app(prog_name="kimpl")
    except ModuleNotFoundError as error:  # `make book` installs only what the book needs
        sys.exit(f"Error: this needs {error.name}, which is not installed. In a clone, run `make install`.")
    except (KimplError, OSError) as error:
        message = f"Error: {error}"
        if isinstance(error, OSError) and error.errno == errno.ENOSPC and not error.filename:
            message += f". Work in progress goes to {tempfile.gettempdir()}; TMPDIR chooses another folder."
        Console(stderr=True).print(Text(message), soft_wrap=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
