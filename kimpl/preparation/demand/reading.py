"""Telling what kind of demand each file holds, and accounting for every trip in it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand import matrices
from kimpl.preparation.demand.batch_files import batch_reader
from kimpl.preparation.demand.columns import known_names, layout_of, pairs_header
from kimpl.preparation.demand.count_columns import FLOWS, SAMPLED, TRIPS, words
from kimpl.preparation.demand.doubts import either, settled
from kimpl.preparation.demand.omx import read_omx
from kimpl.preparation.demand.places import MISSING, UNKNOWN, Places, as_index
from kimpl.preparation.demand.rows import read_rows
from kimpl.preparation.demand.section import DemandSection
from kimpl.preparation.demand.tally import REASONS, Tally, amount
from kimpl.preparation.sources import describe, fetch
from kimpl.preparation.zones import Zones
from kimpl.tables import opening
from kimpl.tables.encodings import CODE_PAGES
from kimpl.tables.frames import header_row, listing, require
from kimpl.tables.grids import Grid, read_grids
from kimpl.tables.ids import retyped, whole
from kimpl.tables.numeric import is_number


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
    provenance: dict[str, Any] = files[0] if len(files) == 1 else {"files": files}
    crosswalk = None
    if section.crosswalk:
        crosswalk = fetch(section.crosswalk, base, progress=progress)
        provenance["crosswalk"] = describe(section.crosswalk, crosswalk)
    tally = settled(lambda choice: _read(paths, Places(choice, zones, crosswalk), progress), section)

    frame, places = tally.pairs(), tally.places
    kept, left_out = float(tally.trips[tally.trips > 0].sum()), dict(sorted(tally.left_out.items()))
    unknown = listing(sorted(set(map(whole, places.strangers)), key=lambda zone: (len(zone), zone)))
    if frame.empty:
        reasons = "; ".join(f"{reason}: {amount(trips)}" for reason, trips in left_out.items())
        raise InputError(
            f"{' and '.join(map(str, paths))} has no trips between the study's zones"
            + (f". Trips left out, by reason: {reasons}." if reasons else ": it counts no trips at all.")
            + (f" It names the zones {unknown}, and the zone file {listing(places.ids)}." if unknown else "")
            + (" Check `id` under [zones], or join them with `id_prefix` or `crosswalk`." if unknown else "")
        )
    dates = ", ".join(map(str, section.date)) or "any date"
    remarks = {
        f"Trips were counted if picked up on {dates}, {section.span}.": bool(tally.coverage.hours),
        "Some zones were matched by name, having no matching id.": places.by_name,
        f"Zones were joined through {crosswalk and crosswalk.name}.": crosswalk,
        f"Zones were joined by the first {section.id_prefix} characters of each id.": section.id_prefix,
        f"A trip's end went to the nearest zone point within {section.snap_km:g} km.": places.snapped,
        f"Counts were multiplied by the scale {section.scale:g}.": section.scale != 1,
        f"Counts were taken to span {tally.hours:g} h, which gives {amount(frame['trips'].sum())} trips "
        f"an hour on {len(frame):,} pairs.": True,
    }
    read_as = list(zip((path.name for path in paths), tally.summary, strict=True))
    notes = [f"Read {name} as {kind}." for name, kind in read_as] + tally.notes
    notes += [f"{what}: {count:,}." for what, count in tally.counted.items() if count]
    notes += [remark for remark, applies in remarks.items() if applies]
    cautions = list(dict.fromkeys(tally.cautions + tally.coverage.cautions()))
    cautions += [f"Zones in the demand that are not in the zone file: {unknown}."] if unknown else []
    lost = sum(left_out.get(REASONS[code], 0) for code in (MISSING, UNKNOWN))
    if lost > 0.1 * kept:
        cautions.append(
            f"{amount(lost)} trips have an end that is blank or no zone, against {amount(kept)} kept."
        )
    summary = "\n".join(f"{name}: {kind}" for name, kind in read_as) + f"; spanning {tally.hours:g} h"
    return Demand(frame, kept + sum(left_out.values()), kept, left_out, summary, notes, cautions, provenance)


def _read(paths: list[Path], places: Places, progress: bool) -> Tally:
    """One reading of all the files."""
    tally, source, is_legacy = Tally(places), " and ".join(map(str, paths)), False
    for path in paths:
        with opening.reading(path):
            kind = opening.kind_of(path)
            is_text = kind in ("text", "gzip", "zip")
            read = batch_reader(path, tally.section.encoding) if is_text else {"hdf5": read_omx}.get(kind)
            if read:
                _refuse_where(str(path), tally.section)
                read(path, tally)
            else:
                is_legacy |= _read_table(path, tally, progress)
    for name, values in tally.wanted.items():
        if values:
            raise InputError(
                f"`where` under [demand] names {listing(sorted(values))}, which the column {name!r} of "
                f"{source} does not hold. It holds {listing(sorted(tally.held[name]))}."
            )
    tally.coverage.check(source)
    _check_ids(source, places, is_legacy)
    if tally.spans and not tally.section.hours:
        _take_hours(source, tally, is_stated_by_all=len(tally.spans) == len(paths))
    return tally


def _refuse_where(source: str, section: DemandSection) -> None:
    if section.where:
        raise InputError(f"{source} is a matrix, so `where` under [demand] has no column to choose by.")


def _read_table(path: Path, tally: Tally, progress: bool) -> bool:
    """Add a table or a workbook to the tally, and say whether its encoding was assumed."""
    section, places = tally.section, tally.places
    names = [*known_names(section), *places.ids]
    grid = _sheet(read_grids(path, names, section.sheet, head=True, encoding=section.encoding), path, places)
    header, is_matrix = _header(grid, places)
    if header is not None and not is_matrix:
        read_rows(path, grid, layout_of(grid, header, section, tally.cautions), tally, progress)
        return grid.is_legacy
    if not grid.sheet and (header is not None or len(grid.rows) <= 2 * len(grid.rows[0]) + 2):
        (grid,) = read_grids(path, names, encoding=section.encoding)
    if not (section.origin or section.destination) and matrices.is_bare(grid):
        grid, header = matrices.labelled(grid, places), 0
    if header is None:
        header = header_row(grid, known_names(section))
        require(grid, header, [*(section.origin or ()), *(section.destination or ())])
        raise InputError(
            f"{grid.source} has no origin and destination columns that kimpl knows. Row "
            f"{header + grid.first_row or 1} holds {listing(grid.rows[header], 30)}. Name the two as "
            "`origin` and `destination` under [demand]. A matrix needs zone ids, such as "
            f"{listing(places.ids, 3)}, both across and down, or else no labels at all."
            + (" It is not UTF-8, so it may need an `encoding`." if grid.is_legacy else "")
        )
    _refuse_where(grid.source, section)
    matrices.read_matrix(grid, header, tally)
    return grid.is_legacy


def _header(grid: Grid, places: Places) -> tuple[int | None, bool]:
    """The header's row, and whether it is a matrix's. `Origin, Destination` may be a banner over one."""
    section = places.section
    pairs = pairs_header(grid, section)
    if section.origin or section.destination or (pairs is not None and len(set(grid.rows[pairs]) - {""}) > 2):
        return pairs, False
    across = matrices.matrix_header(grid, places)
    return (pairs, False) if across is None else (across, True)


def _sheet(grids: list[Grid], path: Path, places: Places) -> Grid:
    """The sheet that holds the trips. One that does not say so may hold distances, if another has numbers."""

    def has_numbers(grid: Grid) -> bool:  # other than a list of the zones
        labels = [row[0].strip() for row in grid.rows[:100] if sum(map(is_number, row)) > 1]
        return len(labels) > 1 and (len(set(labels)) < len(labels) or min(places.find(labels)) < 0)

    if len(grids) == 1:
        return grids[0]
    fitting = [grid for grid in grids if _header(grid, places)[0] is not None or matrices.is_bare(grid)]
    if len(fitting) == 1:
        top = " ".join([fitting[0].sheet, *(cell for row in fitting[0].rows[:10] for cell in row[:30])])
        if not words(top) & {*TRIPS, *SAMPLED, *FLOWS, "od"}:
            fitting += [grid for grid in grids if grid is not fitting[0] and has_numbers(grid)]
    if len(fitting) > 1:
        names = [grid.sheet for grid in fitting]
        raise either(f"{path}: the trips may be on more than one `sheet`.", "sheet", names)
    return (fitting or grids)[0]


def _check_ids(source: str, places: Places, is_legacy: bool) -> None:
    """Refuse labels that are no zone only because of how they were written."""
    section, strangers = places.section, places.strangers
    if runs_on := [label for label in strangers if len(label.splitlines()) > 1 and label[0] in ",;\t|"]:
        raise InputError(
            f"{source}: a lone quote makes one cell of {runs_on[0][:40]!r}. If it is a ditto mark, write the "
            "zone in its place."
        )
    if is_legacy and (odd := [label for label in strangers if not label.isascii()]):
        cause = f"{source} does not state its encoding, and as Windows-1252 it names no zone in {odd[0]!r}."
        raise either(cause, "encoding", CODE_PAGES)
    is_direct = not (section.crosswalk or section.ids not in (None, "written"))
    if label := retyped(strangers, places.ids if is_direct else []):
        raise InputError(
            f"{source} names the zone {label!r}, which joins no single id in the zone file. A spreadsheet "
            "drops the zeros of ids that it takes for numbers, or rounds them. Export the ids as text."
        )
    indices = sorted({as_index(label) for label, code in places.met.items() if code != MISSING})
    is_run = strangers and indices[0] in (0, 1) and indices[-1] == indices[0] + len(indices) - 1
    if is_run and not section.ids and (ways := places.joins(indices[0], len(indices))):
        cause = f"{source} numbers its zones from {indices[0]}, and {strangers[0]} is not in the zone file."
        raise either(cause, "ids", [*ways, "written"])


def _take_hours(source: str, tally: Tally, *, is_stated_by_all: bool) -> None:
    """Divide by the hours that the files say they cover, unless the recipe implies others."""
    minutes = {minute for start, end in tally.spans for minute in range(round(60 * start), round(60 * end))}
    hours = len(minutes) / 60
    if hours != tally.hours and (tally.section.window or not is_stated_by_all):
        cause = f"{source} states a span of {hours:g} h, and the recipe implies another."
        raise either(cause, "hours", [hours, tally.hours])
    tally.hours = hours
    if hours > 4:
        tally.cautions.append(
            f"The demand is the average of the {hours:g} h that its file states. For a peak hour, write "
            "hours = 1 under [demand], with the peak's share of the trips as `scale`."
        )
