"""The text formats of planning software: Visum's $O and $V, Emme's batch files and TNTP's trip tables."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand.counts import counts
from kimpl.preparation.demand.doubts import either
from kimpl.preparation.demand.section import DemandSection
from kimpl.preparation.demand.tally import Tally, amount
from kimpl.tables import opening
from kimpl.tables.frames import listing

Lines = Iterator[tuple[int, str]]  # each with its number
Cells = list[tuple[int, str, str, str]]  # line number, origin, destination and count

_NUMBER = r"(\d{1,15}(?:[.,]\d*)?(?:[eE][+-]?\d\d?)?|[.,]\d+)"


def batch_reader(path: Path, encoding: str | None) -> Callable[[Path, Tally], None] | None:
    """The reader for a file that starts as one of these formats do."""
    head = opening.read_text(path, encoding, head=True)[0][: 1 << 16].replace("\r", "\n")
    starts = {
        _visum: r"\A\s*(\*.*\n\s*)*\$[A-Z0]{1,4}\b(;[A-Z]\d*)*[ \t;,]*$",
        _emme: r"^[^\S\n]*(t[^\S\n]+matrices|a[^\S\n]+matrix=)",
        _tntp: r"^[^\S\n]*<(NUMBER OF ZONES|TOTAL OD FLOW|END OF METADATA)>|\A\s*Origin[^\S\n]+\d+[^\S\n]*$",
    }
    return next((read for read, start in starts.items() if re.search(start, head, re.I | re.M)), None)


def chosen_matrices(path: Path, names: list[str], section: DemandSection) -> list[str]:
    """The matrices that the recipe names, or the only one."""
    if not names:
        raise InputError(f"{path} holds no matrix of trips between zones.")
    if not section.matrix and len(names) > 1:
        cause = f"{path} holds several matrices. A list of their names adds them up."
        raise either(cause, "matrix", [(name,) for name in names])
    if absent := [name for name in section.matrix or () if name not in names]:
        raise InputError(f"{path} has no `matrix` {listing(absent)}. It has {listing(names, 30)}.")
    return list(dict.fromkeys(section.matrix or names))


def _lines(path: Path, tally: Tally, comment: str) -> Lines:
    lines = re.split(r"\r\n?|\n", opening.read_text(path, tally.section.encoding)[0])
    is_comment = re.compile(comment).match
    return ((at, text) for at, line in enumerate(lines, 1) if (text := line.strip()) and not is_comment(line))


def _wrong(path: Path, number: int, line: str, wanted: str) -> InputError:
    return InputError(f"{path}, row {number}: {line[:60]!r} is not {wanted}. Is the file cut short?")


def _entries(path: Path, number: int, origin: str, text: str) -> Cells:
    """The cells in `2: 10.5  3: 20`."""
    parts = text.replace(":", " : ").replace(";", " ").split()
    if len(parts) % 3 or set(parts[1::3]) - {":"}:
        raise _wrong(path, number, text, "a list of destination : trips")
    return [(number, origin, zone, trips) for zone, trips in zip(parts[::3], parts[2::3], strict=True)]


def _add(path: Path, cells: Cells, tally: Tally, factor: float = 1, *, may_repeat: bool = False) -> float:
    """Count the cells, and give their sum."""
    frame = pd.DataFrame(cells, columns=["row", "from", "to", "the count"]).set_index("row").astype("str")
    frame.attrs.update(source=str(path), delimiter="")
    if not may_repeat and (twice := frame.duplicated(["from", "to"])).any():
        raise InputError(f"{path}, row {twice.idxmax()}: a pair of zones is given a second time.")
    trips = counts(frame, "the count", lambda: "," if frame["the count"].str.contains(",").any() else ".")
    ends = ["to", "from"] if tally.section.rows == "destinations" else ["from", "to"]
    tally.add(tally.places.codes(frame[ends[0]]), tally.places.codes(frame[ends[1]]), factor * trips)
    return float(trips.sum())


def _visum(path: Path, tally: Tally) -> None:
    """The code's letters: M adds a line for the mode, and N omits those of the hours and the factor."""
    lines = _lines(path, tally, r"\s*\*")

    def header(pattern: str, wanted: str) -> list[float]:
        number, line = next(lines, (1, ""))
        if not (match := re.fullmatch(pattern, line)):
            raise _wrong(path, number, line, wanted)
        return [float(text.replace(",", ".").replace(":", ".")) for text in match.groups()]

    code = re.split(r"[\s;,]", next(lines)[1].upper())[0].replace("0", "O")
    if code[1] not in "OV":
        raise InputError(f"{path} is in Visum's {code} format. Save the matrix as $O or $V, or as OMX.")
    factor, said = 1.0, f"a Visum {code[:2]} matrix"
    if "M" in code:
        header(r"\S+", "a mode's number")
    if "N" not in code:
        time = r"(\d\d?(?:[.,:](?:[0-5]\d?)?)?)"
        times = header(rf"{time}\s+{time}", "a start and an end in hours and minutes, such as 7.30 9.00")
        start, end = (int(time) + round(time % 1 * 100) / 60 for time in times)
        (factor,) = header(_NUMBER, "a factor")
        said += f", with the factor {factor:g}"
        if end != start:  # 0.00 0.00 states no hours
            tally.spans.append((start, end if end > start else end + 24))
            said += f", from {times[0]:.2f} to {times[1]:.2f}"
    size = int(header(r"(\d{1,5})", "the number of zones")[0]) if code[1] == "V" else 0
    rows = []
    for number, line in lines:
        if line.startswith("$"):  # the zones' names follow
            break
        rows.append((number, line.split()))
        if code[1] == "O" and len(rows[-1][1]) != 3:
            raise _wrong(path, number, line, "an origin, a destination and a count")
    if code[1] == "O":
        cells = [(number, start, end, trips) for number, (start, end, trips) in rows]
    else:
        values = [(number, text) for number, row in rows for text in row]
        if len(values) != size + size**2:
            raise InputError(
                f"{path} has {len(values):,} numbers, where {size:,} zones and their matrix make "
                f"{size + size**2:,}. Is the file cut short?"
            )
        zones = [text for _, text in values[:size]]
        cells = [
            (number, zones[at // size], zones[at % size], text)
            for at, (number, text) in enumerate(values[size:])
        ]
    _add(path, cells, tally, factor, may_repeat=code[1] == "O")
    tally.summary.append(said)


def _emme(path: Path, tally: Tally) -> None:
    """A matrix starts with `a matrix=mf01 name default`. Only the `mf` kind holds pairs of zones."""
    matrices: dict[str, tuple[str, str, Cells]] = {}  # id, default and cells, by name
    cells: Cells | None = None
    for number, line in _lines(path, tally, r"\s*([cCtTdD](\s|$)|/)|c"):
        if match := re.match(r"(?i)[am]\s+(?:matrix=\s*)?(m[fods]\S*)(.*)", line):
            fields = [field.strip("'\"") for field in re.findall(r"""(?:"[^"]*"|'[^']*'|\S)+""", match[2])]
            keyed = dict(field.split("=", 1) for field in fields if "=" in field)
            plain = [field for field in fields if "=" not in field]
            name = keyed.get("name", plain.pop(0) if plain and "name" not in keyed else match[1]).strip("'\"")
            name = match[1] if name in matrices or match[1] in (tally.section.matrix or ()) else name
            default = keyed.get("default", plain[0] if plain else "0")
            cells = []
            if match[1].lower().startswith("mf"):
                cells = matrices.setdefault(name, (match[1], default, cells))[2]
        elif cells is None:
            raise _wrong(path, number, line, "a matrix's heading, such as a matrix=mf01 trips 0")
        elif ":" not in line and len(parts := line.split()) == 3:
            cells.append((number, parts[0], parts[1], parts[2]))
        else:
            origin, rest = [*line.split(maxsplit=1), "?"][:2]
            cells += _entries(path, number, origin, rest)
    for name in (names := chosen_matrices(path, list(matrices), tally.section)):
        _, default, cells = matrices[name]
        blanket = [default, *(cell[3] for cell in cells if "all" in cell)]
        if any(re.fullmatch(f"-?{_NUMBER}", text) and float(text.replace(",", ".")) for text in blanket):
            raise InputError(
                f"{path}: the matrix {name!r} gives trips to pairs that it does not list, by its default "
                "or by `all`. Export it with the default 0."
            )
        _add(path, [cell for cell in cells if "all" not in cell], tally, may_repeat=default == "incr")
    tally.summary.append(f"an Emme batch file, the matrix {listing(names)}")


def _tntp(path: Path, tally: Tally) -> None:
    cells: Cells = []
    origin, stated = None, np.nan
    for number, line in _lines(path, tally, r"\s*~"):
        if line.startswith("<"):
            if match := re.fullmatch(rf"(?i)<TOTAL OD FLOW>\s*{_NUMBER}", line):
                stated = float(match[1].replace(",", "."))
        elif match := re.fullmatch(r"(?i)origin\s+(\S+)(.*)", line):
            origin = match[1]
            cells += _entries(path, number, origin, match[2])
        elif origin is None:
            raise _wrong(path, number, line, "the start of a trip table, such as Origin 1")
        else:
            cells += _entries(path, number, origin, line)
    total = _add(path, cells, tally)
    if abs(total - stated) > 0.5 + 0.001 * stated:
        raise InputError(
            f"{path} holds {amount(total)} trips, but its <TOTAL OD FLOW> is {amount(stated)}. Is it cut "
            "short? If the trips are right, remove that line."
        )
    tally.summary.append("a TNTP trip table")
