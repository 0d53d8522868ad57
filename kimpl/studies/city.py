"""What an instance holds, and whether its raw files give it again."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.parameters import Parameters
from kimpl.runtime.files import digest
from kimpl.runtime.resources import bundled_instances
from kimpl.sweeps import study_points


def counts(city: Instance) -> dict[str, float]:
    """The size of each part. `trips` is per hour, before `demand_scale`."""
    tables = city.tables
    sizes = {name: len(tables[name]) for name in ("zones", "nodes", "roads", "routes", "stations", "lines")}
    return sizes | {"pairs": len(tables["demand"]), "trips": float(tables["demand"]["trips"].sum())}


def zone_trips(city: Instance) -> pd.DataFrame:
    """Each zone's place, and the trips an hour that start and end there."""
    zones = city.zones.merge(city.nodes, on="node")
    for column, end in (("departures", "origin"), ("arrivals", "destination")):
        zones[column] = zones["zone"].map(city.demand.groupby(end)["trips"].sum()).fillna(0.0)
    return zones


def journey_times(city: Instance) -> pd.DataFrame:
    """Each pair's minutes on its fastest empty road and by transit before any wait, and its lines boarded."""
    network = city.network
    hours = np.minimum.reduceat(network.route_roads @ network.free_flow_hours, network.first_route[:-1])
    return city.demand.assign(road_min=60 * hours, boardings=network.pair_lines.sum(axis=1).astype(int))


def raw_files(city: Instance) -> tuple[Path, list[Path]] | None:
    """A bundled instance's recipe and the raw files that it reads, present or not. None for any other."""
    for name, folder in bundled_instances().items():
        recipe = folder.with_name(f"{name}.toml")
        if city.source in (name, str(folder)) and recipe.is_file():
            roles = city.provenance["sources"].values()
            sources = [source for role in roles for source in (role if isinstance(role, list) else [role])]
            return recipe, sorted({folder.parent / "raw" / source["file"] for source in sources})
    return None


def rebuild(city: Instance, recipe: Path, files: list[Path]) -> Instance:
    """The instance that a recipe gives today. It is cached by the files' content and the pipeline's code."""
    options = {"recipe": str(recipe), "digests": [digest(path) for path in (recipe, *files)]}
    return Instance(**study_points(_prepare, city, [None], options)[0])


def _prepare(city: Instance, parameters: Parameters, recipe: str, digests: list[str]) -> dict[str, Any]:
    from kimpl.preparation import prepare  # the geo packages are slow to load

    built = prepare(recipe)
    return {name: getattr(built, name) for name in ("name", "tables", "provenance", "report")}
