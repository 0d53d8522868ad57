"""A small city whose names are all markup, formulas or worse."""

import functools

import kimpl
from kimpl.city.instance import Instance
from kimpl.synthetic import grid_city

NAME = "</title><script>document.title='run'</script> & {{ 7 * 7 }}"
ZONES = ["<script>document.title='run'</script>", "=1+1", "<img src=x.png>", 'São "João" שלום', "#N/A"]
LINES = {"0": "=SUM(A1:A2)", "1": "</td><b>007", "2": "007"}
PARAMETERS = {
    "departure_cost": 100,
    "vehicle_capacity": 150,
    "frequencies": [2, 5, 8, 12, 20],
    "theta": 0.7,
    "rider_benefit": 6,
}
RANGES = {"amod_cost_per_km": (0.4, 0.9), "rider_benefit": (5, 7), "departure_cost_factor": (0.8, 1.25)}


def awkward_city(zones=ZONES):
    """Its streets cross the date line."""
    tables = grid_city(2, zones=5, lines=3).tables
    tables["zones"]["name"] = zones
    for name in ("lines", "links", "legs"):
        tables[name]["line"] = tables[name]["line"].map(LINES)
    for name in ("nodes", "stations"):
        tables[name]["lon"] = (tables[name]["lon"] + 359.99) % 360 - 180
    tables["lines"]["scheduled_frequency"] = [5, 7.5, 20]
    return Instance(
        name=NAME, description="<!-- not a comment", provenance={"credits": ["<i>© us"]}, tables=tables
    )


CITY = awkward_city()


@functools.cache
def solved(**options):
    return kimpl.solve(CITY, PARAMETERS, **options)
