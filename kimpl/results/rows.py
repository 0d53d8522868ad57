"""Matching a result's rows with its instance's."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.network import LINK, positions
from kimpl.errors import InputError
from kimpl.results.result_files import CERTIFICATE_KEYS, FLOW_TABLES


@lru_cache(maxsize=2)
def row_keys(instance: Instance) -> dict[str, pd.DataFrame]:
    """The ids of each table's rows, in the instance's order."""
    return {
        "od": instance.demand[FLOW_TABLES["od"][0]],
        "routes": instance.routes[FLOW_TABLES["routes"][0]],
        "roads": instance.roads[CERTIFICATE_KEYS["roads"]],
        "nodes": instance.nodes[CERTIFICATE_KEYS["nodes"]],
        "links": pd.DataFrame(list(instance.network.link_ids), columns=LINK),
    }


def aligned(name: str, table: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    """The table with just the rows of `keys`, in that order."""
    columns: Sequence[str] = list(keys)
    if all(table[column].array.equals(keys[column].array) for column in columns):
        return table
    where = positions(table, keys, columns)
    for rows, cause in (
        (table[columns][where < 0], "is not in the instance"),
        (table[columns][pd.Index(where).duplicated()], "is listed twice"),
        (keys[~np.isin(np.arange(len(keys)), where)], "is missing"),
    ):
        if len(rows):
            raise InputError(f"In the result's table {name}, the row for {rows.iloc[0].to_dict()} {cause}.")
    return table.iloc[np.argsort(where)].reset_index(drop=True)
