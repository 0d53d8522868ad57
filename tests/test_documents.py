import json
import random
import tomllib

import pytest

from kimpl import InputError
from kimpl.runtime.documents import DocumentSyntaxError, parse_json, parse_toml, read_json, read_toml

NOISE = "[{." * 50


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_toml, "b = 1\na = " + "[" * 5000 + "]" * 5000, "line 2: lists and tables"),
        (parse_toml, "a = " + "{b = " * 5000, "nested at most 32"),
        (parse_toml, "a." * 40_000 + "a = 1", "at most 32 parts"),
        (parse_toml, "[" + '"a" . ' * 40_000 + "a]", "at most 32 parts"),
        (parse_toml, "a = " + ("{" + "b." * 20 + "b = ") * 20 + "1" + "}" * 20, "nested at most 32"),
        (parse_toml, 'a = """x"""" # "\nb = ' + "[" * 5000, "nested at most 32"),
        (parse_toml, "a = " + "9" * 5000, "300 digits"),
        (parse_toml, "a = 0x" + "f" * 5000, "300 digits"),
        (parse_toml, "#" * 2**21, "larger than 1 MiB"),
        (parse_json, "[" * 100_000, "nested at most 32|cannot be read"),
        (parse_json, "[" * 33 + "]" * 33, "nested at most 32"),
        (parse_json, "9" * 400, "300 digits"),
        (parse_json, "9" * 5000, "300 digits"),
        (parse_json, '{"a": 1, "b": 2, "b": 3}', "key 'b' twice"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_document_beyond_a_limit_is_refused_by_name(parse, text, cause):
    with pytest.raises(InputError, match=f"^here.*({cause})"):
        parse(text, "here")


def test_marks_in_strings_comments_and_numbers_do_not_count():
    strings = [f'"\\"{NOISE}"', f"'{NOISE}\\'", f'"""\n""{NOISE}\\\n"""""', f"'''\n''{NOISE}'''''"]
    text = f"a = [{', '.join(strings * 2)}] # {NOISE}\nb = {[[0.5]] * 50}\n{'c.' * 31}c = 1.5"
    assert parse_toml(text, "here") == tomllib.loads(text)
    assert parse_json("[" * 32 + "]" * 32, "here") == json.loads("[" * 32 + "]" * 32)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_are_read_as_windows_editors_save_them(tmp_path, encoding):
    (tmp_path / "toml").write_bytes('name = "São"\r\n'.encode(encoding))
    (tmp_path / "json").write_bytes('{"name": "São"}\r\n'.encode(encoding))
    assert read_toml(tmp_path / "toml") == read_json(tmp_path / "json") == {"name": "São"}


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    (tmp_path / "legacy").write_bytes('name = "São"'.encode("cp1252"))
    (tmp_path / "cut").write_text("name = [")
    for read in (read_toml, read_json):
        with pytest.raises(InputError, match="legacy: byte 9 is not UTF-8"):
            read(tmp_path / "legacy")
        with pytest.raises(InputError, match=r"Cannot read .*absent"):
            read(tmp_path / "absent")
        with pytest.raises(DocumentSyntaxError, match="cut"):
            read(tmp_path / "cut")


@pytest.mark.parametrize(("ours", "theirs"), [(parse_toml, tomllib.loads), (parse_json, json.loads)])
def test_any_short_text_gives_the_library_s_value_or_an_input_error(ours, theirs):
    pieces = [*"[]{}.,=:#\n\\\"' 1a\0", '"""', "'''", "a = ", '"a"', "2024-02-30", "\\ud800"]
    draw, read = random.Random(0), 0
    for _ in range(5000):
        text = draw.choice(["", "a = "]) + "".join(draw.choices(pieces, k=draw.randint(1, 7)))
        try:
            expected = theirs(text)
        except ValueError:
            with pytest.raises(InputError):
                ours(text, "here")
        else:
            assert ours(text, "here") == expected
            read += 1
    assert read > 20
