"""Which zone a label or a point stands for."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from kimpl.errors import InputError
from kimpl.preparation.demand.section import DemandSection
from kimpl.preparation.geometry import in_space
from kimpl.preparation.zones import Zones
from kimpl.tables import numbers, read_table
from kimpl.tables.ids import Ids, is_total, whole
from kimpl.tables.numeric import is_number

Codes = NDArray[np.intp]  # a position among the study's zones, or one of these:
OUTSIDE, UNKNOWN, MISSING = -1, -2, -3
NULLS = {"", "na", "n/a", "nan", "nat", "null", "none", "\\n", "#n/a", "<na>"}
MAX_LABELS = 2_000_000  # how many are remembered
_SHIFTS = {"plus-1": 1, "minus-1": -1}


def is_null(cells: pd.Series) -> NDArray[np.bool_]:
    """Which cells are blank, or hold a database's or a spreadsheet's word for that."""
    return np.asarray(cells.isna() | cells.astype("str").str.lower().isin(NULLS))


def as_index(label: str) -> int:
    """A label as a whole number, or -1."""
    return int(text) if re.fullmatch("[0-9]{1,15}", text := whole(label)) else -1


class Places:
    """The zone file's zones, and the recipe's way of joining the demand's labels to them."""

    def __init__(self, section: DemandSection, zones: Zones, crosswalk: Path | None) -> None:
        self.section, self.zones = section, zones
        self.ids: list[str] = zones.everywhere["zone"].tolist()
        self.met: dict[str, int] = {}  # the labels in the demand, with their codes
        self.by_name = self.snapped = False
        self._ids = Ids(self.ids)
        self._kept = np.append(pd.Index(zones.frame["zone"]).get_indexer(pd.Index(self.ids)), UNKNOWN)
        names = zones.everywhere["name"]
        names = names[~names.duplicated(keep=False) & ~names.map(is_number).astype(bool)]
        self._names, self._named = Ids(names.tolist()), np.append(names.index, -1)
        self._crosswalk = _crosswalk(crosswalk, section) if crosswalk else None

    def by_id(self, labels: Sequence[str], join: str | None = None) -> Codes:
        """Each label's position among all the file's zones, or -1. `join` replaces the recipe's `ids`."""
        if (join := join or self.section.ids) in _SHIFTS:
            labels = [str(at + _SHIFTS[join]) if (at := as_index(text)) >= 0 else text for text in labels]
        elif join in ("sorted", "listed"):
            order = self.ids if join == "sorted" else self.zones.listed
            labels = [order[at] if 0 <= (at := as_index(text)) < len(order) else "" for text in labels]
        if self._crosswalk:
            fine, coarse = self._crosswalk
            labels = [coarse[at] if at >= 0 else "" for at in fine.find(labels)]
        if not (size := self.section.id_prefix):
            return self._ids.find(labels)
        found = self._ids.find([whole(text)[:size] for text in labels])
        rest = np.flatnonzero(found < 0)  # as a number, a census block loses its leading zero
        found[rest] = self._ids.find([f"0{whole(labels[at])}"[:size] for at in rest.tolist()])
        return found

    def find(self, labels: Sequence[str]) -> Codes:
        """The same, by id or else by name."""
        ids = self.by_id(labels)
        return np.where(ids >= 0, ids, self.by_names(labels))

    def by_names(self, labels: Sequence[str]) -> Codes:
        """The same, by name alone."""
        return self._named[self._names.find(labels)]

    def is_total(self, label: str) -> bool:
        """Whether a label marks a total, and not a zone."""
        return is_total(label) and self.find([label])[0] < 0

    def codes(self, labels: pd.Series) -> Codes:
        """The zone of each id or, failing that, name."""
        at, distinct = labels.factorize()
        texts = [str(label) for label in distinct.tolist()]
        if len(self.met) > MAX_LABELS:  # a wrong column may hold a new label in every row
            self.met.clear()
        new = [text for text in texts if text not in self.met]
        found = self.by_id(new)
        null = np.array([text.lower() in NULLS for text in new], dtype=bool) & (found < 0)
        rest = np.flatnonzero((found < 0) & ~null)
        found[rest] = self.by_names([new[at] for at in rest])
        self.by_name |= bool((found[rest] >= 0).any())
        self.met.update(zip(new, np.where(null, MISSING, self._kept[found]).tolist(), strict=True))
        return np.array([*map(self.met.get, texts), MISSING])[at]

    @property
    def strangers(self) -> list[str]:
        """The labels met that are no zone."""
        return [label for label, code in self.met.items() if code == UNKNOWN]

    def of(self, frame: pd.DataFrame, columns: Sequence[str]) -> Codes:
        """The zones in a column of ids, or in two of longitude and latitude.

        A point goes to the polygon that holds it or else, among zones that are points, the nearest in reach.
        """
        if len(columns) == 1:
            return self.codes(frame[columns[0]])
        frame = frame.assign(**{name: frame[name].mask(is_null(frame[name])) for name in columns})
        x, y = (numbers(frame, name, blank=np.nan) for name in columns)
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
            tree, reach = KDTree(in_space(points[["lon", "lat"]].to_numpy())), 1000 * self.section.snap_km
            near = tree.query(in_space(np.column_stack([x, y])[rest]), distance_upper_bound=reach)[1]
            codes[rest] = np.append(points.index, OUTSIDE)[near]
        return codes

    @cached_property
    def _polygons(self) -> list[tuple[int, shapely.Geometry]]:
        shapely.prepare(shapes := self.zones.frame.geometry.to_numpy())
        return [(zone, shape) for zone, shape in enumerate(shapes) if shape.area > 0]

    def joins(self, first: int, count: int) -> list[str]:
        """The values of `ids` that give a zone to all `count` numbers from `first`, no two alike."""
        ways = ["written", "minus-1" if first else "plus-1"]
        ways += ["sorted", "listed"] if count == len(self.ids) and not first else []
        labels = [str(first + at) for at in range(count)]
        found = {tuple(self.by_id(labels, way)): way for way in reversed(ways)}
        return sorted((way for zones, way in found.items() if -1 not in zones), key=ways.index)


def _crosswalk(path: Path, section: DemandSection) -> tuple[Ids, list[str]]:
    """The fine zones, and the coarse zone of each."""
    fine, coarse = section.crosswalk_columns
    table = read_table(path, [fine, coarse], encoding=section.encoding).drop_duplicates()
    table = table[table[fine] != ""]
    if (split := table[fine].duplicated()).any():
        raise InputError(
            f"{path}, row {split.idxmax()}: {table[fine][split].iloc[0]!r} has a second {coarse}. "
            "Each fine zone must lie in one zone."
        )
    return Ids(table[fine].tolist()), table[coarse].tolist()
