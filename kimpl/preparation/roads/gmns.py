"""A planner's model network in GMNS: `node.csv`, `link.csv` and, for the units, `config.csv`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from kimpl.city.instance_checks import refuse
from kimpl.errors import InputError
from kimpl.preparation.geometry import Floats, Mask, metres
from kimpl.preparation.recipe import RoadsSection
from kimpl.preparation.report import Report, some
from kimpl.preparation.roads.streets import Streets, in_degrees
from kimpl.preparation.roads.tags import DEFAULT_SPEED_KMH
from kimpl.preparation.roads.units import KMH, METRES, unit_of
from kimpl.tables import match_ids, numbers, read_table
from kimpl.tables.ids import whole

TABLES = ("node", "link", "config", "use_group")
_ENDS = ["from_node_id", "to_node_id"]
_LINK = ["directed", "dir_flag", "length", "free_speed", "capacity", "lanes", "facility_type", "allowed_uses"]
_CARS = {"all", "auto", "car", "sov", "drive"}
_PEOPLE = {"all", "walk", "foot", "pedestrian"}
_MAX_LANE_CAPACITY = 3000  # vehicles an hour; no real lane carries more


def read_gmns(files: Mapping[str, Path], source: str, section: RoadsSection, report: Report) -> Streets:
    """Read the tables `files`. The recipe's units and `crs` come before those of `config.csv`."""
    config = _config(files["config"]) if "config" in files else {}
    table = _table(files["node"], ["node_id", "x_coord", "y_coord"], ["zone_id"])
    table["node_id"] = table["node_id"].map(whole)
    table = table.drop_duplicates(["node_id", "x_coord", "y_coord"])
    refuse(table, table["node_id"] == "", "node_id is blank")
    refuse(table, table["node_id"].duplicated(), "node_id {node_id!r} is listed twice, at different places")
    nodes = in_degrees(
        table.attrs["source"],
        table["node_id"],
        numbers(table, "x_coord"),
        numbers(table, "y_coord"),
        section.crs or config.get("crs"),
        'If its coordinates are projected, give their system under [roads], such as crs = "EPSG:32633".',
    )
    links = _table(files["link"], [*_ENDS, *filter(None, [section.volume])], ["link_id", *_LINK])
    repeats = links.duplicated() & (links["link_id"] != "")
    report.left_out("Links", repeats.sum(), "repeating an earlier row")
    links = links[~repeats]
    tail, head = (match_ids(links[end], nodes["node"].tolist()) for end in _ENDS)
    for end, found in zip(_ENDS, (tail, head), strict=True):
        refuse(links, found < 0, f"{end} {{{end}!r}} is not in {{file}}", file=files["node"].name)

    points = nodes[["lon", "lat"]].to_numpy()
    length, speed, units = _measures(links, metres(points[tail], points[head]), config, section, report)
    lanes, lane_capacity = _capacities(links, section, report)
    kind = links["facility_type"].str.lower().str.removesuffix("_link").replace("freeway", "motorway")
    cars, people = _users(links["allowed_uses"], files.get("use_group"), report)
    is_connector = kind.str.contains("centroid|^connector$").to_numpy()
    closed = np.select(
        [~cars, is_connector, (lanes == 0) | (lane_capacity == 0) | (speed == 0)],
        ["whose allowed_uses has no cars", "centroid connectors", "with 0 lanes, capacity or speed"],
        "",
    )
    is_street, is_zone = (kind != "motorway").to_numpy(), ~table["zone_id"].isin(["", "0", "-1"]).to_numpy()
    # A network made for cars names no pavements, and may call every link a freeway.
    choices = (people & is_street & ~is_connector, (closed == "") & is_street, closed == "")
    edges = pd.DataFrame(
        {
            "u": nodes["node"].to_numpy()[tail],
            "v": nodes["node"].to_numpy()[head],
            "length_m": length,
            "lane_capacity": lane_capacity,
            "volume": _amounts(links, section.volume) if section.volume else np.nan,
            "closed": closed,
            "road_class": kind.where(kind.isin(DEFAULT_SPEED_KMH), "unclassified").to_numpy(),
            "walk": next((choice for choice in choices if choice.any()), people),
            "pickup": is_street | is_zone[tail] | is_zone[head],
            "two_way": False,  # lanes are counted by direction
            "lanes": lanes,
            "lanes_in_all": lanes,
            "speed_kmh": speed,
        }
    )
    read_as = ", ".join(["GMNS", *units, f"capacity per {section.capacity_per or 'lane'}"])
    return Streets.of(source, read_as, nodes, _directed(edges, links, section, report), is_model=True)


def _config(path: Path) -> dict[str, str]:
    """The table's one row. No column is required, but one that is there helps to find the header."""
    try:
        table = _table(path, ["long_length"], ["speed", "crs"])
    except InputError:
        table = _table(path, [], ["long_length", "speed", "crs"])
    return next(iter(table.to_dict("records")), {})


def _table(path: Path, required: Sequence[str], optional: Sequence[str]) -> pd.DataFrame:
    """A table with all these columns, in which a missing value is blank. Ids stay as they are."""
    table = read_table(path, required, [name for name in optional if name not in required])
    for name in dict.fromkeys([*required, *optional]):
        if name not in table:
            table[name] = ""
        elif not name.endswith("node_id"):
            table[name] = table[name].mask(
                table[name].str.lower().isin(["nan", "null", "none", "na", "n/a"]), ""
            )
    return table


