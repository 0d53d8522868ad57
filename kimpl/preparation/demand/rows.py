"""Tables with a row for each trip, or for each pair and its count. Both are streamed."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

from kimpl.errors import InputError
from kimpl.preparation.demand import times
from kimpl.preparation.demand.columns import MAX_GROUPS, Layout
from kimpl.preparation.demand.counts import counts, decimal_mark
from kimpl.preparation.demand.doubts import Doubt, either
from kimpl.preparation.demand.places import Codes, Places
from kimpl.preparation.demand.tally import Tally
from kimpl.preparation.geometry import Floats
from kimpl.tables.frames import listing
from kimpl.tables.grids import Grid
from kimpl.tables.ids import is_total, match_ids
from kimpl.tables.numeric import is_number
from kimpl.tables.streams import stream

_NOTE = re.compile(r"[*#(]|\w+: ")  # such a note may end in a year, in a cell of its own
_DITTO = ['"', '""', "''", '-"-', "”", "“", "„", "»", "〃", "ditto", "Ditto", "dito", "idem", "dto.", "do."]
_WHOLE = re.compile(r"(?i)(all|alle|tous|todos|overall|combined|daily)(\b|_)")


def without_footnotes(grid: Grid, header: int, places: Places, counted: Counter[str]) -> Grid:
    """The grid less its last rows of prose. What may be the start of a row of trips stays, to be refused."""
    end = len(grid.rows)
    while end > header + 1:
        if cells := [cell.strip() for cell in grid.rows[end - 1] if cell.strip()]:
            is_cut = grid.unterminated and end == len(grid.rows) and len(cells) == 1
            is_prose = sum(map(is_number, cells)) <= (1 if _NOTE.match(cells[0]) else 0)
            is_zone = places.find(cells[:1])[0] >= 0
            if not is_prose or is_zone or (is_cut and any(zone.startswith(cells[0]) for zone in places.ids)):
                break
            counted["Rows of notes under the table, skipped"] += 1
        end -= 1
    return replace(grid, rows=grid.rows[:end], unterminated=grid.unterminated and end == len(grid.rows))


def read_rows(path: Path, grid: Grid, layout: Layout, tally: Tally, progress: bool) -> None:
    """Add a table to the tally, a chunk at a time."""
    section, places = tally.section, tally.places

    def chunks() -> Iterator[pd.DataFrame]:  # a second pass, for what a later row may show
        return _chunks(path, grid, layout, places, Counter())

    mark = cache(lambda: decimal_mark(chunks(), layout.trips[0], tally))
    clock = times.Clock(section, grid.source, layout.time, layout.sample, chunks, tally.notes)
    groups, placed, confirmed, done = _Groups(layout), 0, 0, 0
    columns = SpinnerColumn(), "{task.description}", "{task.completed:,} rows", TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, disable=not (progress and console.is_terminal), transient=True
    ) as bar:
        task = bar.add_task(f"Reading {escape(path.name)}", total=None)
        for frame in _chunks(path, grid, layout, places, tally.counted):
            bar.update(task, completed=(done := done + len(frame)))
            trips = counts(frame, layout.trips[0], mark) if layout.trips else np.ones(len(frame))
            tally.counted["Rows with no trips, dropped"] += int((trips == 0).sum())
            choice = _where(frame, layout, tally)
            rows = np.arange(len(frame))
            if layout.time:
                rows = tally.coverage.within(clock.seconds(frame), trips)
            tally.leave_out("not chosen by the recipe's where", trips[rows[choice[rows] < 0]])
            rows = rows[choice[rows] >= 0]
            frame, trips = frame.iloc[rows], trips[rows]
            origin, destination = (places.of(frame, names) for names in layout.ends)
            tally.add(origin, destination, trips)
            if layout.trips:
                groups.add(frame, origin, destination, choice[rows], trips)
            if layout.points:
                with suppress(InputError):  # coordinates that cannot be read say nothing of the ids
                    start, end = (places.of(frame, names) for names in layout.points)
                    inside = (start >= 0) & (end >= 0)
                    placed += inside.sum()
                    confirmed += (inside & (start == origin) & (end == destination)).sum()

    ends = [name for names in layout.ends for name in names]
    if layout.points and 2 * confirmed <= placed and (placed or "station" in ends[0].lower()):
        raise Doubt(
            f"{grid.source}: the ids under {listing(ends)} are not the zones that its coordinates lie in.",
            [{"origin": start, "destination": end} for start, end in (layout.points, layout.ends)],
        )
    added = groups.check(grid.source, tally)
    kind = "a table of counts" if layout.trips else "trip records, one a row"
    used = listing([*ends, *layout.time, *layout.trips, *layout.where], 12)
    tally.summary.append(
        f"{kind}, from the columns {used}" + (f", added up over {listing(added)}" if added else "")
    )
    if not layout.time and (section.date or section.window):
        said = tally.notes if layout.trips else tally.cautions
        said.append("The demand has no pickup times, so `date` and `window` leave no trip out.")


def _chunks(
    path: Path, grid: Grid, layout: Layout, places: Places, counted: Counter[str]
) -> Iterator[pd.DataFrame]:
    """The rows of trips, without totals and notes."""
    section, row = places.section, [cell.strip() for cell in grid.rows[layout.header]]
    ends = [name for names in layout.ends for name in names]
    used = [*ends, *sum(layout.points, ()), *layout.time, *layout.trips, *layout.where, *layout.groups]
    positions = {name: row.index(name) for name in used}
    # A count that is merged over two rows is not the count of each, so it stays blank, to be refused.
    merged = tuple(span for span in grid.merged if span[2] not in map(row.index, layout.trips))
    labels = [name for name in positions if name not in layout.trips]
    outline = [name for name in labels if positions[name] <= max(map(row.index, ends))]
    needed = [name for name in outline if name in (*ends, *layout.where, *layout.time)]
    marks = [*_DITTO, ""] if section.blanks == "above" else _DITTO
    above, rows, unique, first = dict.fromkeys(labels, ""), 0, 0, 0

    def trim(grid: Grid, header: int) -> Grid:
        return without_footnotes(grid, header, places, counted) if layout.trips else grid

    for frame in stream(path, replace(grid, merged=merged), layout.header, positions, section.encoding, trim):
        for name in labels if section.blanks == "above" else frame[labels].select_dtypes("str"):
            cells = frame[name].astype("str").fillna("")
            if (is_same := cells.isin(marks if name in outline else _DITTO)).any():
                frame[name] = cells = cells.mask(is_same).ffill().fillna(above[name])
                counted["Cells that stand for the one above"] += int(is_same.sum())
            above[name] = cells.iloc[-1]
        if layout.trips and len(ends) == 2:
            zones = pd.concat([frame[name].astype("str") for name in ends]).drop_duplicates().dropna()
            totals = [label for label in zones[~zones.str.isdigit()] if places.is_total(label)]
            if totals:
                is_sum = frame[ends].astype("str").isin(totals).any(axis="columns")
                counted["Rows of totals, skipped"] += int(is_sum.sum())
                frame = frame[~is_sum]
        rows += len(frame)
        if layout.trips and not section.blanks:  # in an outline, filling the blanks repeats no row
            texts = frame[labels].replace("", None)
            if (blank := texts[needed].isna().any(axis="columns")).any():
                unique += (blank & ~texts.ffill().duplicated(keep=False)).sum()
                first = first or int(blank.idxmax())
        if len(frame):
            yield frame
    if unique > 0.15 * rows:
        cause = f"{grid.source}, row {first}: a blank cell may mean the one above it."
        raise either(cause, "blanks", ["above", "missing"])


def _where(frame: pd.DataFrame, layout: Layout, tally: Tally) -> Codes:
    """For each row, a number for the values of `where` that it has, or -1 if it is not chosen."""
    choice = np.zeros(len(frame), dtype=np.intp)
    for column, (name, values) in zip(layout.where, tally.section.where.items(), strict=True):
        cells = frame[column].astype("str").fillna("")
        found = match_ids(cells, values)
        tally.wanted[name] -= {values[at] for at in np.unique(found[found >= 0])}
        tally.held[name].update(cells.unique()[: max(100 - len(tally.held[name]), 0)])
        choice = np.where((choice < 0) | (found < 0), -1, choice * len(values) + found)
    return choice


class _Groups:
    """How a table splits each pair's trips among rows, so that no total is added to its own parts."""

    def __init__(self, layout: Layout) -> None:
        self.periods, self.rows, self.pairs = layout.periods, 0, np.array([], dtype=np.intp)
        self.sums = {name: pd.Series(dtype=float) for name in layout.groups}

    def add(
        self, frame: pd.DataFrame, origin: Codes, destination: Codes, choice: Codes, trips: Floats
    ) -> None:
        pair, known = origin * 8191 + destination, (origin >= 0) & (destination >= 0)
        self.rows += int(known.sum())
        self.pairs = pd.unique(np.append(self.pairs, (pair + (choice << 26))[known]))
        # With a weight for each pair, two sums agree only if they agree pair by pair, bar a fluke.
        weighted = pd.Series(trips * (1.5 + np.sin(pair)), index=frame.index)
        for name, sums in self.sums.items():
            if len(sums) <= MAX_GROUPS:
                more = weighted.groupby(frame[name].astype("str").fillna("")).sum()
                self.sums[name] = sums.add(more, fill_value=0)

    def check(self, source: str, tally: Tally) -> list[str]:
        """The columns over which pairs' trips were added up, if none holds totals or other hours."""
        section, repeats = tally.section, self.rows - len(self.pairs)
        tally.counted["Rows that repeat a pair, added to it"] += repeats
        added = {name: sums for name, sums in self.sums.items() if repeats and len(sums) > 1}
        for name, sums in added.items():
            is_sum = np.isclose(2 * sums, sums.sum(), rtol=1e-4, atol=0) & (np.count_nonzero(sums) > 2)
            is_named = [is_total(label) or bool(_WHOLE.match(label)) for label in sums.index]
            totals = sums.index[is_sum | is_named]
            if len(totals) and len(sums) <= MAX_GROUPS:
                choices = [totals[:1], sums.index.drop(totals), sums.index]
                raise either(
                    f"{source}: the rows whose {name!r} is {totals[0]!r} may be totals of the others.",
                    "where",
                    [section.where | {name: tuple(values)} for values in choices if len(values)],
                )
            if name in self.periods and (section.date or section.window):
                raise InputError(
                    f"{source} has counts by {name!r}, which `date` and `window` do not choose among. Under "
                    f'[demand], write where = {{ "{name}" = [...] }}, or time = "{name}" if it holds times.'
                )
            if name in self.periods and not section.hours:
                tally.cautions.append(
                    f"The demand's counts for each {name!r} were added up as if they were one hour's. For a "
                    "true hourly rate, give `where` or `hours` under [demand]."
                )
        return list(added)
