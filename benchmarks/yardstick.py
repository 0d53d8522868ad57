"""What the benchmarks share: CVXPY with Clarabel as the unit of time, and a table of ratios."""

import runpy
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import kimpl

ROOT = Path(__file__).resolve().parents[1]


def clarabel(instance: kimpl.Instance, result: kimpl.Result, problem: str = "target") -> tuple[float, float]:
    """Seconds and optimum of `target` or `amod_relaxation`, at a result's frequencies and accuracy.

    Only Clarabel's own time counts, and not the time that CVXPY takes to build the problem.
    """
    city = runpy.run_path(str(ROOT / "tests/independent.py"))["City"](instance, result.parameters.to_dict())
    model = getattr(city, problem)(np.array([result.target.frequencies[line] for line in city.lines]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the status is checked below, and the optimum by the caller
        model.solve(solver="CLARABEL", tol_gap_abs=result.tolerance * result.target.social_cost)
    if not model.status.startswith("optimal"):
        sys.exit(f"Clarabel ended with the status {model.status}.")
    return model.solver_stats.solve_time, model.value


def seconds(
    call: Callable[..., Any], *arguments: Any, repeats: int = 3, **keywords: Any
) -> tuple[float, Any]:
    """The median time of a call, and what it last returned."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = call(*arguments, **keywords)
        times.append(time.perf_counter() - began)
    return statistics.median(times), answer


def peak_gigabytes(code: str) -> float:
    """The most memory that a new Python process holds while it runs `code`. Linux only."""
    probe = f"{code}\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    run = subprocess.run([sys.executable, "-c", probe], check=True, capture_output=True, text=True)
    return int(run.stdout.split()[-1]) * 1024 / 1e9


def row(measure: str, value: float, detail: str = "") -> None:
    """Print one figure."""
    print(f"{measure:<58}{value:>9.3g}  {detail}", flush=True)
