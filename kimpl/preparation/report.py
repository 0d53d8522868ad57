"""What a preparation read, left out and assumed, as a page for people and as counts for programs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from kimpl.preparation.demand.tally import amount

_HEADINGS = {
    "read": "What was read",
    "left_out": "What was left out, and why",
    "filled": "What was filled with a default",
    "result": "The instance",
}


@dataclass
class Report:
    """Collects plain sentences under four headings. `counts` goes into the instance's provenance."""

    counts: dict[str, int | float] = field(default_factory=dict)
    _lines: dict[str, list[str]] = field(default_factory=lambda: {key: [] for key in _HEADINGS})

    def read(self, *sentences: str) -> None:
        """Say what a source held."""
        self._lines["read"] += sentences

    def left_out(self, what: str, count: float, why: str) -> None:
        """Count things that the instance does not hold. A count of zero is not listed."""
        if count:
            self._lines["left_out"].append(f"{what}, {why}: {amount(count)}")

    def filled(self, what: str, count: float, how: str) -> None:
        """Count things that the sources do not settle, and say what was assumed."""
        if count:
            self._lines["filled"].append(f"{what}, {how}: {amount(count)}")

    def result(self, *sentences: str) -> None:
        """Say what the instance holds."""
        self._lines["result"] += sentences

    def markdown(self, name: str) -> str:
        """The page. Names from the user's files stay text in it."""
        parts = [f"# Preparation of {_escape(name)}"]
        for key, heading in _HEADINGS.items():
            items = "\n".join(f"- {_escape(line)}" for line in self._lines[key])
            parts += [f"## {heading}", items or "Nothing."]
        return "\n\n".join(parts) + "\n"


def some(names: Iterable[object], most: int = 8) -> str:
    """The first few names, for a sentence."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def _escape(text: str) -> str:
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;")
    return re.sub(r"[\\`*\[$]|(?<![^\W_])_", r"\\\g<0>", text)
