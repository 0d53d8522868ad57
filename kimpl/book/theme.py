"""The one look of every figure: seaborn's colour-blind palette, at the width of a journal's page."""

from string import ascii_lowercase
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, LogFormatter, NullLocator, ScalarFormatter

PALETTE = sns.color_palette("colorblind").as_hex()
AMOD, TRANSIT, THIRD, FOURTH = PALETTE[0], PALETTE[1], PALETTE[2], PALETTE[4]
INK, GREY, FAINT = "#222222", "#777777", "#d5d5d5"
MARKERS = ("o", "s", "^", "D", "v", "P", "X")  # so that series differ in print as well
SEQUENTIAL, DIVERGING = "mako_r", "vlag"
WIDTH = 6.8  # inches

BL_LABEL = "Background level (share of capacity)"


def use_theme() -> None:
    """Apply the theme. Its fonts come with Matplotlib, so a figure is the same on every machine."""
    sns.set_theme(
        context="paper",
        style="ticks",
        palette="colorblind",
        rc={
            "font.family": ["STIXGeneral", "DejaVu Sans"],
            "mathtext.fontset": "stix",
            "text.parse_math": False,  # a dollar sign is money; pass parse_math=True for maths
            "font.size": 10,
            "axes.labelsize": 10,
            "axes.titlesize": 10,
            "axes.titlelocation": "left",
            "xtick.labelsize": 9,
            "ytick.labelsize": 9,
            "legend.fontsize": 9,
            "legend.title_fontsize": 9,
            "legend.frameon": False,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.linewidth": 0.7,
            "xtick.major.width": 0.7,
            "ytick.major.width": 0.7,
            "xtick.major.size": 3,
            "ytick.major.size": 3,
            "axes.grid": True,
            "axes.grid.axis": "y",
            "axes.formatter.useoffset": False,
            "figure.constrained_layout.wspace": 0.05,
            "figure.constrained_layout.hspace": 0.05,
            "grid.color": "#ebebeb",
            "lines.linewidth": 1.4,
            "lines.markersize": 4,
            "pdf.fonttype": 42,  # journals refuse Type 3
        },
    )


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.0, width: float = WIDTH, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as from `pyplot.subplots`. It shows only when a page is given it."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def label_panels(axes: Any, *titles: str) -> None:
    """Title the panels "(a) ...", "(b) ..." in reading order."""
    panels: list[Axes] = list(np.ravel(axes))
    for letter, panel, title in zip(ascii_lowercase, panels, titles, strict=False):
        panel.set_title(f"({letter}) {title}")


def shared_legend(figure: Figure, title: str | None = None) -> None:
    """Replace the panels' legends by one below the figure, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if legend := axes.get_legend():
            legend.remove()
    columns = len(entries) if sum(len(label) + 8 for label in entries) < 120 else 3
    figure.legend(entries.values(), entries, title=title, loc="outside lower center", ncols=columns)


def shades(count: int) -> list[Any]:
    """Colours for ordered series, from light to dark."""
    return [tuple(colour) for colour in colormaps["viridis"](np.linspace(0.78, 0.05, count))]


def with_commas() -> Formatter:
    """Ticks such as 12,500."""
    return FuncFormatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}".replace("-", "−"))


def separate_thousands(figure: Figure) -> None:
    """Write plain numbers with commas on each axis that has no format of its own."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), ScalarFormatter | LogFormatter):
            axis.set_major_formatter(with_commas())
            axis.set_minor_locator(NullLocator())
