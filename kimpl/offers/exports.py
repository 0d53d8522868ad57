"""Tables as a workbook and as GeoJSON, with every id and name kept as text."""

import io
import json
import re
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from kimpl.city.instance import Instance
from kimpl.errors import InputError

MOST_ROWS, MOST_CHARACTERS = 1_048_575, 32_767  # in an Excel sheet, below its header; in a cell
# A workbook writes _xHHHH_ for a character that XML cannot hold, and so for the start of such a code too.
_CODED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def workbook(tables: dict[str, pd.DataFrame]) -> bytes:
    """A sheet for each table. Numbers show two decimals, and keep the rest."""
    for name, table in tables.items():
        longest = max(table[column].str.len().max() for column in table.select_dtypes(exclude="number"))
        if len(table) > MOST_ROWS or longest > MOST_CHARACTERS:
            raise InputError(
                f"The sheet {name} does not fit in a workbook, which holds {MOST_ROWS:,} rows a sheet and "
                f"{MOST_CHARACTERS:,} characters a cell. It needs {len(table):,} and {longest:,}."
            )
    book, stream = Workbook(write_only=True), io.BytesIO()
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        header = [_cell(sheet, column) for column in table]
        for k, (cell, column) in enumerate(zip(header, table, strict=True), start=1):
            cell.font = Font(name="Calibri", bold=True)
            width = 32 if column.endswith(("name", "roads")) else max(len(column) + 3, 12)
            sheet.column_dimensions[get_column_letter(k)].width = width
        sheet.append(header)
        for row in table.itertuples(index=False):
            sheet.append([_cell(sheet, value) for value in row])
    book.save(stream)
    return stream.getvalue()


def _cell(sheet: Any, value: str | float) -> Any:
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, _CODED.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
        cell.data_type, cell.number_format = "s", "@"  # or =1+1 would be a formula, and #N/A an error
    else:
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = "#,##0.00"
    return cell


def geojson(city: Instance, table: pd.DataFrame, nodes: list[str]) -> bytes:
    """A feature for each row: a point if `nodes` names one column of node ids, else a line through them."""
    place = {node: [lon, lat] for node, lon, lat in city.nodes.itertuples(index=False)}
    features = []
    for row in table.to_dict("records"):
        points = [place[row[column]] for column in nodes]
        kind, coordinates = ("LineString", points) if len(points) > 1 else ("Point", points[0])
        geometry = {"type": kind, "coordinates": coordinates}
        features.append({"type": "Feature", "geometry": geometry, "properties": row})
    layer = {"type": "FeatureCollection", "features": features}
    return json.dumps(layer, ensure_ascii=False, allow_nan=False).encode()
