"""Time `kimpl solve` from the shell, beside the solve in a warm process and another copy of kimpl.

    python benchmarks/start_up.py [OTHER_CLONE]

The copies take turns, with the same libraries. A first run of each compiles it, and is not counted.
"""

import compileall
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from yardstick import ROOT, row, seconds

import kimpl

REPEATS = 11


def from_the_shell(clone: Path, **variables: str) -> tuple[float, float]:
    """The seconds on the clock, and on the processors, of one `kimpl solve`."""
    environment = os.environ | {"PYTHONPATH": str(clone)} | variables
    command = [sys.executable, "-m", "kimpl", "solve"]
    with TemporaryDirectory() as elsewhere:
        began, before = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run(command, cwd=elsewhere, env=environment, check=True, capture_output=True)
        return time.perf_counter() - began, sum(os.times()[2:4]) - before


def main() -> None:
    clones = [ROOT, *(Path(other).resolve() for other in sys.argv[1:2])]
    for clone in clones:
        compileall.compile_dir(clone / "kimpl", quiet=1)  # as an install does
    turns = [
        [from_the_shell(ROOT, KIMPL_CACHE_DIR="empty"), *map(from_the_shell, clones)]
        for _ in range(REPEATS + 1)
    ][1:]
    first, ours, *others = (
        [statistics.median(times) for times in zip(*runs, strict=True)] for runs in zip(*turns, strict=True)
    )
    city = kimpl.load_instance()
    kimpl.solve(city)
    warm = seconds(kimpl.solve, city, repeats=REPEATS)[0]
    row("From the shell / in a warm process", ours[0] / warm, f"{ours[0]:.2f} s / {warm:.2f} s")
    row("A city's first solve / a later one", first[0] / ours[0], f"{first[0]:.2f} s")
    for other in others:
        for measure, mine, theirs in zip(("clock", "processor"), ours, other, strict=True):
            row(f"This copy / the other, {measure} time", mine / theirs, f"{mine:.2f} s / {theirs:.2f} s")


if __name__ == "__main__":
    main()
