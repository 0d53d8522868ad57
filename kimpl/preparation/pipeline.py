"""The steps of a preparation, in order."""

from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console

from kimpl.city.instance import Instance
from kimpl.city.instance_checks import COLUMNS
from kimpl.preparation.demand import read_demand
from kimpl.preparation.demand.tally import amount
from kimpl.preparation.geometry import box_around
from kimpl.preparation.recipe import Recipe
from kimpl.preparation.recipe_files import read_recipe
from kimpl.preparation.report import Report
from kimpl.preparation.roads.network import build_roads
from kimpl.preparation.roads.routes import road_routes
from kimpl.preparation.roads.streets import download_streets, read_streets
from kimpl.preparation.roads.walking import Walking
from kimpl.preparation.sources import describe, fetch
from kimpl.preparation.transit import r5
from kimpl.preparation.transit.calendar import clock
from kimpl.preparation.transit.layer import build_transit
from kimpl.preparation.transit.timetable import read_timetable
from kimpl.preparation.zones import read_zones
from kimpl.runtime.files import PathLike, check_destination

_SAVED = ["instance.toml", "report.md", *(f"{name}.csv{end}" for name in COLUMNS for end in ("", ".gz"))]


def prepare(recipe: PathLike, out: PathLike | None = None, *, progress: bool = False) -> Instance:
    """Build the instance that a recipe file describes, and save it in the folder `out`, if given.

    The instance's `report` says what was read, what was left out and what was filled with a default.
    The same inputs always give the same bytes.
    """
    path = Path(recipe)
    checked = read_recipe(path)
    if out is not None:
        check_destination(out, "instance", _SAVED)
    instance = _build(checked, path.parent, progress)
    if out is not None:
        instance.save(out)
    return instance


def _build(recipe: Recipe, base: Path, progress: bool) -> Instance:
    report = Report()
    wanted = {"roads": [recipe.roads.file], "walking": [recipe.walking.file], "transit": recipe.transit.feeds}
    files = {
        role: {source: fetch(source, base, progress=progress) for source in sources if source}
        for role, sources in wanted.items()
    }
    road_file, walk_file = (next(iter(files[role].values()), None) for role in ("roads", "walking"))
    feeds = [files["transit"][source] for source in recipe.transit.feeds]
    r5_streets = r5.check_streets(walk_file or road_file) if recipe.transit.router == "r5" else None

    _announce(progress, 1, "Reading zones and timetables")
    zones = read_zones(recipe.zones, base, progress=progress)
    report.read(*zones.notes)
    timetable = read_timetable(feeds, recipe.transit, report)

    _announce(progress, 2, "Reading demand")
    demand = read_demand(recipe.demand, zones, base, progress=progress)
    report.read(*demand.notes)
    for reason, trips in demand.left_out.items():
        report.left_out("Trips in the demand file", trips, reason)
    used = zones.frame[zones.frame["zone"].isin(demand.frame[["origin", "destination"]].stack())]
    report.left_out("Zones", len(zones.frame) - len(used), "with no trips")

    _announce(progress, 3, "Building the road and walking networks")
    box = box_around(used[["lon", "lat"]].to_numpy(), recipe.roads.margin_km)
    streets = read_streets(road_file, box) if road_file else download_streets(recipe.roads.place or "")
    report.read(
        f"Streets: {Path(streets.source).name if road_file else streets.source} has "
        f"{len(streets.nodes):,} nodes and {len(streets.edges):,} segments, counting each direction."
    )
    network = build_roads(streets, used, box, recipe.roads, report)
    walking = Walking(read_streets(walk_file, box) if walk_file else streets, box, report)

    _announce(progress, 4, "Finding transit paths")
    area = zones.frame if recipe.zones.keep or recipe.zones.where else used
    tables = build_transit(
        timetable, area, demand.frame, walking, recipe, report, (r5_streets, feeds) if r5_streets else None
    )

    _announce(progress, 5, "Finding road routes")
    tables["routes"] = road_routes(network, tables["demand"], recipe.routes)
    tables["nodes"], tables["roads"] = network.nodes, network.roads
    tables["zones"] = pd.DataFrame(used[["zone", "name"]]).assign(node=network.zone_node.to_numpy())
    _summarise(tables, report)

    sources: dict[str, Any] = {
        role: [describe(source, path) for source, path in found.items()]
        for role, found in files.items()
        if found
    }
    if not road_file:
        sources["roads"] = [{"place": recipe.roads.place}]
    provenance = {
        "credits": list(recipe.credits),
        "counts": report.counts | {"raw_pairs": len(demand.frame), "raw_trips": float(demand.read)},
        "sources": sources | {"zones": zones.provenance, "demand": demand.provenance},
        "settings": _settings(recipe),
    }
    return Instance(
        name=recipe.name,
        description=recipe.description,
        tables=tables,
        parameters=recipe.parameters,
        provenance=provenance,
        report=report.markdown(recipe.name),
    )


def _announce(progress: bool, step: int, text: str) -> None:
    if progress:
        Console(stderr=True, highlight=False).print(f"{step}/5 {text}")


def _summarise(tables: dict[str, pd.DataFrame], report: Report) -> None:
    sizes = {"pairs" if name == "demand" else name: len(tables[name]) for name in COLUMNS if name != "legs"}
    trips = float(tables["demand"]["trips"].sum())
    report.counts.update(sizes, trips=round(trips, 6))
    report.result(
        f"{sizes['zones']:,} zones, {sizes['pairs']:,} pairs and {amount(trips)} trips an hour.",
        f"{sizes['routes']:,} road routes.",
        f"{sizes['lines']:,} lines, {sizes['stations']:,} stations and {sizes['links']:,} links.",
    )


def _settings(recipe: Recipe) -> dict[str, Any]:
    """The choices behind the networks, defaults included, without the paths of the user's machine."""
    wanted: dict[str, Any] = dict.fromkeys(["roads", "walking", "routes", "transit", "pairs"], True)
    paths: dict[str, Any] = {"roads": {"file"}, "walking": {"file"}, "transit": {"feeds"}}
    settings = recipe.model_dump(mode="json", include=wanted, exclude=paths, exclude_none=True)
    settings["transit"]["window"] = [clock(time) for time in recipe.transit.window]
    return {
        name: {key: value for key, value in section.items() if value not in ([], {})}
        for name, section in settings.items()
    }
