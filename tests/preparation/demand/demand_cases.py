"""A town of square zones, side by side, and a short way to read demand for it."""

import io
import tomllib

import openpyxl
import pandas as pd
import pytest
from shapely import box

from kimpl.errors import InputError
from kimpl.preparation.demand import DemandSection, read_demand
from kimpl.preparation.zones import ZonesSection, read_zones

NAMES = {"4": "Harbour", "007": "Old Town", "12": "Sé", "NA": "North", "90": "Airport"}
MORNING = {"date": "2024-05-15", "window": ["09:00", "11:00"]}


def town(folder, **options):
    """Zone number i spans the longitudes 10 + i to 11 + i. The airport is outside the study."""
    shapes = [box(10 + at, 40, 11 + at, 41).wkt for at in range(len(NAMES))]
    pd.DataFrame({"id": list(NAMES), "name": list(NAMES.values()), "wkt": shapes}).to_csv(folder / "z.csv")
    return read_zones(ZonesSection(file="z.csv", id="id", crs=4326, drop=[90], **options), folder)


def read(folder, content, zones=None, **options):
    (folder / "d.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_demand(DemandSection(**{"file": "d.csv", **options}), zones or town(folder), folder)


TRIPS = {("1", "2"): 10, ("1", "3"): 20, ("2", "1"): 30, ("2", "3"): 40, ("3", "1"): 50, ("3", "2"): 60}
SQUARE = [[TRIPS.get((start, end), 0) for end in "123"] for start in "123"]
TURNED = [list(column) for column in zip(*SQUARE, strict=True)]


def village(folder, ids=(1, 2, 3), names=("Mill", "Cross", "Quay")):
    """Three zones that are points, 7 km apart. `TRIPS` are its trips."""
    rows = "".join(
        f"{zone},{name},{at / 10},51\n" for at, (zone, name) in enumerate(zip(ids, names, strict=True), 1)
    )
    (folder / "v.csv").write_text("zone,name,lon,lat\n" + rows, encoding="utf-8")
    return read_zones(ZonesSection(file="v.csv", id="zone"), folder)


def table(header, row, each=False):
    """A row for each of the village's pairs, or for `each` of its trips. The fields are o, d and n."""
    rows = [(row.format(o=o, d=d, n=n) + "\n") * (n if each else 1) for (o, d), n in TRIPS.items()]
    return header + "\n" + "".join(rows)


def matrix(top, values=SQUARE, labels="123", sep=","):
    rows = [sep.join(map(str, [label, *row])) for label, row in zip(labels, values, strict=True)]
    return "\n".join([top, *rows]) + "\n"


def workbook(merged=(), **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for row in text.splitlines():
            sheet.append([float(cell) if cell[:1].isdigit() else cell for cell in row.split(",")])
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(stream)
    return stream.getvalue()


def offered(folder, content, zones, **options):
    """What a stop offers, as a person would paste it: each choice's keys, and the remark beside them."""
    with pytest.raises(InputError, match=r"under \[demand\]:") as stop:
        read(folder, content, zones, **options)
    lines = str(stop.value).split("\n")[1:]
    blocks = "\n".join(lines).split("\nor\n") if "or" in lines else lines
    return [(tomllib.loads(block), block.partition("  # ")[2]) for block in blocks]


def pairs(demand):
    return {(origin, destination): trips for origin, destination, trips in demand.frame.to_numpy()}
