"""Pickup times, however they are written, as seconds since 1970 on the city's clock."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kimpl.errors import InputError
from kimpl.preparation.demand.section import DAY, DemandSection
from kimpl.preparation.demand.tally import is_null

Seconds = NDArray[np.float64]  # NaN where there is no time

_PARTS = (
    r"^(?P<date>.*?)(?:(?:^|,? +|T|_)(?P<clock>\d{1,2}:\d\d(?::\d\d)?)(?:[.,]\d+)?"
    r" ?(?P<half>[AaPp]\.? ?[Mm]\.?)? ?(?P<offset>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?$"
)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ]+(\d{1,2})[-/. ]+(\d{1,2})|(\d{4})(\d\d)(\d\d)")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_EXCEL_1970 = 25_569


def day_number(date: dt.date) -> int:
    """Days since 1970."""
    return (date - dt.date(1970, 1, 1)).days


def day_first(chunks: Iterable[pd.Series], source: str) -> bool:
    """Whether dates such as 03/04/2017 start with the day, from the first that can be read in one way."""
    doubtful = None
    for cells in chunks:
        dates = _split(cells.astype("str"))["date"].dropna().drop_duplicates()
        for row, text in dates.items():
            if match := _YEAR_LAST.fullmatch(text):
                first, second = int(match[1]), int(match[2])
                if (first > 12) != (second > 12):
                    return first > 12
                doubtful = doubtful or (first != second and (row, text))
    if doubtful:
        raise InputError(
            f"{source}, row {doubtful[0]}: the date {doubtful[1]!r} is ambiguous, since no day in the file "
            'is above 12. Under [demand], write date_format = "month-first" or date_format = "day-first".'
        )
    return False


def seconds(
    cells: pd.Series, source: str, section: DemandSection, is_day_first: Callable[[], bool]
) -> Seconds:
    """The time in each cell. `is_day_first` is called only if some date needs it."""
    values = pa.array(cells)
    if pa.types.is_timestamp(values.type):
        if values.type.tz:
            is_utc = values.type.tz in ("UTC", "Etc/UTC", "+00:00", "Z")
            zone = _timezone(source, section) if is_utc else section.timezone or values.type.tz
            values = pc.local_timestamp(values.cast(pa.timestamp(values.type.unit, zone)))
        return _floats(values)
    cells = cells.astype("str")
    cells = cells.mask(is_null(cells))
    if cells.str.len().min() > 10:
        try:
            return _floats(pa.array(cells).cast(pa.timestamp("us")))
        except pa.ArrowInvalid:
            pass
    parts = _split(cells)
    undated = np.nan if section.date else 0  # bare times of day, as in a survey, make up one day
    times = DAY * _each(parts["date"], lambda text: _days(text, is_day_first) if text else undated)
    times += _each(parts["clock"] + parts["half"], _clock)
    if section.window:  # a bare date does not say whether the trip is in the window
        times[np.asarray((parts["clock"] == "") & ~parts["date"].str.fullmatch(r"\d{5}([.,]\d+)?"))] = np.nan
    times = np.floor(times + 0.001)  # a spreadsheet's 09:00 may be a hair before it
    stamps = np.asarray(cells.str.fullmatch(r"\d{10}(\d{3})?(\.\d+)?"))
    times[stamps] = cells[stamps].str[:10].astype(float)
    wrong = np.isnan(times) & np.asarray(cells.notna())
    if wrong.any():
        order = " with the day first" if section.date_format == "day-first" else ""
        raise InputError(
            f"{source}, row {cells.index[wrong.argmax()]}: {cells.name} is "
            f"{cells.iloc[wrong.argmax()][:60]!r}, which is not a date and time{order}, or not in the order "
            "of the file's other dates. Write it as 2024-05-15 09:30:00, or check `time` and `date_format` "
            "under [demand]."
        )
    offsets = np.where(stamps, 0, _each(parts["offset"], _offset))
    marked = ~np.isnan(offsets)
    if marked.any() and (section.timezone or (offsets[marked] == 0).all()):
        instants = pa.array(
            (times - offsets)[marked].astype(np.int64), pa.timestamp("s", _timezone(source, section))
        )
        times[marked] = _floats(pc.local_timestamp(instants))
    return times


def _timezone(source: str, section: DemandSection) -> str:
    if section.timezone is None:
        raise InputError(
            f"{source}: the pickup times are in UTC. Give the city's clock under [demand], such as "
            'timezone = "America/New_York", or write timezone = "UTC" to take the times as they stand.'
        )
    return section.timezone


def _floats(stamps: pa.Array) -> Seconds:
    ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[stamps.type.unit]
    whole = np.asarray(stamps.cast(pa.int64()).fill_null(0)) // ticks
    return np.where(np.asarray(stamps.is_null()), np.nan, whole)


def _split(cells: pd.Series) -> pd.DataFrame:
    text = cells.str.replace("\u202f", " ").str.replace("\u00a0", " ")
    parts = pc.extract_regex(pa.array(text), _PARTS)
    columns = {field.name: part.to_pandas() for field, part in zip(parts.type, parts.flatten(), strict=True)}
    return pd.DataFrame(columns).set_axis(cells.index)


def _each(cells: pd.Series, parse: Callable[[str], float]) -> Seconds:
    codes, distinct = cells.factorize()
    return np.array([*map(parse, distinct.tolist()), np.nan])[codes]


def _days(text: str, is_day_first: Callable[[], bool]) -> float:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return float(text.replace(",", ".")) - _EXCEL_1970
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, match.groups())
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = match.groups() if is_day_first() else match.group(2, 1, 3)
    else:
        words, digits = re.findall("[a-z]{3,}", text.lower()), re.findall(r"\d+", text)
        months = [str(at) for at, name in enumerate(_MONTHS, 1) for word in words if name.startswith(word)]
        if len(months) != 1 or len(digits) != 2:
            return np.nan
        month, (day, year) = months[0], digits[::-1] if len(digits[0]) == 4 else digits
    try:
        return day_number(dt.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day)))
    except (ValueError, OverflowError):
        return np.nan


@lru_cache(maxsize=2 * DAY)
def _clock(text: str) -> float:
    hour, minute, second, *_ = [*map(int, re.findall(r"\d+", text)), 0, 0, 0]
    half = re.search("[ap]", text.lower())
    if hour > (12 if half else 24) or minute > 59 or second > 60:
        return np.nan
    return 3600 * (hour % 12 + 12 * (half[0] == "p") if half else hour) + 60 * minute + second


def _offset(text: str) -> float:
    if not text[1:2].isdigit():
        return 0 if text else np.nan
    minutes = 60 * int(text[1:3]) + int(text[3:].lstrip(":") or 0)
    return 60 * minutes * (-1 if text[0] == "-" else 1)
