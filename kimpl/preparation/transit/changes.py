"""Where riders may change vehicles, and how long it takes."""

import numpy as np
import pandas as pd

from kimpl.city.instance_checks import refuse
from kimpl.preparation.geometry import metres
from kimpl.preparation.recipe import WalkingSection
from kimpl.preparation.report import Report
from kimpl.preparation.roads.walking import Walking
from kimpl.tables import match_ids, numbers

RULE = ["from_station", "from_platform", "to_station", "to_platform"]


def read_transfers(table: pd.DataFrame, stops: pd.DataFrame, feed: str, report: Report) -> pd.DataFrame:
    """The columns `RULE`, and `minutes`: NaN if no time is stated, and infinite if it is forbidden.

    A blank platform stands for the whole station. Of two rules for one change, the stricter holds.
    """
    kind = numbers(table, "transfer_type", blank=0)
    general = (table.filter(regex="_(route|trip)_id") == "").all(axis=1).to_numpy() & (kind <= 3)
    report.left_out(f"Transfers of {feed}", (~general).sum(), "which hold only for certain routes or trips")
    table, kind = table[general], kind[general]
    minutes = np.where(kind == 3, np.inf, numbers(table, "min_transfer_time", blank=np.nan) / 60)
    refuse(table, minutes < 0, "min_transfer_time is {min_transfer_time}, but must be 0 or more")
    first, second = (match_ids(table[end], stops.index) for end in ("from_stop_id", "to_stop_id"))
    known = (first >= 0) & (second >= 0)
    report.left_out(f"Transfers of {feed}", (~known).sum(), "naming an unknown stop")
    places = stops[["station", "platform"]].to_numpy()
    rules = pd.DataFrame(np.hstack([places[first[known]], places[second[known]]]), columns=RULE, dtype="str")
    return rules.assign(minutes=minutes[known]).groupby(RULE, as_index=False)["minutes"].max()


def changes(
    stations: pd.DataFrame,
    platforms: pd.DataFrame,
    stated: pd.DataFrame,
    walking: Walking,
    section: WalkingSection,
    report: Report,
) -> pd.DataFrame:
    """`start, end, metres, minutes` for each way to change vehicles, by row of `platforms`.

    That has `station`, a row of `stations`, and `platform`. The rule for two platforms comes first, then
    one that names either of them, then their stations'. With none, riders change within a station at once,
    and walk between stations that are close.
    """
    points, number = stations[["lon", "lat"]].to_numpy(), pd.Index(stations["station"])
    ends = ["from_station", "to_station"]
    rules = stated.assign(**{end: number.get_indexer(stated[end]) for end in ends})
    rules = rules[(rules[ends] >= 0).all(axis=1)].assign(is_ruled=True)
    walks = walking.walks(points, points, section.max_transfer_m).set_axis([*ends, "metres"], axis=1)
    table = walks.merge(rules[ends].drop_duplicates(), how="outer")
    for side, row in (("from", "start"), ("to", "end")):
        table = table.merge(platforms.add_prefix(f"{side}_").rename_axis(row).reset_index())

    def rule(*blank: str) -> pd.DataFrame:
        return table[RULE].assign(**dict.fromkeys(blank, "")).merge(rules, on=RULE, how="left")

    general, one, other = rule("from_platform", "to_platform"), rule("from_platform"), rule("to_platform")
    # A rule with a blank at a blank platform is the stations' own, and must not outvote a closer one.
    closer = [one[table["to_platform"] != ""], other[table["from_platform"] != ""]]
    half = (
        pd.concat(closer).groupby(level=0).agg({"minutes": "max", "is_ruled": "first"}).reindex(table.index)
    )
    exact = rule().where((table["from_platform"] != "") & (table["to_platform"] != ""), axis=0)
    minutes, is_ruled = general["minutes"], general["is_ruled"].notna()
    for level in (half, exact):
        applies = level["is_ruled"].notna()
        minutes = minutes.mask(applies, level["minutes"].fillna(minutes.replace(np.inf, np.nan)))
        is_ruled |= applies
    table = table.assign(minutes=minutes)[is_ruled | table["metres"].notna()]
    straight = metres(points[table["from_station"]], points[table["to_station"]])
    table["metres"] = table["metres"].where(table["metres"].notna(), straight)
    untimed = table[table["minutes"].isna()].drop_duplicates(ends)
    between = untimed["from_station"] != untimed["to_station"]
    report.filled("Changes between stations with no time in a feed", between.sum(), "timed as walks")
    report.filled("Stations with no time to change in a feed", (~between).sum(), "given 0 minutes")
    table["minutes"] = table["minutes"].fillna(table["metres"] * 0.06 / section.speed)
    return table.loc[np.isfinite(table["minutes"]), ["start", "end", "metres", "minutes"]]
