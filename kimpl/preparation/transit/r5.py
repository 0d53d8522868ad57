"""Reference paths from R5, through r5py, as in the paper.

Importing r5py downloads R5 and starts Java, so it happens only inside `itineraries`.
"""

import datetime as dt
import pathlib
import shutil
import uuid
import warnings
from collections.abc import Sequence
from tempfile import TemporaryDirectory

import geopandas as gpd
import pandas as pd

from kimpl.errors import InputError, KimplError
from kimpl.preparation.recipe import Recipe, TransitSection
from kimpl.preparation.report import Report
from kimpl.preparation.transit.calendar import DAY_S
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
_RAIL_TO_R5 = [12, *range(400, 500)]  # monorails and urban railways, which are subways to us
_SEARCH_S = 600
_BUILT_IN = "remove `router` under [transit] to use the built-in router"


def checked_files(
    streets: pathlib.Path | None,
    feeds: list[pathlib.Path],
    timetable: Timetable,
    service: Service,
    section: TransitSection,
) -> tuple[pathlib.Path, list[pathlib.Path]]:
    """The files for R5, once whatever it would fail on has been refused, before its long run."""
    if streets is None or streets.suffix.lower() != ".pbf":
        raise InputError(
            'router = "r5" needs an OSM .pbf extract, as `file` under [walking] or [roads]. '
            f"Give one, or {_BUILT_IN}."
        )
    stops = timetable.stops.assign(cut=_cut(timetable.stops["stop_id"]))
    clashes = stops.groupby("cut")["station"].transform("nunique") > 1
    clashes &= (stops["cut"] != stops["stop_id"]) & stops["station"].isin(service.stations["station"])
    if clashes.any():
        raise InputError(
            f"r5py cuts stop ids at a colon, and {stops['cut'][clashes].iloc[0]!r} starts several. Replace "
            f"the colons in the feed's stop ids, or {_BUILT_IN}."
        )
    yesterday = timetable.runs[timetable.runs["day"] < 0]
    last = timetable.calls[timetable.calls["station"].isin(service.stations["station"])]
    ends = last.groupby("trip")["arrival"].max().reindex(yesterday["trip"]).to_numpy()
    if (
        section.window[0] >= DAY_S
        or (ends + yesterday["shift"] + yesterday["span"] > _departure(section)).any()
    ):
        raise InputError(
            "R5 sees only the trips of the day on which a journey starts, and this window is served by the "
            f"day before's. Choose one that starts before midnight or later in the day, or {_BUILT_IN}."
        )
    return streets, feeds


def _cut(stop_ids: pd.Series) -> pd.Series:
    return stop_ids.str.replace(r"(?s):.*", "", regex=True)


