"""Reading TOML and JSON within limits, so that any text quickly gives a value or an `InputError`."""

import json
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from kimpl.errors import InputError

MAX_TOML_BYTES = 1 << 20
MAX_JSON_BYTES = 16 << 20
MAX_DEPTH = 32  # of lists and tables within each other; each part of a dotted key is a level
MAX_DIGITS = 300  # of a whole number, so that each can become a float

# A string or a comment, whose content does not count, or a mark that shapes the document.
_TOML_TOKEN = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+|[][{}.=,\n]""",
    re.DOTALL,
)


class DocumentSyntaxError(InputError):
    """The text is not TOML or JSON. `__cause__` is the parser's own error."""


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file, in UTF-8, or in UTF-16 with a byte order mark."""
    return parse_toml(_text(path, MAX_TOML_BYTES), path)


def read_json(path: Path) -> Any:
    """The content of a JSON file, in UTF-8, or in UTF-16 with a byte order mark."""
    return parse_json(_text(path, MAX_JSON_BYTES), path)


def parse_toml(text: str, place: object) -> dict[str, Any]:
    """The content of a TOML text. Errors name `place`."""
    _check_size(place, len(text), MAX_TOML_BYTES)
    depth = dots = 0  # counted before parsing, since a dotted key takes memory by the square of its length
    for token in _TOML_TOKEN.finditer(text):
        if (mark := token[0][0]) not in "\"'#":
            depth += (mark in "[{") - (mark in "]}")
            dots = dots + 1 if mark == "." else 0
        if depth > MAX_DEPTH or dots >= MAX_DEPTH:
            line = text.count("\n", 0, token.start()) + 1
            if depth > MAX_DEPTH:
                raise _too_deep(f"{place}, line {line}")
            raise InputError(f"{place}, line {line}: a dotted key may have at most {MAX_DEPTH} parts.")
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise DocumentSyntaxError(f"{place}: {error}") from error
    except ValueError:
        raise _too_many_digits(place) from None
    _check_values(place, content)
    return content


def parse_json(text: str, place: object) -> Any:
    """The content of a JSON text. Errors name `place`. An object may not give one key twice."""

    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{place} gives the key {twice[:80]!r} twice in one object.")
        return found

    _check_size(place, len(text), MAX_JSON_BYTES)
    try:
        content = json.loads(text, object_pairs_hook=table)
    except json.JSONDecodeError as error:
        raise DocumentSyntaxError(f"{place} cannot be read as JSON: {error}") from error
    except RecursionError:
        raise _too_deep(place) from None
    except InputError:
        raise
    except ValueError:
        raise _too_many_digits(place) from None
    _check_values(place, content)
    return content


def _text(path: Path, limit: int) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(limit + 1)
        _check_size(path, len(raw), limit)
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8. Save the file as UTF-8.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _check_size(place: object, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{place} is larger than {limit >> 20} MiB, the limit for a file of its kind.")


def _check_values(place: object, content: Any) -> None:
    level, largest = [content], 10**MAX_DIGITS
    for _ in range(MAX_DEPTH + 1):
        if any(isinstance(value, int) and abs(value) >= largest for value in level):
            raise _too_many_digits(place)
        if not (holders := [value for value in level if isinstance(value, dict | list)]):
            return
        level = [item for value in holders for item in (value.values() if isinstance(value, dict) else value)]
    raise _too_deep(place)


def _too_deep(place: object) -> InputError:
    return InputError(f"{place}: lists and tables may be nested at most {MAX_DEPTH} deep.")


def _too_many_digits(place: object) -> InputError:
    return InputError(f"{place}: a whole number may have at most {MAX_DIGITS} digits.")
