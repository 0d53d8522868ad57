"""Cells as counts of trips."""

from collections.abc import Callable, Iterable

import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand.doubts import either
from kimpl.preparation.demand.tally import Tally
from kimpl.preparation.geometry import Floats
from kimpl.tables.numeric import TWO_READINGS, numbers, shown_mark


def counts(frame: pd.DataFrame, column: str, mark: Callable[[], str]) -> Floats:
    """A column of trip counts. `mark` gives the file's decimal mark, if a cell needs it."""
    cells = frame[column]
    is_open = not pd.api.types.is_numeric_dtype(cells) and cells.str.fullmatch(TWO_READINGS.pattern).any()
    trips = numbers(frame, column, mark=mark() if is_open else None)
    if (trips < 0).any():
        at = int((trips < 0).argmax())
        raise InputError(
            f"{frame.attrs['source']}, row {frame.index[at]}: {column} is {trips[at]:g}, "
            "but a count of trips cannot be negative."
        )
    return trips


def decimal_mark(frames: Iterable[pd.DataFrame], column: str, tally: Tally) -> str:
    """The decimal mark of a file that holds a count such as `1.234`.

    Another count may show it. If none does, it is the mark that goes with the file's delimiter, but only if
    every count has it: `850` beside `1.234` is just how thousands look.
    """
    if tally.section.decimal:
        return tally.section.decimal
    used, has_whole, example = set(), False, ""
    for frame in frames:
        cells = frame[column].dropna().drop_duplicates()
        if mark := shown_mark(cells.tolist()):
            return mark
        doubtful = cells[cells.str.fullmatch(TWO_READINGS.pattern)]
        used |= set(doubtful.str[-4])
        has_whole |= cells.str.fullmatch("[1-9][0-9]{0,2}").any()
        delimiter = frame.attrs["delimiter"]
        if len(doubtful) and not example:
            example = f"row {doubtful.index[0]}: {column} is {doubtful.iloc[0]!r}"
    if used != {{"": ".", ",": ".", ";": ","}.get(delimiter)} or (has_whole and delimiter):
        cause = f"{frame.attrs['source']}, {example}, which may have a decimal mark or a thousands mark."
        raise either(cause, "decimal", [".", ","])
    (mark,) = used
    if delimiter:
        tally.cautions.append(
            f"In the demand's {example}, read as a decimal. If that is a thousands mark, "
            f'write decimal = "{"," if mark == "." else "."}" under [demand].'
        )
    return mark
