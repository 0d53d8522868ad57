"""A town of square zones, side by side, and a short way to read demand for it."""

import pandas as pd
from shapely import box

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


def pairs(demand):
    return {(origin, destination): trips for origin, destination, trips in demand.frame.to_numpy()}
