"""Maps of a city's roads, in kilometres east and north of its centre."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kimpl.book.theme import DIVERGING, FAINT, INK, SEQUENTIAL, WIDTH, new_figure, with_commas
from kimpl.city.instance import Instance

_KM_PER_DEGREE = 111.2


def project(city: Instance, places: pd.DataFrame) -> np.ndarray:
    """Rows with `lon` and `lat` as kilometres east and north of the middle of the city's roads."""
    nodes = city.nodes
    east = (np.r_[nodes["lon"], places["lon"]] - nodes["lon"].iloc[0] + 180) % 360  # the date line
    middle = [(values.min() + values.max()) / 2 for values in (east[: len(nodes)], nodes["lat"])]
    offsets = [(east[len(nodes) :] - middle[0]) * np.cos(np.radians(middle[1])), places["lat"] - middle[1]]
    return np.column_stack(offsets) * _KM_PER_DEGREE


def map_figure(city: Instance, columns: int = 1) -> tuple[Figure, Any]:
    """A figure of maps side by side, as tall as the city's shape asks for."""
    east, north = np.ptp(project(city, city.nodes), axis=0) + 1e-3
    height = 1.5 + float(np.clip((WIDTH - 0.6) / columns * north / east, 1.8, 4.3))
    return new_figure(1, columns, height=height)


def draw_streets(axes: Axes, city: Instance) -> np.ndarray:
    """Set up a map with the roads in faint grey. Returns each road's two ends, as (road, end, axis)."""
    points = project(city, city.nodes)
    ends = np.stack([points[city.network.tail], points[city.network.head]], axis=1)
    axes.add_collection(LineCollection(list(ends), colors=FAINT, linewidths=0.4, zorder=1))
    axes.set(xlabel="East (km)", ylabel="North (km)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    axes.grid(False)
    axes.margins(0.04)
    axes.autoscale_view()
    return ends


def road_map(
    axes: Axes,
    city: Instance,
    values: Any,
    label: str | None = None,
    *,
    diverging: bool = False,
    limit: float | None = None,
) -> LineCollection:
    """Colour each road by its value, given in the order of `city.roads`. Larger values are wider, and on top.

    The scale ends at `limit`, by default the largest size. With `label`, a colour bar goes under the map.
    """
    ends, values = draw_streets(axes, city), np.asarray(values, float)
    size = np.abs(values)
    limit = limit or float(size.max()) or 1.0
    order = np.argsort(size, kind="stable")
    order = order[size[order] > 0.01 * limit]
    roads = LineCollection(
        list(ends[order]),
        array=values[order],
        cmap=DIVERGING if diverging else SEQUENTIAL,
        norm=Normalize(-limit if diverging else 0, limit),
        linewidths=0.6 + 1.6 * np.minimum(size[order] / limit, 1),
        capstyle="round",
        zorder=2,
    )
    axes.add_collection(roads)
    if label:
        above, below = values.max() > limit, values.min() < -limit
        extend = "both" if above and below else "max" if above else "min" if below else "neither"
        colour_bar(axes, roads, label, extend=extend)
    return roads


def zone_map(
    axes: Axes, city: Instance, zones: pd.DataFrame, values: Any, label: str, *, diverging: bool = False
) -> None:
    """A disc at each row of `zones`, coloured by its value, with an area that follows its `departures`."""
    draw_streets(axes, city)
    limit = float(np.nanmax(np.abs(np.r_[values, 0]))) or 1.0
    east, north = project(city, zones).T
    discs = axes.scatter(
        east,
        north,
        s=10 + 110 * zones["departures"] / zones["departures"].max(),
        c=np.asarray(values, float),
        cmap=DIVERGING if diverging else SEQUENTIAL,
        norm=Normalize(-limit if diverging else 0, limit),
        edgecolor=INK,
        linewidth=0.4,
        zorder=3,
    )
    colour_bar(axes, discs, label)


def transit_map(axes: Axes, city: Instance, links: pd.DataFrame, values: Any, label: str) -> None:
    """The stations, and each of `links`, from `from_station` to `to_station`, coloured by its value."""
    draw_streets(axes, city)
    stations = pd.DataFrame(project(city, city.stations), index=city.stations["station"])
    values = np.asarray(values, float)
    order = np.argsort(values, kind="stable")
    ends = np.stack([stations.loc[links[end]] for end in ("from_station", "to_station")], axis=1)
    drawn = LineCollection(
        list(ends[order]),
        array=values[order],
        cmap=SEQUENTIAL,
        norm=Normalize(0, values.max() or 1),
        linewidths=1.5,
    )
    axes.add_collection(drawn)
    size = min(6, 1500 / len(stations))  # a bus city's stops would hide its lines
    axes.scatter(
        stations[0], stations[1], s=size, color="white", edgecolor=INK, linewidth=size / 15, zorder=3
    )
    colour_bar(axes, drawn, label)


def colour_bar(axes: Any, drawn: Any, label: str, **options: Any) -> None:
    """A slim colour bar under one or more axes."""
    figure = np.ravel(axes)[0].figure
    bar = figure.colorbar(
        drawn,
        ax=axes,
        location="bottom",
        label=label,
        format=with_commas(),
        shrink=0.9,
        aspect=28,
        pad=0.02,
        **options,
    )
    bar.outline.set_visible(False)
