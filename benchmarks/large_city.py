"""Time a payment on a generated city with ten times Manhattan's pairs and 100 lines, beside Manhattan.

    python benchmarks/large_city.py

Full vehicles make the frequency problems much harder, so smaller ones are tried too.
"""

from tempfile import TemporaryDirectory

from yardstick import peak_gigabytes, row, seconds

import kimpl
from kimpl.synthetic import grid_city


def main() -> None:
    """Print each ratio."""
    manhattan = kimpl.load_instance("manhattan")
    unit, _ = seconds(kimpl.solve, manhattan, repeats=5)
    city = grid_city(0, size=40, zones=176, lines=100, stops=6, routes=5, trips=7.8, block_km=0.3)
    print(f"{manhattan!r} takes {unit:.2f} s. Beside it, {city!r}:")
    for places in (900, 220, 100):
        took, result = seconds(kimpl.solve, city, vehicle_capacity=places, repeats=1)
        gap = result.target.objective.width / result.target.social_cost
        detail = (
            f"{took:.1f} s; {'certified' if result.converged else 'stopped early'}; target's gap {gap:.0e}; "
            f"payment ${result.payment.lower:,.0f} to ${result.payment.upper:,.0f}"
        )
        row(f"Time over Manhattan's, with {places} places a vehicle", took / unit, detail)
    with TemporaryDirectory() as folder:
        code = f"import kimpl; kimpl.solve({str(city.save(folder))!r})"
        row("Peak memory with 900 places, in GB", peak_gigabytes(code))


if __name__ == "__main__":
    main()
