"""The readers' one rule: read what the file or the recipe states, and where several readings fit, ask."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from kimpl.errors import InputError
from kimpl.preparation.demand.section import DemandSection
from kimpl.preparation.demand.tally import Tally

MAX_READINGS = 8  # how many are tried for their totals. Any others are only listed.

Choice = Mapping[str, Any]  # keys of [demand], with their values


class Doubt(InputError):
    """The file leaves something open that each of `choices` would settle."""

    def __init__(self, cause: str, choices: Sequence[Choice]) -> None:
        super().__init__(cause)
        self.choices = choices


def either(cause: str, option: str, values: Sequence[Any]) -> Doubt:
    """A doubt about the value of one key."""
    return Doubt(cause, [{option: value} for value in values])


def settled(read: Callable[[DemandSection], Tally], section: DemandSection) -> Tally:
    """The reading of a recipe. A doubt stops it, unless every choice gives the same trips."""
    try:
        return read(section)
    except Doubt as raised:
        doubt = raised

    def attempt(choice: Choice) -> Tally | InputError:
        try:
            return read(
                section.model_copy(
                    update={**choice, "trips": str(choice["trips"])} if "trips" in choice else choice
                )
            )
        except InputError as error:
            return error

    found = [attempt(choice) for choice in doubt.choices[:MAX_READINGS]]
    if len(found) == len(doubt.choices) > 1:
        if isinstance(first := found[0], Tally):
            if all(isinstance(other, Tally) and other.pairs().equals(first.pairs()) for other in found):
                return first
        elif not isinstance(first, Doubt) and len(set(map(str, found))) == 1:
            raise first
    lines = [f"{doubt} Write the right one under [demand]:"]
    for at, choice in enumerate(doubt.choices):
        lines += ["or"] * (at > 0 and len(choice) > 1)
        lines += [f"  {option} = {_toml(value)}" for option, value in choice.items()]
        if at < len(found):
            lines[-1] += f"  # {_outcome(found[at])}"
    raise InputError("\n".join(lines))


def _outcome(found: Tally | InputError) -> str:
    if isinstance(found, Tally):
        return found.totals()
    return "leaves another choice to make" if isinstance(found, Doubt) else f"fails: {found}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(name)} = {_toml(item)}" for name, item in value.items()) + " }"
    is_single = isinstance(value, tuple) and len(value) == 1
    return json.dumps(value[0] if is_single else value, ensure_ascii=False)
