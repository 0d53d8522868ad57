"""Reference paths from R5, through r5py, as in the paper.

Importing r5py downloads R5 and starts Java, so it happens only inside `itineraries`.
"""

import datetime as dt
import pathlib
import shutil
from collections.abc import Sequence
from tempfile import TemporaryDirectory

import geopandas as gpd
import pandas as pd

from kimpl.errors import InputError, KimplError
from kimpl.preparation.recipe import Recipe, TransitSection
from kimpl.preparation.report import Report
from kimpl.preparation.transit.lines import Service
from kimpl.preparation.transit.rides import Path, Rides
from kimpl.preparation.transit.timetable import Timetable

_R5_MODES = {
    "tram": ["TRAM", "CABLE_CAR"],
    "subway": ["SUBWAY"],
    "rail": ["RAIL"],
    "bus": ["BUS"],
    "ferry": ["FERRY"],
    "cable_car": ["GONDOLA"],
    "funicular": ["FUNICULAR"],
    "other": ["TRANSIT"],
}


def check_streets(path: pathlib.Path | None) -> pathlib.Path:
    """R5 builds its own walking network, and reads only `.pbf`."""
    if path is None or path.suffix.lower() != ".pbf":
        raise InputError(
            'router = "r5" needs an OSM .pbf extract, as `file` under [walking] or [roads]. '
            "Give one, or remove `router` under [transit] to use the built-in router."
        )
    return path


def itineraries(
    streets: pathlib.Path,
    feeds: Sequence[pathlib.Path],
    zones: pd.DataFrame,
    pairs: pd.DataFrame,
    modes: Sequence[str],
    recipe: Recipe,
) -> pd.DataFrame:
    """R5's options for each pair, a row a leg, for departures in ten minutes from the window's middle."""
    transit = recipe.transit
    sites = zones.set_index("zone")
    origins, destinations = (
        gpd.GeoDataFrame(
            {"id": pairs[end].to_numpy()},
            geometry=gpd.points_from_xy(sites["lon"][pairs[end]], sites["lat"][pairs[end]]),
            crs=4326,
        )
        for end in ("origin", "destination")
    )
    try:
        import r5py

        with TemporaryDirectory() as folder:
            zips = [
                shutil.make_archive(f"{folder}/{at}", "zip", feed) if feed.is_dir() else str(feed)
                for at, feed in enumerate(feeds)
            ]
            # r5py looks points up by id, and pairs up inputs of equal length row by row.
            table = r5py.DetailedItineraries(
                r5py.TransportNetwork(str(streets), zips),
                origins=origins.assign(id=range(len(pairs))),
                destinations=destinations.assign(id=range(len(pairs))),
                snap_to_network=True,
                departure=dt.datetime.combine(transit.date, dt.time())
                + dt.timedelta(seconds=sum(transit.window) // 2),
                departure_time_window=dt.timedelta(minutes=10),
                transport_modes=[r5py.TransportMode[name] for mode in modes for name in _R5_MODES[mode]],
                access_modes=[r5py.TransportMode.WALK],
                speed_walking=recipe.walking.speed,
                max_time_walking=dt.timedelta(
                    hours=recipe.walking.max_access_m / 1000 / recipe.walking.speed
                ),
                max_public_transport_rides=transit.max_boardings,
            )
    except Exception as error:  # a failed download, a missing Java, or any exception from within Java
        raise KimplError(
            f"R5 failed ({type(error).__name__}: {error}). It needs Java 21 and, the first time, the "
            "internet. Remove `router` under [transit] to use the built-in router, which needs neither."
        ) from error
    table = pd.DataFrame(table)
    return table.assign(
        from_id=origins["id"].to_numpy()[table["from_id"].to_numpy(dtype=int)],
        to_id=destinations["id"].to_numpy()[table["to_id"].to_numpy(dtype=int)],
    )


def reference_paths(
    table: pd.DataFrame,
    timetable: Timetable,
    service: Service,
    rides: Rides,
    section: TransitSection,
    report: Report,
) -> list[Path]:
    """Of each pair's options that ride only the instance's lines, the quickest with expected waits.

    R5's own waits hold for one departure time, so half the headway stands in their place.
    """
    offered = _Offered(timetable, service, rides)
    table = table.dropna(subset="travel_time").sort_values(["from_id", "to_id", "option", "segment"])
    table = table.assign(
        minutes=pd.to_timedelta(table["travel_time"]).dt.total_seconds() / 60,
        walks=[str(getattr(mode, "name", mode)).endswith("WALK") for mode in table["transport_mode"]],
    )
    best: dict[tuple[str, str], tuple[float, Path]] = {}
    foreign = 0
    for (origin, destination, _), legs in table.groupby(["from_id", "to_id", "option"]):
        ridden = legs.loc[~legs["walks"], ["route_id", "start_stop_id", "end_stop_id"]].astype("str")
        if not 1 <= len(ridden) <= section.max_boardings:
            continue
        used = [offered.find(*leg) for leg in ridden.itertuples(index=False)]
        if -1 in used:
            foreign += 1
            continue
        minutes, walked = legs["minutes"].sum(), legs.loc[legs["walks"], "distance"].astype(float).sum()
        total = (
            minutes
            + rides.table["wait_min"].to_numpy()[used].sum()
            + section.transfer_penalty_min * len(used)
        )
        if (origin, destination) not in best or total < best[origin, destination][0]:
            best[origin, destination] = total, Path(origin, destination, tuple(used), minutes, walked)
    report.left_out("Options from R5", foreign, "which use a line or a station that the instance lacks")
    return [path for _, path in best.values()]


class _Offered:
    """Finds a ride from R5's ids, which do not say their feed, and whose stop ids end at any colon."""

    def __init__(self, timetable: Timetable, service: Service, rides: Rides) -> None:
        self._table = rides.table
        self._rows = rides.table.groupby(["board", "alight"]).indices
        route_id = timetable.routes.set_index("route")["route_id"]
        self._route_id = {line: route_id[pattern.route] for line, pattern in service.patterns}
        stops = timetable.stops.assign(
            row=pd.Index(service.stations["station"]).get_indexer(timetable.stops["station"])
        )
        cut = stops["stop_id"].str.partition(":")[0]
        self._stations = {
            **stops.groupby(cut)["row"].agg(set).to_dict(),
            **stops.groupby("stop_id")["row"].agg(set).to_dict(),
        }
        self._cut_ids = set(cut[cut != stops["stop_id"]])

    def find(self, route_id: str, start: str, end: str) -> int:
        """The ride's row in `Rides.table`, or -1."""
        for stop in (start, end):
            if stop in self._cut_ids and len(self._stations[stop]) > 1:
                raise InputError(
                    f"r5py cuts stop ids at a colon, and {stop!r} starts several. Remove `router` under "
                    "[transit] to use the built-in router, or replace the colons in the feed's stop ids."
                )
        rows = [
            int(row)
            for board in sorted(self._stations.get(start, ()))
            for alight in sorted(self._stations.get(end, ()))
            for row in self._rows.get((board, alight), ())
            if self._route_id[self._table["line"].iloc[row]] == route_id
        ]
        return min(rows, key=lambda row: self._table["ride_min"].iloc[row], default=-1)
