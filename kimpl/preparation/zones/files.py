"""A zone file of any format as rows of text attributes, each with a shape."""

import json
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from kimpl.errors import InputError
from kimpl.tables import opening
from kimpl.tables.frames import frame_of, header_row, listing, missing, only_sheet, position, require
from kimpl.tables.grids import key, read_grids
from kimpl.tables.numeric import numbers
from kimpl.tables.workbooks import cell_text

_MAPS = (".shp", ".geojson", ".gpkg", ".tab", ".mif", ".fgb", ".kml", ".json")
_SIDECARS = (".dbf", ".shx", ".prj", ".cpg", ".dat", ".map", ".id", ".ind", ".mid")
_LON = ("lon", "longitude", "lng", "long", "centroid_lon", "x", "x_coord")
_LAT = ("lat", "latitude", "centroid_lat", "y", "y_coord")
_WKT = ("geometry", "wkt", "the_geom", "geom")

Rows = tuple[pd.DataFrame, gpd.GeoSeries, bool]  # the last: whether a code page had to be assumed


def is_map(path: Path) -> bool:
    """Whether a source is for `read_map`, and not a table of coordinates."""
    if path.is_dir() or path.suffix.lower() in (*_MAPS, ".kmz", *_SIDECARS):
        return True
    with opening.reading(path):
        if opening.kind_of(path) == "zip":
            with zipfile.ZipFile(path) as archive:
                return any(name.lower().endswith(_MAPS + _SIDECARS) for name in opening.members(archive))
        if opening.kind_of(path) == "parquet":
            import pyarrow.parquet as pq

            return b"geo" in (pq.read_schema(path).metadata or {})
        return _starts_as_json(path)


