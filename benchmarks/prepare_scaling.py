"""Time `kimpl.prepare` on a generated city with Manhattan's pairs, and on one with ten times as many.

    python benchmarks/prepare_scaling.py

The larger city also has about three times the zones, streets and stations.
Where Manhattan's raw files are in data/raw, it is timed too.
"""

import runpy
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import kimpl

ROOT = Path(__file__).resolve().parents[1]
PAIRS = 2916


def seconds(recipe: Path) -> float:
    """The better of two runs, so that neither imports nor compilation count."""
    times = []
    for _ in range(2):
        start = time.perf_counter()
        instance = kimpl.prepare(recipe)
        times.append(time.perf_counter() - start)
    print(f"{min(times):6.1f} s  {instance!r}, {len(instance.stations):,} stations")
    return min(times)


def main() -> None:
    """Print the times and their ratios."""
    write_grid_city = runpy.run_path(str(ROOT / "tests/raw_city.py"))["write_grid_city"]
    with TemporaryDirectory() as folder:
        small = seconds(write_grid_city(Path(folder, "small"), size=37, zones=64, pairs=PAIRS))
        large = seconds(write_grid_city(Path(folder, "large"), size=64, zones=202, pairs=10 * PAIRS))
    print(f"Ten times the pairs take {large / small:.1f} times as long as the smaller generated city.")
    if (ROOT / "data/raw/mta_subway.zip").exists():
        print(f"They take {large / seconds(ROOT / 'data/manhattan.toml'):.1f} times as long as Manhattan.")


if __name__ == "__main__":
    main()
