"""Adding up trips by pair of zones, and by the reason for leaving any out."""

from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from kimpl.errors import InputError
from kimpl.preparation import limits
from kimpl.preparation.demand.columns import Layout
from kimpl.preparation.demand.section import DemandSection
from kimpl.preparation.zones import Zones
from kimpl.tables.grids import Grid
from kimpl.tables.ids import match_ids, whole
from kimpl.tables.numeric import is_number, numbers

Codes = NDArray[np.intp]  # a position among the study's zones, or one of these:
OUTSIDE, UNKNOWN, MISSING = -1, -2, -3
_REASONS = {
    MISSING: "no origin or destination",
    UNKNOWN: "a zone that is not in the zone file",
    OUTSIDE: "an end outside the study's zones",
}
_NULLS = {"", "na", "n/a", "nan", "nat", "null", "none", "\\n", "#n/a", "<na>"}


def is_null(cells: pd.Series) -> NDArray[np.bool_]:
    """Which cells are blank, or hold a database's or a spreadsheet's word for that."""
    return np.asarray(cells.isna() | cells.astype("str").str.lower().isin(_NULLS))


class Tally:
    """The running totals of one or more demand files."""

    def __init__(self, section: DemandSection, zones: Zones) -> None:
        self.section, self.zones = section, zones
        self.ids: list[str] = zones.everywhere["zone"].tolist()
        self.notes: list[str] = []
        self.left_out: dict[str, float] = {}
        self._codes: dict[str, int] = {}
        self.by_name = self.snapped = False
        self._kept = np.append(pd.Index(zones.frame["zone"]).get_indexer(pd.Index(self.ids)), UNKNOWN)
        self._trips = np.zeros((len(zones.frame), len(zones.frame)))

    def find(self, labels: pd.Series) -> tuple[Codes, Codes]:
        """Each label's position among all the file's zones, or -1: as an id, and as a name."""
        names = self.zones.everywhere["name"]
        names = names[~names.duplicated(keep=False) & ~names.map(is_number).astype(bool)]
        named = np.append(names.index, -1)[match_ids(labels, names.tolist())]
        return match_ids(labels, self.ids), named

    def codes(self, labels: pd.Series) -> Codes:
        """The zone of each id or, failing that, name."""
        at, distinct = labels.factorize()
        texts = [str(label) for label in distinct.tolist()]
        if new := [text for text in texts if text not in self._codes]:
            self._learn(pd.Series(new, dtype="str"))
        return np.array([*(self._codes.get(text, UNKNOWN) for text in texts), MISSING])[at]

    def _learn(self, labels: pd.Series) -> None:
        (ids, names), null = self.find(labels), is_null(labels)
        found = np.where((ids >= 0) | null, ids, names)
        self.by_name |= bool((found != ids).any())
        codes = np.where((found < 0) & null, MISSING, self._kept[found])
        is_full = len(self._codes) > 100_000  # a wrong column may hold a new label in every row
        for label, code in zip(labels, codes.tolist(), strict=True):
            if code != UNKNOWN or not is_full:
                self._codes[label] = code

    @property
    def unknown(self) -> set[str]:
        """The labels met that are no zone."""
        return {whole(label) for label, code in self._codes.items() if code == UNKNOWN}

    def add_rows(self, frame: pd.DataFrame, trips: NDArray[np.float64], grid: Grid, layout: Layout) -> None:
        """Count the rows of a table, those of them that pass the recipe's `where`."""
        chosen = np.ones(len(frame), dtype=bool)
        for name, values in zip(layout.names(grid, layout.where), self.section.where.values(), strict=True):
            chosen &= match_ids(frame[name], values) >= 0
        self.leave_out("not chosen by the recipe's where", trips[~chosen])
        frame = frame[chosen]
        origin, destination = (
            self.codes(frame[names[0]]) if len(names) == 1 else self._located(frame, *names)
            for names in (layout.names(grid, layout.origin), layout.names(grid, layout.destination))
        )
        self.add(origin, destination, trips[chosen])

    def add(self, origin: Codes, destination: Codes, trips: NDArray[np.float64]) -> None:
        """Count trips. One that is left out counts under the first reason that applies."""
        worst = np.minimum(origin, destination)
        for code, reason in _REASONS.items():
            self.leave_out(reason, trips[worst == code])
        self.leave_out("the same zone at both ends", trips[(worst >= 0) & (origin == destination)])
        kept = np.flatnonzero((worst >= 0) & (origin != destination))
        kept = kept[np.argsort(trips[kept], kind="stable")]  # so that row order does not alter the rounding
        np.add.at(self._trips, (origin[kept], destination[kept]), trips[kept])

    def leave_out(self, reason: str, trips: NDArray[np.float64]) -> None:
        """Record trips that are not counted."""
        if total := float(np.sort(trips).sum()):
            self.left_out[reason] = self.left_out.get(reason, 0) + total

    def pairs(self) -> pd.DataFrame:
        """The trips of each pair that has any."""
        limits.check_pairs(int(np.count_nonzero(self._trips)))
        origin, destination = np.nonzero(self._trips)
        ids = self.zones.frame["zone"].array
        trips = self._trips[origin, destination]
        return pd.DataFrame({"origin": ids[origin], "destination": ids[destination], "trips": trips})

    def _located(self, frame: pd.DataFrame, lon: str, lat: str) -> Codes:
        """The polygon that holds each point or else, among zones that are points, the nearest in reach."""
        frame = frame.assign(**{name: frame[name].mask(is_null(frame[name])) for name in (lon, lat)})
        x, y = numbers(frame, lon, blank=np.nan), numbers(frame, lat, blank=np.nan)
        codes = np.where(np.isnan(x + y) | ((x == 0) & (y == 0)), MISSING, OUTSIDE)
        for zone, shape in self._polygons:  # a point on a border goes to the first zone
            west, south, east, north = shape.bounds
            near = np.flatnonzero(
                (x >= west) & (x <= east) & (y >= south) & (y <= north) & (codes == OUTSIDE)
            )
            codes[near[shapely.intersects_xy(shape, x[near], y[near])]] = zone
        points = self.zones.frame[shapely.area(self.zones.frame.geometry.array) == 0]
        rest = np.flatnonzero((codes == OUTSIDE) & (np.abs(x) <= 180) & (np.abs(y) <= 90))
        if len(points) and len(rest):
            self.snapped = True
            codes[rest] = _nearest(points, x[rest], y[rest], self.section.snap_km)
        return codes

    @cached_property
    def _polygons(self) -> list[tuple[int, shapely.Geometry]]:
        shapely.prepare(shapes := self.zones.frame.geometry.to_numpy())
        return [(zone, shape) for zone, shape in enumerate(shapes) if shape.area > 0]


def _nearest(
    points: gpd.GeoDataFrame, lon: NDArray[np.float64], lat: NDArray[np.float64], km: float
) -> Codes:
    from scipy.spatial import KDTree

    def in_space(lon: NDArray[np.float64], lat: NDArray[np.float64]) -> NDArray[np.float64]:
        lon, lat = np.radians(lon), np.radians(lat)
        return 6371.0 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    tree = KDTree(in_space(points["lon"].to_numpy(), points["lat"].to_numpy()))
    return np.append(points.index, OUTSIDE)[tree.query(in_space(lon, lat), distance_upper_bound=km)[1]]


def counts(frame: pd.DataFrame, column: str, blank: float | None = None) -> NDArray[np.float64]:
    """A column of trip counts."""
    trips = numbers(frame, column, blank=blank)
    if (trips < 0).any():
        at = int((trips < 0).argmax())
        raise InputError(
            f"{frame.attrs['source']}, row {frame.index[at]}: {column} is {trips[at]:g}, "
            "but a count of trips cannot be negative."
        )
    return trips


def amount(trips: float) -> str:
    """A number of trips, for a sentence."""
    return f"{trips:,.2f}".rstrip("0").rstrip(".")
