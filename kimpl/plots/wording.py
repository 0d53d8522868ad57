"""Numbers as a sentence has them. All of it is plain text, but for `escape`."""

import math
import re
from collections.abc import Callable, Iterable

MISSING = "–"


def number(value: float, digits: int = 0, *, sign: bool = False) -> str:
    """1,234.5, with a true minus sign. A value that rounds to zero has no sign."""
    if math.isnan(value):
        return MISSING
    text = f"{abs(value):,.{digits}f}".replace("inf", "∞")
    return text if not text.strip("0.") else ("−" if value < 0 else "+" * sign) + text


def money(value: float, digits: int = 0, *, sign: bool = False) -> str:
    """$1,234 or −$5."""
    return re.sub(r"(?=\d)", "$", number(value, digits, sign=sign), count=1)


def percent(share: float, digits: int = 1, *, sign: bool = False) -> str:
    """A share of 0.123 as 12.3%. What is nearly the whole gets up to two more digits, not 100%."""
    if share < 1:
        digits = next((d for d in range(digits, digits + 3) if round(100 * share, d) < 100), digits)
    return MISSING if math.isnan(share) else f"{number(100 * share, digits, sign=sign)}%"


def span(low: str, high: str) -> str:
    """A range such as $5 to $7, or one value if both ends read the same."""
    return low if low == high else f"{low} to {high}"


def listing(items: Iterable[object], last: str = "and") -> str:
    """Items as in a sentence: a, b and c."""
    words = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def count(amount: float, noun: str, plural: str | None = None) -> str:
    """An amount with its noun: no lines, 1 line or 1,200 lines."""
    return f"{number(amount) if amount else 'no'} {noun if amount == 1 else plural or noun + 's'}"


def escape(text: object) -> str:
    """Text from a city's files, made safe for Markdown: it can start no markup, maths or HTML."""
    return re.sub(r"([\\`*_{}\[\]<>|#&~$])", r"\\\1", " ".join(str(text).split()))


def spread_of(values: Iterable[float], write: Callable[[float], str] = number) -> str:
    """The least and the greatest of some values, as a `span`."""
    known = [value for value in values if not math.isnan(value)] or [math.nan]
    return span(write(min(known)), write(max(known)))


def plus_minus(means: Iterable[float], deviations: Iterable[float], digits: int) -> list[str]:
    """Each mean with its deviation, as 1.7 ± 0.3."""
    return [f"{number(m, digits)} ± {number(d, digits)}" for m, d in zip(means, deviations, strict=True)]