def _departure(section: TransitSection) -> int:
    """The window's middle or, if that is past midnight, the last search that starts on the day of service."""
    return max(min(sum(section.window) // 2, DAY_S - _SEARCH_S), section.window[0])


def _under_new_name(path: pathlib.Path, folder: str) -> str:
    """r5py keeps its working copies by base name, and would serve another city's `gtfs.zip`."""
    name = pathlib.Path(folder, uuid.uuid4().hex)
    if path.is_dir():
        return shutil.make_archive(str(name), "zip", path)
    return str(shutil.copyfile(path, name.with_suffix(".pbf" if path.suffix.lower() == ".pbf" else ".zip")))


def itineraries(
    streets: pathlib.Path,
    feeds: Sequence[pathlib.Path],
    zones: pd.DataFrame,
    pairs: pd.DataFrame,
    routes: pd.DataFrame,
    recipe: Recipe,
    report: Report,
) -> pd.DataFrame:
    """R5's options for each pair, a row a leg, for departures in ten minutes from the window's middle."""
    transit = recipe.transit
    modes = {name for mode in routes["mode"] for name in _R5_MODES[mode]}
    modes |= {"RAIL"} if routes["route_type"].isin(_RAIL_TO_R5).any() else set()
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
            copies = [_under_new_name(path, folder) for path in (streets, *feeds)]
            with warnings.catch_warnings(record=True) as complaints:
                warnings.simplefilter("always", RuntimeWarning)
                # R5 would refuse a feed for any fault, even one in a trip that we have left out.
                network = r5py.TransportNetwork(copies[0], copies[1:], allow_errors=True)
            for complaint in complaints:
                text = str(complaint.message)
                for copy, feed in zip(copies[1:], feeds, strict=True):
                    text = text.replace(pathlib.Path(copy).name, feed.name)
                report.caution(f"{text:.300}")
            # r5py looks points up by id, and pairs up inputs of equal length row by row.
            table = r5py.DetailedItineraries(
                network,
                origins=origins.assign(id=range(len(pairs))),
                destinations=destinations.assign(id=range(len(pairs))),
                snap_to_network=True,
                departure=dt.datetime.combine(transit.date, dt.time())
                + dt.timedelta(seconds=_departure(transit)),
                departure_time_window=dt.timedelta(seconds=_SEARCH_S),
                transport_modes=[r5py.TransportMode[name] for name in sorted(modes)],
                access_modes=[r5py.TransportMode.WALK],
                speed_walking=recipe.walking.speed,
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
    recipe: Recipe,
    report: Report,
) -> list[Path]:
    """Of each pair's options that ride only the instance's lines, the quickest with expected waits.

    R5's own waits hold for one departure time, so half the headway stands in their place. r5py allows an
    hour's walk at each end, whatever it is asked, so the recipe's limit is applied here.
    """
    offered, section = _Offered(timetable, service, rides), recipe.transit
    table = table.dropna(subset="travel_time").sort_values(["from_id", "to_id", "option", "segment"])
    table = table.assign(
        minutes=pd.to_timedelta(table["travel_time"]).dt.total_seconds() / 60,
        walks=[str(getattr(mode, "name", mode)).endswith("WALK") for mode in table["transport_mode"]],
    )
    best: dict[tuple[str, str], tuple[float, Path]] = {}
    foreign = far = 0
    for (origin, destination, _), legs in table.groupby(["from_id", "to_id", "option"]):
        ridden = legs.loc[~legs["walks"], ["route_id", "start_stop_id", "end_stop_id"]].astype("str")
        if not 1 <= len(ridden) <= section.max_boardings:
            continue
        used = [offered.find(*leg) for leg in ridden.itertuples(index=False)]
        if -1 in used:
            foreign += 1
            continue
        ends = legs.iloc[[0, -1]]
        if (ends.loc[ends["walks"], "distance"].astype(float) > recipe.walking.max_access_m).any():
            far += 1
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
    report.left_out("Options from R5", far, "with a longer walk to or from a station than `max_access_m`")
    return [path for _, path in best.values()]


class _Offered:
    """Finds a ride from R5's ids, which do not say their feed, and whose stop ids end at any colon."""

    def __init__(self, timetable: Timetable, service: Service, rides: Rides) -> None:
        self._table = rides.table
        self._rows = rides.table.groupby(["board", "alight"]).indices
        route_ids = timetable.routes.groupby("route")["route_id"].agg(set)
        self._route_ids = {line: route_ids[pattern.route] for line, pattern in service.patterns}
        stops = timetable.stops.assign(
            row=pd.Index(service.stations["station"]).get_indexer(timetable.stops["station"])
        )
        cut = _cut(stops["stop_id"])
        self._stations = {
            **stops.groupby(cut)["row"].agg(set).to_dict(),
            **stops.groupby("stop_id")["row"].agg(set).to_dict(),
        }

    def find(self, route_id: str, start: str, end: str) -> int:
        """The ride's row in `Rides.table`, or -1."""
        rows = [
            int(row)
            for board in sorted(self._stations.get(start, ()))
            for alight in sorted(self._stations.get(end, ()))
            for row in self._rows.get((board, alight), ())
            if route_id in self._route_ids[self._table["line"].iloc[row]]
        ]
        return min(rows, key=lambda row: self._table["ride_min"].iloc[row], default=-1)
