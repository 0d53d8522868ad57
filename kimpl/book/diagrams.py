"""The paper's two diagrams, drawn from their descriptions, and a small game's payoff tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle

from kimpl.book.theme import AMOD, FAINT, GREY, INK, THIRD, TRANSIT, label_panels, new_figure
from kimpl.studies.finite_game import Profile, regrets

Point = tuple[float, float]


class _Diagram:
    """Boxes and arrows on a canvas that is 100 wide. `links` lists the arrows, as the figure's data."""

    def __init__(self, height: float) -> None:
        self.figure, self.axes = new_figure(height=height * 0.068)
        self.axes.set(xlim=(0, 100), ylim=(0, height))
        self.axes.set_axis_off()
        self.links: list[tuple[str, str, str]] = []

    def box(self, centre: Point, size: Point, title: str, body: str, colour: str) -> None:
        (x, y), (width, height) = centre, size
        fill, rounded = to_rgba(colour, 0.09), "round,pad=0,rounding_size=0.8"
        corner = (x - width / 2, y - height / 2)
        self.axes.add_patch(FancyBboxPatch(corner, width, height, rounded, facecolor=fill, edgecolor=colour))
        self.axes.text(x, y + height / 2 - 2.8, title, ha="center", va="center", weight="bold")
        self.axes.text(x, y - 1.7, body, ha="center", va="center", size=9, parse_math=True, linespacing=1.4)

    def arrow(self, link: tuple[str, str, str], start: Point, end: Point, note: Point, align: str) -> None:
        style = {"arrowstyle": "-|>", "color": INK, "linewidth": 0.8, "shrinkA": 1, "shrinkB": 1}
        self.axes.annotate("", end, start, arrowprops=style)
        self.axes.text(*note, link[2], ha=align, va="center", size=9, style="italic", parse_math=True)
        self.links.append(link)

    def done(self) -> tuple[Figure, pd.DataFrame]:
        return self.figure, pd.DataFrame(self.links, columns=["from", "to", "carries"])


def interaction() -> tuple[Figure, pd.DataFrame]:
    """Figure 1: who decides what, and who responds. Also gives its arrows as a table."""
    d = _Diagram(54)
    d.box((50, 47.5), (40, 11), "City", "wants the least social cost", INK)
    d.box((19, 27), (36, 12), "AMoD operator", "sets prices, routes and\nempty trips, for profit", AMOD)
    d.box((81, 27), (36, 12), "Transit operator", "sets each line's\nfrequency, for profit", TRANSIT)
    d.box((50, 6.5), (40, 11), "Passengers", "choose a mode by time and price", THIRD)
    for name, side, offer in (("AMoD", -1, "price, travel time"), ("Transit", 1, "fare, wait")):
        outer, inner = ("right", "left")[::-side]
        d.arrow(
            ("City", name, "transfers"),
            (50 + 16 * side, 42),
            (50 + 28 * side, 33),
            (50 + 25 * side, 38.5),
            outer,
        )
        d.arrow(
            (name, "Passengers", offer),
            (50 + 30 * side, 21),
            (50 + 18 * side, 12),
            (50 + 26 * side, 15.5),
            outer,
        )
        d.arrow(
            ("Passengers", name, "riders"),
            (50 + 10 * side, 12),
            (50 + 22 * side, 21),
            (50 + 14 * side, 17.5),
            inner,
        )
    d.arrow(("Passengers", "City", "time spent,\ncongestion"), (50, 12), (50, 42), (51, 37.5), "left")
    return d.done()


def framework() -> tuple[Figure, pd.DataFrame]:
    """Figure 2: one target, two best responses, and their sum. Also gives its arrows as a table."""
    d = _Diagram(42)
    d.box((11.5, 21), (22, 16), "1. Target", "least social cost\n$z = (z^a, z^{pt})$", INK)
    d.box(
        (50, 33),
        (32, 16),
        "2. AMoD's best response",
        "transit stays at the target\n$\\max_x\\, U^a(x, z^{pt})$",
        AMOD,
    )
    d.box(
        (50, 9),
        (32, 16),
        "3. Transit's best response",
        "AMoD stays at the target\n$\\max_s\\, U^{pt}(z^a, s)$",
        TRANSIT,
    )
    d.box(
        (88.5, 21), (22, 16), "4. Payment", "the sum of the gains\n$k(z) = \\Delta^a + \\Delta^{pt}$", THIRD
    )
    for name, side, held, gain in (("AMoD", 1, "$z^{pt}$", "a"), ("Transit", -1, "$z^a$", "pt")):
        near, far, note = 21 + 3 * side, 21 + 12 * side, 21 + 10.5 * side
        d.arrow(("Target", name, held), (22.5, near), (34, far), (27, note), "center")
        d.arrow(
            (name, "Payment", f"gain $\\Delta^{{{gain}}}$"), (66, far), (77.5, near), (70.5, note), "left"
        )
    return d.done()


def game_tables(
    payoffs: np.ndarray, transfers: np.ndarray, target: Profile, names: Sequence[Sequence[str]]
) -> tuple[Figure, pd.DataFrame]:
    """A game before and after the transfers, with best responses underlined and the target shaded."""
    figure, axes = new_figure(1, 2, height=2.5, sharey=True)
    for panel, values in zip(axes, (payoffs, payoffs + transfers), strict=True):
        _payoff_table(panel, values, target, names)
    axes[0].set_ylabel("AMoD's prices", color=AMOD)
    label_panels(axes, "Profits ($1,000/h)", "Profits and transfers ($1,000/h)")
    rows = [
        (names[0][a], names[1][b], *payoffs[:, a, b], *transfers[:, a, b])
        for a, b in np.ndindex(payoffs.shape[1:])
    ]
    columns = ["amod", "transit", "amod_profit", "transit_profit", "amod_transfer", "transit_transfer"]
    return figure, pd.DataFrame(rows, columns=columns)


def _payoff_table(axes: Axes, payoffs: np.ndarray, target: Profile, names: Sequence[Sequence[str]]) -> None:
    best, (rows, columns) = regrets(payoffs) == 0, payoffs.shape[1:]
    for a, b in np.ndindex(rows, columns):
        fill = to_rgba(FAINT, 0.5 * ((a, b) == target))
        axes.add_patch(Rectangle((b - 0.5, a - 0.5), 1, 1, facecolor=fill, edgecolor=GREY, linewidth=0.6))
        for player, (x, colour) in enumerate(((b - 0.19, AMOD), (b + 0.19, TRANSIT))):
            axes.text(
                x,
                a,
                f"{payoffs[player, a, b]:g}",
                color=colour,
                size=12,
                weight="bold",
                ha="center",
                va="center",
            )
            if best[player, a, b]:
                axes.plot([x - 0.09, x + 0.09], [a + 0.17] * 2, color=colour)
    axes.set(xlim=(-0.51, columns - 0.49), ylim=(rows - 0.49, -0.51))
    axes.set_xticks(range(columns), names[1])
    axes.set_yticks(range(rows), names[0])
    axes.set_xlabel("Transit's service", color=TRANSIT)
    axes.tick_params(length=0)
    axes.grid(False)
    axes.spines[:].set_visible(False)
