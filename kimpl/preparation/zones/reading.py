"""Zones: for each an id, a name, a valid shape in WGS84 and one point inside it."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from pydantic import BaseModel, BeforeValidator, ConfigDict, field_validator

from kimpl.errors import InputError
from kimpl.preparation import limits
from kimpl.preparation.fields import Encoding, Text, Texts, listed
from kimpl.preparation.sources import Source, describe, fetch
from kimpl.preparation.zones import files
from kimpl.tables.encodings import CODE_PAGES, not_western
from kimpl.tables.frames import listing
from kimpl.tables.grids import key
from kimpl.tables.ids import match_ids, whole
from kimpl.tables.numeric import is_number

_NAME_COLUMN = re.compile("name|^nom|naam|navn|^nm|label|^zone$|^zona$")


class ZonesSection(BaseModel):
    """The recipe's [zones] section."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    file: Source
    id: Text
    keep: Texts | None = None
    drop: Annotated[tuple[Text, ...], BeforeValidator(listed)] = ()
    where: dict[str, Texts] = {}
    name: Text | None = None
    crs: Text | None = None
    layer: Text | None = None
    sheet: Text | None = None
    lon: Text | None = None
    lat: Text | None = None
    encoding: Encoding | None = None

    @field_validator("crs")
    @classmethod
    def _is_crs(cls, text: str | None) -> str | None:
        try:
            if text is not None:
                pyproj.Transformer.from_crs(text, 4326)
        except pyproj.exceptions.ProjError:
            raise ValueError('this is no coordinate system. Write a code such as "EPSG:4326"') from None
        return text


@dataclass(frozen=True)
class Zones:
    """The zones of a study."""

    frame: gpd.GeoDataFrame  # zone, name, lon, lat and geometry of the chosen zones, in id order
    everywhere: pd.DataFrame  # zone and name of all the file's zones, in id order
    listed: list[str]  # the same ids, in the file's order
    summary: str  # one line: what the file was read as
    notes: list[str]
    cautions: list[str]  # what a person should check
    provenance: dict[str, Any]


def read_zones(section: ZonesSection, base: Path, *, progress: bool = False) -> Zones:
    """Read the zones that a recipe in the folder `base` names."""
    path = fetch(section.file, base, progress=progress)
    notes: list[str] = []
    table, shapes, is_legacy = _rows(path, section, section.encoding)
    if table.empty:
        raise InputError(f"{path} holds no zones.")
    ids = _ids(path, table[_column(path, table, section.id, "id")])
    notes.insert(0, f"Read {len(table):,} rows with {ids[ids != ''].nunique():,} zones from {path.name}.")
    if blank := int((ids == "").sum()):
        notes.append(f"Rows left out because they have no id: {blank:,}.")
    everywhere = _named(path, table[ids != ""], ids[ids != ""], section, notes)
    cautions = _code_page(path, section, everywhere) if is_legacy else []

    chosen = _chosen(path, table, ids, section, notes)
    if left := len(everywhere) - ids[chosen].nunique():
        notes.append(f"Zones left out by the recipe's keep, drop or where: {left:,}.")
    limits.check_zones(ids[chosen].nunique())
    drawn = chosen & ~(shapes.isna() | shapes.is_empty)
    if shapeless := sorted(set(ids[chosen]) - set(ids[drawn]), key=_natural):
        if section.keep or not drawn.any():
            raise InputError(f"{path} has no shape or point for the zones {listing(shapeless)}.")
        notes.append(f"Zones left out because they have no shape: {len(shapeless):,} ({listing(shapeless)}).")

    merged = _merged(ids[drawn], _in_degrees(path, ids[drawn], shapes[drawn], section.crs, notes), notes)
    frame = everywhere[everywhere["zone"].isin(merged)].reset_index(drop=True)
    geometry = [merged[zone] for zone in frame["zone"]]
    points = [_inner_point(shape) for shape in geometry]
    moved = [
        zone
        for zone, shape in zip(frame["zone"], geometry, strict=True)
        if shape.area > 0 and not shape.contains(shape.centroid)
    ]
    if moved:
        notes.append(
            f"Zones whose centroid is outside, given a point inside: {len(moved):,} ({listing(moved)})."
        )
    frame = frame.assign(lon=shapely.get_x(points), lat=shapely.get_y(points))
    found = gpd.GeoDataFrame(frame, geometry=geometry, crs=4326)
    kind = "polygons" if any(shape.area for shape in geometry) else "points"
    summary = f"{path.name}: {len(found):,} of {len(everywhere):,} zones, as {kind}, by {section.id!r}"
    in_file = ids[ids != ""].unique().tolist()
    return Zones(found, everywhere, in_file, summary, notes, cautions, describe(section.file, path))


