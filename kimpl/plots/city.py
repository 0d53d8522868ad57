"""A city's roads, transit, demand and journey times."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kimpl.city.instance import Instance
from kimpl.plots.maps import colour_bar, draw_streets, map_figure, project, road_map, zone_map
from kimpl.plots.theme import GREY, INK, MARKERS, SEQUENTIAL, label_panels, new_figure, shades


def networks(city: Instance, service: pd.DataFrame) -> Figure:
    """The roads by capacity, and the transit links by scheduled departures."""
    figure, (roads, transit) = map_figure(city, 2)
    road_map(roads, city, city.roads["capacity"], "Capacity (vehicles/h)")
    draw_streets(transit, city)
    stations = pd.DataFrame(project(city, city.stations), index=city.stations["station"])
    service = service.sort_values("scheduled_frequency", kind="stable")
    links = LineCollection(
        list(np.stack([stations.loc[service[end]] for end in ("from_station", "to_station")], axis=1)),
        array=service["scheduled_frequency"],
        cmap=SEQUENTIAL,
        norm=Normalize(0, service["scheduled_frequency"].max() or 1),
        linewidths=1.5,
    )
    transit.add_collection(links)
    transit.scatter(stations[0], stations[1], s=6, color="white", edgecolor=INK, linewidth=0.4, zorder=3)
    colour_bar(transit, links, "Scheduled service (departures/h)")
    label_panels([roads, transit], "Roads", "Transit lines and stations")
    return figure


def demand(city: Instance, zones: pd.DataFrame) -> Figure:
    """Where trips start, and where more end than start."""
    figure, (starts, balance) = map_figure(city, 2)
    zone_map(starts, city, zones, zones["departures"], "Trips that start (trips/h)")
    net = zones["arrivals"] - zones["departures"]
    zone_map(balance, city, zones, net, "Arrivals less departures (trips/h)", diverging=True)
    label_panels([starts, balance], "Demand", "Its imbalance")
    return figure


def journey_times(times: pd.DataFrame) -> Figure:
    """Each pair's time by transit against its time by road."""
    figure, axes = new_figure(height=3.3, width=5.2)
    groups = times.groupby("boardings")
    for k, (colour, (boardings, pairs)) in enumerate(zip(shades(len(groups)), groups, strict=True)):
        axes.scatter(
            pairs["road_min"],
            pairs["transit_min"],
            s=5 if len(times) > 300 else 18,
            color=colour,
            marker=MARKERS[k % len(MARKERS)],
            alpha=0.7,
            linewidth=0,
            label=str(boardings),
        )
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8, linestyle="--")
    axes.set(xlabel="By road, with no traffic (min)", ylabel="By transit, before any wait (min)")
    axes.set(xlim=(0, None), ylim=(0, None))
    figure.legend(title="Boardings", loc="outside right upper", markerscale=2)
    return figure
