"""Time a cold and a cached book beside those of another copy of kimpl, with the same libraries.

    python benchmarks/two_books.py OTHER_CLONE

A shared machine's speed drifts within minutes. So the two builds take turns of a few seconds, each with every
core while the other is suspended. Build a book with each copy first, so that both are compiled.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from yardstick import ROOT, row

TURNS = (2.0, 4.0)  # seconds: longer for the slower copy, so that both end at about the same time


def take_turn(build: subprocess.Popen, seconds: float) -> float:
    """Let a build and all its processes run, then suspend them. Returns the time that it ran."""
    family = [leader := psutil.Process(build.pid), *leader.children(recursive=True)]
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.resume()
    began = time.perf_counter()
    with suppress(subprocess.TimeoutExpired):
        if build.wait(seconds):
            sys.exit("A build failed.")
        return time.perf_counter() - began
    for process in [leader, *leader.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            process.suspend()
    return time.perf_counter() - began


def main(other: str) -> None:
    with TemporaryDirectory() as work:
        for kind in ("Cold", "Cached"):
            builds: dict[int, subprocess.Popen] = {}
            spent = [0.0, 0.0]
            while not builds or any(build.poll() is None for build in builds.values()):
                for k, clone in enumerate([ROOT, Path(other).resolve()]):
                    if k not in builds:
                        command = [sys.executable, "-m", "kimpl", "reproduce", "--out", f"{work}/book-{k}"]
                        own = {"PYTHONPATH": str(clone), "KIMPL_CACHE_DIR": f"{work}/cache-{k}"}
                        builds[k] = subprocess.Popen(
                            command, cwd=clone, env=os.environ | own, stdout=sys.stderr
                        )
                    if builds[k].poll() is None:
                        spent[k] += take_turn(builds[k], TURNS[k])
            row(
                f"{kind} book: this copy / the other",
                spent[0] / spent[1],
                "{:.0f} s / {:.0f} s".format(*spent),
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
