"""Exported tables under a real LaTeX."""

import re
import shutil
import subprocess

import pandas as pd
import pytest

from kimpl.book.latex import latex_table
from kimpl.runtime.resources import project_root


def overflows(tables, folder):
    """What sticks out of a cell or of the text's width, in the narrow page of the article class."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex on PATH")
    assert tables
    lines = [r"\documentclass{article}\usepackage{booktabs}\begin{document}"]
    for path in tables:
        shutil.copy(path, folder / f"copy-{path.name}")
        lines.append(rf"\typeout{{TABLE {path.stem}}}\noindent\input{{copy-{path.name}}}\par\clearpage")
    (folder / "all.tex").write_text("\n".join([*lines, r"\end{document}"]))
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=300)
    assert run.returncode == 0, run.stdout[-1500:]
    parts = re.split(r"TABLE (\S+)", run.stdout)[1:]
    return [
        (name, fault)
        for name, log in zip(parts[::2], parts[1::2], strict=True)
        for fault in re.findall(r"Overfull.*", log)
    ]


def test_every_saved_table_compiles_and_fits(tmp_path):
    assert overflows(sorted(project_root().glob("figures/*.tex")), tmp_path) == []


def test_awkward_tables_fit_and_the_check_sees_one_that_does_not(tmp_path):
    frames = {
        "signs": pd.DataFrame({"θ ≤ 5%": ["A|B *x* <b> $3 & [y] \\ ~ ^ # _", "São João ✓ −1 ± 2 → ∞"]}),
        "figures": pd.DataFrame({f"Payment {k} ($/h)": ["1,116,969 to 1,117,155"] for k in range(7)}),
        "prose": pd.DataFrame({name: ["MANY WIDE WORDS, and narrow ones, " * 5] for name in "abcde"}),
    }
    for name, frame in frames.items():
        (tmp_path / f"{name}.tex").write_text(latex_table(frame), "utf-8")
    (tmp_path / "wide.tex").write_text(r"\begin{tabular}{l}" + "word " * 40 + r"\end{tabular}")
    assert [name for name, _ in overflows(sorted(tmp_path.glob("*.tex")), tmp_path)] == ["wide"]
