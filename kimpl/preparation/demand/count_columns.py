"""Which column counts trips, if the recipe does not say, or whether each row is one trip."""

import re

import pandas as pd

from kimpl.preparation.demand.doubts import either
from kimpl.tables.frames import listing
from kimpl.tables.grids import key
from kimpl.tables.numeric import is_number

TRIPS = {"trips", "tripcount", "ntrips", "numtrips", "numberoftrips", "totaltrips", "viagens", "viajes"}
SAMPLED = {"count", "counts"}  # trips, unless a weight stands beside them
FLOWS = {"flow", "flows", "demand", "volume", "rides", "journeys", "ridership", "freq", "frequency"}
VAGUE = {"n", "total", "value", "weight"}
PERIOD = re.compile("hour|hr|date|day|month|year|period|time(period|ofday)|(start|departure)hour|hourofday")
_MONEY = {"fare", "fares", "tip", "tips", "toll", "tolls", "fee", "tax", "cost", "price"}
_WEIGHTS = {*FLOWS, "weight", "expansion"}
_MEASURE = re.compile("id$|time|date|hour|min|sec|dur|dist|km|mile|meter|metre|fare|cost|price|year|^$")


def words(name: str) -> set[str]:
    """The words of `tripWeight` or `trip_weight`."""
    return set(re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def has(cells: pd.Series, pattern: str) -> bool:
    """Whether any cell fits a pattern."""
    return bool(cells.str.fullmatch(pattern).any())


def count_column(keys: pd.DataFrame, others: pd.DataFrame, time: list[str], cautions: list[str]) -> list[str]:
    """The one column of counts, or none. `keys` holds the first rows' ends and times, `others` the rest."""
    source = keys.attrs["source"]
    filled = {name: cells[cells != ""].head(100).tolist() for name, cells in others.items()}
    numeric = [name for name, cells in filled.items() if 2 * sum(map(is_number, cells)) > len(cells)]
    rivals = [name for name in numeric if words(name) & _WEIGHTS]
    if named := [name for name in others if key(name) in TRIPS | SAMPLED]:
        named += rivals if key(named[0]) in SAMPLED or set(filled[named[0]]) == {"1"} else []
        if len(named) > 1:
            raise either(f"{source}: any of the columns {listing(named)} may count trips.", "trips", named)
        return named

    rivals += [name for name in numeric if key(name).endswith("trips")]
    plain = [
        name
        for name in numeric
        if not words(name) & _MONEY and (words(name) & {"per", "hourly"} or not _MEASURE.search(key(name)))
    ]
    is_priced = any(words(name) & _MONEY for name in others)
    # A table of counts has one row for each pair, time and kind of trip. Records repeat these for no cause.
    kinds = [name for name in others if name not in numeric or PERIOD.fullmatch(key(name))]
    repeats = keys.join(others[[name for name in kinds if 2 * others[name].nunique() <= len(others)]])
    repeated = repeats.duplicated().mean()
    if time:
        times = keys[time[-1]]
        if is_priced or "pickup" in key(time[-1]):  # a taxi's rows hold small numbers, and cents
            plain = [name for name in plain if others[name].str.fullmatch(r"\d\d+").mean() > 0.5]
        is_round = not has(times, r".*(\d:\d[1-46-9]|:\d\d:0?[1-9]).*")
        rivals += plain if repeated < 0.2 and (is_round or 2 * times.nunique() <= len(times)) else []
        if not rivals:
            if plain:
                cautions.append(
                    f"Each row was taken for one trip. If it has a count or a weight among {listing(plain)}, "
                    "name that as `trips` under [demand]."
                )
            return []
    elif all(key(name).endswith("id") for name in others) and (repeated or len(keys.columns) > 3):
        return []  # nothing could be a count, and these are no list of pairs
    else:
        named = [name for name in others if key(name) in FLOWS | VAGUE]
        named = named or (plain if len(others.columns) == 1 else [])
        if len(named) == 1:  # a `total` may be a fare, if two things point to that
            has_cents = has(others[named[0]], r".*[.,]\d?[1-9]0?")
            signs = sum([is_priced, has_cents, keys.duplicated().any(), repeated > 0.5])
            if key(named[0]) in {*FLOWS, "n"} or signs < 2:
                return named
        rivals = [*named, *rivals, *plain]

    rivals = list(dict.fromkeys(rivals))
    cause = (
        f"{listing(rivals)} may count trips, or a row may be one"
        if rivals
        else "no column is named for trips"
    )
    cause += ", and `trips` does not say."
    if not time and (rest := [name for name in others if name not in rivals and not words(name) & _MONEY]):
        cause += f" If one of {listing(rest, 30)} holds counts or pickup times, name it as `trips` or `time`."
    raise either(f"{source}: {cause}", "trips", [*rivals, 1])
