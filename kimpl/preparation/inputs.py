"""Reading all of a recipe's files, as far as that goes without routing. A fault in one hides no other's."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd

from kimpl.preparation.demand import Demand, read_demand
from kimpl.preparation.faults import Faults
from kimpl.preparation.geometry import box_around
from kimpl.preparation.recipe import Recipe, RoadsSection
from kimpl.preparation.report import Report
from kimpl.preparation.roads.files import companions, read_streets
from kimpl.preparation.roads.network import Roads, build_roads
from kimpl.preparation.roads.walking import Walking
from kimpl.preparation.sources import Source, describe, fetch
from kimpl.preparation.transit import r5
from kimpl.preparation.transit.lines import Service, build_service
from kimpl.preparation.transit.study_area import stations_inside
from kimpl.preparation.transit.timetable import Timetable, read_timetable
from kimpl.preparation.zones import Zones, read_zones


@dataclass(frozen=True)
class Inputs:
    """A city before its pairs are routed."""

    area: gpd.GeoDataFrame  # the zones whose stations count
    used: gpd.GeoDataFrame  # the zones with trips
    demand: Demand
    roads: Roads
    walking: Walking
    timetable: Timetable
    service: Service
    r5_files: tuple[Path, list[Path]] | None  # the street map and the feeds, if R5 is to route
    sources: dict[str, Any]


def read_inputs(
    recipe: Recipe, base: Path, report: Report, announce: Callable[[str], None], progress: bool
) -> Inputs:
    """Read the files of a recipe in the folder `base`. Each step runs if what it needs could be read."""
    faults = Faults()
    attempt = faults.attempt
    wanted = {"roads": [recipe.roads.file], "walking": [recipe.walking.file], "transit": recipe.transit.feeds}
    files = {
        role: [(source, attempt(fetch, source, base, progress=progress)) for source in sources if source]
        for role, sources in wanted.items()
    }
    road_file, walk_file = (files[role][0][1] if files[role] else None for role in ("roads", "walking"))
    feeds = [path for _, path in files["transit"] if path]

    announce("Reading zones and timetables")
    zones = attempt(_zones, recipe, base, report, progress)
    timetable = attempt(read_timetable, feeds, recipe.transit, report, faults)

    announce("Reading demand")
    area = used = demand = None
    if zones is None:
        for source in recipe.demand.file:
            attempt(fetch, source, base, progress=progress)
    else:
        area = zones.frame
        if demand := attempt(_demand, recipe, zones, base, report, progress):
            used = area[area["zone"].isin(demand.frame[["origin", "destination"]].stack())]
            report.left_out("Zones", len(area) - len(used), "with no trips")
            area = area if recipe.zones.keep or recipe.zones.where else used

    announce("Building the road and walking networks")
    stops = timetable.stops if timetable else None
    around = next((table for table in (used, area, stops) if table is not None), None)
    box = (-180.0, -90.0, 180.0, 90.0)
    if around is not None:
        box = box_around(around[["lon", "lat"]].to_numpy(), recipe.roads.margin_km)
    streets = roads = walking = service = None
    if road_file or recipe.roads.place:
        streets = attempt(read_streets, road_file, box, recipe.roads, report)
    if streets:
        name = road_file.name if road_file else streets.source
        report.summarise("Streets", f"{name}: {streets.read_as}")
        report.read(
            f"Streets: {name} has {len(streets.nodes):,} nodes and {len(streets.edges):,} segments in the "
            "part that was read, counting each direction."
        )
        if used is not None:
            roads = attempt(build_roads, streets, used, box, recipe.roads, report)
    paths = None if recipe.walking.file else streets
    plain = RoadsSection(file=recipe.walking.file) if recipe.walking.file else recipe.roads
    if walk_file and (paths := attempt(read_streets, walk_file, box, plain, report)):
        report.summarise("Walking", f"{walk_file.name}: {paths.read_as}")
    if paths and (roads or used is None or walk_file):  # a map that failed for cars is not blamed twice
        walking = attempt(Walking, paths, box, report)

    if timetable:
        inside = timetable.stops["station"].drop_duplicates()
        if walking and area is not None:
            reach = {"margin_m": recipe.transit.margin_m, "max_access_m": recipe.walking.max_access_m}
            inside = stations_inside(timetable.stops, area, walking, **reach, report=report)
        service = attempt(build_service, timetable, inside, recipe.transit, recipe.parameters, report)
    r5_files = None
    if recipe.transit.router == "r5" and timetable and service:
        r5_files = attempt(
            r5.checked_files, walk_file or road_file, feeds, timetable, service, recipe.transit
        )

    if faults.messages:
        raise faults.error(*([] if zones else ["The demand can be checked only once the zones are read."]))
    assert zones and demand and roads and walking and timetable and service
    sources: dict[str, Any] = {role: _described(found) for role, found in files.items() if found}
    if not road_file:
        sources["roads"] = [{"place": recipe.roads.place}]
    sources |= {"zones": zones.provenance, "demand": demand.provenance}
    return Inputs(area, used, demand, roads, walking, timetable, service, r5_files, sources)


def _zones(recipe: Recipe, base: Path, report: Report, progress: bool) -> Zones:
    zones = read_zones(recipe.zones, base, progress=progress)
    report.summarise("Zones", zones.summary)
    report.read(*zones.notes)
    report.caution(*zones.cautions)
    return zones


def _demand(recipe: Recipe, zones: Zones, base: Path, report: Report, progress: bool) -> Demand:
    demand = read_demand(recipe.demand, zones, base, progress=progress)
    report.summarise("Demand", *demand.summary.splitlines())
    report.read(*demand.notes)
    report.caution(*demand.cautions)
    for reason, trips in demand.left_out.items():
        report.left_out("Trips in the demand file", trips, reason)
    return demand


def _described(found: list[tuple[Source, Any]]) -> list[dict[str, str]]:
    records = []
    for source, path in found:
        records += [describe(source, path), *(describe(Source(path=str(f)), f) for f in companions(path))]
    return records
