"""Gathering the faults of several files, so that they can all be mended before the next run."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from kimpl.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


class Faults:
    """The messages of the steps that have failed so far."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def attempt(self, step: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
        """The step's result, or None if its input is at fault."""
        try:
            return step(*args, **kwargs)
        except InputError as error:
            self.messages += [] if str(error) in self.messages else [str(error)]
            return None

    def error(self, *notes: str) -> InputError:
        """One error that tells every fault."""
        items = [message.replace("\n", "\n  ") for message in self.messages]
        text = (
            "\n- ".join([f"There are {len(items)} faults:", *items]) if len(items) > 1 else self.messages[0]
        )
        return InputError("\n".join([text, *notes]))
