"""The lanes that cars may use, from OpenStreetMap's tags.

`lanes` counts both directions, bus lanes and a shared turning lane. A way is `forward` or `backward`.
"""

import math

from kimpl.preparation.roads.tags import CAR_KEYS, CLOSED_TO_CARS, Tags, count, ruling

OPPOSITE = {"forward": "backward", "backward": "forward"}
_BUSWAYS = ("busway", "busway:both", "busway:left", "busway:right")
_LISTED = ("bus", "psv", "bicycle")  # a lane that is designated for one of these is not for cars
KEYS = (
    *("lanes:both_ways", "oneway:bus", "oneway:psv", *_BUSWAYS),
    *(
        f"{key}{way}"
        for key in ("lanes", "lanes:bus", "lanes:psv", *(f"{who}:lanes" for who in (*_LISTED, *CAR_KEYS)))
        for way in ("", ":forward", ":backward")
    ),
)


def car_lanes(tags: Tags, way: str, two_way: bool) -> tuple[float, float]:
    """The cars' lanes in one direction, and in both together. NaN is not stated, and 0 is none."""
    total = count(tags.get("lanes", "")) - _number(tags, "lanes:both_ways")
    if not two_way:
        lanes = _left(tags, *_one_way(tags, way, total))
        return lanes, lanes
    ways = (way, OPPOSITE[way])
    own, other = (count(tags.get(f"lanes:{side}", "")) for side in ways)
    mine, theirs = (
        _reserved(tags, f":{side}", width) for side, width in zip(ways, (own, other), strict=True)
    )
    if math.isnan(own):
        odd_one = math.copysign(0.5, mine - theirs) if total % 2 == 1 and mine != theirs else 0
        own = total / 2 + odd_one if math.isnan(other) else total - other
    width, closed = _listed(tags, "")
    # A list of lanes with no direction shows the whole street, or one half that holds for both.
    in_all = _number(tags, "lanes:bus", "lanes:psv") or closed * (2 if 2 * width <= total else 1)
    unplaced = max(in_all - mine - theirs, 0)
    if in_all and in_all >= total:
        mine = own
    elif unplaced and not mine:
        spare = (own - 1, total - own - 1)  # each direction keeps a lane for cars
        mine = min(unplaced if theirs else max(unplaced / 2, unplaced - spare[1]), spare[0])
    taken = max(in_all, mine + theirs)
    return _left(tags, own, mine, shared=True), max(total - taken, 1)


def _one_way(tags: Tags, way: str, total: float) -> tuple[float, float]:
    """The lanes in the street's direction, and those of them for buses. A contraflow lane is neither."""
    back = OPPOSITE[way]
    has_contraflow = "no" in ruling(tags, ["oneway:bus", "oneway:psv"]) or any(
        tags.get(key) == "opposite_lane" for key in _BUSWAYS
    )
    against = max(_number(tags, f"lanes:{back}"), _reserved(tags, f":{back}", math.nan), has_contraflow)
    own = _number(tags, f"lanes:{way}") or max(total - against, 1)
    if math.isnan(own):
        own = _listed(tags, "")[0] or math.nan
    counted = _number(tags, "lanes:bus", "lanes:psv")
    return own, _reserved(tags, f":{way}", own) or (
        max(counted - against, 0) if counted else _reserved(tags, "", own)
    )


def _left(tags: Tags, lanes: float, reserved: float, *, shared: bool = False) -> float:
    """The lanes less those for buses. The older `busway` tags give no count, so they never take the last."""
    if reserved:
        return 0 if reserved >= lanes else max(lanes - reserved, 1)
    sides = sum(tags.get(key) == "lane" for key in ("busway:left", "busway:right"))
    both = "lane" in ruling(tags, ["busway", "busway:both"])
    return max(lanes - (both or sides / (1 + shared)), 1)


def _reserved(tags: Tags, suffix: str, lanes: float) -> float:
    """The bus lanes that a count states, or else a list. A list may also show lanes that `lanes` omits."""
    width, closed = _listed(tags, suffix)
    uncounted = width - lanes if width > lanes else 0
    return _number(tags, f"lanes:bus{suffix}", f"lanes:psv{suffix}") or max(closed - uncounted, 0)


def _listed(tags: Tags, suffix: str) -> tuple[int, int]:
    """How many lanes lists such as `bus:lanes=yes|designated` show, and how many they close to cars."""
    lanes: dict[int, dict[str, str]] = {}
    for who in (*_LISTED, *CAR_KEYS):
        if (text := tags.get(f"{who}:lanes{suffix}")) and not text.startswith("["):
            for at, value in enumerate(text.split("|")):
                lanes.setdefault(at, {})[who] = value.strip().lower()
    closed = 0
    for lane in lanes.values():
        cars = ruling(lane, CAR_KEYS)
        closed += cars <= CLOSED_TO_CARS if cars else any(lane.get(who) == "designated" for who in _LISTED)
    return len(lanes), closed


def _number(tags: Tags, *keys: str) -> float:
    """The largest count among `keys`, or 0."""
    return max((found for key in keys if key in tags and (found := count(tags[key])) > 0), default=0)
