"""Sliders over the main parameters, for JupyterLab. Each move solves again, starting from the last answer."""

import io
import math
from html import escape
from typing import Any, NamedTuple

import ipywidgets as widgets
import pandas as pd
from IPython.display import display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from kimpl.book.glance import glance, glance_data
from kimpl.city.instance import InstanceLike, load_instance
from kimpl.city.parameters import ParameterValues, combine
from kimpl.errors import InputError, KimplError
from kimpl.results import Result
from kimpl.sweeps import solve_points
from kimpl.sweeps.cluster import Scheduler

TIME_LIMIT = 30.0  # seconds for one move; a solve that it cuts short shows a valid, wider interval
_DPI = 130


class Slider(NamedTuple):
    """A range is widened if it does not hold the starting value."""

    label: str
    least: float
    most: float
    step: float


SLIDERS = {
    "background_level": Slider("Background traffic, BL", 0, 1.2, 0.05),
    "theta": Slider("Sharpness, θ (1/$)", 0.1, 5, 0.1),
    "demand_scale": Slider("Demand (×)", 0.25, 2, 0.05),
    "amod_cost_per_km": Slider("AMoD cost ($/km)", 0.2, 1.5, 0.05),
    "pickup_wait_min": Slider("Pickup wait (min)", 0, 10, 0.5),
    "bpr_alpha": Slider("Congestion, BPR α", 0.05, 1.5, 0.05),
    "fare": Slider("Transit fare ($)", 0, 6, 0.25),
    "departure_cost": Slider("Departure cost ($)", 40, 1000, 20),
    "vehicle_capacity": Slider("Riders a vehicle", 100, 1500, 50),
    "value_of_time": Slider("Riders' time ($/h)", 6, 40, 1),
    "road_value_of_time": Slider("Road users' time ($/h)", 6, 48, 1),
    "rider_benefit": Slider("Rider benefit ($)", 0, 5, 0.25),
}


class WhatIf:
    """Display one in JupyterLab. `result` is the answer on show, and `sliders` are by parameter.

    A parameter that every line overrides in `lines.csv` would change nothing, and so has no slider.
    """

    def __init__(
        self,
        instance: InstanceLike = "manhattan",
        parameters: ParameterValues = None,
        *,
        scheduler: Scheduler = None,
    ) -> None:
        self.city = load_instance(instance)
        base = combine(self.city.parameters, parameters)
        if math.isinf(base.theta):
            raise InputError("With theta = inf there is no payment to explore. Choose a finite theta.")
        self.first: Result = solve_points(self.city, [base], scheduler=scheduler, progress=True)[0]
        self.result = self.first
        lines = self.city.lines
        self.sliders = {
            name: _slider(slider, getattr(base, name))
            for name, slider in SLIDERS.items()
            if not (
                name in ("departure_cost", "vehicle_capacity") and name in lines and lines[name].notna().all()
            )
        }
        self.status, self.report = widgets.HTML(), widgets.HTML()
        self.picture = widgets.Image(format="png", layout={"width": "100%", "max_width": "840px"})
        self._resetting = False
        for slider in self.sliders.values():
            slider.observe(self._moved, "value")
        reset = widgets.Button(description="Reset")
        reset.on_click(lambda _: self.reset())
        columns = {"grid_template_columns": "repeat(auto-fill, minmax(340px, 1fr))"}
        controls = widgets.GridBox(list(self.sliders.values()), layout=columns)
        parts = [
            widgets.HTML(_STYLE),
            controls,
            widgets.HBox([reset, self.status]),
            self.report,
            self.picture,
        ]
        self.widget = widgets.VBox(parts)
        self.widget.add_class("kimpl-what-if")
        self._show(self.first, "Move a slider. The first move loads the solver, and takes longer.")

    def reset(self) -> None:
        """Put every slider back, and show the first answer."""
        self._resetting = True
        for name, slider in self.sliders.items():
            slider.value = getattr(self.first.parameters, name)
        self._resetting = False
        self._show(self.first, "Back at the start.")

    def ranges(self) -> pd.DataFrame:
        """A row for each slider."""
        return pd.DataFrame(
            [(s.description, name, s.min, s.value, s.max) for name, s in self.sliders.items()],
            columns=["Slider", "Parameter", "From", "Now", "To"],
        )

    def still(self) -> tuple[Figure, pd.DataFrame]:
        """The picture on show, and its numbers."""
        data = glance_data(self.city, self.result, self.first)
        return glance(self.city, data), data

    def _moved(self, change: Any) -> None:
        if self._resetting:
            return
        self.status.value = "Solving…"
        self._dim(True)
        from kimpl.oracles.payment import solve  # Numba is slow to load, and the first answer may be cached
        from kimpl.runtime.compiling import compiling_notice

        values = {name: slider.value for name, slider in self.sliders.items()}
        try:
            with compiling_notice(lambda notice: setattr(self.status, "value", escape(notice))):
                result = solve(
                    self.city, self.first.parameters, start=self.result, time_limit=TIME_LIMIT, **values
                )
        except KimplError as error:
            self.status.value = f"<b>Not solved.</b> {escape(str(error))} The last answer is shown, faded."
        else:
            self._show(result, f"Solved in {result.seconds:.1f} s.")

    def _show(self, result: Result, status: str) -> None:
        self.result, png = result, io.BytesIO()
        self.report.value = result._repr_html_()
        figure = self.still()[0]
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure).print_png(png, pil_kwargs={"compress_level": 1})  # savefig would draw twice
        self.picture.value, self.status.value = png.getvalue(), status
        self._dim(False)

    def _dim(self, stale: bool) -> None:
        for part in (self.report, self.picture):
            (part.add_class if stale else part.remove_class)("kimpl-stale")

    def _ipython_display_(self) -> None:
        display(self.widget)


_STYLE = """<style>
.kimpl-stale { opacity: 0.35; }
.kimpl-what-if td, .kimpl-what-if th { padding: 0 0.8em; }
.kimpl-what-if p, .kimpl-what-if table { margin: 0.2em 0; line-height: 1.5; }
</style>"""


def _slider(slider: Slider, value: float) -> widgets.FloatSlider:
    return widgets.FloatSlider(
        value=value,
        min=min(slider.least, value),
        max=max(slider.most, value),
        step=slider.step,
        description=slider.label,
        readout_format=".2f" if slider.step < 1 or value % 1 else ".0f",
        continuous_update=False,
        style={"description_width": "155px"},
        layout={"width": "auto"},
    )
