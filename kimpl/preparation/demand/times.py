"""Pickup times, however they are written, as seconds since 1970 on the city's clock."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kimpl.errors import InputError
from kimpl.preparation.demand.doubts import either
from kimpl.preparation.demand.places import is_null
from kimpl.preparation.demand.section import DAY, DemandSection, day_number
from kimpl.tables.workbooks import clock_text

Seconds = NDArray[np.float64]  # NaN where there is no time

_PARTS = (
    r"^(?P<date>.*?)(?:(?:^|,? +|T|_)(?P<clock>\d{1,2}:\d\d(?::\d\d)?)(?:[.,]\d+)?"
    r" ?(?P<half>[AaPp]\.? ?[Mm]\.?)? ?(?P<offset>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
    r"(?: \(?(?P<zone>[A-Z]{2,5}|\w+/[\w/]+)\)?)?)?$"
)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ]+(\d{1,2})[-/. ]+(\d{1,2})|(\d{4})(\d\d)(\d\d)")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_EXCEL_1970 = 25_569
_PLAIN = r"\d{1,6}(?:[.,]\d+)?"
_UNITS: dict[str, Callable[[Seconds], Seconds]] = {  # numbers as seconds after midnight, or NaN
    "seconds": lambda value: value,
    "minutes": lambda value: 60 * value,
    "hours": lambda value: 3600 * value,
    "days": lambda value: DAY * value,
    "hhmm": lambda value: 60 * _sixties(value),
    "hhmmss": lambda value: _sixties(100 * _sixties(value // 100) + value % 100),
}


def _sixties(value: Seconds) -> Seconds:
    """810 as 8 × 60 + 10."""
    return np.where((value % 100 < 60) & (value % 1 == 0), 60 * (value // 100) + value % 100, np.nan)


@dataclass
class Clock:
    """Reads one file's times. What a cell leaves open is settled once, by the recipe or by other cells."""

    section: DemandSection
    source: str
    names: list[str]  # of the column of times, after any of dates
    sample: pd.DataFrame
    chunks: Callable[[], Iterable[pd.DataFrame]]
    notes: list[str]

    def seconds(self, frame: pd.DataFrame) -> Seconds:
        """The time of each row."""
        cells = frame[self.names[-1]]
        if self._unit:
            cells = cells.astype("str")
            values = _UNITS[self._unit](_numbers(cells))
            is_clock = values < 2 * DAY  # more days than that are a spreadsheet's date
            cells[is_clock] = [clock_text(value) for value in values[is_clock]]
        if len(self.names) == 2:
            date, clock = (part.astype("str").fillna("") for part in (frame[self.names[0]], cells))
            joined = date.str.replace(r"[ T]00:00:00.*", "", regex=True) + " " + clock
            joined = joined.where(clock.str.match(r"\d{1,2}:"), clock)  # the second may hold the date too
            cells = joined.where(date != "", "").rename(" and ".join(self.names))
        return _seconds(cells, self.source, self.section, lambda: self._is_day_first)

    @cached_property
    def _unit(self) -> str | None:
        """What plain numbers mean: the unit in which all are times of day, and some are in the window."""
        values = _numbers(cells := self.sample[self.names[-1]])
        if self.section.time_unit or 2 * np.isfinite(values).sum() <= (~is_null(cells)).sum():
            return self.section.time_unit
        parts = (frame[self.names[-1]].drop_duplicates().astype("str") for frame in self.chunks())
        values = np.concatenate([values, *map(_numbers, parts)])  # the first rows may all be at night
        values = values[np.isfinite(values)]
        units = [unit for unit, convert in _UNITS.items() if (convert(values) < 2 * DAY).all()]
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75]) - _EXCEL_1970
        if 0 < middle < 36_500:  # they may be a spreadsheet's dates
            is_near = any(low - 31 < day_number(date) < high + 31 for date in self.section.date)
            is_recent = (values % 1).any() and 14_600 < middle < 25_600  # 2010 to 2040
            if high - low < 400 and (is_near or is_recent):
                return None
            units += ["days"] * bool((values % 1).any())
        start, end = self.section.window or (0, DAY)
        fitting = [unit for unit in units if ((_UNITS[unit](values) - start) % DAY < end - start).any()]
        if len(fitting) > 1 or (units and fitting != ["seconds"] and fitting != units):
            cause = f"{self.source}: the times under {self.names[-1]!r} have no unit."
            raise either(cause, "time_unit", units)
        if fitting:
            self.notes.append(f"The times under {self.names[-1]!r} were read as {fitting[0]} after midnight.")
        return next(iter(fitting), None)

    @cached_property
    def _is_day_first(self) -> bool:
        """Whether dates such as 03/04/2017 start with the day, from the first that has one reading."""
        if self.section.date_format:
            return self.section.date_format == "day-first"
        doubt = ""
        for frame in self.chunks():
            dates = _split(frame[self.names[0]].astype("str"))["date"].dropna().drop_duplicates()
            for row, text in dates.items():
                if match := _YEAR_LAST.fullmatch(text):
                    first, second = int(match[1]), int(match[2])
                    if (first > 12) != (second > 12):
                        order = "day" if first > 12 else "month"
                        self.notes.append(f"Dates were read with the {order} first, as the file shows.")
                        return first > 12
                    if first != second and not doubt:
                        doubt = f"{self.source}, row {row}: the date {text!r} is ambiguous"
        if doubt:
            raise either(f"{doubt}, since no day is above 12.", "date_format", ["month-first", "day-first"])
        return False


