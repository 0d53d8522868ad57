"""Joining ids that a spreadsheet has retyped."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_WHOLE = re.compile(r"([+-]?[0-9]+)[.,]0{1,2}|([+-]?[0-9]+)\.0{4,}")
_EXPONENT = re.compile(r"([0-9])\.?([0-9]*)e\+?([0-9]{1,2})")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,. \u00a0\u202f][0-9]{3})+")
_TOTAL = re.compile(
    r"(grand|row|col|column|sub|.+ )?(totale?s?|totaal|totalt|totais|totaux)( .+|geral|trips)?|all ?(zones)?|"
    r"((grand|row|col|column|sub) ?)?(sums?|summ[ae]|soma|somme|suma|(ins)?gesamt|razem|итого|всего|合[计計])"
    r"( (geral|general|général|trips|origins?|destinations?))?"
)


class Ids:
    """Known ids, to look others up in.

    Exact text wins. Failing that, `4.0` joins `4`, then `7` joins `007`, and case and Unicode forms are
    ignored, each only where just one known id fits.
    """

    def __init__(self, known: Sequence[str]) -> None:
        names = [str(name) for name in pd.Index(known).tolist()]
        self._exact = {name: at for at, name in reversed(list(enumerate(names)))}
        self._forms: dict[Callable[[str], str], dict[str, int]] = {}

    def find(self, texts: Sequence[str]) -> NDArray[np.intp]:
        """The position of each text among the known ids, or -1."""
        found = [self._exact.get(text, -1) for text in texts]
        for form in (whole, _loose):
            if -1 not in found:
                break
            if not (fits := self._forms.setdefault(form, {})):
                for name, at in self._exact.items():
                    fits[form(name)] = -1 if form(name) in fits else at
            found = [
                at if at >= 0 else fits.get(form(text), -1) for text, at in zip(texts, found, strict=True)
            ]
        return np.array(found, dtype=np.intp)


def match_ids(values: pd.Series, known: Sequence[str]) -> NDArray[np.intp]:
    """The position in `known` of each value, or -1, by the rules of `Ids`."""
    codes, distinct = pd.Series(values).factorize()
    return np.append(Ids(known).find([str(value).strip() for value in distinct.tolist()]), -1)[codes]


def retyped(strangers: Iterable[str], known: Iterable[str]) -> str | None:
    """The first id that joins nothing because it, or its match, was taken for a number and lost digits."""
    decimal = re.compile(r"[0-9]+([.,][0-9]+)?([eE]\+[0-9]+)?")
    values = {float(name.replace(",", ".")) for name in known if decimal.fullmatch(name)}
    numbers = (text for text in strangers if decimal.fullmatch(text))
    return next((text for text in numbers if "+" in text or float(text.replace(",", ".")) in values), None)


def is_total(label: str) -> bool:
    """Whether a label is a word for a total, as in `Grand Total` or `Total (all modes)`."""
    return len(label) < 200 and bool(_TOTAL.fullmatch(re.sub(r"[\W_]+", " ", label.casefold()).strip()))


def whole(text: str) -> str:
    """An id less the `.0` that a column of floats gives it, and the `="…"` or `'` that keeps it text."""
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip()
    match = _WHOLE.fullmatch(text.removeprefix("'"))
    return (match[1] or match[2]) if match else re.sub(r"^'(?=[0-9]+$)", "", text)


def _loose(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", whole(text)).casefold().split())
    if (match := _EXPONENT.fullmatch(text)) and not match[2][int(match[3]) :].strip("0"):
        is_complete = len(match[2]) >= int(match[3])  # 3.6E+10 has lost digits, and joins nothing
        return match[1] + match[2][: int(match[3])] if is_complete else text
    if _GROUPED.fullmatch(text) and "." not in text:
        return re.sub(r"\D", "", text)
    if re.fullmatch(r"[0-9]+\.0+", text) and not _GROUPED.fullmatch(text):
        text = text.partition(".")[0]
    return (text.lstrip("0") or "0") if text.isdecimal() else text
