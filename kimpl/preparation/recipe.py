"""The recipe: a short TOML file that names a city's raw files and the choices made in reading them."""

import datetime as dt
import math
import re
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from kimpl.city.network import MAX_ROUTES
from kimpl.city.parameters import NonNegative, Parameters, Positive
from kimpl.errors import suggest
from kimpl.preparation.demand import DemandSection, Window
from kimpl.preparation.fields import Encoding, Text, listed
from kimpl.preparation.roads import tags as road_tags
from kimpl.preparation.roads.units import KMH, METRES, unit_of
from kimpl.preparation.sources import Source
from kimpl.preparation.zones import ZonesSection

MODES = {
    "tram": [0, 5, *range(900, 1000)],
    "subway": [1, 12, *range(400, 700)],
    "rail": [2, *range(100, 200), *range(300, 400)],
    "bus": [3, 11, *range(200, 300), *range(700, 900)],
    "ferry": [4, *range(1000, 1100), *range(1200, 1300)],
    "cable_car": [6, *range(1300, 1400)],
    "funicular": [7, *range(1400, 1500)],
    "other": [],
}
"""The GTFS route types of each mode, basic and extended."""

_OTHER_MODE_NAMES = {"metro": "subway", "underground": "subway", "train": "rail", "light_rail": "tram"}


def _mode(value: Any) -> Any:
    if type(value) is int:
        return value
    name = str(value).strip().lower().replace(" ", "_")
    name = _OTHER_MODE_NAMES.get(name, name)
    if name not in MODES:
        hint = 'List several as ["subway", "bus"].' if "," in name else suggest(name, MODES)
        raise ValueError(f"{value!r} is not a mode. {hint}")
    return name


def _by_mode(value: Any) -> Any:
    """One number stands for every mode."""
    return value if isinstance(value, dict) else dict.fromkeys(MODES, value)


def _road_class(name: str) -> str:
    if name not in road_tags.DEFAULT_SPEED_KMH:
        raise ValueError(f"{name!r} is not a road class. {suggest(name, road_tags.DEFAULT_SPEED_KMH)}")
    return name


def _speed(value: Any) -> float:
    kmh = road_tags.speed_kmh(str(value))
    if math.isnan(kmh):
        raise ValueError('write a number of km/h, such as 40, or text with a unit, such as "25 mph".')
    return kmh


def _unit(units: dict[str, float], text: str) -> str:
    if not (unit := unit_of(text, units)):
        raise ValueError(f"{text!r} is not a unit. Choose from {', '.join(units)}.")
    return unit


def _date(value: Any) -> dt.date:
    with suppress(ValueError):
        if 1900 <= (date := dt.date.fromisoformat(str(value).strip())).year < 3000:
            return date
    raise ValueError("write one date as year-month-day, such as 2026-09-23.")


def _parameters(values: dict[str, Any]) -> dict[str, Any]:
    for name, value in values.items():
        if isinstance(value, str) and re.search(r"\d", value):
            raise ValueError(f"`{name}` is the text {value!r}. Write numbers without quotes or a unit.")
    Parameters(**values)
    return values


Speed = Annotated[float, BeforeValidator(_speed)]
Ids = Annotated[tuple[Text, ...], BeforeValidator(listed)]
Mode = Annotated[str, BeforeValidator(_mode)]
_SOME = Field(min_length=1)


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class RoadsSection(_Section):
    """`[roads]`: the street map, and how it becomes the drive network."""

    file: Source | None = None
    place: Text | None = None
    classes: Annotated[
        tuple[Annotated[str, AfterValidator(_road_class)], ...], _SOME, BeforeValidator(listed)
    ] = road_tags.MAJOR_CLASSES
    lane_capacity: Positive = 700
    default_lanes: Positive = 2
    halve_two_way_lanes: bool = True
    default_speed: Speed | None = None
    margin_km: Positive = 5
    max_zone_distance_m: Positive = 1000
    length_unit: Annotated[str, AfterValidator(partial(_unit, METRES))] | None = None
    speed_unit: Annotated[str, AfterValidator(partial(_unit, KMH))] | None = None
    crs: Text | None = None
    capacity_per: Literal["lane", "link"] | None = None
    dir_flag: Literal["traffic", "shape"] | None = None
    volume: Text | None = None
    volume_scale: Positive = 1

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) == (self.place is None):
            raise ValueError(
                'give just one of `file`, such as file = "city.osm.pbf", and `place`, such as '
                'place = "Manhattan, New York, USA".'
            )
        return self


class WalkingSection(_Section):
    """`[walking]`: the walking layer, which comes from the roads' source unless `file` names another."""

    file: Source | None = None
    speed: Speed = 4.8
    max_access_m: Positive = 2000
    max_transfer_m: NonNegative = 300


class RoutesSection(_Section):
    """`[routes]`: each pair's candidate road routes."""

    method: Literal["shortest", "penalty"] = "shortest"
    count: Annotated[int, Field(ge=1, le=MAX_ROUTES, strict=True)] = 5
    penalty: Annotated[float, Field(gt=1, le=100, strict=True)] = 1.2


class TransitSection(_Section):
    """`[transit]`: the timetables, and how they become lines and reference paths."""

    feeds: Annotated[tuple[Source, ...], _SOME, BeforeValidator(listed)]
    date: Annotated[dt.date, BeforeValidator(_date)]
    window: Window
    encoding: Encoding | None = None
    modes: Annotated[tuple[Annotated[Any, BeforeValidator(_mode)], ...], BeforeValidator(listed)] = ()
    routes: Ids = ()
    drop_routes: Ids = ()
    margin_m: NonNegative = 0
    line_by: Literal["name", "short_name", "route_id"] = "name"
    line_per_direction: bool = False
    cost_per_vehicle_hour: Annotated[dict[Mode, NonNegative], BeforeValidator(_by_mode)] = {}
    vehicle_capacity: Annotated[dict[Mode, Positive], BeforeValidator(_by_mode)] = {}
    max_boardings: Annotated[int, Field(ge=1, le=4, strict=True)] = 3
    transfer_penalty_min: NonNegative = 0
    router: Literal["builtin", "r5"] = "builtin"


class PairsSection(_Section):
    """`[pairs]`: which pairs of zones to keep."""

    min_trips: NonNegative = 0
    max_walk_m: Positive | None = None


class Recipe(_Section):
    """A whole recipe. Paths in it are relative to its folder."""

    name: Text
    description: str = ""
    credits: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    parameters: Annotated[dict[str, Any], AfterValidator(_parameters)] = {}
    roads: RoadsSection
    zones: ZonesSection
    demand: DemandSection
    transit: TransitSection
    walking: WalkingSection = WalkingSection()
    routes: RoutesSection = RoutesSection()
    pairs: PairsSection = PairsSection()
