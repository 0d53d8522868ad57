"""Telling what kind of demand each file holds, and accounting for every trip in it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand.columns import Layout, known_names, layout_of
from kimpl.preparation.demand.count_tables import read_counts
from kimpl.preparation.demand.matrices import matrix_header, read_matrix
from kimpl.preparation.demand.records import Coverage, read_records, window_text
from kimpl.preparation.demand.section import DemandSection
from kimpl.preparation.demand.tally import Tally, amount
from kimpl.preparation.sources import describe, fetch
from kimpl.preparation.zones import Zones
from kimpl.tables import opening
from kimpl.tables.frames import header_row, listing, only_sheet, require
from kimpl.tables.grids import Grid, read_grids


@dataclass(frozen=True)
class Demand:
    """Hourly demand. `read`, `kept` and `left_out` are trips as the files count them, and they balance."""

    frame: pd.DataFrame  # origin, destination and trips an hour, in the zones' order
    read: float
    kept: float
    left_out: dict[str, float]  # by reason
    summary: str  # a line for each file: what it was read as
    notes: list[str]
    cautions: list[str]  # what a person should check
    provenance: dict[str, Any]


def read_demand(section: DemandSection, zones: Zones, base: Path, *, progress: bool = False) -> Demand:
    """Read the demand that a recipe in the folder `base` names."""
    paths = [fetch(source, base, progress=progress) for source in section.file]
    files = [describe(source, path) for source, path in zip(section.file, paths, strict=True)]
    if len({file.get("sha256", file["file"]) for file in files}) < len(files):
        raise InputError("`file` under [demand] lists the same file twice, which would double its trips.")
    tally, coverage = Tally(section, zones), Coverage()
    for path in paths:
        _read_file(path, tally, coverage, progress)
    coverage.check(section)

    frame = tally.pairs()
    kept, left_out = float(frame["trips"].sum()), dict(sorted(tally.left_out.items()))
    unknown = listing(sorted(tally.unknown, key=lambda zone: (len(zone), zone)))
    if frame.empty:
        reasons = "; ".join(f"{reason}: {amount(trips)}" for reason, trips in left_out.items())
        raise InputError(
            f"{' and '.join(map(str, paths))} has no trips between the study's zones"
            + (f". Trips left out, by reason: {reasons}." if reasons else ": it counts no trips at all.")
            + (f" It names the zones {unknown}, and the zone file {listing(tally.ids)}." if unknown else "")
            + (" Check `id` under [zones]." if unknown else "")
        )
    frame["trips"] = frame["trips"] * section.scale / section.divisor
    dates = ", ".join(map(str, section.date)) or "any date"
    remarks = {
        f"Trips were counted if picked up on {dates}, {window_text(section)}.": bool(coverage.hours),
        f"Zones in the demand that are not in the zone file: {unknown}.": bool(unknown),
        "Some zones were matched by name, having no matching id.": tally.by_name,
        f"A trip's end went to the nearest zone point within {section.snap_km:g} km.": tally.snapped,
        f"Counts were multiplied by the scale {section.scale:g}.": section.scale != 1,
        f"Counts were taken to span {section.divisor:g} h, which gives {amount(frame['trips'].sum())} trips "
        f"an hour on {len(frame):,} pairs.": True,
    }
    notes = tally.notes + [remark for remark, applies in remarks.items() if applies]
    notes += coverage.cautions(section)
    provenance: dict[str, Any] = files[0] if len(files) == 1 else {"files": files}
    summary = "\n".join(note for note in tally.notes if note.startswith("Read "))
    return Demand(frame, kept + sum(left_out.values()), kept, left_out, summary, notes, [], provenance)


def _read_file(path: Path, tally: Tally, coverage: Coverage, progress: bool) -> None:
    section, names = tally.section, [*known_names(tally.section), *tally.ids]
    with opening.reading(path):
        is_workbook = opening.kind_of(path) in ("xlsx", "xls")
    grid, layout = _recognised(read_grids(path, names, section.sheet, head=not is_workbook), tally)
    if isinstance(layout, Layout):
        used = listing(list(layout.positions(grid)), 12)
        kind = "trip records" if layout.time else "a table of counts"
        tally.notes.append(f"Read {path.name} as {kind}, from the columns {used}.")
        if layout.time:
            return read_records(path, grid, layout, tally, coverage, progress)
    if not is_workbook:
        (grid,) = read_grids(path, names)
    if isinstance(layout, Layout):
        return read_counts(grid, layout, tally)
    if section.where:
        raise InputError(f"{grid.source} is a matrix, so `where` under [demand] has no column to choose by.")
    tally.notes.append(f"Read {path.name} as a matrix.")
    return read_matrix(grid, layout, tally)


def _recognised(grids: list[Grid], tally: Tally) -> tuple[Grid, Layout | int]:
    """The one grid that holds demand, with its layout or, for a matrix, its header's row."""
    section = tally.section
    given = [*(section.origin or ()), *(section.destination or ())]
    found: list[tuple[Grid, Layout | int]] = []
    for grid in grids:
        layout = layout_of(grid, section) or (None if given else matrix_header(grid, tally))
        if layout is not None:
            found.append((grid, layout))
    if found:
        only_sheet([grid for grid, _ in found])
        return found[0]
    grid = grids[0]
    header = header_row(grid, known_names(section))
    require(grid, header, given)
    raise InputError(
        f"{grid.source} has no origin and destination columns that kimpl knows. Row "
        f"{header + grid.first_row or 1} holds {listing(grid.rows[header], 30)}. Name the two as `origin` "
        "and `destination` under [demand]. A matrix needs a row of zone ids, such as "
        f"{listing(tally.ids, 3)}."
    )
