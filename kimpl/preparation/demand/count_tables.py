"""Tables with a row for each pair of zones and its count of trips."""

import re
from dataclasses import replace

import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand.columns import Layout
from kimpl.preparation.demand.tally import Tally, counts
from kimpl.tables.frames import frame_of
from kimpl.tables.grids import Grid, key
from kimpl.tables.numeric import is_number

_TOTAL = re.compile(
    "(grand|row|column|sub)?(totale?s?|totaal|totais|totaux|sum|summe|soma|suma|gesamt)"
    "(geral|general|général|trips|origins?|destinations?)?|all|allzones"
)
_NOTE = re.compile(r"[*#(]|\w+: ")  # such a note may end in a year, in a cell of its own
_PERIODS = {"hour", "date", "day", "period", "timeperiod", "timeofday"}


def is_total(label: str, tally: Tally) -> bool:
    """Whether a label marks a total, and not a zone."""
    return bool(_TOTAL.fullmatch(key(label))) and label.strip() not in tally.ids


def without_footnotes(grid: Grid, header: int, tally: Tally) -> Grid:
    """The grid less its last rows of prose. What may be the start of a row of trips stays, to be refused."""
    end, notes = len(grid.rows), 0
    while end > header + 1:
        cells = [cell.strip() for cell in grid.rows[end - 1] if cell.strip()]
        if cells:
            is_cut = grid.unterminated and end == len(grid.rows) and len(cells) == 1
            is_prose = sum(map(is_number, cells)) <= (1 if _NOTE.match(cells[0]) else 0)
            if (
                not is_prose
                or max(found[0] for found in tally.find(pd.Series(cells[:1]))) >= 0
                or (is_cut and any(zone.startswith(cells[0]) for zone in tally.ids))
            ):
                break
            notes += 1
        end -= 1
    if notes:
        tally.notes.append(f"Rows of notes under the table, skipped: {notes:,}.")
    return replace(grid, rows=grid.rows[:end], unterminated=grid.unterminated and end == len(grid.rows))


def read_counts(grid: Grid, layout: Layout, tally: Tally) -> None:
    """Add a table of counts to the tally."""
    frame = frame_of(without_footnotes(grid, layout.header, tally), layout.header, layout.positions(grid))
    ends = layout.names(grid, layout.origin + layout.destination)
    labels = {label for name in ends for label in frame[name].unique() if is_total(label, tally)}
    totals = frame[ends].isin(labels).any(axis="columns")
    if totals.any():
        tally.notes.append(f"Rows of totals, skipped: {totals.sum():,}.")
    frame = frame[~totals]
    trips = counts(frame, layout.names(grid, layout.trips)[0])
    repeats = int(frame.duplicated(ends + layout.names(grid, layout.where)).sum())
    if tally.section.date or tally.section.window:
        header = grid.rows[layout.header]
        periods = [name for at, name in enumerate(header) if key(name) in _PERIODS and at not in layout.where]
        if repeats and periods:
            raise InputError(
                f"{grid.source} has counts by {periods[0]!r}, but `date` and `window` only choose among trip "
                f'records. Choose rows under [demand] with where = {{ "{periods[0]}" = [...] }}.'
            )
        tally.notes.append("The table has no pickup times, so `date` and `window` leave no trip out.")
    if repeats:
        tally.notes.append(f"Rows that repeat a pair, added to it: {repeats:,}.")
    if zeros := int((trips == 0).sum()):
        tally.notes.append(f"Rows with no trips, dropped: {zeros:,}.")
    tally.add_rows(frame, trips, grid, layout)
