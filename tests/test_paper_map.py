"""The manual's map of the paper names real functions and tests, and leaves out no equation or lemma."""

import pkgutil
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "book/manual/paper-map.md").read_text("utf-8").partition("## Where the code departs")[0]
ROWS = [row.split(" | ") for row in PAGE.splitlines() if row.startswith("| ") and "| Paper |" not in row]


def test_each_row_of_the_map_names_functions_and_tests_that_exist():
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    defined = set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE))
    for subject, cell in ROWS:
        names = set(re.findall("`(.+?)`", cell))
        tests = {name for name in names if name.startswith("test_")}
        assert tests and names - tests, subject
        assert tests <= defined, subject
        for name in names - tests:
            assert callable(pkgutil.resolve_name(f"kimpl.{name}")), name


def test_the_map_has_a_row_for_each_numbered_equation_and_result():
    subjects = " ".join(subject for subject, _ in ROWS)
    assert set(map(int, re.findall(r"\((\d+)\)", subjects))) == set(range(3, 43))
    for result in ("Theorem 3.1", "Algorithm 1", *(f"Lemma 4.{number}" for number in range(1, 6))):
        assert result in subjects
