"""The figures and maps that `offer.html.jinja` puts into words."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from kimpl.city.market import Market
from kimpl.offers.schedules import Schedules
from kimpl.results import Result
from kimpl.verification import Verification

_WIDTH, _TALLEST, _MARGIN = 330, 440, 14  # of a map, in pixels
_KM_PER_DEGREE = 111.2
_NAMED_ZONES = 5


def page(market: Market, result: Result, proven: Verification, tables: Schedules) -> str:
    """The whole page. The template escapes every value."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": _number, "money": _money}
    credits = market.instance.provenance.get("credits", [])
    return templates.get_template("offer.html.jinja").render(
        market=market,
        result=result,
        proven=proven,
        tables=tables,
        maps=_maps(market, tables),
        credits=credits if isinstance(credits, list) else [credits],
    )


def _number(value: float, spec: str = ",.0f") -> str:
    return "–" if np.isnan(value) else format(value, f"z{spec}").replace("-", "−")


def _money(value: float, digits: int = 2) -> str:
    return "–" if np.isnan(value) else f"${_number(value, f',.{digits}f')}".replace("$−", "−$")


def _maps(market: Market, tables: Schedules) -> dict[str, Any]:
    """Roads, links and the busiest zones in pixels, north up. Each has what its operator would change."""
    city, network, roads, lines = market.instance, market.network, tables["Roads"], tables["Frequencies"]
    nodes, stations = city.nodes, city.stations.set_index("station")
    stops = stations.loc[np.ravel(network.link_ids)]
    lon, lat = pd.concat([nodes, stops])[["lon", "lat"]].to_numpy().T
    east = (lon - lon[0] + 180) % 360 * np.cos(np.radians(lat.mean()))  # unbroken by the date line
    km = _KM_PER_DEGREE * np.column_stack([east - east.min(), lat.max() - lat])
    extent = np.maximum(km.max(axis=0), 0.1)
    scale = ((np.array([_WIDTH, _TALLEST]) - 2 * _MARGIN) / extent).min()
    points = (scale * km + [(_WIDTH - scale * extent[0]) / 2, _MARGIN]).round(1)
    zones = tables["Zones"].assign(trips=lambda t: t["amod_trips"] + t["transit_trips"])
    zones = zones.nlargest(_NAMED_ZONES, "trips").query("trips > 0")
    bar = 10 ** np.floor(np.log10(_WIDTH / 2 / scale))
    return {
        "width": _WIDTH,
        "height": round(scale * extent[1]) + 2 * _MARGIN,
        "bar": (bar, round(bar * scale, 1)),
        "zones": list(
            zip(zones["name"], *points[pd.Index(nodes["node"]).get_indexer(zones["node"])].T, strict=True)
        ),
        "roads": _strokes(
            points[np.column_stack([network.tail, network.head])],
            (
                roads["unpaid_occupied"] + roads["unpaid_empty"] - roads["occupied"] - roads["empty"]
            ).to_numpy(),
        ),
        "links": _strokes(
            points[len(nodes) :].reshape(-1, 2, 2),
            network.link_lines @ (lines["unpaid_frequency"] - lines["frequency"]).to_numpy(),
        ),
    }


def _strokes(ends: np.ndarray, change: np.ndarray) -> dict[str, Any]:
    """SVG paths by grade, from −4 to 4 in the order of drawing. Both ways of a street count as one."""
    keys = ["M{} {} {} {}".format(*min(pair), *max(pair)) for pair in ends.tolist()]
    total = pd.Series(change).groupby(keys).sum()
    most = total.abs().max()
    grade = np.sign(total) * np.ceil(4 * total.abs() / max(most, 0.05) - 0.2).astype(int)
    paths = {int(k): "".join(group.index) for k, group in total.groupby(grade)}
    return {"most": most, "paths": sorted(paths.items(), key=lambda item: abs(item[0]))}
