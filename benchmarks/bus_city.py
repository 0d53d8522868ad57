"""Time a city with many lines and full vehicles, beside one Clarabel target solve of Manhattan.

python benchmarks/bus_city.py INSTANCE
"""

import sys

from yardstick import clarabel, peak_gigabytes, row, seconds

import kimpl


def main(name: str) -> None:
    """Print each setting's time, gap and width."""
    manhattan, city = kimpl.load_instance("manhattan"), kimpl.load_instance(name)
    unit, _ = clarabel(manhattan, kimpl.solve(manhattan))
    print(f"Clarabel takes {unit:.1f} s. Beside it, {city!r}:")
    for settings in ({}, {"boarding": "denied"}, {"waiting": "any"}):
        took, result = seconds(kimpl.solve, city, settings, repeats=1)
        checked, _ = seconds(kimpl.verify, result, city, repeats=1)
        payment, gap = result.payment, result.target.objective.width / result.target.social_cost
        detail = (
            f"{took:.1f} s; target's gap {gap:.0e}; ${payment.lower:,.0f} to ${payment.upper:,.0f}, "
            f"{payment.width / payment.upper:.2%} wide; verify {checked / took:.3f} of the solve"
        )
        row(f"Solve over Clarabel's target, with {settings or 'defaults'}", took / unit, detail)
    row("Peak memory with defaults, in GB", peak_gigabytes(f"import kimpl; kimpl.solve({name!r})"))


if __name__ == "__main__":
    main(*sys.argv[1:])
