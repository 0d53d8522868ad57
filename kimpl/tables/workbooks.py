"""Excel sheets as rows of text."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from kimpl.errors import InputError
from kimpl.tables import opening

Merged = tuple[int, int, int]  # a cell that spans rows: the first, the one past the last, and the column
Sheet = tuple[list[list[str]], tuple[Merged, ...]]


def cell_text(value: object) -> str:
    """A typed cell as a person would type it: nothing for a missing value, and `4` for 4.0."""
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, dt.timedelta):  # how a sheet holds 25:10:00
        return clock_text(value.total_seconds())
    return "" if value is None else str(value)


def clock_text(seconds: float) -> str:
    """Seconds after midnight as hours, minutes and seconds."""
    minutes, second = divmod(int(seconds + 0.001), 60)  # a spreadsheet's 09:00 may be a hair before it
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def sheets(path: Path, kind: str, sheet: str | None) -> dict[str, Sheet]:
    """The rows and merged cells of the named sheet, or of each visible one. Formulas give saved values."""
    try:
        return (_xlsx if kind == "xlsx" else _xls)(path, sheet)
    except InputError:
        raise
    except Exception as error:  # the libraries raise whatever their XML and record parsers do
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx, with no password."
        ) from None


def _xlsx(path: Path, sheet: str | None) -> dict[str, Sheet]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    opening.check_size(path, size, opening.MAX_TABLE_BYTES, "an unpacked workbook")
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        found = {}
        for name in _chosen(path, {page.title: page.sheet_state == "visible" for page in book}, sheet):
            book[name].reset_dimensions()  # some writers declare a wrong size
            with book[name]._get_source() as source:  # the fast reader does not list merged cells
                spans = re.findall(rb"""mergeCell ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""", source.read())
            column = openpyxl.utils.column_index_from_string
            merged = tuple((int(top) - 1, int(end), column(at.decode()) - 1) for at, top, end in spans)
            found[name] = _text_rows(path, book[name].iter_rows(values_only=True)), merged
        return found


def _xls(path: Path, sheet: str | None) -> dict[str, Sheet]:
    import io

    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    opening.check_size(path, path.stat().st_size, opening.MAX_TABLE_BYTES, "a workbook")
    with xlrd.open_workbook(path, logfile=io.StringIO(), ragged_rows=True, formatting_info=True) as book:
        names = _chosen(path, {page.name: page.visibility == 0 for page in book.sheets()}, sheet)
        return {
            page.name: (
                _text_rows(path, (list(map(value, row)) for row in page.get_rows())),
                tuple(span[:3] for span in page.merged_cells),
            )
            for page in map(book.sheet_by_name, names)
        }


def _chosen(path: Path, visible: dict[str, bool], sheet: str | None) -> list[str]:
    if sheet is None:
        return [name for name in visible if visible[name]]
    named = [name for name in visible if name.strip().casefold() == sheet.strip().casefold()]
    if not named:
        raise InputError(f"{path} has no sheet {sheet!r}. Its sheets are {', '.join(map(repr, visible))}.")
    return named[:1]


def _text_rows(path: Path, rows: Iterable[Sequence[object]]) -> list[list[str]]:
    found: list[list[str]] = []
    cells = 0
    for row in rows:
        cells += len(row) + 1
        opening.check_cells(path, len(found), cells)
        found.append([cell_text(value) for value in row])
    return found
