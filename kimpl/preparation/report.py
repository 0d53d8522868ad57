"""What a preparation read, left out and assumed: a short summary, a page, and counts for programs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from kimpl.preparation.demand.tally import amount

_HEADINGS = {
    "cautions": "Cautions",
    "read": "What was read",
    "left_out": "What was left out, and why",
    "filled": "What was filled with a default",
    "result": "The instance",
}
_TOPICS = ("Zones", "Demand", "Streets", "Traffic", "Walking", "Transit", "Trips", "Largest", "Vehicles")


@dataclass
class Report:
    """Collects plain sentences under their headings. `counts` goes into the instance's provenance."""

    counts: dict[str, int | float] = field(default_factory=dict)
    _lines: dict[str, list[str]] = field(default_factory=lambda: {key: [] for key in (*_HEADINGS, *_TOPICS)})

    def summarise(self, topic: str, *lines: str) -> None:
        """Add to the summary, which must stay short enough to be read."""
        self._lines[topic] += lines

    def caution(self, *sentences: str) -> None:
        """Say what the user should check."""
        self._lines["cautions"] += sentences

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

    def summary(self, name: str) -> str:
        """The summary as plain text, which ends on the cautions."""
        lines = [one_line(name)]
        for topic in _TOPICS:
            lines += [
                f"  {'' if at else topic:9} {one_line(line)}" for at, line in enumerate(self._lines[topic])
            ]
        cautions = [f"  - {one_line(line)}" for line in self._lines["cautions"]]
        return "\n".join([*lines, "Cautions" if cautions else "No cautions.", *cautions])

    def markdown(self, name: str) -> str:
        """The page. Names from the user's files stay text in it."""
        sections = {"Summary": [f"{topic}: {line}" for topic in _TOPICS for line in self._lines[topic]]}
        sections |= {heading: self._lines[key] for key, heading in _HEADINGS.items()}
        parts = [f"# Preparation of {_escape(name)}"]
        for heading, lines in sections.items():
            parts += [f"## {heading}", "\n".join(f"- {_escape(line)}" for line in lines) or "Nothing."]
        return "\n\n".join(parts) + "\n"


def some(names: Iterable[object], most: int = 8) -> str:
    """The first few names, for a sentence."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def one_line(text: str) -> str:
    """The text with no line breaks, and none of the codes that steer a terminal."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


def _escape(text: str) -> str:
    """Marks of emphasis, code, maths and links, bare addresses, and whatever would start a block."""
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;")
    text = re.sub(r"[\\`*\[$~|#@]|(?<![^\W_])_|:(?=//)|(?<=www)\.|^[-+>:%=]", r"\\\g<0>", text)
    return re.sub(r"^(\d+)([.)])(?= |$)", r"\1\\\2", text)
