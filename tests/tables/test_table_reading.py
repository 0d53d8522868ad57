import gzip
import io
import random
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from kimpl.errors import InputError
from kimpl.tables import numbers, read_table

COLUMNS = ["zone", "name", "size"]
CLEAN = "zone,name,size\n007,São Bento,1.5\nNA,Café,20\nN/A,,0.125\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [["007", "São Bento", 1.5], ["NA", "Café", 20], ["N/A", None, 0.125]]


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return stream.getvalue()


def read(tmp_path, content, columns=COLUMNS, optional=()):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, columns, optional)


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "mixed encodings": CLEAN.encode().replace("é".encode(), b"\xe9"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("0.125", '"0,125"'),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "title": "Zones, by size\nDrawn up in May, 2024\n\n" + EUROPEAN,
    "delimiter hint": "sep=;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "header case and padding": CLEAN.replace("zone,name,size", ' ZONE , "Name",Size\u00a0'),
    "padded cells": CLEAN.replace(",", " , "),
    "spare delimiters": CLEAN.replace("5\n", "5,,\n"),
    "joined files": CLEAN.replace("NA,", "zone,name,size\nNA,"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped({"a/table.csv": CLEAN, "__MACOSX/a/._table.csv": "x"}),
    "xlsx": workbook(notes=[["About"]], data=[["A title"], [], ["Zone ", "NAME", "size"], *ROWS]),
    "xls": Path(__file__).with_name("old_workbook.xls").read_bytes(),
    "parquet": pd.DataFrame(ROWS, columns=COLUMNS).to_parquet(),
    "parquet with an index": pd.DataFrame(ROWS, columns=COLUMNS).set_index("zone").to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(tmp_path, form):
    frame = read(tmp_path, FORMS[form])
    assert list(frame) == COLUMNS
    assert frame["zone"].tolist() == ["007", "NA", "N/A"]
    assert frame["name"].tolist() == ["São Bento", "Café", ""]
    assert numbers(frame, "size").tolist() == [1.5, 20, 0.125]


def test_index_is_the_row_that_a_person_sees(tmp_path):
    frame = read(tmp_path, "Title\n\nzone,other,lanes\na,x,1\n\nb,y,2\n", ["zone"], ["lanes", "speed"])
    assert frame.to_dict() == {"zone": {4: "a", 6: "b"}, "lanes": {4: "1", 6: "2"}}
    assert frame.attrs["source"] == str(tmp_path / "table.csv")


def test_a_semicolon_in_every_cell_is_not_the_delimiter(tmp_path):
    assert read(tmp_path, "road,lanes\na,1;1\nb,2;2\n", ["road", "lanes"])["lanes"].tolist() == ["1;1", "2;2"]


def test_a_header_alone_is_a_table_of_no_rows(tmp_path):
    assert numbers(read(tmp_path, "zone,name,size\n"), "size").shape == (0,)


BROKEN = {
    "empty": (" \n\n", "is empty"),
    "missing column": ("zone,name,area\n1,a,2\n", "row 1: there is no column 'size'.*'area'"),
    "column twice": ("zone,name,size,Size\n1,a,2,3\n", "columns 3 and 4 are both named 'size'"),
    "cut short": (CLEAN + "12,Lu", "row 5: 2 cells, where the header has 3. The last row is cut short"),
    "short row": (CLEAN.replace("Café,", ""), "row 3: 2 cells"),
    "bare decimal comma": (CLEAN.replace("1.5", "1,5"), "row 2: 4 cells.*decimal comma"),
    "open quote": (CLEAN.replace("20", '"20'), "row 3: a quote is never closed"),
    "cut gzip": (FORMS["gzip"][:-10], "damaged or cut short"),
    "cut xlsx": (FORMS["xlsx"][:-100], "damaged or cut short"),
    "cut parquet": (FORMS["parquet"][:-100], "damaged or cut short"),
    "cut utf-16": (FORMS["utf-16"][:-1], "damaged or cut short"),
    "broken xls": (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
    "web page": ("<!DOCTYPE html><title>Not found</title>", "web page"),
    "two sheets": (workbook(a=[COLUMNS, *ROWS], b=[COLUMNS, *ROWS]), "sheet 'a' and .*sheet 'b'"),
    "two files": (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "holds 2 CSV files"),
}


@pytest.mark.parametrize("form", BROKEN)
def test_a_broken_file_is_named_with_the_place_and_cause(tmp_path, form):
    content, message = BROKEN[form]
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(tmp_path, content)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "absent.csv", COLUMNS)
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path, COLUMNS)


@pytest.mark.parametrize("form", ["title", "utf-16", "gzip", "zip", "xlsx", "xls", "parquet with an index"])
def test_any_bytes_give_a_table_or_an_input_error(tmp_path, form, runs=30):
    generator, content, refused = random.Random(runs), FORMS[form], 0
    for _ in range(runs):
        data = bytearray(content if isinstance(content, bytes) else content.encode())
        for _ in range(generator.choice([1, 3, 9])):
            data[generator.randrange(len(data))] = generator.randrange(256)
        try:
            assert list(read(tmp_path, bytes(data))) == COLUMNS
        except InputError:
            refused += 1
    assert refused