def _rows(path: Path, section: ZonesSection, encoding: str | None) -> files.Rows:
    if files.is_map(path):
        return files.read_map(path, section.layer, encoding)
    return files.read_points(path, section.id, section.lon, section.lat, section.sheet, encoding)


def _code_page(path: Path, section: ZonesSection, everywhere: pd.DataFrame) -> list[str]:
    """Accept Windows-1252 if the ids and names read as Western European. Otherwise show each reading."""
    texts = everywhere.stack()
    if all(map(str.isascii, texts)):
        return []
    if (western := set(texts) - set(not_western(texts))) == set(texts):
        return [f"{path.name} is not UTF-8, and was read as Windows-1252. Check the zones' names."]
    lines = []
    for encoding in CODE_PAGES:
        with suppress(InputError):
            table = _rows(path, section, encoding)[0]
            zones = _named(path, table, table[_column(path, table, section.id, "id")], section, [])
            names = dict.fromkeys(text for text in zones.stack() if text not in western)
            lines.append(f'  encoding = "{encoding}"  # {listing(names, 3)}')
    raise InputError(
        "\n".join([f"{path} does not state its encoding. Add the right line under [zones]:", *lines])
    )


def _column(path: Path, table: pd.DataFrame, name: str, option: str) -> str:
    found = [name] if name in table else [column for column in table if key(column) == key(name)]
    if not found:
        raise InputError(
            f"{path} has no column {name!r}. Set `{option}` under [zones] to one of "
            f"{listing(list(table), 40)}."
        )
    return found[0]


def _ids(path: Path, cells: pd.Series) -> pd.Series:
    """The ids, less a spreadsheet's `.0` unless it could be part of them, as in 4.0 beside 4.1."""
    rounded = cells[cells.duplicated() & cells.str.fullmatch(r"\d([.,]\d+)?[eE]\+\d+")]
    if len(rounded):
        raise InputError(
            f"{path}, row {rounded.index[0]}: several zones have the id {rounded.iloc[0]!r}, which a "
            "spreadsheet has rounded. Export the file again, with its ids as text."
        )
    plain = cells.map(whole)
    return cells if plain.str.fullmatch(r"-?\d+[.,]\d+").any() else plain


def _natural(zone: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]{1,100})", zone)
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], zone


def _named(
    path: Path, table: pd.DataFrame, ids: pd.Series, section: ZonesSection, notes: list[str]
) -> pd.DataFrame:
    """A row for each zone, with the name that comes first in the alphabet if its rows differ."""
    if section.name:
        column = _column(path, table, section.name, "name")
    else:
        likely = [name for name in table if _NAME_COLUMN.search(key(name)) and key(name) != key(section.id)]
        likely = [name for name in likely if key(name) == "name" or not table[name].map(is_number).all()]
        column = max(likely, key=lambda name: (key(name) == "name", table[name].nunique()), default="")
        notes.append(f"Zone names come from the column {column!r}." if column else "Zones are named by id.")
    names = table[column].map(_one_line) if column else ids
    first = dict(sorted(((zone, name) for zone, name in zip(ids, names, strict=True) if name), reverse=True))
    zones = sorted(set(ids), key=_natural)
    return pd.DataFrame({"zone": zones, "name": [first.get(zone, zone) for zone in zones]}, dtype="str")


def _one_line(name: str) -> str:
    return unicodedata.normalize("NFC", re.sub(r"[\s\x00-\x1f\x7f]+", " ", name)).strip()


