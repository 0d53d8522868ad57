"""Numbers from text, at full precision, with either decimal mark."""

import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from kimpl.errors import InputError

_SPACES = " \u00a0\u202f\u2009'’"  # these only ever group thousands
_FORMS = {
    mark: re.compile(
        rf"[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{_SPACES}{other}][0-9]{{3}})+)([{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans({mark: ".", **dict.fromkeys(_SPACES + other)}) for mark, other in (".,", ",.")}
TWO_READINGS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def numbers(
    frame: pd.DataFrame, column: str, *, blank: float | None = None, mark: str | None = None
) -> NDArray[np.float64]:
    """A column as finite floats. A blank cell is an error, unless `blank` gives its value.

    `1,234` and `1.234` are read by the decimal `mark`, or the one that the column shows, or else the
    table. Where nothing shows it, and the delimiter leaves it in doubt, they are refused.
    """
    cells = frame[column]
    if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells):
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        empty = np.isnan(values)
    else:
        cells = cells.astype("str").fillna("").str.strip()
        empty = (cells == "").to_numpy()
        values = _parsed(frame, column, cells.mask(empty), mark)
    wrong = ~np.isfinite(values) & ~(empty & (blank is not None))
    if wrong.any():
        at = int(wrong.argmax())
        found = "is blank" if empty[at] else f"is {str(cells.iloc[at])[:60]!r}"
        raise InputError(f"{_place(frame, at)}: {column} {found}, where a finite number is needed.")
    if blank is not None:
        values[empty] = blank
    return values


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(form.fullmatch(text.replace("−", "-")) for form in _FORMS.values())


def _parsed(frame: pd.DataFrame, column: str, cells: pd.Series, mark: str | None) -> NDArray[np.float64]:
    """The cells' values, with NaN for any that is not a number."""
    delimiter = frame.attrs.get("delimiter")
    if mark == "." or (not mark and delimiter in (None, "", ",")):
        try:
            return np.array(pa.array(cells).cast(pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            pass
    codes, distinct = cells.str.replace("−", "-").factorize()
    texts: list[str] = distinct.tolist()
    mark = mark or shown_mark(texts)
    doubtful = [text for text in texts if TWO_READINGS.fullmatch(text)]
    if doubtful and not mark:
        marks = frame.attrs.get("marks") or shown_marks(frame)
        used = {text[-4] for text in doubtful}
        if len(marks) == 1:
            mark = marks
        elif used == {"," if delimiter == ";" else "."}:
            mark = used.pop()
        else:
            text = doubtful[0]
            raise InputError(
                f"{_place(frame, int((codes == texts.index(text)).argmax()))}: {column} is {text!r}, which "
                f"may mean {text[:-4]}{text[-3:]} or {text[:-4]}.{text[-3:]}0. Write it in one of those ways."
            )
    form, plain = _FORMS[mark or "."], _PLAIN[mark or "."]
    values = [float(text.translate(plain)) if form.fullmatch(text) else math.nan for text in texts]
    for code, text in enumerate(texts):
        if math.isnan(values[code]) and is_number(text):
            raise InputError(
                f"{_place(frame, int((codes == code).argmax()))}: {column} is {text!r}, but other numbers "
                f"have a decimal {'comma' if mark == ',' else 'point'}. Use one decimal mark throughout."
            )
    return np.array([*values, math.nan])[codes]


def shown_marks(frame: pd.DataFrame) -> str:
    """The decimal marks that a table's columns of text show."""
    texts = (cells for _, cells in frame.items() if not pd.api.types.is_numeric_dtype(cells))
    return "".join(sorted({shown_mark(cells.astype("str").dropna().unique().tolist()) for cells in texts}))


def shown_mark(texts: Iterable[str]) -> str:
    """The decimal mark of the first number that can be read in only one way, if there is one."""
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return ""


def _place(frame: pd.DataFrame, at: int) -> str:
    return f"{frame.attrs.get('source', 'The table')}, row {frame.index[at]}"
