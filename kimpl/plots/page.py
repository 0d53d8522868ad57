"""What a chapter shows: computed prose, figures and tables, alike in JupyterLab and in the book."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from inspect import cleandoc
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

from kimpl.city.instance import Instance
from kimpl.city.parameters import ParameterValues, combine
from kimpl.plots.export import holds_figures, png_bytes, save_figure, save_table
from kimpl.plots.wording import MISSING, escape, listing, number
from kimpl.runtime.files import PathLike

_PIXELS_PER_INCH = 110  # on the screen
_MONEY = re.compile(r"(?<![\\\w}])\$(?=\d|/| an hour| per )")
_DOLLAR = "<span>\\$</span>"  # in JupyterLab, MathJax would pair two escaped signs in one run of text
_VERDICT = re.compile(r"^([✓✗] \w+): ")

Formats = Mapping[str, Callable[[Any], str]]


class Page:
    """A chapter's output. Figures and tables also go to the folder `figures`, unless it is None."""

    def __init__(self, figures: PathLike | None = None) -> None:
        self.figures = figures

    def say(self, *paragraphs: str) -> None:
        """Show Markdown. A dollar sign before a digit is money, so maths must not start with one."""
        if any(paragraphs):
            display(Markdown("\n\n".join(_markdown(text) for text in paragraphs if text)))

    def setting(self, city: Instance, parameters: ParameterValues, quick: bool) -> None:
        """Say which city this is, which parameters are not its defaults, and whether the grid is reduced."""
        usual, chosen = (combine(city.parameters, layer).to_dict() for layer in (None, parameters))
        changed = [f"`{name} = {value}`" for name, value in chosen.items() if value != usual[name]]
        self._block(
            "setting",
            f"Computed for **{escape(city.name)}** with {listing(changed) or 'its default parameters'}."
            + " This is a quick run, on a reduced grid." * bool(quick),
        )

    def figure(self, name: str, figure: Figure, data: pd.DataFrame, caption: str) -> None:
        """Show a figure above its caption, and save it with `data`, the numbers that it draws."""
        png = png_bytes(figure) if self.figures is None else save_figure(figure, data, self.figures, name)
        alt = " ".join(re.sub(r"[*`\\]", "", caption).split())
        display(Image(png, width=round(figure.get_figwidth() * _PIXELS_PER_INCH), alt=alt))
        self._block("caption", caption)

    def table(
        self,
        name: str,
        shown: pd.DataFrame,
        caption: str,
        formats: Formats | None = None,
        data: pd.DataFrame | None = None,
    ) -> None:
        """Show a table below its caption, and save it. Headings and cells are plain text.

        `formats` turns a column's values into text. The CSV holds `data`, or else `shown` before formatting.
        """
        text = pd.DataFrame(
            {head: _text(column, (formats or {}).get(head)) for head, column in shown.items()}
        )
        if self.figures is not None:
            save_table(text, shown if data is None else data, self.figures, name)
        rule = ["--:" if holds_figures(column) else ":--" for _, column in text.items()]
        header, *body = (map(_cell, row) for row in [text.columns, *text.itertuples(index=False)])
        self._block("caption above", caption)
        display(Markdown("\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *body])))

    def _block(self, kind: str, text: str) -> None:
        display(Markdown(f'<div class="kimpl-{kind}">\n\n{_markdown(text)}\n\n</div>'))


def _markdown(text: str) -> str:
    return _MONEY.sub(r"\\$", cleandoc(text)).replace("\\$", _DOLLAR)


def _text(column: pd.Series, write: Callable[[Any], str] | None) -> list[str]:
    """With no `write`, numbers get as many decimals as the column needs for six significant digits."""
    if write is None and column.dtype.kind == "f":
        shortest = (np.format_float_positional(x, 6, fractional=False, trim="-") for x in column.dropna())
        write = partial(number, digits=max((len(x.partition(".")[2]) for x in shortest), default=0))
    return [MISSING if pd.isna(value) else (write or str)(value) for value in column]


def _cell(text: str) -> str:
    """A cell that opens with a verdict, as in "✓ agrees: 39%", shows it on a line of its own."""
    return _VERDICT.sub(
        lambda found: f'<span class="kimpl-{"yes" if "✓" in found[1] else "no"}">{found[1]}</span><br>',
        escape(text).replace("\\$", _DOLLAR),
    )