def _numbers(cells: pd.Series) -> Seconds:
    return cells.where(cells.str.fullmatch(_PLAIN)).str.replace(",", ".").astype(float).to_numpy()


def _seconds(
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
        if cells.str.len().max() < 17:  # 20240515093000, or the same with no seconds
            compact = r"^((?:19|20)\d{6})[T ]?(\d\d)(\d\d)"
            cells = cells.str.replace(compact + r"(\d\d)(?:\.0|(Z))?$", r"\1 \2:\3:\4\5", regex=True)
            cells = cells.str.replace(compact + r"(?:\.0)?$", r"\1 \2:\3", regex=True)
        try:
            return _floats(pa.array(cells).cast(pa.timestamp("us")))
        except pa.ArrowInvalid:
            pass
    parts = _split(cells)
    times = _each(parts["clock"] + parts["half"], _clock)
    is_bare = np.asarray(parts["date"] == "")
    if not section.date or (len(section.date) == 1 and (is_bare | cells.isna()).all()):
        start = section.window[0] if section.window else 0  # bare times, as in a survey, make up one day
        day = day_number(section.date[0]) if section.date else 0
        times[is_bare] = DAY * day + start + (times[is_bare] - start) % DAY
    else:
        times[is_bare] = np.nan
    times += DAY * _each(parts["date"], lambda text: _days(text, is_day_first) if text else 0)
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
    if section.timezone:
        _check_names(set(parts["zone"][parts["offset"] == ""].dropna()), section.timezone, source)
    offsets = np.where(stamps, 0, _each(parts["offset"], _offset))
    marked = ~np.isnan(offsets)
    if marked.any() and (section.timezone or (offsets[marked] == 0).all()):
        instants = pa.array(
            (times - offsets)[marked].astype(np.int64), pa.timestamp("s", _timezone(source, section))
        )
        times[marked] = _floats(pc.local_timestamp(instants))
    return times


def _check_names(names: set[str], timezone: str, source: str) -> None:
    """A time marked `EDT` is taken as it stands, so that must be a name of the city's clock."""
    known = {str(dt.datetime(2020, month, 1, tzinfo=ZoneInfo(timezone)).tzname()) for month in (1, 7)}
    others = sorted(names - {"", timezone, *known, *(name[0] + "T" for name in known)})
    if others and all(map(str.isalpha, known)):  # some clocks have no official name
        raise InputError(
            f"{source}: some times are in {others[0]}, which is not a name of the clock in {timezone}. "
            "Remove `timezone` under [demand] to take the times as they stand."
        )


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
    if hour > (12 if half else 47) or minute > 59 or second > 60:
        return np.nan
    return 3600 * (hour % 12 + 12 * (half[0] == "p") if half else hour) + 60 * minute + second


def _offset(text: str) -> float:
    if not text[1:2].isdigit():
        return 0 if text else np.nan
    minutes = 60 * int(text[1:3]) + int(text[3:].lstrip(":") or 0)
    return 60 * minutes * (-1 if text[0] == "-" else 1)
