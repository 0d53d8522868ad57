"""Excel sheets as rows of text."""

import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from kimpl.errors import InputError
from kimpl.tables import opening


def cell_text(value: object) -> str:
    """A typed cell as a person would type it: nothing for a missing value, and `4` for 4.0."""
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def sheets(path: Path, kind: str, sheet: str | None) -> dict[str, list[list[str]]]:
    """The rows of the named sheet, or of every visible one. A formula gives its saved value."""
    try:
        return (_xlsx if kind == "xlsx" else _xls)(path, sheet)
    except InputError:
        raise
    except Exception as error:  # the libraries raise whatever their XML and record parsers do
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx, with no password."
        ) from None


def _xlsx(path: Path, sheet: str | None) -> dict[str, list[list[str]]]:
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
            found[name] = _text_rows(path, book[name].iter_rows(values_only=True))
        return found


def _xls(path: Path, sheet: str | None) -> dict[str, list[list[str]]]:
    import io

    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    opening.check_size(path, path.stat().st_size, opening.MAX_TABLE_BYTES, "a workbook")
    with xlrd.open_workbook(path, logfile=io.StringIO(), ragged_rows=True) as book:
        names = _chosen(path, {page.name: page.visibility == 0 for page in book.sheets()}, sheet)
        pages = {name: book.sheet_by_name(name).get_rows() for name in names}
        return {name: _text_rows(path, (list(map(value, row)) for row in pages[name])) for name in names}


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
