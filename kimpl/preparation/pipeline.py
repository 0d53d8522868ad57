"""The steps of a preparation, in order."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd
from rich.console import Console

from kimpl.city.instance import Instance
from kimpl.city.instance_checks import COLUMNS
from kimpl.city.network import Network
from kimpl.preparation.demand.tally import amount
from kimpl.preparation.inputs import Inputs, read_inputs
from kimpl.preparation.recipe import Recipe
from kimpl.preparation.recipe_files import read_recipe
from kimpl.preparation.report import Report, some
from kimpl.preparation.transit.calendar import clock
from kimpl.preparation.transit.layer import build_transit
from kimpl.runtime.files import PathLike, check_destination

PICTURE = "city.png"
_SAVED = [
    *("instance.toml", "report.md", PICTURE),
    *(f"{name}.csv{end}" for name in COLUMNS for end in ("", ".gz")),
]


@overload
def prepare(
    recipe: PathLike, out: PathLike | None = None, *, check: Literal[False] = False, progress: bool = False
) -> Instance: ...
@overload
def prepare(
    recipe: PathLike, out: PathLike | None = None, *, check: Literal[True], progress: bool = False
) -> str: ...
def prepare(
    recipe: PathLike, out: PathLike | None = None, *, check: bool = False, progress: bool = False
) -> Instance | str:
    """Build the instance that a recipe file describes, and save it in the folder `out`, if given.

    The instance's `report` says what was read, what was left out and what was filled with a default.
    The same inputs always give the same tables. With `check`, nothing is routed or written, and the
    answer is the summary, as text. Either way, one `InputError` tells the faults of all the files.
    """
    instance, summary = prepare_with_summary(recipe, out, check=check, progress=progress)
    return summary if instance is None else instance


def prepare_with_summary(
    recipe: PathLike, out: PathLike | None, *, check: bool, progress: bool
) -> tuple[Instance | None, str]:
    """What `prepare` makes, and its summary."""
    path, report = Path(recipe), Report()
    checked = read_recipe(path)
    if out is not None and not check:
        check_destination(out, "instance", _SAVED)
    steps = iter(range(1, 6))

    def announce(text: str) -> None:
        if progress:
            Console(stderr=True, highlight=False).print(f"{next(steps)}/{3 if check else 5} {text}")

    inputs = read_inputs(checked, path.parent, report, announce, progress)
    if check:
        _summarise_trips(inputs.demand.frame, inputs.used, ", before any without a transit path go", report)
        return None, report.summary(checked.name)
    instance = _routed(checked, inputs, report, announce)
    if out is not None:
        from kimpl.preparation.picture import picture  # a check does without Matplotlib

        instance.save(out, {PICTURE: picture(instance, pd.DataFrame(inputs.used[["zone", "lon", "lat"]]))})
    return instance, report.summary(checked.name)


def _routed(recipe: Recipe, inputs: Inputs, report: Report, announce: Callable[[str], None]) -> Instance:
    from kimpl.preparation.roads.routes import road_routes  # a check does without Numba

    announce("Finding transit paths")
    tables = build_transit(inputs, recipe, report)
    announce("Finding road routes")
    roads, demand = inputs.roads, inputs.demand
    tables["routes"] = road_routes(roads, tables["demand"], recipe.routes)
    tables["nodes"], tables["roads"] = roads.nodes, roads.roads
    tables["zones"] = pd.DataFrame(inputs.used[["zone", "name"]]).assign(node=roads.zone_node.to_numpy())
    _count(tables, report)
    _summarise_trips(tables["demand"], inputs.used, "", report)
    # With the roads' own volumes, a level of 1 is today's traffic.
    parameters = ({"background_level": 1} if recipe.roads.volume else {}) | recipe.parameters
    _note_idle_lines(Network.from_tables(tables), parameters.get("waiting") == "any", report)
    provenance = {
        "credits": list(recipe.credits),
        "counts": report.counts | {"raw_pairs": len(demand.frame), "raw_trips": float(demand.read)},
        "sources": inputs.sources,
        "settings": _settings(recipe),
    }
    return Instance(
        name=recipe.name,
        description=recipe.description,
        tables=tables,
        parameters=parameters,
        provenance=provenance,
        report=report.markdown(recipe.name),
    )


def _count(tables: dict[str, pd.DataFrame], report: Report) -> None:
    sizes = {"pairs" if name == "demand" else name: len(tables[name]) for name in COLUMNS if name != "legs"}
    trips = float(tables["demand"]["trips"].sum())
    report.counts.update(sizes, trips=round(trips, 6))
    report.result(
        f"{sizes['zones']:,} zones, {sizes['pairs']:,} pairs and {amount(trips)} trips an hour.",
        f"{sizes['routes']:,} road routes.",
        f"{sizes['lines']:,} lines, {sizes['stations']:,} stations and {sizes['links']:,} links.",
    )


def _summarise_trips(pairs: pd.DataFrame, zones: pd.DataFrame, caveat: str, report: Report) -> None:
    report.summarise("Trips", f"{amount(pairs['trips'].sum())} an hour on {len(pairs):,} pairs{caveat}")
    name = zones.set_index("zone")["name"]
    for flow in pairs.nlargest(3, "trips").itertuples():
        report.summarise("Largest", f"{name[flow.origin]} to {name[flow.destination]}: {amount(flow.trips)}")


def _note_idle_lines(network: Network, pooled: bool, report: Report) -> None:
    """Every line must run and is paid for, so many with no riders distort the payment."""
    alone, in_pools = network.idle_lines()
    idle = sorted(line for line, is_idle in zip(network.line_ids, alone, strict=True) if is_idle)
    if idle:
        report.result(f"Lines that are on no pair's path, and still run: {len(idle):,} ({some(idle)}).")
    count, gained = int((in_pools if pooled else alone).sum()), int(alone.sum() - in_pools.sum())
    if count >= max(len(alone) / 5, 2):
        advice = "Leave out those that the study does not need, with `drop_routes` under [transit]."
        if not pooled:
            advice = (
                'With waiting = "any" under [parameters], riders take whichever line on their stretch comes '
                f"first, which puts {gained:,} of them to use."
            ) + ("" if gained else f" {advice}")
        report.caution(
            f"{count:,} of the {len(alone):,} lines are on no pair's path, and still run. {advice}"
        )


def _settings(recipe: Recipe) -> dict[str, Any]:
    """The choices behind the networks, defaults included, without the paths of the user's machine."""
    wanted: dict[str, Any] = dict.fromkeys(["roads", "walking", "routes", "transit", "pairs"], True)
    unused = set() if recipe.roads.volume else {"volume_scale"}
    paths: dict[str, Any] = {"roads": {"file", *unused}, "walking": {"file"}, "transit": {"feeds"}}
    settings = recipe.model_dump(mode="json", include=wanted, exclude=paths, exclude_none=True)
    settings["transit"]["window"] = [clock(time) for time in recipe.transit.window]
    return {
        name: {key: value for key, value in section.items() if value not in ([], {})}
        for name, section in settings.items()
    }
