"""Trip records: a row for each trip, streamed, and counted if it starts on the date and in the window."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

from kimpl.errors import InputError
from kimpl.preparation.demand import times
from kimpl.preparation.demand.columns import Layout
from kimpl.preparation.demand.section import DAY, DemandSection
from kimpl.preparation.demand.tally import Tally, counts
from kimpl.tables.grids import Grid
from kimpl.tables.streams import stream


class Coverage:
    """When the records start, for the message that follows a wrong choice of date or window."""

    def __init__(self) -> None:
        self.hours: Counter[int] = Counter()  # all records, by hour since 1970
        self.chosen: set[int] = set()  # the days whose window has a record
        self.sources: list[str] = []

    def check(self, section: DemandSection) -> None:
        """Refuse a date or a window with no trips."""
        if not self.hours:
            return
        source = " and ".join(self.sources)
        empty = [date for date in section.date if times.day_number(date) not in self.chosen]
        if empty or not self.chosen:
            day = times.day_number(empty[0]) if empty else None
            hours = sorted({hour % 24 for hour in self.hours if day in (None, hour // 24)})
            spans = ", ".join(f"{first:02}:00 to {last + 1:02}:00" for first, last in _runs(hours))
            when = [f" on {empty[0]}" if empty else "", f" {window_text(section)}" if section.window else ""]
            raise InputError(
                f"{source} has no trips{''.join(when)}. It covers {self.dates()}. "
                + (f"{'That day has' if empty else 'There are'} trips from {spans}. " if hours else "")
                + "Change `date` or `window` under [demand]."
            )

    def cautions(self, section: DemandSection) -> list[str]:
        """For the report: several days were added up, and the default `hours` spans only one."""
        if len(self.chosen) < 2 or section.date or section.hours:
            return []
        return [
            f"The trips of {len(self.chosen):,} dates were added up as if they were one day's: the records "
            f"cover {self.dates()}. For a true hourly rate, give `date` or `hours` under [demand]."
        ]

    def dates(self) -> str:
        """The main spans of dates. Days with very few records are taken for strays."""
        days: Counter[int] = Counter()
        for hour, count in self.hours.items():
            days[hour // 24] += count
        floor = max(days.values()) / 50
        runs = _runs(sorted(day for day in days if days[day] > floor))
        size = {run: sum(days[day] for day in range(run[0], run[1] + 1)) for run in runs}
        main = sorted(sorted(runs, key=lambda run: -size[run])[:6])
        text = ", ".join(
            " to ".join(str(np.datetime64(day, "D")) for day in sorted(set(run))) for run in main
        )
        rest = days.total() - sum(size[run] for run in main)
        return text + (f" (records on other dates: {rest:,})" if rest else "")


def _runs(values: list[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive values."""
    present = set(values)
    starts, ends = ([value for value in values if value + step not in present] for step in (-1, 1))
    return list(zip(starts, ends, strict=True))


def window_text(section: DemandSection) -> str:
    """The window, for a sentence."""
    start, end = (f"{time // 3600:02}:{time // 60 % 60:02}" for time in section.window or (0, DAY))
    return f"from {start} to {end}"


def read_records(
    path: Path, grid: Grid, layout: Layout, tally: Tally, coverage: Coverage, progress: bool
) -> None:
    """Add a file of trip records to the tally, a chunk at a time."""
    section, names = tally.section, layout.names(grid, layout.time)

    def chunks() -> Iterator[pd.DataFrame]:
        return stream(path, grid, layout.header, layout.positions(grid))

    @cache
    def is_day_first() -> bool:
        if section.date_format:
            return section.date_format == "day-first"
        found = times.day_first((frame[names[0]] for frame in chunks()), grid.source)
        tally.notes.append(
            f"Dates were read with the {'day' if found else 'month'} first, as the file shows."
        )
        return found

    coverage.sources.append(grid.source)
    label, done = f"Reading {escape(path.name)}", 0
    columns = SpinnerColumn(), "{task.description}", "{task.completed:,} rows", TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), disable=not progress) as bar:
        task = bar.add_task(label, total=None)
        for frame in chunks():
            seconds = times.seconds(_stamps(frame, names), grid.source, section, is_day_first)
            trips = (
                counts(frame, layout.names(grid, layout.trips)[0]) if layout.trips else np.ones(len(frame))
            )
            chosen = _in_window(seconds, trips, tally, coverage)
            tally.add_rows(frame.iloc[chosen], trips[chosen], grid, layout)
            bar.update(task, completed=(done := done + len(frame)))


def _stamps(frame: pd.DataFrame, names: list[str]) -> pd.Series:
    if len(names) == 1:
        return frame[names[0]]
    date, clock = (frame[name].astype("str").fillna("") for name in names)
    joined = date.str.replace(r"[ T]00:00:00.*", "", regex=True) + " " + clock
    joined = joined.where(clock.str.match(r"\d{1,2}:"), clock)  # the second column may hold the date too
    return joined.where(date != "", "").rename(" and ".join(names))


def _in_window(
    seconds: times.Seconds, trips: NDArray[np.float64], tally: Tally, coverage: Coverage
) -> NDArray[np.intp]:
    """The rows that start in the window, its start included and its end not. The others are tallied."""
    section = tally.section
    tally.leave_out("no pickup time", trips[np.isnan(seconds)])
    rows = np.flatnonzero(~np.isnan(seconds))
    moments, trips = seconds[rows].astype(np.int64), trips[rows]
    coverage.hours.update(pd.Series(moments // 3600).value_counts().to_dict())
    start, end = section.window or (0, DAY)
    day, clock = np.divmod(moments - start, DAY)  # a window past midnight belongs to the day it starts on
    chosen = clock < end - start
    on_date = np.ones(len(rows), dtype=bool)
    if section.date:
        days = [times.day_number(date) for date in section.date]
        chosen &= np.isin(day, days)
        on_date = chosen | np.isin(moments // DAY, days)
        is_stray = (day < days[0] - 366) | (day > days[-1] + 366)
        tally.leave_out("dated more than a year from the chosen date", trips[is_stray])
        tally.leave_out("on another date", trips[~on_date & ~is_stray])
    tally.leave_out("outside the time window", trips[on_date & ~chosen])
    coverage.chosen.update(np.unique(day[chosen]).tolist())
    return rows[chosen]
