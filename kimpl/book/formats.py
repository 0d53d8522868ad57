"""Numbers as a table shows them. `spec` is as for Python's `format`."""

import math
from collections.abc import Iterable

MISSING = "–"


def number(value: float, spec: str = ",.0f") -> str:
    """With a true minus sign. A value that rounds to zero has no sign."""
    if math.isnan(value):
        return MISSING
    text = format(value, spec)
    return text.replace("-", "−").replace("inf", "∞") if text.strip("+-0.%") else text.lstrip("+-")


def span(values: Iterable[float], spec: str = ",.0f") -> str:
    """The least and the greatest, as 5 to 7, or one figure if both read the same."""
    known = [value for value in values if not math.isnan(value)] or [math.nan]
    return " to ".join(dict.fromkeys(number(end, spec) for end in (min(known), max(known))))


def spans(lower: Iterable[float], upper: Iterable[float], spec: str = ",.0f") -> list[str]:
    """A column of intervals."""
    return [span(ends, spec) for ends in zip(lower, upper, strict=True)]


def listed(items: Iterable[object]) -> str:
    """Separated by commas, or "none"."""
    return ", ".join(number(x, "g") if isinstance(x, float) else str(x) for x in items) or "none"