def _starts_as_json(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(64).lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{")


def read_map(path: Path, layer: str | None, encoding: str | None) -> Rows:
    """The features of a GIS file, or of the one in a folder or zip."""
    with opening.reading(path), tempfile.TemporaryDirectory() as scratch:
        file = path
        if path.is_file() and opening.kind_of(path) == "zip":
            file = _unpacked(path, Path(scratch))
        if file.is_dir() and file.suffix.lower() != ".gdb":
            file, layer = _only_map(path, file, layer)
        elif file.suffix.lower() in _SIDECARS:
            raise InputError(f"{path} is one part of a map. Name its .shp, .tab or .mif file.")
        if file.suffix.lower() in (".json", ".geojson") or _starts_as_json(file):
            (frame, is_legacy), encoding = _geojson(path, file, Path(scratch), encoding), None
        else:
            is_legacy = _states_no_encoding(file)
            if file.suffix.lower() == ".shp" and encoding:  # it overrides a wrong .cpg as well
                frame = _features(path, file, layer, encoding="ISO-8859-1")
            else:
                frame, encoding = _features(path, file, layer), encoding if is_legacy else None
    if not isinstance(frame, gpd.GeoDataFrame):
        raise InputError(f"{path} has no shapes.")
    index = pd.RangeIndex(1, len(frame) + 1)
    cells = {
        str(name): [cell_text(value) for value in column.astype(object).where(column.notna())]
        for name, column in frame.items()
        if name != frame.geometry.name
    }
    with opening.reading(path):
        texts = {name: [_mended(cell, encoding) for cell in column] for name, column in cells.items()}
    table = pd.DataFrame(texts, index=index, dtype="str").apply(lambda column: column.str.strip())
    return table, frame.geometry.set_axis(index), is_legacy and not encoding and texts == cells


def _states_no_encoding(file: Path) -> bool:
    if file.suffix.lower() in (".tab", ".mif"):
        with file.open("rb") as stream:
            return b"neutral" in stream.read(1000).lower()
    beside = {other.name.lower() for other in file.parent.iterdir()}
    return file.suffix.lower() == ".shp" and f"{file.stem.lower()}.cpg" not in beside


def _unpacked(path: Path, folder: Path) -> Path:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in opening.members(archive) if name.lower().endswith(_MAPS + _SIDECARS)]
        parents = sorted({Path(name).parent for name in names})
        for name in names:
            target = folder / str(parents.index(Path(name).parent)) / Path(name).name
            target.parent.mkdir(exist_ok=True)
            try:
                with archive.open(name) as packed, target.open("wb") as stream:
                    shutil.copyfileobj(packed, stream)
            except (RuntimeError, NotImplementedError):
                raise InputError(f"{path} is encrypted, or packed in an unusual way. Unpack it.") from None
    return folder


def _only_map(path: Path, folder: Path, layer: str | None) -> tuple[Path, str | None]:
    files = [*folder.glob("[!.]*"), *folder.glob("[!._]*/[!.]*")]
    maps = sorted(file for file in files if file.suffix.lower() in _MAPS)
    maps = [file for file in maps if file.suffix.lower() != ".json"] or maps
    named = [
        file for file in maps if layer and layer.casefold() in (file.stem.casefold(), file.name.casefold())
    ]
    if len(named) == 1:
        return named[0], None
    if len(maps) == 1:
        return maps[0], layer
    if not maps:
        raise InputError(f"{path} holds no shapefile, GeoJSON, GeoPackage or MapInfo file.")
    raise InputError(
        f"{path} holds several maps: {listing([file.name for file in maps])}. "
        "Choose one with `layer` under [zones]."
    )


def _geojson(path: Path, file: Path, scratch: Path, encoding: str | None) -> tuple[pd.DataFrame, bool]:
    """GeoJSON in any encoding. It is parsed here first, since GDAL skips a bad feature without a word."""
    opening.check_size(path, file.stat().st_size, opening.MAX_TABLE_BYTES, "GeoJSON")
    text, is_legacy = opening.read_text(file, encoding)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid GeoJSON, or is cut short: {error}.") from None
    features = content.get("features") if isinstance(content, dict) else None
    features = features if isinstance(features, list) else []
    (scratch / "in-utf-8.geojson").write_text(text, encoding="utf-8")
    frame = _features(path, scratch / "in-utf-8.geojson", None, DATE_AS_STRING="YES")
    for number, feature in enumerate(features, 1):
        if len(frame) != len(features) and not (
            isinstance(feature, dict) and feature.get("type") == "Feature"
        ):
            raise InputError(f'{path}: feature {number} lacks "type": "Feature".')
    if len(frame) == len(features) and "id" not in map(key, frame):  # an id may sit outside the properties
        frame["id"] = [feature.get("id") for feature in features]
    return frame, is_legacy


def _features(path: Path, file: Path, layer: str | None, **options: str) -> pd.DataFrame:
    if file.is_file() and opening.kind_of(file) == "parquet":
        return gpd.read_parquet(file)
    if file.suffix.lower() == ".shp":
        beside = {other.name.lower() for other in file.parent.iterdir()}
        for part in (".shx", ".dbf"):
            if file.stem.lower() + part not in beside:
                raise InputError(f"{path}: the shapefile lacks {file.stem}{part}. Keep its parts together.")
        with file.open("rb") as stream:
            if file.stat().st_size < 2 * int.from_bytes(stream.read(28)[24:]):  # the length in its header
                raise opening.damaged(path, f"{file.name} is shorter than it says")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of unclosed rings, repeated ids and measures, all handled
            layers = [name for name, shape in pyogrio.list_layers(file) if shape is not None]
            if (layer not in layers) if layer else len(layers) > 1:
                raise InputError(
                    f"{path} has the layers {listing(layers)}. Name one as `layer` under [zones]."
                )
            chosen = layer or next(iter(layers), None)
            return pyogrio.read_dataframe(file, layer=chosen, force_2d=True, on_invalid="fix", **options)
    except (DataSourceError, DataLayerError, shapely.errors.GEOSException, IndexError) as error:
        cause = str(error).split(";")[0].replace(str(file), path.name)
        raise InputError(f"{path} cannot be read as a map: {cause.rstrip('.')}. Is it cut short?") from None


def _mended(text: str, encoding: str | None) -> str:
    """Undo a reading as Latin-1, which befalls a map that does not state its encoding."""
    if encoding and max(text, default="") <= "\xff":
        return text.encode("latin-1").decode(encoding)
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text


def read_points(
    path: Path, id_column: str, lon: str | None, lat: str | None, sheet: str | None, encoding: str | None
) -> Rows:
    """The rows of a table with coordinates or WKT shapes. Only columns named as degrees imply a CRS."""
    lons, lats = [lon] if lon else _LON, [lat] if lat else _LAT
    grids = read_grids(path, [id_column, *lons, *lats, *_WKT], sheet, encoding=encoding)
    fitting = [grid for grid in grids if not missing(grid.rows[header_row(grid, [id_column])], [id_column])]
    grid = only_sheet(fitting) if fitting else grids[0]
    header = header_row(grid, [id_column, *lons, *lats, *_WKT])
    require(grid, header, [name for name in (id_column, lon, lat) if name])
    position(grid, header, [id_column])  # refuses two of that name
    names = [name.strip() for name in grid.rows[header]]
    frame = frame_of(grid, header, {name: names.index(name) for name in names if name})

    def column(candidates: Sequence[str]) -> str | None:
        at = position(grid, header, candidates)
        return None if at is None else names[at]

    x, y, wkt = column(lons), column(lats), column(_WKT)
    if wkt and any(frame[wkt]) and not (x and y and lon):
        shapes = shapely.from_wkt(frame[wkt].to_numpy(dtype=object), on_invalid="ignore")
        wrong = frame.index[shapely.is_missing(shapes) & (frame[wkt] != "")]
        if wrong.empty:
            return frame.drop(columns=wkt), gpd.GeoSeries(shapes, index=frame.index), grid.is_legacy
        if not (x and y):
            raise InputError(f"{grid.source}, row {wrong[0]}: {wkt} is not a shape in WKT.")
    if not (x and y):
        raise InputError(
            f"{grid.source} has no coordinates. Its columns are {listing(names, 30)}. Name two of them as "
            "`lon` and `lat` under [zones], or give a shapefile, GeoJSON, GeoPackage or MapInfo file."
        )
    xs, ys = (numbers(frame, name, blank=float("nan")) for name in (x, y))
    points = gpd.GeoSeries.from_xy(xs, ys, index=frame.index, crs=None if key(x) in ("x", "xcoord") else 4326)
    return frame.drop(columns=list({x, y})), points.where(pd.notna(xs + ys)), grid.is_legacy
