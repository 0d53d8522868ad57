"""Time `kimpl reproduce` beside one Clarabel target solve, and check that two cold runs give the same bytes.

    python benchmarks/whole_book.py [FOLDER]

It builds the book four times, with caches of its own, and keeps them if given a new FOLDER.
The exit code is 1 if the cold runs differ.
"""

import filecmp
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from yardstick import clarabel, row, seconds

import kimpl


def build(out: Path, cache: Path, *flags: str) -> float:
    """The seconds that one build takes, from the shell."""
    command = [sys.executable, "-m", "kimpl", "reproduce", "--out", out, *flags]
    environment = os.environ | {"KIMPL_CACHE_DIR": str(cache)}
    return seconds(
        subprocess.run, command, repeats=1, env=environment, check=True, stdout=subprocess.DEVNULL
    )[0]


def main(keep: str | None = None) -> None:
    """Print each build's time over the yardstick's."""
    city = kimpl.load_instance("manhattan")
    unit, _ = clarabel(city, kimpl.solve(city))
    with TemporaryDirectory() as folder:
        work = Path(keep or folder).resolve()
        work.mkdir(exist_ok=not keep)
        cold = build(work / "cold", work / "cache")
        row("Cold book over Clarabel's target", cold / unit, f"{cold:.0f} s and {unit:.1f} s")
        again = build(work / "again", work / "cache")
        row("Second run", again / unit, f"{again:.0f} s; {again / cold:.2f} of cold")
        quick = build(work / "quick", work / "empty", "--quick")
        row("Quick run, cold", quick / unit, f"{quick:.0f} s; {quick / cold:.2f} of cold")
        build(work / "other", work / "another")
        names = sorted(path.name for path in (work / "cold/figures").iterdir())
        _, differ, missing = filecmp.cmpfiles(work / "cold/figures", work / "other/figures", names, False)
    print(f"Of {len(names)} files, {len(differ + missing)} differ between two cold runs.", *differ, *missing)
    sys.exit(bool(differ + missing))


if __name__ == "__main__":
    main(*sys.argv[1:])
