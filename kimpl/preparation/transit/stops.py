"""A feed's stops, and the stations that they belong to."""

import numpy as np
import pandas as pd

from kimpl.city.instance_checks import refuse
from kimpl.preparation.geometry import metres
from kimpl.preparation.report import Report
from kimpl.tables import match_ids, numbers


def read_stops(table: pd.DataFrame, feed: str, report: Report) -> pd.DataFrame:
    """By stop id: the `station` that the stop belongs to, and that station's `name, lon, lat`.

    `platform` is the stop's own id if it has a parent, and otherwise blank.
    """
    table = table.assign(
        lon=numbers(table, "stop_lon", blank=np.nan), lat=numbers(table, "stop_lat", blank=np.nan)
    )
    refuse(
        table,
        (table["lon"].abs() > 180) | (table["lat"].abs() > 90),
        "stop_lon {stop_lon} and stop_lat {stop_lat} are not degrees of longitude and latitude",
    )
    table = without_repeats(table, ["stop_id"], ["lon", "lat", "parent_station"], feed, report)
    parent = match_ids(table["parent_station"], table["stop_id"].tolist())
    dangling = (parent < 0) & (table["parent_station"] != "")
    report.filled(
        f"Stops of {feed} whose parent station is not listed",
        dangling.sum(),
        "each placed with the stops that name the same parent",
    )
    row = np.where(parent < 0, np.arange(len(table)), parent)
    first_sibling = table.assign(row=row).sort_values("stop_id").groupby("parent_station")["row"].first()
    siblings = table["parent_station"].map(first_sibling).to_numpy()
    is_close = metres(table[["lon", "lat"]].to_numpy(), table[["lon", "lat"]].to_numpy()[siblings]) < 300
    row = np.where(dangling & is_close, siblings, row)
    stops = table.iloc[row].set_axis(pd.Index(table["stop_id"]))
    for axis in ("lon", "lat"):
        own = pd.Series(table[axis].to_numpy(), index=stops.index)
        stops[axis] = stops[axis].fillna(own.groupby(row).transform("mean"))
    stops = stops.rename(columns={"stop_id": "station", "stop_name": "name"})
    stops["platform"] = np.where(table["parent_station"] != "", table["stop_id"], "")
    return stops[["station", "platform", "name", "lon", "lat"]].dropna()


def without_repeats(
    table: pd.DataFrame, keys: list[str], values: list[str], feed: str, report: Report
) -> pd.DataFrame:
    """The table less rows that say the same again. Rows that share `keys` and differ are refused."""
    distinct = table.drop_duplicates([*keys, *values])
    report.left_out(
        f"Rows of {feed}", len(table) - len(distinct), f"repeating an earlier {' and '.join(keys)}"
    )
    named = ", ".join(f"{key} {{{key}!r}}" for key in keys)
    refuse(distinct, distinct.duplicated(keys), f"{named} is listed twice, with different values")
    return distinct
