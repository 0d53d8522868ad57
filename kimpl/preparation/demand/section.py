"""The recipe's [demand] section."""

import datetime as dt
import re
import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from kimpl.preparation.fields import Cell, Encoding, Text, Texts, listed
from kimpl.preparation.sources import Source

DAY = 86_400


def _window(value: Any) -> tuple[int, int]:
    """Two times of day as seconds from midnight. An end before the start is on the next day."""
    texts = [str(time).strip() for time in value] if isinstance(value, list | tuple) else []
    found = [re.fullmatch(r"([0-4]?[0-9]):([0-5][0-9])(?::([0-5][0-9]))?", text) for text in texts]
    if len(found) != 2 or not all(found):
        raise ValueError('write a start and an end on the 24-hour clock, such as ["09:00", "11:00"]')
    start, end = (3600 * int(time[1]) + 60 * int(time[2]) + int(time[3] or 0) for time in found if time)
    end += DAY if end < start else 0
    if not 0 < end - start <= DAY:
        raise ValueError('the window must last more than 0 and at most 24 hours, such as ["00:00", "24:00"]')
    return start, end


def _date(value: Any) -> dt.date:
    try:
        return dt.date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError("write a date as year-month-day, such as 2024-05-15") from None


def day_number(date: dt.date) -> int:
    """Days since 1970."""
    return (date - dt.date(1970, 1, 1)).days


Window = Annotated[tuple[int, int], BeforeValidator(_window)]
Dates = Annotated[tuple[Annotated[dt.date, BeforeValidator(_date)], ...], BeforeValidator(listed)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Place = Annotated[Texts, Field(max_length=2)]


class DemandSection(BaseModel):
    """What to read, which trips to count, and how to turn them into trips an hour."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    file: Annotated[tuple[Source, ...], BeforeValidator(listed), Field(min_length=1)]
    date: Dates = ()
    window: Window | None = None
    hours: Positive | None = None
    scale: Positive = 1.0
    where: dict[str, Annotated[tuple[Cell, ...], BeforeValidator(listed), Field(min_length=1)]] = {}
    sheet: Text | None = None
    origin: Place | None = None  # a column of zone ids, or those of longitude and latitude
    destination: Place | None = None
    trips: Text | None = None  # a column, or 1 if each row is a trip
    time: Place | None = None  # a column of date and time, or one of each
    date_format: Literal["month-first", "day-first"] | None = None
    timezone: Text | None = None
    rows: Literal["origins", "destinations"] | None = None
    snap_km: Positive = 1.0
    encoding: Encoding | None = None
    decimal: Literal[".", ","] | None = None
    time_unit: Literal["seconds", "minutes", "hours", "days", "hhmm", "hhmmss"] | None = None
    blanks: Literal["above", "missing"] | None = None
    matrix: Texts | None = None
    mapping: Text | None = None
    ids: Literal["written", "plus-1", "minus-1", "sorted", "listed"] | None = None
    id_prefix: Annotated[int, Field(ge=1, strict=True)] | None = None
    crosswalk: Source | None = None
    crosswalk_columns: tuple[Text, ...] = ()

    @model_validator(mode="after")
    def _names_the_crosswalk_s_columns(self) -> Self:
        if len(set(self.crosswalk_columns)) != len(self.crosswalk_columns) or len(self.crosswalk_columns) != (
            2 if self.crosswalk else 0
        ):
            raise ValueError(
                "`crosswalk` goes with the columns of its fine and coarse zones, such as "
                'crosswalk_columns = ["block", "tract"].'
            )
        return self

    @field_validator("date")
    @classmethod
    def _in_order(cls, dates: tuple[dt.date, ...]) -> tuple[dt.date, ...]:
        return tuple(sorted(set(dates)))

    @field_validator("timezone")
    @classmethod
    def _is_timezone(cls, name: str | None) -> str | None:
        if name is not None and name not in zoneinfo.available_timezones():
            raise ValueError('this is no time zone. Write one such as "America/New_York"')
        return name

    @property
    def span(self) -> str:
        """The window, for a sentence."""
        start, end = (f"{time // 3600:02}:{time // 60 % 60:02}" for time in self.window or (0, DAY))
        return f"from {start} to {end}"

    @property
    def divisor(self) -> float:
        """The hours that the counted trips span."""
        if self.hours:
            return self.hours
        return ((self.window[1] - self.window[0]) / 3600 if self.window else 1) * max(len(self.date), 1)
