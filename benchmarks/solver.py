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
    """Print each ratio beside its aim."""
    city = kimpl.load_instance(name)
    result = kimpl.solve(city)
    market, (target, _) = Market(city, result.parameters), read_solutions(city, result)
    scale, frequencies = result.target.social_cost, target.frequencies

    unit, optimum = clarabel(city, result)
    took, found = seconds(solve_target, market)
    detail = f"{unit:.1f} s and {took:.3f} s; optima ${found.objective.upper - optimum:+.2f} apart"
    row("Clarabel's target over ours, which also picks frequencies", unit / took, detail, over=50)
    theirs, optimum = clarabel(city, result, "amod_relaxation")
    took, found = seconds(lambda: solve_relaxation(FlowSolver(market), frequencies, scale, Control()))
    detail = f"{theirs:.1f} s and {took:.3f} s; optima ${found.profit.upper - optimum:+.2f} apart"
    row("Clarabel's AMoD relaxation over ours", theirs / took, detail, over=50)

    for level in (k / 10 for k in range(1, 12)):
        cold, solved = seconds(kimpl.solve, city, background_level=level)
        warm, _ = seconds(kimpl.solve, city, background_level=level + 0.01, start=solved)
        checked, _ = seconds(kimpl.verify, solved, city)
        plain = solved.payment.width + solved.amod.relaxation_bound - solved.amod.profit.upper
        widths = f"{solved.payment.width / solved.payment.upper:.1%} of the payment"
        row(f"BL {level}: payment over Clarabel's target", cold / unit, f"{cold:.2f} s", under=0.1)
        row(
            "  re-solve at BL + 0.01 over Clarabel's target",
            warm / unit,
            f"{warm / cold:.2f} of cold",
            under=0.05,
        )
        row("  verify over solve", checked / cold, f"{checked:.2f} s", under=1)
        row(
            "  interval's width over that with the relaxation alone",
            solved.payment.width / plain,
            widths,
            under=0.5,
        )

    took, run = seconds(sca, market, frequencies, target.plan, result.amod.relaxation_bound)
    lost = result.amod.profit.lower - run.profit
    detail = f"{took:.2f} s; {len(run.history) - 1} steps; ${lost:.2f} under the best"
    row("SCA over Clarabel's target", took / unit, detail, under=1)
    row("Peak memory of a payment, in GB", peak_gigabytes(f"import kimpl; kimpl.solve({name!r})"), under=1)


if __name__ == "__main__":
    main(*sys.argv[1:])
