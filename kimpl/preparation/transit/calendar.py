"""Which trips of a feed run on a date, and GTFS's dates and clock times."""

import datetime as dt

import pandas as pd

from kimpl.city.instance_checks import refuse
from kimpl.errors import InputError
from kimpl.preparation.geometry import Floats
from kimpl.preparation.transit.files import WEEKDAYS, FeedFiles
from kimpl.tables import match_ids, numbers

DAY_S = 86_400


class Calendar:
    """A feed's service days, which gtfs-kit works out from the weekly patterns and their exceptions."""

    def __init__(self, files: FeedFiles, trips: pd.DataFrame) -> None:
        import gtfs_kit  # slow to load, and a mistake in a recipe should be reported at once

        weekly, exceptions = files.table("calendar"), files.table("calendar_dates")
        weekly = weekly.assign(
            **{day: numbers(weekly, day, blank=0) for day in WEEKDAYS},
            **{end: _dates(weekly, end) for end in ("start_date", "end_date")},
        )
        exceptions = exceptions.assign(
            date=_dates(exceptions, "date"), exception_type=numbers(exceptions, "exception_type")
        )
        services = pd.concat([weekly["service_id"], exceptions["service_id"]]).drop_duplicates().tolist()
        service = match_ids(trips["service_id"], services)
        trips = trips[service >= 0].assign(service_id=[services[at] for at in service[service >= 0]])
        self.undated = int((service < 0).sum())
        self._source = files.source
        self._feed = gtfs_kit.Feed("km", trips=trips, calendar=weekly, calendar_dates=exceptions)

    def trips_on(self, date: dt.date) -> pd.Series:
        """The ids of the trips whose service day is `date`."""
        return self._feed.get_trips(f"{date.year:04}{date:%m%d}")["trip_id"].drop_duplicates()

    def no_service(self, date: dt.date) -> InputError:
        """The error for a date on which nothing runs, with the dates on which something does."""
        used = self._feed.trips["service_id"]
        weekly, exceptions = self._feed.calendar, self._feed.calendar_dates
        weekly = weekly[weekly["service_id"].isin(used) & weekly[WEEKDAYS].any(axis=1)]
        added = exceptions[exceptions["service_id"].isin(used) & (exceptions["exception_type"] == 1)]
        known = sorted(
            map(dt.date.fromisoformat, {*weekly["start_date"], *weekly["end_date"], *added["date"]})
        )
        if not known:
            return InputError(
                f"{self._source}: its calendar gives the chosen routes no day of service. "
                "Check that the service ids of trips.txt are those of the calendar files."
            )
        centre = min(max(date, known[0]), known[-1]).toordinal()
        days = range(max(centre - 14, 1), min(centre + 14, dt.date.max.toordinal()) + 1)
        nearby = sorted({*map(dt.date.fromordinal, days), *known}, key=lambda day: (abs(day - date), day))
        served = next((day for day in nearby[:400] if len(self.trips_on(day))), None)
        return InputError(
            f"{self._source} has no service on {date:%A} {date}. It covers {known[0]} to {known[-1]}"
            + (f", and the nearest day with service is {served:%A} {served}" if served else "")
            + ". Change `date` under [transit]."
        )


def seconds(cells: pd.Series) -> Floats:
    """`H:MM:SS` as seconds into the service day, which may last past 24:00. Any other text is NaN."""
    codes, texts = cells.factorize()
    parts = pd.Series(texts, dtype="str").str.extract(
        r"^([0-9]{1,3}):([0-5][0-9])(?::([0-5][0-9]))?(?:\s*([AaPp])[Mm])?$"
    )
    hours, minutes, rest = (parts[at].astype(float) for at in range(3))
    hours = hours.where(parts[3].isna(), hours % 12 + 12 * parts[3].isin(["P", "p"]))
    return (3600 * hours + 60 * minutes + rest.fillna(0)).to_numpy(dtype=float)[codes]


def not_a_time(column: str) -> str:
    """The cause to give for a cell that `seconds` cannot read, to be filled with its row's cells."""
    return f"{column} is {{{column}!r}}, but must be a time such as 09:05:00 or 25:10:00"


def clock(time_s: float) -> str:
    """Seconds after midnight as `HH:MM`."""
    return "{:02}:{:02}".format(*divmod(int(time_s) // 60, 60))


def _dates(table: pd.DataFrame, column: str) -> pd.Series:
    texts = table[column].str.replace(r"[-/]|\.0$", "", regex=True)
    is_date = texts.str.fullmatch(r"\d{8}") & pd.to_datetime(texts, format="%Y%m%d", errors="coerce").notna()
    refuse(table, ~is_date, f"{column} is {{{column}!r}}, but must be a date such as 20260923")
    return texts