def _chosen(
    path: Path, table: pd.DataFrame, ids: pd.Series, section: ZonesSection, notes: list[str]
) -> pd.Series:
    """Which rows pass `keep`, `drop` and `where`. Asking for a value that is not there is a mistake."""

    def among(cells: pd.Series, values: tuple[str, ...], option: str, column: str) -> pd.Series:
        known = sorted(set(cells) - {""}, key=_natural)
        at = match_ids(pd.Series(values), known)
        if absent := [value for value, found in zip(values, at, strict=True) if found < 0]:
            raise InputError(
                f"`{option}` under [zones] names {listing(absent)}, which the column {column!r} of {path} "
                f"does not hold. It holds {listing(known)}."
            )
        return cells.isin([known[found] for found in at])

    present = match_ids(pd.Series(section.drop), ids.unique().tolist()) >= 0
    if not present.all():
        absent = [zone for zone, found in zip(section.drop, present, strict=True) if not found]
        notes.append(f"Zones to drop that the file does not hold: {listing(absent)}.")
    dropped = tuple(zone for zone, found in zip(section.drop, present, strict=True) if found)
    chosen = (ids != "") & ~among(ids, dropped, "drop", section.id)
    if section.keep:
        chosen &= among(ids, section.keep, "keep", section.id)
    for name, values in section.where.items():
        chosen &= among(table[_column(path, table, name, "where")], values, "where", name)
    if not chosen.any():
        raise InputError(f"No zone of {path} is left. Check `id`, `keep`, `drop` and `where` under [zones].")
    return chosen


def _in_degrees(
    path: Path, ids: pd.Series, shapes: gpd.GeoSeries, crs: str | None, notes: list[str]
) -> gpd.GeoSeries:
    def named(rows: Any) -> str:
        return listing(sorted(set(ids[rows]), key=_natural))

    if crs:
        shapes = shapes.set_crs(crs, allow_override=True)
    elif shapes.crs is None or shapes.crs.is_engineering or shapes.crs.name.lower().startswith("undefined"):
        raise InputError(
            f"{path} has no coordinate system (CRS), so the zones {named(ids.index)} cannot be placed. State "
            'it under [zones], such as crs = "EPSG:4326" for longitude and latitude.'
        )
    degrees = shapes.to_crs(4326)
    placed = (np.abs(degrees.bounds.to_numpy()) <= [180, 90, 180, 90]).all(axis=1)
    if not placed.all():
        x, y = shapely.get_coordinates(shapes[~placed].iloc[0])[0]
        raise InputError(
            f"{path}: the zones {named(~placed)} have coordinates such as {x:.8g}, {y:.8g}, which are not on "
            f"Earth in {shapes.crs.name}. Check that longitude comes first, or state the right coordinate "
            'system (CRS) under [zones], such as crs = "EPSG:2263".'
        )
    if not shapes.crs.equals(4326, ignore_axis_order=True):
        name = crs or (shapes.crs.name if shapes.crs.name != "unnamed" else "the file's own projection")
        notes.append(f"Coordinates were converted from {name} to longitude and latitude.")
    return degrees


def _merged(ids: pd.Series, shapes: gpd.GeoSeries, notes: list[str]) -> dict[str, shapely.Geometry]:
    """One valid shape for each id."""
    parts: dict[str, list[shapely.Geometry]] = {}
    for zone, shape in zip(ids, shapes, strict=True):
        valid = shape if shape.is_valid else shapely.make_valid(shape, method="structure")
        parts.setdefault(zone, []).append(valid)
    for what, zones in (
        ("with an invalid polygon, repaired", set(ids[~shapes.is_valid])),
        ("on several rows, merged", set(ids[ids.duplicated()])),
    ):
        if zones:
            notes.append(f"Zones {what}: {len(zones):,} ({listing(sorted(zones, key=_natural))}).")
    return {zone: _union(found) for zone, found in parts.items()}


def _union(shapes: list[shapely.Geometry]) -> shapely.Geometry:
    """The shapes as one, whatever their order, less any stray lines and points beside polygons."""
    pieces = shapely.get_parts(shapely.get_parts(shapes))
    dimensions = shapely.get_dimensions(pieces)
    pieces = sorted(shapely.normalize(pieces[dimensions == dimensions.max()]), key=lambda piece: piece.wkb)
    return pieces[0] if len(pieces) == 1 else shapely.union_all(pieces)


def _inner_point(shape: shapely.Geometry) -> shapely.Point:
    """The centroid if it is inside; else a point inside the largest part, or the most central point."""
    if shape.geom_type == "Point":
        return shape
    if shape.area == 0:
        return shape.representative_point()
    largest = max(shapely.get_parts(shape), key=lambda part: part.area)
    inside = (point for point in (shape.centroid, largest.centroid) if shape.contains(point))
    return next(inside, None) or largest.representative_point()
