"""Time the native solver beside CVXPY with Clarabel, at the default accuracy.

    python benchmarks/solver.py [INSTANCE]

Each of our times is the median of three, with the instance loaded and the kernel compiled.
"""

import sys

from yardstick import clarabel, peak_gigabytes, row, seconds

import kimpl
from kimpl.city.market import Market
from kimpl.engine.flows import FlowSolver
from kimpl.oracles.amod import solve_relaxation
from kimpl.oracles.sca import sca
from kimpl.oracles.target import solve_target
from kimpl.results.assembly import read_solutions
from kimpl.runtime.control import Control


def main(name: str = "manhattan") -> None:
    """Print each ratio."""
    city = kimpl.load_instance(name)
    result = kimpl.solve(city)
    market, (target, _) = Market(city, result.parameters), read_solutions(city, result)
    scale, frequencies = result.target.social_cost, target.frequencies

    unit, optimum = clarabel(city, result)
    took, found = seconds(solve_target, market)
    detail = f"{unit:.1f} s and {took:.3f} s; optima ${found.objective.upper - optimum:+.2f} apart"
    row("Clarabel's target over ours, which also picks frequencies", unit / took, detail)
    theirs, optimum = clarabel(city, result, "amod_relaxation")
    took, found = seconds(lambda: solve_relaxation(FlowSolver(market), frequencies, scale, Control()))
    detail = f"{theirs:.1f} s and {took:.3f} s; optima ${found.profit.upper - optimum:+.2f} apart"
    row("Clarabel's AMoD relaxation over ours", theirs / took, detail)

    for level in (0.1, 0.3, 0.5, 0.7, 0.9, 1.1):
        cold, solved = seconds(kimpl.solve, city, background_level=level)
        warm, _ = seconds(kimpl.solve, city, background_level=level + 0.01, start=solved)
        checked, _ = seconds(kimpl.verify, solved, city)
        detail = f"{cold:.2f} s; {solved.payment.width / solved.payment.upper:.2%} wide; "
        detail += f"re-solve at BL + 0.01 {warm / cold:.2f} and verify {checked / cold:.2f} of that time"
        row(f"BL {level}: payment over Clarabel's target", cold / unit, detail)

    plain, _ = seconds(kimpl.solve, city)
    costs = {"amod_cost_per_km": (0.4, 0.8), "rider_benefit": (0, 1), "departure_cost_factor": (0.8, 1.2)}
    for options in ({"timetable": "scheduled"}, {"uncertain": costs}, {"tolerance": 1e-6}):
        took, solved = seconds(kimpl.solve, city, **options)
        detail = f"{solved.payment.width / solved.payment.upper:.2%} wide"
        row(f"With {next(iter(options))}, over a plain solve", took / plain, detail)

    took, run = seconds(sca, market, frequencies, target.plan, result.amod.relaxation_bound)
    lost = result.amod.profit.lower - run.profit
    detail = f"{took:.2f} s; {len(run.history) - 1} steps; ${lost:.2f} under the best"
    row("SCA over Clarabel's target", took / unit, detail)
    row("Peak memory of a payment, in GB", peak_gigabytes(f"import kimpl; kimpl.solve({name!r})"))


if __name__ == "__main__":
    main(*sys.argv[1:])
