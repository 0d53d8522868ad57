"""Every ride that a line offers without a change, and the transit paths built from rides."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from kimpl.preparation.transit.lines import LINK, Pattern, Service

_RIDE = ["line", "board", "alight"]


@dataclass(frozen=True)
class Path:
    """A pair's reference path: its rows of `Rides.table`, and its walking and riding time."""

    origin: str
    destination: str
    rides: tuple[int, ...]
    minutes: float
    walk_m: float


class Rides:
    """`table` has a row for each line and two of its stations, `board` and `alight`, by row of `stations`.

    Only vehicles that call at both count towards `wait_min`, half their headway, and `ride_min`, their
    mean time. So branches, short turns and rare variants of a line get their own waits.
    A ride starts and ends at the platforms of its most frequent pattern: `on` and `off`, by row of
    `platforms`. That has `station` and `platform`, and starts with each station as a whole.
    """

    def __init__(self, service: Service) -> None:
        self._number = pd.Index(service.stations["station"])
        self._patterns = service.patterns
        named = {
            call for _, p in self._patterns for call in zip(p.stations, p.platforms, strict=True) if call[1]
        }
        places = [*((station, "") for station in self._number), *sorted(named)]
        self._place = {place: row for row, place in enumerate(places)}
        self.platforms = pd.DataFrame(places, columns=["station", "platform"])
        self.platforms["station"] = self._number.get_indexer(self.platforms["station"])
        lines = pd.Index(service.lines["line"])
        parts = [self._offered(pattern) for _, pattern in self._patterns]
        sizes = [len(part["board"]) for part in parts]
        rides = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
        rides["pattern"] = np.repeat(np.arange(len(parts)), sizes)
        rides["line"] = np.repeat(lines.get_indexer([line for line, _ in self._patterns]), sizes)
        rides["per_hour"] = np.repeat([pattern.per_hour for _, pattern in self._patterns], sizes)
        rides["direction"] = np.repeat([pattern.direction == "1" for _, pattern in self._patterns], sizes)
        rides = rides.sort_values("ride_min", kind="stable").drop_duplicates(["pattern", "board", "alight"])
        # The two ways round a ring both join any two stations, and are different rides.
        keys = [*_RIDE, "direction"]
        sums = (
            rides.assign(work=rides["ride_min"] * rides["per_hour"]).groupby(keys)[["work", "per_hour"]].sum()
        )
        usual = rides.sort_values("per_hour", ascending=False, kind="stable").groupby(keys).first()
        table = usual.assign(ride_min=sums["work"] / sums["per_hour"], wait_min=30 / sums["per_hour"])
        self.table = table.reset_index().assign(line=lambda rows: lines[rows["line"]])

    def legs(self, paths: Iterable[Path]) -> pd.DataFrame:
        """The instance's table `legs`. A ride passes the stations of its most frequent pattern."""
        where = self.table[["pattern", "first", "last"]].to_numpy()
        rows = []
        for path in paths:
            for number, first, last in where[list(path.rides)].tolist():
                line, pattern = self._patterns[number]
                stations = (pattern.stations + pattern.stations[1:])[first : last + 1]
                rows += [(path.origin, path.destination, line, *link) for link in pairwise(stations)]
        return pd.DataFrame(rows, columns=["origin", "destination", *LINK])

    def _offered(self, pattern: Pattern) -> dict[str, np.ndarray]:
        """Rides between calls `first` and `last`. On a ring, riders may stay aboard for a second lap."""
        station = self._number.get_indexer(list(pattern.stations))
        place = np.array(
            [self._place[call] for call in zip(pattern.stations, pattern.platforms, strict=True)]
        )
        arrival, departure, alights = pattern.arrival_min, pattern.departure_min, np.array(pattern.alights)
        calls = len(station)
        if pattern.is_ring:
            station, place, alights = (np.concatenate([row, row[1:]]) for row in (station, place, alights))
            arrival = np.concatenate([arrival, arrival[1:] + arrival[-1]])
        first, last = np.triu_indices(calls - 1, 1, len(station))
        offered = np.array(pattern.boards)[first] & alights[last] & (station[first] != station[last])
        first, last = first[offered], last[offered]
        return {
            "board": station[first],
            "alight": station[last],
            "on": place[first],
            "off": place[last],
            "first": first,
            "last": last,
            "ride_min": arrival[last] - departure[first],
        }
