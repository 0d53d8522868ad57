"""Figures and tables as files. The same content always gives the same bytes."""

import io
import re
import unicodedata
from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from kimpl.runtime.files import PathLike, publish
from kimpl.tables import csv_bytes

DPI = 200
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"−": "$-$", "–": "--", "±": r"$\pm$", "×": r"$\times$", "≈": r"$\approx$", "∞": r"$\infty$"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "→": r"$\to$", "✓": r"$\surd$", "✗": r"$\times$"},
    **{letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$" for letter in "αβγδεηθμπρστω"},
    "Δ": r"$\Delta$",
}
_FIGURE = re.compile(r"(about )?[−+\-<>≤≥≈ $]*\d[\d,.e−\-+%±–$() ]*(to [−+$\d,.%]+)?|–?")


def png_bytes(figure: Figure) -> bytes:
    """The figure as a PNG. Its layout is then fixed, so that the PDF is the same picture."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=DPI, metadata={"Software": None})
    figure.set_layout_engine("none")
    return stream.getvalue()


def save_figure(figure: Figure, data: pd.DataFrame, folder: PathLike, name: str) -> bytes:
    """Write `name`.png and .pdf, and the numbers that they show as .csv. Returns the PNG."""
    png, pdf = png_bytes(figure), io.BytesIO()
    figure.savefig(
        pdf, format="pdf", dpi=300, metadata=dict.fromkeys(("Creator", "Producer", "CreationDate"))
    )
    _write(folder, name, {"png": png, "pdf": pdf.getvalue(), "csv": csv_bytes(data)})
    return png


def save_table(shown: pd.DataFrame, data: pd.DataFrame, folder: PathLike, name: str) -> None:
    """Write the table as the reader sees it to `name`.tex, and its numbers to .csv."""
    _write(folder, name, {"tex": latex_table(shown).encode(), "csv": csv_bytes(data)})


def holds_figures(column: pd.Series) -> bool:
    """Whether a column of text reads as numbers, and so is set flush right."""
    return all(_FIGURE.fullmatch(str(cell)) for cell in column)


def latex_table(shown: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package, from a frame of plain text. Long text wraps."""
    longest = [max(len(str(cell)) for cell in [name, *column]) for name, column in shown.items()]
    wrapped = sum(longest) > 90
    columns = [
        f"p{{{0.85 * min(size, 45) / sum(min(n, 45) for n in longest):.2f}\\linewidth}}"
        if wrapped
        else "lr"[holds_figures(column)]
        for size, (_, column) in zip(longest, shown.items(), strict=True)
    ]
    header, *body = (
        " & ".join("".join(_LATEX.get(sign, sign) for sign in str(cell)) for cell in row) + r" \\"
        for row in [shown.columns, *shown.itertuples(index=False)]
    )
    lines = [f"\\begin{{tabular}}{{{''.join(columns)}}}", r"\toprule", header, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _write(folder: PathLike, name: str, contents: Mapping[str, bytes]) -> None:
    with publish(folder, name) as staging:
        for suffix, content in contents.items():
            (staging / f"{name}.{suffix}").write_bytes(content)
