"""Which stations belong to the city."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kimpl.preparation.report import Report
from kimpl.preparation.roads.walking import Walking


def stations_inside(
    stops: pd.DataFrame,
    zones: gpd.GeoDataFrame,
    walking: Walking,
    *,
    margin_m: float,
    max_access_m: float,
    report: Report,
) -> pd.Series:
    """The ids of the stations within the zones' outline, or within `margin_m` of it.

    Zones given as points cover the ground between them. A zone that is a point, or that can walk to none
    of these stations, brings in every station that it can walk to.
    """
    stations = stops.drop_duplicates("station")
    points, sites = stations[["lon", "lat"]].to_numpy(), zones[["lon", "lat"]].to_numpy()
    is_point = shapely.area(zones.geometry.to_numpy()) == 0
    outlines = shapely.get_exterior_ring(shapely.get_parts(zones.geometry[~is_point].union_all()))
    shapes = [*shapely.polygons(outlines), shapely.multipoints(sites[is_point]).convex_hull]
    area = gpd.GeoSeries([shape for shape in shapes if shape], crs=4326)
    spots = gpd.GeoSeries(shapely.points(points), crs=4326)
    if margin_m:
        flat = area.estimate_utm_crs()
        area = area.to_crs(flat).buffer(margin_m).to_crs(4326)
    inside = np.zeros(len(stations), dtype=bool)
    inside[spots.sindex.query(area, predicate="intersects")[1]] = True
    walks = walking.walks(sites, points, max_access_m)
    is_served = np.isin(np.arange(len(sites)), walks["start"][inside[walks["end"]]])
    added = np.unique(walks["end"][(is_point | ~is_served)[walks["start"]] & ~inside[walks["end"]]])
    report.filled("Stations outside the zones", len(added), "kept for a zone that has none of its own")
    inside[added] = True
    return stations["station"][inside]
