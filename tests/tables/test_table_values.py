import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from kimpl.errors import InputError
from kimpl.tables import csv_bytes, match_ids, numbers, read_table


def column(tmp_path, text, **options):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return numbers(read_table(tmp_path / "t.csv", ["a", "b"]), "a", **options).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\n1.234,x\n+.5,x\n1E3,x\n−2,x\n", [1.234, 0.5, 1000, -2]),
        ("a;b\n1,234;x\n", [1.234]),
        ("a;b\n1.234;x\n2,5;x\n", [1234, 2.5]),
        ("a;b\n1.234;2,5\n", [1234]),
        ("a;b\n1.234;2.5\n", [1.234]),
        ("a;b\n1.234.567;x\n1 234,5;x\n", [1234567, 1234.5]),
        ('a,b\n"1,234",x\n2.5,x\n', [1234, 2.5]),
        ("a\tb\n1,234\tx\n0,125\tx\n", [1.234, 0.125]),
    ],
)
def test_the_file_shows_its_decimal_mark(tmp_path, text, expected):
    assert column(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a,b\n7,x\n"1,234",x\n', "row 3: a is '1,234', which may mean 1234 or 1.2340"),
        ("a;b\n1.234;x\n", "row 2: a is '1.234', which may mean"),
        ("a;b\n1,5;x\n2.5;x\n", "row 3: a is '2.5', but other numbers have a decimal comma"),
        ("a,b\n1,x\n,x\n", "row 3: a is blank"),
        *[
            (f"a,b\n{bad},x\n", f"row 2: a is '{bad}'")
            for bad in ("NaN", "inf", "1e999", "1_0", "12 km", "#REF!")
        ],
    ],
)
def test_a_doubtful_number_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"t.csv, {message}"):
        column(tmp_path, text)


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_the_mark_outlasts_the_conversion_of_the_column_that_showed_it(tmp_path, delimiter):
    (tmp_path / "t.csv").write_text("km;capacity\n0,915;1.400\n".replace(";", delimiter))
    frame = read_table(tmp_path / "t.csv", ["km", "capacity"])
    for name in frame:
        frame[name] = numbers(frame, name)
    assert frame.to_numpy().tolist() == [[0.915, 1400]]


def test_blanks_may_be_given_a_value(tmp_path):
    assert column(tmp_path, "a,b\n1,x\n,x\n", blank=9) == [1, 9]


@pytest.mark.parametrize("dtype", ["float64", "Int64", "object"])
def test_numbers_in_memory(dtype):
    frame = pd.DataFrame({"a": pd.Series([3, None], dtype=dtype)})
    frame.attrs["source"] = "roads"
    assert numbers(frame, "a", blank=0).tolist() == [3, 0]
    with pytest.raises(InputError, match="roads, row 1: a is blank"):
        numbers(frame, "a")


@pytest.mark.parametrize("european", [False, True])
def test_floats_survive_to_the_last_bit(tmp_path, european):
    values = np.frombuffer(np.random.default_rng(1).bytes(8 * 3000))
    values = values[np.isfinite(values)]
    text = csv_bytes(pd.DataFrame({"a": values, "b": "x"})).decode()
    assert column(tmp_path, text.replace(",", ";").replace(".", ",") if european else text) == values.tolist()


@pytest.mark.parametrize(
    ("values", "known", "expected"),
    [
        (["007", "7", "NA", "N/A", "", "x"], ["7", "007", "N/A", "NA"], [1, 0, 3, 2, -1, -1]),
        (["4.0", "4,0", "4.5", "40", "'4", '="4"', "4.00E+00"], ["4"], [0, 0, -1, -1, 0, 0, 0]),
        (["4.0", "4"], ["4", "4.0"], [1, 0]),
        ([4, 4.0, None, np.nan], ["nan", "4"], [1, 1, -1, -1]),
        (["7", "7.0"], ["007"], [0, 0]),
        (["7"], ["007", "07"], [-1]),
        (["7.0"], ["007", "7"], [1]),
        (["4.1", "1.000"], ["4.10", "1", "1000"], [-1, -1]),
        (["OLD TOWN", "Se\u0301", "1,234"], ["Old Town", "Sé", "1234"], [0, 1, 2]),
        (["3.6E+10"], ["36000000000"], [-1]),
        (["9007199254740993.0"], ["9007199254740992", "9007199254740993"], [1]),
        ([], ["a"], []),
    ],
)
def test_ids_join_only_where_one_fits(values, known, expected):
    assert match_ids(pd.Series(values, dtype=object), known).tolist() == expected


def written(texts):
    return [row[0] for row in csv.reader(io.StringIO(csv_bytes(pd.DataFrame({"a": texts})).decode()))][1:]


def test_formulas_are_written_as_text():
    names = ["=1+1", "+A1", "-1+1", "-A1", "@SUM(A1)", "\t=1+1", "-2+cmd|x!A0"]
    assert written(names) == ["'" + name.strip() for name in names]
    assert b'"a;=1+1"' in csv_bytes(pd.DataFrame({"a": ["a;=1+1"]}))


def test_ordinary_ids_are_written_unchanged():
    ids = ["007", "NA", "Old Town", "-12", "-1.5e-07", "-12#0", "-12 7 -3", "'s-Hertogenbosch", "<script>"]
    assert written(ids) == ids


def test_any_text_round_trips(tmp_path):
    generator = random.Random(2)
    texts = [
        "".join(generator.choices("'=+-@\",;\t\r\n 1aé.", k=generator.randrange(6))) for _ in range(3000)
    ]
    (tmp_path / "t.csv").write_bytes(csv_bytes(pd.DataFrame({"a": texts, "b": 1})))
    assert read_table(tmp_path / "t.csv", ["a", "b"])["a"].tolist() == [text.strip() for text in texts]


def test_bytes_are_fixed():
    frame = pd.DataFrame({"a": [0.1, np.nan], "b": ["x", None], "c": [1, -2], "d": [True, -1.5]})
    packed = csv_bytes(frame, compress=True)
    assert gzip.decompress(packed) == csv_bytes(frame) == b"a,b,c,d\n0.1,x,1,True\n,,-2,-1.5\n"
    assert packed[4:8] == bytes(4)  # gzip's time stamp
