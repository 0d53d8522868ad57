"""Distances and boxes, for points given as rows of longitude and latitude."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from kimpl.errors import InputError

EARTH_RADIUS_M = 6_371_009

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Box = tuple[float, float, float, float]  # west, south, east, north


def in_space(points: Floats) -> Floats:
    """Coordinates in metres from the Earth's centre. Across a city, chords are as long as arcs."""
    lon, lat = np.radians(np.asarray(points, dtype=float)).T
    return EARTH_RADIUS_M * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def metres(first: Floats, second: Floats) -> Floats:
    """The straight-line distance between each row of `first` and the same row of `second`."""
    return np.linalg.norm(in_space(first) - in_space(second), axis=1)


def nearest(points: Floats, among: Floats) -> tuple[Indices, Floats]:
    """For each point, the nearest row of `among` and its distance in metres."""
    distance, row = KDTree(in_space(among)).query(in_space(points))
    return row, distance


def box_around(points: Floats, margin_km: float) -> Box:
    """The box that holds the points with a margin on each side."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    up = np.degrees(1000 * margin_km / EARTH_RADIUS_M)
    across = up / max(np.cos(np.radians(max(abs(south), abs(north)))), 0.01)
    edges = np.clip([west - across, south - up, east + across, north + up], [-180, -90] * 2, [180, 90] * 2)
    return tuple(edges.tolist())


def in_box(points: Floats, box: Box) -> Mask:
    """Which points lie in the box."""
    return np.asarray(((points >= box[:2]) & (points <= box[2:])).all(axis=1))


def no_streets(source: str, box: Box) -> InputError:
    """The error for a street map that has nothing in the box around the zones."""
    west, south, east, north = box
    return InputError(
        f"{source} has no streets near the zones, which lie around longitude {(west + east) / 2:.2f} and "
        f"latitude {(south + north) / 2:.2f}. If that is your city, use a map that covers it. If not, check "
        "`crs` under [zones], and that longitude and latitude are not swapped."
    )
