"""CSV that is the same on every run, and that no spreadsheet runs as a formula."""

import gzip
import io
import re

import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@]")
# A signed number; or an id such as -12 or -12#0, alone or at the head of a route's list of ids.
_HARMLESS = re.compile(r"[+-][0-9.]+([eE][+-]?[0-9]+)?|-[0-9][\w.#:]*( -?[\w.#:]+)*")


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run, or that looks escaped already."""
    bare = text.strip()
    return f"'{bare}" if _FORMULA.match(bare) and not _HARMLESS.fullmatch(bare) else text


def unescape(text: str) -> str:
    """Undo `escape`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_bytes(frame: pd.DataFrame, *, compress: bool = False) -> bytes:
    """A frame, less its index, as UTF-8 CSV with floats at full precision and NaN as blank."""
    columns = [[_cell(name), *_cells(column)] for name, column in frame.items()]
    data = "".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True)).encode()
    if not compress:
        return data
    packed = io.BytesIO()
    with gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=6, mtime=0) as stream:
        stream.write(data)  # unlike gzip.compress, this does not name the operating system in the header
    return packed.getvalue()


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind in "fiub":
        return ["" if value is pd.NA or value != value else str(value) for value in column.tolist()]
    if column.dtype == "str":
        codes, distinct = column.factorize()
        texts = [*map(_cell, distinct.tolist()), ""]
        return [texts[code] for code in codes.tolist()]
    return ["" if absent else _cell(value) for value, absent in zip(column, column.isna(), strict=True)]


def _cell(value: object) -> str:
    text = str(value) if isinstance(value, int | float) else escape(str(value))
    # Semicolons and tabs are quoted too, since a spreadsheet may split on them and run what follows.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;\t"\r\n]', text) else text
