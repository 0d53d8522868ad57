"""Which records start on the date and in the window, and what to say if none does."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand.section import DAY, DemandSection, day_number
from kimpl.preparation.geometry import Floats, Indices


class Coverage:
    """When the records start."""

    def __init__(self, section: DemandSection, leave_out: Callable[[str, Floats], None]) -> None:
        self.section, self._leave_out = section, leave_out
        self.hours: Counter[int] = Counter()  # all records, by hour since 1970
        self.chosen: set[int] = set()  # the days whose window has a record

    def within(self, seconds: Floats, trips: Floats) -> Indices:
        """The rows that start in the window, its start included and its end not. The others are left out."""
        section = self.section
        self._leave_out("no pickup time", trips[np.isnan(seconds)])
        rows = np.flatnonzero(~np.isnan(seconds))
        moments, trips = seconds[rows].astype(np.int64), trips[rows]
        self.hours.update(pd.Series(moments // 3600).value_counts().to_dict())
        start, end = section.window or (0, DAY)
        day, clock = np.divmod(moments - start, DAY)  # a window past midnight belongs to the day it starts on
        chosen = clock < end - start
        on_date = np.ones(len(rows), dtype=bool)
        if section.date:
            days = [day_number(date) for date in section.date]
            chosen &= np.isin(day, days)
            on_date = chosen | np.isin(moments // DAY, days)
            is_stray = (day < days[0] - 366) | (day > days[-1] + 366)
            self._leave_out("dated more than a year from the chosen date", trips[is_stray])
            self._leave_out("on another date", trips[~on_date & ~is_stray])
        self._leave_out("outside the time window", trips[on_date & ~chosen])
        self.chosen.update(np.unique(day[chosen]).tolist())
        return rows[chosen]

    def check(self, source: str) -> None:
        """Refuse a date or a window with no trips."""
        section = self.section
        if not self.hours:
            return
        empty = [date for date in section.date if day_number(date) not in self.chosen]
        if empty or not self.chosen:
            day = day_number(empty[0]) if empty else None
            hours = sorted({hour % 24 for hour in self.hours if day in (None, hour // 24)})
            spans = ", ".join(f"{first:02}:00 to {last + 1:02}:00" for first, last in _runs(hours))
            when = [f" on {empty[0]}" if empty else "", f" {section.span}" if section.window else ""]
            raise InputError(
                f"{source} has no trips{''.join(when)}. It covers {self.dates()}. "
                + (f"{'That day has' if empty else 'There are'} trips from {spans}. " if hours else "")
                + "Change `date` or `window` under [demand]."
            )

    def cautions(self) -> list[str]:
        """For the report: several days were added up, and the default `hours` spans only one."""
        if len(self.chosen) < 2 or self.section.date or self.section.hours:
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
