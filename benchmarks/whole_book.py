"""Time `kimpl reproduce` beside one Clarabel target solve, and check that two cold runs agree.

    python benchmarks/whole_book.py [FOLDER]

It builds the book four times, with caches of its own, and keeps them if given a new FOLDER.
The exit code is 1 if the cold runs differ.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
import pandas as pd
from yardstick import clarabel, row, seconds

import kimpl

PAPER_CHAPTERS = 8


def build(out: Path, cache: Path, *flags: str) -> float:
    """The seconds that one build takes, from the shell."""
    command = [sys.executable, "-m", "kimpl", "reproduce", "--out", out, *flags]
    environment = os.environ | {"KIMPL_CACHE_DIR": str(cache)}
    return seconds(
        subprocess.run, command, repeats=1, env=environment, check=True, stdout=subprocess.DEVNULL
    )[0]


def numbers(path: Path) -> pd.DataFrame:
    """A figure's or table's data as text, less the columns that hold timings."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return table.loc[:, ~table.columns.str.contains("seconds")]


def main(keep: str | None = None) -> None:
    """Print each ratio beside its aim."""
    city = kimpl.load_instance("manhattan")
    unit, _ = clarabel(city, kimpl.solve(city))
    with TemporaryDirectory() as folder:
        work = Path(keep or folder).resolve()
        work.mkdir(exist_ok=not keep)
        cold = build(work / "cold", work / "cache")
        row("Cold book over Clarabel's target", cold / unit, f"{cold:.0f} s and {unit:.1f} s", under=40)
        later = sorted((work / "cold/notebooks").glob("*.ipynb"))[PAPER_CHAPTERS:]
        ours = sum(nbformat.read(path, as_version=4).metadata.papermill.duration for path in later)
        row("  its chapters past the paper", ours / unit, f"{ours:.0f} s", under=20)
        again = build(work / "again", work / "cache")
        row("Second run", again / unit, f"{again:.0f} s; {again / cold:.2f} of cold", under=8)
        quick = build(work / "quick", work / "empty", "--quick")
        row("Quick run, cold", quick / unit, f"{quick:.0f} s; {quick / cold:.2f} of cold", under=10)
        build(work / "other", work / "another")
        tables = sorted((work / "cold/figures").glob("*.csv"))
        differ = [p.name for p in tables if not numbers(p).equals(numbers(work / "other/figures" / p.name))]
    print(f"Of {len(tables)} tables of numbers, {len(differ)} differ between two cold runs.", *differ)
    sys.exit(bool(differ))


if __name__ == "__main__":
    main(*sys.argv[1:])
