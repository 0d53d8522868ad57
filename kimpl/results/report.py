"""A result in words and one short table, for the terminal and for notebooks."""

import io
from collections import Counter
from dataclasses import dataclass
from html import escape
from typing import Any, Protocol

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from kimpl.city.parameters import Parameters
from kimpl.city.terms import CHARGES

_HEADER = ("Who is paid", "Pay ($/h)", "Least needed ($/h)", "What it would rather do")
_LINES_SHOWN = 3


class _Flows(Protocol):
    @property
    def amod_share(self) -> float: ...

    @property
    def mean_price(self) -> float: ...


@dataclass(frozen=True)
class Report:
    """Plain text in parts. No part is markup, so a city's name is safe in every form."""

    title: str
    target: str
    rows: list[tuple[str, str, str, str]]
    notes: list[str]

    def rich(self) -> Group:
        """For a Rich console."""
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, leading=0)
        for column, name in enumerate(_HEADER):
            table.add_column(name, justify="right" if column in (1, 2) else "left", no_wrap=column < 3)
        for row in self.rows:
            table.add_row(*map(Text, row), style="bold" if row is self.rows[-1] else None)
        body = [table] if self.rows else []
        return Group(Text(self.title, style="bold"), Text(self.target), *body, *map(Text, self.notes))

    def text(self) -> str:
        """Without colour, 100 columns wide."""
        stream = io.StringIO()
        Console(file=stream, width=100, color_system=None, force_jupyter=False).print(self.rich())
        return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())

    def html(self) -> str:
        """For a notebook. The classes keep MathJax from reading dollar signs as maths."""

        def cells(tag: str, row: tuple[str, ...]) -> str:
            styles = ("left", "right;white-space:nowrap", "right;white-space:nowrap", "left")
            parts = (
                f'<{tag} style="padding:0.2em 0.6em;text-align:{s}">{escape(c)}</{tag}>'
                for s, c in zip(styles, row, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        body = "".join(cells("td", row) for row in self.rows)
        table = f"<table><thead>{cells('th', _HEADER)}</thead><tbody>{body}</tbody></table>" if body else ""
        notes = "".join(f"<p><small>{escape(note)}</small></p>" for note in self.notes)
        page = f"<p><strong>{escape(self.title)}</strong><br>{escape(self.target)}</p>{table}{notes}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{page.replace("$", "<span>$</span>")}</div>'


def describe(summary: dict[str, Any], target: _Flows, amod: _Flows | None) -> Report:
    """Say who is paid, how much, and what each operator would rather do."""
    defaults = Parameters().to_dict()
    changed = [
        f"{name} = {_value(value)}"
        for name, value in summary["parameters"].items()
        if value != defaults[name]
    ]
    title = f"{summary['instance']['name']} ({', '.join(changed) or 'default parameters'})"
    planned = summary["target"]
    if amod and summary.get("contract"):
        return _contract(title, summary, target, amod)
    lead = (
        f"The target costs society ${planned['social_cost']:,.0f} an hour. AMoD carries {_service(target)}, "
        f"and transit runs {sum(planned['frequencies'].values()):g} departures an hour."
    )
    rows, notes = [], []
    if amod and summary["transit"] and summary["payment"]:
        transit = summary["transit"]
        rows = [
            _row("AMoD", summary["amod"]["gain"], f"Carry {_service(amod)}"),
            _row("Transit", transit["gain"], _timetable(planned["frequencies"], transit["frequencies"])),
            _row("Total", summary["payment"], ""),
        ]
        notes.append(
            "Paying the upper end of each interval is enough for that operator to keep to the target."
        )
        notes += _width(summary)
    else:
        notes.append("With theta = inf no prices support the target, so it has no profits and no payment.")
    notes += _timetable_notes(summary) + _uncertainty_notes(summary)
    notes.append(
        f"Social cost leaves out other traffic's own time, ${planned['background_cost']:,.0f} an hour."
    )
    if planned["compromise"]:
        notes.append(
            "This target is a compromise between social cost and the payment, not the paper's optimum. "
            "The payment is proven for it, but a better compromise may exist."
        )
    names = {"target": "the target", "amod": "AMoD's response", "transit": "transit's response"}
    early = [name for part, name in names.items() if summary[part] and not summary[part]["converged"]]
    if early:
        gap = planned["objective"]["upper"] - planned["objective"]["lower"]
        notes.append(
            f"Stopped early, before reaching the tolerance, in {' and '.join(early)}. The intervals are "
            f"valid, but wider. The target is within ${gap:,.2f} an hour of the best. "
            "With --time-limit the search goes on for as long as you allow."
        )
    return Report(title, lead, rows, notes)


def _contract(title: str, summary: dict[str, Any], picked: _Flows, amod: _Flows) -> Report:
    contract, transit, nothing = summary["contract"], summary["transit"], {"lower": 0.0, "upper": 0.0}
    levels, planned = contract["levels"], summary["target"]
    terms = ", ".join(f"{name} = {level:,.6g}" for name, level in levels.items()) or "no offer"
    lead = (
        f"With {terms}, AMoD's best plan found carries {_service(picked)}, and costs society "
        f"${planned['social_cost']:,.0f} an hour under the target's frequencies."
    )
    imposed = levels.keys() <= CHARGES.keys()
    wish = _timetable(planned["frequencies"], transit["frequencies"])
    rows = [
        _row("AMoD", nothing if imposed else contract["loss"], f"Carry {_service(amod)}"),
        _row("Transit", transit["gain"] if levels else nothing, wish),
        _row("Total", summary["payment"], ""),
    ]
    notes = ["The plan is a local optimum. The social cost and transit's gain are for that plan."]
    if levels and imposed:
        notes.append(f"The charge raises ${contract['revenue']:,.0f} an hour, which the total leaves out.")
    if contract["overloaded"]:
        notes.append(
            f"The plan overloads {len(contract['overloaded']):,} transit link(s), so "
            f"{contract['left_behind']:,.1f} riders an hour do not fit. Social cost counts them as carried."
        )
    if not summary["converged"]:
        notes.append("Stopped early, before reaching the tolerance. The intervals are valid, but wider.")
    return Report(title, lead, rows, notes)


def _width(summary: dict[str, Any]) -> list[str]:
    """Where the payment's width comes from, and what would narrow each part."""
    transit, boarding = summary["transit"], summary["parameters"]["boarding"]
    amod, search = (part["gain"]["upper"] - part["gain"]["lower"] for part in (summary["amod"], transit))
    carried, denied, game = transit["carried"], transit["denied"], 0.0
    if boarding == "either" and carried and denied and denied["lower"] > carried["upper"]:
        game = denied["lower"] - carried["upper"]  # the two games' best profits are proven this far apart
    notes = [
        f"The payment's interval is ${amod + search:z,.0f} wide: ${amod:z,.0f} from AMoD's bound, "
        f"${search - game:z,.0f} from transit's search, and ${game:z,.0f} from the choice of game."
    ]
    if boarding == "either" and not transit["exact"]:
        notes.append(
            "Transit's lower end carries everyone, and its upper end lets it leave riders behind on full "
            "vehicles. To price one game, use --set boarding=carried or --set boarding=denied."
        )
    if amod + search - game >= 0.5:
        notes.append("A --time-limit, or a smaller --tolerance, may narrow AMoD's part and transit's.")
    return notes


def _timetable_notes(summary: dict[str, Any]) -> list[str]:
    if not (timetable := summary.get("timetable")):
        return []
    target = summary["target"]
    note = f"{len(timetable['fixed'])} of the {len(target['frequencies'])} lines keep a given timetable."
    if (lost := timetable["cost_given_up"]) is not None:
        share = lost / ((target["social_cost"] - lost) or 1)
        note += f" The social cost given up against the free target is ${lost:z,.0f} an hour ({share:+z.1%})."
    return [note]


def _uncertainty_notes(summary: dict[str, Any]) -> list[str]:
    if factor := summary.get("cost_factor"):
        return [f"Transit's gain allows each line {factor[0]:g} to {factor[1]:g} times its nominal cost."]
    if not (uncertain := summary.get("uncertain")):
        return []
    ranges = [f"{name} from {low:g} to {high:g}" for name, (low, high) in uncertain["ranges"].items()]
    corner = [f"{name} = {value:g}" for name, value in uncertain["worst"].items()]
    for value, lines in sorted(Counter(uncertain["worst_factors"].values()).items()):
        corner.append(f"a cost factor of {value:g} on {lines} line(s)")
    return [
        f"The payment is enough for every {', '.join(ranges)}.",
        f"The worst corner has {', '.join(corner) or 'any factors'}.",
        f"With known costs, ${uncertain['known_payment']['upper']:z,.0f} would be enough: the premium is "
        f"${uncertain['premium']:z,.0f} an hour.",
    ]


def _row(who: str, gain: dict[str, float], wish: str) -> tuple[str, str, str, str]:
    return who, f"{gain['upper']:z,.0f}", f"{gain['lower']:z,.0f} to {gain['upper']:z,.0f}", wish


def _service(flows: _Flows) -> str:
    price = flows.mean_price
    at = f" at a mean price of {'-' * (price < 0)}${abs(price):,.2f}" if price == price else ""
    return f"{flows.amod_share:.0%} of trips{at}"


def _timetable(target: dict[str, float], response: dict[str, float]) -> str:
    changed = [line for line in target if response.get(line, target[line]) != target[line]]
    if not changed:
        return "Keep the target's frequencies"
    changed.sort(key=lambda line: -abs(response[line] - target[line]))
    moves = [f"line {line} from {target[line]:g} to {response[line]:g}" for line in changed[:_LINES_SHOWN]]
    more = f" and {len(changed) - _LINES_SHOWN} more" if len(changed) > _LINES_SHOWN else ""
    return f"Run {sum(response.values()):g} departures an hour: {', '.join(moves)}{more}"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return value if isinstance(value, str) else f"{value:g}"
