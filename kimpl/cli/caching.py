"""The command that shows and clears the cache."""

from typing import Annotated

import typer

from kimpl.cli.options import say


def cache(clear: Annotated[bool, typer.Option("--clear", help="Remove every entry.")] = False) -> None:
    """Show where solved points are kept, and how much space they take."""
    from kimpl.sweeps.cache import cache_folder, cache_limit, cache_usage, clear_cache

    entries, megabytes = clear_cache() if clear else cache_usage()
    amount = f"{entries:,} {'entry' if entries == 1 else 'entries'} ({megabytes:,.1f} MB)"
    if clear:
        say(f"Removed {amount} from {cache_folder()}")
    else:
        say(f"{cache_folder()} holds {amount}. The limit, KIMPL_CACHE_MB, is {cache_limit():,g} MB.")
