"""The errors that kimpl raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class KimplError(Exception):
    """A run failed for a cause that the message states. The command line exits with 1."""


class InputError(KimplError, ValueError):
    """A file, name or value from the user is wrong. The command line exits with 2."""


class InfeasibleError(KimplError):
    """It is proven that no plan meets the constraints."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The sentence that follows an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    nearest = get_close_matches(name.lower(), names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {', '.join(names)}."
