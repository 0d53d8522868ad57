"""Small seeded cities with awkward parameters, shared by the solver's tests."""

import numpy as np
import pandas as pd

from kimpl.synthetic import grid_city


def awkward_case(seed):
    """A city of two or three lines, and parameters drawn from the ends of their ranges."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    city = grid_city(seed, size=pick(3, 4), zones=pick(4, 5, 6), lines=pick(2, 3), routes=pick(1, 3))
    if seed % 3 == 0:
        city = with_twin_zone(city)
    if seed % 4 == 1:
        blank = [np.nan] * (len(city.lines) - 1)
        city = city.replace(
            lines=city.lines.assign(vehicle_capacity=[25, *blank], departure_cost=[*blank, 15])
        )
    return city, {
        "background_level": pick(0, 0.5, 1.2),
        "theta": pick(0.2, 0.5, 5),
        "amod_cost_per_km": pick(0, 0.6, 2),
        "departure_cost": pick(10, 60, 320),
        "vehicle_capacity": pick(5, 40, 900),
        "fare": pick(0, 3, 8),
        "frequencies": pick([1.5, 8], [2, 5, 20], [4, 6, 12]),
        "value_of_time": pick(10, 18),
        "road_value_of_time": pick(12, 24),
        "rider_benefit": pick(0, 2),
        "bpr_alpha": pick(0, 0.15, 0.8),
        "bpr_beta": pick(1, 2.5, 3, 4),
        "pickup_wait_min": pick(0, 6),
        "demand_scale": pick(0.3, 1, 2),
    }


def corridor_case(seed):
    """A bus town: three or four lines that share corridors, with vehicles small enough to fill."""
    rng = np.random.default_rng(seed)
    city = grid_city(seed, size=3, zones=5, lines=2, stops=3, trips=120)
    links, extra = city.links, []
    for k in range(1 + seed % 2):  # each shadows some of another line's links
        shadowed = links[links["line"] == str(k)]
        extra.append(shadowed[rng.random(len(shadowed)) < 0.8].assign(line=f"shadow {k}"))
    lines = pd.DataFrame({"line": [f"shadow {k}" for k in range(len(extra))], "scheduled_frequency": 4.0})
    lines = pd.concat([city.lines, lines], ignore_index=True)
    lines["departure_cost"] = rng.uniform(10, 70, len(lines)).round()
    lines["vehicle_capacity"] = rng.choice([8.0, 15.0, 40.0], len(lines))
    return city.replace(lines=lines, links=pd.concat([links, *extra], ignore_index=True)), {
        "background_level": rng.choice([0.3, 0.9, 1.2]),
        "fare": rng.choice([1, 3]),
        "value_of_time": rng.choice([5, 18]),
        "frequencies": [[1, 3, 8], [2, 6, 20]][seed % 3 == 0],
    }


def with_twin_zone(city):
    """The city with one more zone on its first origin's node, and trips between the two."""
    origin, destination = city.demand.loc[0, ["origin", "destination"]]
    pair = {"origin": origin, "destination": "NA"}
    legs = city.legs.loc[lambda t: (t["origin"] == origin) & (t["destination"] == destination)]
    added = {
        "zones": city.zones.loc[lambda t: t["zone"] == origin].assign(zone="NA"),
        "demand": pd.DataFrame([pair | {"trips": 90.0, "transit_min": 4.0}]),
        "routes": pd.DataFrame([pair | {"route": "007", "roads": ""}]),
        "legs": legs.assign(**pair),
    }
    return city.replace(
        **{name: pd.concat([city.tables[name], rows], ignore_index=True) for name, rows in added.items()}
    )
