"""Peak memory and time to count a generated month of trip records, beside a plain read of its columns.

    python benchmarks/trip_records.py [--rows 20000000] [--csv]

The file has the 24 columns of the high-volume for-hire records, in one row group, which is the hardest
layout to stream. Each step runs in a process of its own. The exit code is 1 if a count is wrong, or if
kimpl needs 1 GB or more. Peak memory is measured on Linux and macOS.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ZONES = 263
ENDS = ["PULocationID", "DOLocationID"]
Counts = dict[tuple[str, str], float]


def generate(path: Path, rows: int) -> None:
    """Write the records, in no order of time, and a table of zones beside them."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet as pq

    generator = np.random.default_rng(0)
    seconds = generator.integers(0, 31 * 86_400, rows).astype("timedelta64[s]")
    pickup = pa.array(np.datetime64("2024-05-01") + seconds)
    other = pa.array(generator.integers(0, 10_000, rows) / 100)
    columns = {f"{event}_datetime": pickup for event in ("request", "on_scene", "pickup", "dropoff")}
    columns |= {end: pa.array(generator.integers(1, ZONES + 3, rows, dtype=np.int32)) for end in ENDS}
    columns |= {f"other_{at}": other for at in range(18)}
    if path.suffix == ".csv":
        pyarrow.csv.write_csv(pa.table(columns), path)
    else:
        pq.write_table(pa.table(columns), path, row_group_size=rows)
    points = "".join(f"{zone},{zone / 100},40\n" for zone in range(1, ZONES + 1))
    path.with_name("zones.csv").write_text("zone,lon,lat\n" + points)


def with_kimpl(path: Path) -> Counts:
    """One morning's trips by pair, streamed."""
    from kimpl.preparation.demand import DemandSection, read_demand
    from kimpl.preparation.zones import ZonesSection, read_zones

    zones = read_zones(ZonesSection(file="zones.csv", id="zone"), path.parent)
    section = DemandSection(file=path.name, date="2024-05-15", window=["09:00", "11:00"], hours=1)
    frame = read_demand(section, zones, path.parent).frame
    return frame.set_index(["origin", "destination"])["trips"].to_dict()


def with_pandas(path: Path) -> Counts:
    """The same, from the three columns read whole."""
    import pandas as pd

    names = ["pickup_datetime", *ENDS]
    if path.suffix == ".csv":
        frame = pd.read_csv(path, usecols=names, parse_dates=names[:1])
    else:
        frame = pd.read_parquet(path, columns=names)
    ends = frame.loc[frame[names[0]].between("2024-05-15 09:00", "2024-05-15 11:00", inclusive="left"), ENDS]
    ends = ends[(ends <= ZONES).all(axis="columns") & (ends[ENDS[0]] != ends[ENDS[1]])]
    return ends.astype(str).value_counts().to_dict()


def measured(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float, float]:
    """A function's value, its seconds with imports, and this process's peak memory in MB."""
    start = time.perf_counter()
    value = function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return value, time.perf_counter() - start, peak / 1e6


def apart(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float, float]:
    """Measure a function in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, function, *arguments).result()


def main() -> int:
    """Run the benchmark and print its figures."""
    parser = argparse.ArgumentParser(description="Stream a generated month of trip records.")
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--csv", action="store_true", help="write CSV in place of Parquet")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / ("month.csv" if options.csv else "month.parquet")
        apart(generate, path, options.rows)
        print(f"{path.name}: {options.rows:,} rows, {path.stat().st_size / 1e6:,.0f} MB")
        ours, our_seconds, our_peak = apart(with_kimpl, path)
        plain, seconds, peak = apart(with_pandas, path)
    print(f"kimpl, streamed:       peak {our_peak:6,.0f} MB, {our_seconds:5.1f} s")
    print(f"pandas, three columns: peak {peak:6,.0f} MB, {seconds:5.1f} s")
    print(f"kimpl / pandas:        memory {our_peak / peak:.2f}, time {our_seconds / seconds:.2f}")
    print(f"{sum(ours.values()):,.0f} trips on {len(ours):,} pairs; the counts agree: {ours == plain}")
    return 0 if ours == plain and our_peak < 1000 else 1


if __name__ == "__main__":
    sys.exit(main())