def _amounts(links: pd.DataFrame, column: str) -> Floats:
    values = numbers(links, column, blank=np.nan)
    refuse(links, values < 0, "{column} is below 0", column=column)
    return values


def _measures(
    links: pd.DataFrame, straight: Floats, config: Mapping[str, str], section: RoadsSection, report: Report
) -> tuple[Floats, Floats, list[str]]:
    """Metres and km/h, and the units that were read. Units that nothing states are asked for."""
    length, speed, source = _amounts(links, "length"), _amounts(links, "free_speed"), links.attrs["source"]
    length_unit = section.length_unit or unit_of(config.get("long_length", ""), METRES)
    speed_unit = section.speed_unit or unit_of(config.get("speed", ""), KMH)
    known = (length > 0) & (straight > 0)
    per_metre = np.median(length[known] / straight[known]) if known.any() else np.nan
    questions = []
    if (length > 0).any() and not length_unit:
        questions += [
            f'length_unit = "{unit}"  # a typical link is then {per_metre * size:.3g} times the straight line'
            for unit, size in METRES.items()
        ]
    if (speed > 0).any() and not speed_unit:
        questions += [
            f'speed_unit = "{unit}"  # a typical speed is then {np.median(speed[speed > 0]) * size:.0f} km/h'
            for unit, size in KMH.items()
        ]
    if questions:
        start = f"{source} needs units, and no config.csv states ones that kimpl knows. Choose under [roads]:"
        raise InputError("\n  ".join([start, *questions]))
    detour = per_metre * METRES.get(length_unit, np.nan)
    if detour < 0.9 or detour > 1.5:
        report.caution(
            f"A typical link is {detour:.3g} times as long as the straight line between its nodes. "
            "Check `length_unit` and `crs` under [roads]."
        )
    units = [f"{what} in {unit}" for what, unit in (("lengths", length_unit), ("speeds", speed_unit)) if unit]
    return length * METRES.get(length_unit, 1), speed * KMH.get(speed_unit, 1), units


def _capacities(links: pd.DataFrame, section: RoadsSection, report: Report) -> tuple[Floats, Floats]:
    """Each link's lanes, and the capacity of one. GMNS states capacity by the lane, but some files do not."""
    lanes, capacity = _amounts(links, "lanes"), _amounts(links, "capacity")
    if section.capacity_per == "link":
        return np.where(np.isnan(capacity) | (lanes == 0), lanes, 1), capacity
    if not section.capacity_per:
        refuse(
            links,
            np.isnan(lanes) & (capacity > 0),
            'capacity is {capacity}, with no lanes. Under [roads], write capacity_per = "link" if that is '
            'the whole link\'s, or capacity_per = "lane" to multiply it by `default_lanes`',
        )
        if wide := int(((capacity > _MAX_LANE_CAPACITY) & (lanes > 1)).sum()):
            report.caution(
                f"Links whose capacity, read as each lane's, is above {_MAX_LANE_CAPACITY:,}: {wide:,}. "
                'If it is the whole link\'s, write capacity_per = "link" under [roads].'
            )
    return lanes, capacity


def _users(allowed: pd.Series, groups: Path | None, report: Report) -> tuple[Mask, Mask]:
    """Which links cars may use, and which people on foot. One that names no uses is open to all."""

    def words(text: str) -> set[str]:
        return set(re.findall(r"[\w+-]+", text.lower()))

    members = _table(groups, ["use_group", "uses"], []).to_numpy().tolist() if groups else []
    masks = []
    for names in (set(_CARS), set(_PEOPLE)):
        while more := {group.lower() for group, uses in members if words(uses) & names} - names:
            names |= more
        is_open = {text: not text or bool(words(text) & names) for text in allowed.unique()}
        masks.append(allowed.map(is_open).to_numpy(dtype=bool))
    if not masks[0].all():
        report.read(
            f"These allowed_uses were taken to exclude cars: {some(sorted(set(allowed[~masks[0]])))}."
        )
    return masks[0], masks[1]


def _directed(
    edges: pd.DataFrame, links: pd.DataFrame, section: RoadsSection, report: Report
) -> pd.DataFrame:
    """A row for each direction. In GMNS `dir_flag` orients a link's shape; in older files, its traffic."""
    stated = links["directed"].str.lower().str.removesuffix(".0")
    is_undirected = stated.isin(["0", "false", "no"]).to_numpy()
    known = is_undirected | stated.isin(["", "1", "true", "yes"])
    refuse(links, ~known, "directed is {directed!r}, but must be true or false")
    flag = np.where((stated == "") & (section.dir_flag != "shape"), numbers(links, "dir_flag", blank=1), 1)
    refuse(links, ~np.isin(flag, [1, 0, -1]), "dir_flag is {dir_flag}, but must be 1, 0 or -1")
    if not section.dir_flag:
        refuse(
            links,
            flag != 1,
            'dir_flag is {dir_flag}, and `directed` is not given. Under [roads], write dir_flag = "traffic" '
            'if 0 means two-way and -1 reversed, or dir_flag = "shape" if every link runs as listed',
        )
    both = is_undirected | (flag == 0)
    if shared := int((both & (edges["volume"] > 0)).sum()):
        report.caution(f"Two-way links whose volume was halved between their directions: {shared:,}.")
    edges = edges.assign(volume=edges["volume"] / (1 + both))
    return pd.concat([edges[flag != -1], edges[both | (flag == -1)].rename(columns={"u": "v", "v": "u"})])
