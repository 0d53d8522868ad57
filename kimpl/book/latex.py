"""A frame of plain text as a LaTeX table that fits the text's width, and needs only the booktabs package."""

import re
import unicodedata

import numpy as np
import pandas as pd

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"−": "$-$", "–": "--", "±": r"$\pm$", "×": r"$\times$", "≈": r"$\approx$", "∞": r"$\infty$"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "→": r"$\to$", "✓": r"$\surd$", "✗": r"$\times$"},
    **{letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$" for letter in "αβγδεηθμπρστω"},
    "Δ": r"$\Delta$",
}
_FIGURE = re.compile(r"(about )?[−+\-<>≤≥≈ $]*\d[\d,.e−\-+%±–$() ]*(to [−+$\d,.%]+)?|–?")
_LINE = 345.0  # points: the text of LaTeX's article class, which is narrower than most journals'
_GAP = 3.0  # points on each side of a column
_EMS = {"small": 9.25, "footnotesize": 8.5, "scriptsize": 8.0, "tiny": 6.9}  # points, in a 10-point article


def holds_figures(column: pd.Series) -> bool:
    """Whether a column of text reads as numbers, and so is set flush right."""
    return all(_FIGURE.fullmatch(str(cell)) for cell in column)


def latex_table(shown: pd.DataFrame) -> str:
    """A `tabular`. If it would be too wide, its text wraps, in the largest type that breaks no word."""
    right = [holds_figures(column) for _, column in shown.items()]
    texts = [[str(name), *map(str, column)] for name, column in shown.items()]
    whole = np.array([max(map(_width, cells)) for cells in texts])
    least = np.array([max(_width(word) for word in [*" ".join(cells).split(), "0"]) for cells in texts])
    body = np.maximum(least, [max(map(_width, cells[1:]), default=0) for cells in texts])
    room = {size: (_LINE - 2 * _GAP * len(texts)) / em for size, em in _EMS.items()}
    size, columns, prefixes = "small", ["lr"[r] for r in right], [""] * len(texts)
    if whole.sum() > room[size]:
        # Figures stay on one line, and prose gets some room, if any type but the smallest allows it.
        options = [(size, np.where(right, body, np.clip(body, least, np.maximum(least, 7)))) for size in _EMS]
        options = [*options[:-1], ("scriptsize", least)]
        size, widths = next(((s, w) for s, w in options if w.sum() <= room[s]), ("tiny", least))
        wanted = np.minimum(whole, 25).clip(widths) - widths + 0.01
        widths = widths + max(room[size] - widths.sum(), 0) * wanted / wanted.sum()
        points = widths * _EMS[size] + 2 * _GAP
        shares = np.floor(1000 * points / points.sum()) / 1000
        columns = [f"p{{\\dimexpr {share}\\linewidth-2\\tabcolsep}}" for share in shares]
        prefixes = [r"\raggedleft " if r else r"\raggedright " for r in right]
    end = r" \tabularnewline" if prefixes[0] else r" \\"
    header, *rows = (
        " & ".join(
            prefix + "".join(_SIGNS.get(sign, sign) for sign in cell)
            for prefix, cell in zip(prefixes, row, strict=True)
        )
        + end
        for row in zip(*texts, strict=True)
    )
    opening = f"{{\\{size}\\setlength{{\\tabcolsep}}{{{_GAP:g}pt}}%\n\\begin{{tabular}}{{{''.join(columns)}}}"
    return "\n".join(
        [opening, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}}", ""]
    )


def _width(text: str) -> float:
    """In ems of Computer Modern, and never much too low."""
    kinds = {" ,.:;'ijl()f": 0.36, "0123456789$/acegorstz": 0.51, "bdhknpquvxy": 0.56, "MW": 1.03}
    return sum(next((em for signs, em in kinds.items() if sign in signs), 0.84) for sign in text)
