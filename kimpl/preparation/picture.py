"""One picture of a prepared city, in which a wrong one is seen at a glance."""

import io

import numpy as np
import pandas as pd
from matplotlib import font_manager, style
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kimpl.city.instance import Instance
from kimpl.preparation.demand.tally import amount
from kimpl.preparation.geometry import EARTH_RADIUS_M, Floats
from kimpl.preparation.report import one_line

FLOWS, NAMED_FLOWS = 12, 3
_ROAD, _LINE, _ZONE, _FLOW = "#b5b5b5", "#de8f05", "#222222", "#0173b2"


def picture(city: Instance, sites: pd.DataFrame) -> bytes:
    """A PNG of the roads, the lines, the zones at their `sites` (`zone, lon, lat`) and the largest flows."""
    centre = sites[["lon", "lat"]].mean().to_numpy()
    km_per_degree = np.radians(EARTH_RADIUS_M / 1000) * np.array([np.cos(np.radians(centre[1])), 1])

    def at(table: pd.DataFrame, key: str, ids: pd.Series) -> Floats:
        return (table.set_index(key).loc[ids, ["lon", "lat"]].to_numpy() - centre) * km_per_degree

    def segments(table: pd.DataFrame, key: str, rows: pd.DataFrame, *ends: str) -> Floats:
        return np.stack([at(table, key, rows[end]) for end in ends], axis=1)

    flows, links = (
        city.demand.nlargest(FLOWS, "trips"),
        city.links.drop_duplicates(["from_station", "to_station"]),
    )
    roads = segments(city.nodes, "node", city.roads, "from_node", "to_node")
    rides = segments(city.stations, "station", links, "from_station", "to_station")
    arrows = segments(sites, "zone", flows, "origin", "destination")
    name = {zone: _drawable(text, zone) for zone, text in city.zones[["zone", "name"]].to_numpy()}
    with style.context(["default", {"text.parse_math": False, "font.size": 9}]):
        figure = Figure(figsize=(8, 8), layout="constrained")
        axes = figure.subplots()
        axes.add_collection(LineCollection(list(roads), colors=_ROAD, linewidths=0.7))
        axes.add_collection(LineCollection(list(rides), colors=_LINE, linewidths=1.1, alpha=0.7))
        east, north = at(sites, "zone", city.zones["zone"]).T
        axes.scatter(east, north, s=14, color=_ZONE, zorder=3)
        for (start, end), share in zip(arrows, flows["trips"] / flows["trips"].max(), strict=True):
            look = {"color": _FLOW, "linewidth": 0.4 + 2.2 * share, "connectionstyle": "arc3,rad=0.25"}
            axes.annotate(
                "", end, start, arrowprops={"arrowstyle": "-|>", "shrinkA": 2, "shrinkB": 2, **look}
            )
        named = flows.head(NAMED_FLOWS)
        zones = pd.Series(named[["origin", "destination"]].to_numpy().ravel()).drop_duplicates()
        for zone, point in zip(zones, at(sites, "zone", zones), strict=True):
            box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
            axes.annotate(name[zone], point, (7, -9), textcoords="offset points", fontsize=8, bbox=box)
        axes.margins(0.1)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set(
            title=_drawable(city.name, "The city"),
            xlabel=f"km east of longitude {centre[0]:.3f}",
            ylabel=f"km north of latitude {centre[1]:.3f}",
        )
        least, most = (amount(trips) for trips in flows["trips"].agg(["min", "max"]).round())
        keys = [
            Line2D([], [], color=_ROAD, label=f"Roads ({len(roads):,})"),
            Line2D([], [], color=_LINE, label=f"Transit lines ({len(city.lines):,})"),
            Line2D([], [], color=_ZONE, marker="o", markersize=4, ls="", label=f"Zones ({len(name):,})"),
            Line2D([], [], color=_FLOW, lw=2, label=f"Largest flows ({least} to {most} trips an hour)"),
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(png := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    return png.getvalue()


def _drawable(text: str, otherwise: str) -> str:
    """The first of two texts whose letters Matplotlib's own font has, cut to fit."""
    letters = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    fitting = (
        line for line in map(one_line, (text, otherwise)) if all(ord(sign) in letters for sign in line)
    )
    return next(fitting, "")[:50]
