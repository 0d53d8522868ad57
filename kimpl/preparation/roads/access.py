"""Who may use a street or pass a barrier, from OpenStreetMap's tags."""

from typing import NamedTuple

from kimpl.preparation.roads import lanes
from kimpl.preparation.roads.tags import (
    CAR_KEYS,
    CLOSED,
    CLOSED_TO_CARS,
    DEFAULT_SPEED_KMH,
    Tags,
    ruling,
    speed_kmh,
    values,
)

NOT_FOR_CARS = "not public roads for cars (footways, service roads, busways)"
YES = {"yes", "true", "1"}
AGAINST = {"-1", "reverse"}

_PATHS = {"footway", "pedestrian", "path", "steps", "corridor", "elevator", "track"}
_WALKABLE = (_PATHS | {"service"} | DEFAULT_SPEED_KMH.keys()) - {"motorway"}
_UNBUILT = {"construction", "proposed", "planned", "abandoned", "disused", "razed", "no"}
_INVITED = {"yes", "designated", "permissive"}
_OTHER_USERS = ("bus", "psv", "taxi", "emergency", "bicycle", "foot")
_ONEWAY = ("oneway:motorcar", "oneway:motor_vehicle", "oneway:vehicle", "oneway")
_POSTS = {  # people pass these, and cars do not
    *("bollard", "block", "jersey_barrier", "planter", "chain", "rope", "bar", "log", "debris", "tank_trap"),
    *("bus_trap", "sump_buster", "cycle_barrier", "motorcycle_barrier", "barrier_board", "horse_stile"),
    *("stile", "turnstile", "full-height_turnstile", "kissing_gate", "wicket_gate"),
}
_WALLS = {"wall", "fence", "hedge", "retaining_wall", "guard_rail", "ditch"}

NODE_KEYS = ("barrier", "locked", "foot", *CAR_KEYS)
WAY_KEYS = (
    *("highway", "area", "junction", "motorroad", "sidewalk", *_OTHER_USERS, *_ONEWAY, *lanes.KEYS),
    *(f"{key}{way}" for key in ("maxspeed", *CAR_KEYS) for way in ("", ":forward", ":backward")),
)


class Use(NamedTuple):
    """One direction of a street. NaN is a number that the map does not state."""

    closed: str  # why cars may not go this way; empty if they may
    road_class: str
    walk: bool
    pickup: bool
    two_way: bool
    lanes: float
    lanes_in_all: float
    speed_kmh: float


def directions(tags: Tags) -> tuple[str, ...]:
    """The ways in which a street runs, `forward` being that in which it is drawn."""
    oneway = ruling(tags, _ONEWAY)
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    if oneway <= YES if oneway else implied:
        return ("forward",)
    return ("backward",) if oneway and oneway <= AGAINST else ("forward", "backward")


def use_of(tags: Tags, way: str, two_way: bool) -> Use:
    """What the tags say of one direction. A street with no `highway` tag is an unclassified road."""
    kinds = {value.removesuffix("_link") for value in values(tags.get("highway", ""))} or {"unclassified"}
    road_class = next((name for name in DEFAULT_SPEED_KMH if name in kinds), "")
    own, in_all = lanes.car_lanes(tags, way, two_way)
    closed = ""
    if not road_class or kinds & {*_PATHS, "cycleway", "busway"} or _shuts_out_cars(tags, way):
        closed = NOT_FOR_CARS
    elif "reversible" in ruling(tags, _ONEWAY):
        closed = "whose direction changes with the hour"
    elif own == 0:
        closed = "whose lanes are all for buses"
    is_motorroad = tags.get("motorroad") == "yes"
    invited = tags.get("foot") in _INVITED or tags.get("sidewalk") in ("both", "left", "right", "yes")
    walk = (invited and not kinds & _UNBUILT) or (kinds <= _WALKABLE and not is_motorroad)
    return Use(
        closed=closed,
        road_class=road_class,
        walk=walk and not _only(ruling(tags, ["foot", "access"]), CLOSED),
        pickup=road_class != "motorway" and not is_motorroad,
        two_way=two_way,
        lanes=own,
        lanes_in_all=in_all,
        speed_kmh=speed_kmh(tags.get(f"maxspeed:{way}") or tags.get("maxspeed", "")),
    )


def stops(tags: Tags) -> tuple[bool, bool]:
    """Whether a node stops cars, and whether it stops people. A gate is open unless its tags shut it."""
    kinds = values(tags.get("barrier", "")) - {"no"}
    if not kinds:
        return False, False
    is_shut = bool(kinds & _WALLS) or tags.get("locked") == "yes"
    cars = ruling(tags, CAR_KEYS)
    people = ruling(tags, ["foot"] if kinds <= _POSTS else ["foot", "access"])
    return (
        cars <= CLOSED_TO_CARS if cars else is_shut or bool(kinds & _POSTS),
        people <= CLOSED if people else is_shut and not kinds <= _POSTS,
    )


def _shuts_out_cars(tags: Tags, way: str) -> bool:
    """`access=designated` means the users that the street names. Alone it is a slip, and shuts out nobody."""
    keys = [key for name in CAR_KEYS for key in (f"{name}:{way}", name)]
    if tags.get("access") == "designated" and not ruling(tags, keys[:-1]):
        return any(tags.get(user) in ("designated", "official") for user in _OTHER_USERS) or any(
            tags.get(user) == "yes" for user in ("bus", "psv")
        )
    return tags.get("area") == "yes" or _only(ruling(tags, keys), CLOSED_TO_CARS)


def _only(found: set[str], words: set[str]) -> bool:
    return bool(found) and found <= words
