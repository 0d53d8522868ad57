"""What a chapter shows, alike in JupyterLab and in the book: figures, tables and checked claims."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Image, Markdown, display
from matplotlib import pyplot
from matplotlib.figure import Figure

from kimpl.book import theme
from kimpl.book.export import png_bytes, save_figure, save_table
from kimpl.book.formats import MISSING, number
from kimpl.book.latex import holds_figures
from kimpl.city.instance import Instance
from kimpl.city.parameters import ParameterValues, combine
from kimpl.errors import KimplError
from kimpl.runtime.files import PathLike

_PIXELS_PER_INCH = 110  # on the screen
_DOLLAR = "<span>\\$</span>"  # in JupyterLab, MathJax would pair two escaped signs in one run of text
_VERDICT = re.compile(r"^([✓✗] \w+)(: |$)")

Columns = Mapping[str, str | tuple[str, str]]


class Page:
    """A chapter's output, in the book's theme. Named figures and tables also go to the folder `figures`."""

    def __init__(self, figures: PathLike | None = None) -> None:
        self.figures = figures
        theme.use_theme()

    def setting(
        self, city: Instance, parameters: ParameterValues, quick: bool, overridden: Sequence[str] = ()
    ) -> None:
        """Name the city, the parameters that are not its defaults, and those that the chapter overrides."""
        usual, chosen = (combine(city.parameters, layer).to_dict() for layer in (None, parameters))
        changed = [
            f"`{name} = {value}`{' (overridden)' * (name in overridden)}"
            for name, value in chosen.items()
            if value != usual[name]
        ]
        fields = {
            "City": _escape(city.name),
            "Parameters": ", ".join(changed) or "its defaults",
            "Overridden by this chapter's grids": ", ".join(f"`{name}`" for name in overridden),
            "Quick run": "reduced grids" if quick else "",
        }
        _block("setting", "<br>".join(f"**{label}:** {text}" for label, text in fields.items() if text))

    def figure(self, name: str, figure: Figure, data: pd.DataFrame, caption: str) -> None:
        """Show a figure above its caption, and save it with `data`, the numbers that it draws."""
        theme.separate_thousands(figure)
        png = png_bytes(figure) if self.figures is None else save_figure(figure, data, self.figures, name)
        pyplot.close(figure)
        alt = " ".join(re.sub(r"[*`\\]", "", caption).split())
        display(Image(png, width=round(figure.get_figwidth() * _PIXELS_PER_INCH), alt=alt))
        _block("caption", caption)

    def table(
        self,
        name: str | None,
        data: pd.DataFrame,
        caption: str,
        columns: Columns | None = None,
        *,
        saved: pd.DataFrame | None = None,
        most_rows: int | None = None,
    ) -> None:
        """Show a table below its caption. With a `name`, save it as LaTeX, and `saved` or `data` as CSV.

        `columns` gives each shown column its heading, or its heading and a format such as ".1%".
        """
        shown = {}
        for column, style in (columns or {column: column for column in data}).items():
            heading, spec = (style, ",g") if isinstance(style, str) else style
            shown[heading] = [_text(value, spec) for value in data[column].iloc[:most_rows]]
        text = pd.DataFrame(shown)
        if name and self.figures is not None:
            save_table(text, data if saved is None else saved, self.figures, name)
        rule = ["--:" if holds_figures(column) else ":--" for _, column in text.items()]
        header, *body = (map(_cell, row) for row in [text.columns, *text.itertuples(index=False)])
        if caption:
            _block("caption above", caption)
        display(Markdown("\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *body])))

    def numbers(self, values: Mapping[str, Any]) -> None:
        """Show a few quantities of this run, each under its name."""
        self.table(None, pd.DataFrame(list(values.items()), columns=["Quantity", "In this run"]), "")

    def claims(self, name: str | None, claims: Mapping[str, tuple[Any, Any]]) -> None:
        """Show each claim with its figure and outcome: true, false, or None if this run cannot tell."""
        rows = [(claim, figure, outcome(holds)) for claim, (figure, holds) in claims.items()]
        self.table(name, pd.DataFrame(rows, columns=["Claim", "Figure", "Outcome"]), "")

    def stopped_early(self, points: pd.DataFrame, keys: Sequence[str]) -> None:
        """List, by their `keys`, the rows that are not `converged`. `kimpl reproduce` repeats the list."""
        early = points.loc[~points["converged"].astype(bool), list(keys)].drop_duplicates()
        if len(early):
            names = [
                ", ".join(f"{k} = {v}" for k, v in row.items() if v != "") for row in early.to_dict("records")
            ]
            note = "**These points stopped early.** Their bounds are valid, but better plans may exist."
            _block("caption above", note, stopped_early=names)
            self.table(None, early, "")

    def source(self, *functions: Callable[..., Any]) -> None:
        """Show the code of each function, and of those that it calls in its own file."""
        found = list(functions)
        for function in found:
            called = (function.__globals__.get(name) for name in function.__code__.co_names)
            found += [
                other
                for other in called
                if inspect.isfunction(other)
                and other.__module__ == function.__module__
                and other not in found
            ]
        code = "\n\n".join(inspect.getsource(function) for function in found)
        display(Markdown(f"```python\n{code}```"))

    def usable(self, solvers: Iterable[str]) -> list[str]:
        """The solvers that can start here. Any other, such as one whose licence has ended, gets a note."""
        from kimpl.models.solving import check_solver  # Pyomo is slow to import

        usable = []
        for solver in solvers:
            try:
                check_solver(solver)
            except KimplError as error:
                _block("setting", f"**Not run:** {_escape(error)}")
            else:
                usable.append(solver)
        return usable


def outcome(holds: Any, yes: str = "holds", no: str = "fails") -> str:
    """A verdict as a table shows it. None is a question that the run leaves open."""
    return "open" if pd.isna(holds) else f"✓ {yes}" if holds else f"✗ {no}"


def _block(kind: str, text: str, **metadata: Any) -> None:
    display(Markdown(f'<div class="kimpl-{kind}">\n\n{inspect.cleandoc(text)}\n\n</div>'), metadata=metadata)


def _text(value: Any, spec: str) -> str:
    if pd.isna(value):
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return number(value, spec) if isinstance(value, int | float | np.number) else str(value)  # type: ignore[arg-type]


def _escape(text: object) -> str:
    """Text from a city's files, made safe for Markdown: it can start no markup, maths or HTML."""
    escaped = re.sub(r"([\\`*_{}\[\]<>|#&~$])", r"\\\1", " ".join(str(text).split()))
    return escaped.replace("\\$", _DOLLAR)


def _cell(text: str) -> str:
    """A verdict that opens a cell is coloured. Whatever follows it, as in "✓ agrees: 39%", goes below."""
    return _VERDICT.sub(
        lambda found: (
            f'<span class="kimpl-{"yes" if "✓" in found[1] else "no"}">{found[1]}</span>{found[2] and "<br>"}'
        ),
        _escape(text),
    )
