"""Reading a recipe, and saying how to mend each mistake in it."""

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from kimpl.city.parameters import Parameters
from kimpl.errors import InputError, suggest
from kimpl.preparation.recipe import Recipe
from kimpl.preparation.sources import Source
from kimpl.runtime.documents import MAX_TOML_BYTES, DocumentSyntaxError, parse_toml
from kimpl.tables.opening import check_size, encoding_of, reading

MAX_MISTAKES = 30  # that are told at once

_SECTIONS: dict[str, type[BaseModel]] = {
    name: field.annotation
    for name, field in Recipe.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)
}
_KEYS = {
    "": list(Recipe.model_fields),
    "parameters": list(Parameters.model_fields),
    **{name: list(model.model_fields) for name, model in _SECTIONS.items()},
}
_EXAMPLES = {
    "": {"name": '"My city"'},
    "roads": {"file": '"city.osm.pbf"'},
    "zones": {"file": '"zones.gpkg"', "id": '"zone_id"'},
    "demand": {"file": '"trips.csv"'},
    "transit": {"feeds": '["gtfs.zip"]', "date": "2026-09-23", "window": '["09:00", "11:00"]'},
}
_KINDS = {
    "float": "a number, without quotes or a unit",
    "finite": "a finite number",
    "int": "a whole number, without quotes",
    "bool": "true or false, without quotes",
    "string_type": "text in double quotes",
    "tuple": "a list in square brackets",
    "list": "a list in square brackets",
    "dict": "a table, written as { key = value }",
    "date": "a date such as 2024-05-15",
}


def read_recipe(path: Path) -> Recipe:
    """The checked recipe. The error lists every mistake found."""
    with reading(path):
        check_size(path, path.stat().st_size, MAX_TOML_BYTES, "a recipe")
        raw = path.read_bytes()
    text = re.sub(r"\r\n?", "\n", raw.decode(encoding_of(raw), errors="replace").lstrip("\ufeff"))
    try:
        content = parse_toml(text, path)
    except DocumentSyntaxError as error:
        raise InputError(_syntax_mistake(path, text, str(error.__cause__))) from None
    if "format" in content and "roads" not in content:
        raise InputError(f"{path} belongs to a prepared instance. Give the recipe that names the raw files.")
    _refuse_lost_backslashes(path, content)
    try:
        return Recipe.model_validate(content)
    except ValidationError as error:
        errors = error.errors()
    mistakes = list(dict.fromkeys(map(_mistake, _distinct(errors[:MAX_MISTAKES]))))
    if len(mistakes) == 1:
        raise InputError(f"{path}: {mistakes[0]}")
    more = " or more" if len(errors) > MAX_MISTAKES else ""
    raise InputError("\n- ".join([f"{path} has {len(mistakes)}{more} mistakes:", *mistakes]))


def _syntax_mistake(path: Path, text: str, cause: str) -> str:
    lines = text.rstrip().split("\n")
    found = re.search(r"at line (\d+)", cause)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:500]
    if re.search("[“”‘’]", line):
        advice = 'Use straight quotes ("), not curly ones.'
    elif "\u00a0" in line:
        advice = "It holds a no-break space, as text copied from a page may. Type the spaces again."
    elif "\\" in line:
        advice = "Write paths with forward slashes (/)."
    elif "overwrite" in cause or "twice" in cause:
        advice = "This key or section appears twice: keep one."
    elif re.match(r"date\s*=", line):
        advice = "Write a real date as year-month-day, such as date = 2024-05-15."
    elif re.match(r"window\s*=", line):
        advice = 'Write the times in quotes, such as window = ["09:00", "11:00"].'
    elif re.search(r"=\s*\[[^\"']*\d\s*(-|:|\.\.)\s*\d", line):
        advice = "A list takes no ranges: write out each item, as in [1, 2, 3]."
    elif re.search(r"=\s*[\d.]+\s*%", line):
        advice = "Write a share as a plain number, such as 0.1 for 10%."
    elif re.search(r"=\s*([$€£]\s*\d|[\d.]+\s+[^\s#])", line):
        advice = 'Write a number with no unit or currency sign. Only a speed takes one, in quotes: "25 mph".'
    elif "Unclosed" in cause:
        advice = "Put a comma between the items of a list, and close its bracket, on this line or above."
    elif re.search(r"=\s*(true|false|yes|no)\b", line, re.IGNORECASE):
        advice = "Write true or false in lower case."
    elif re.search(r"=\s*\d+,\d", line):
        advice = "Write numbers with a decimal point and no commas, and lists in square brackets."
    else:
        advice = 'Each line is a [section] or key = value, with text in double quotes: file = "roads.pbf".'
    shown = "".join(letter for letter in line[:80] if letter.isprintable())
    return (
        f"{path}, line {number}: `{shown}` is not valid TOML ({cause.partition(' (at')[0][:100]}). {advice}"
    )


def _refuse_lost_backslashes(path: Path, value: Any, key: str = "") -> None:
    r"""In "data\trips.csv", TOML reads `\t` as a tab."""
    if isinstance(value, dict):
        for name, item in value.items():
            _refuse_lost_backslashes(path, item, name)
    elif isinstance(value, list):
        for item in value:
            _refuse_lost_backslashes(path, item, key)
    elif key in ("file", "feeds", "path") and isinstance(value, str) and re.search(r"[\0-\x1f]", value):
        raise InputError(
            f"{path}: `{key}` is {value!r}, in which a backslash starts an escape. "
            "Write paths with forward slashes (/)."
        )


def _distinct(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """One error for each key. A misspelt key is not reported again as a missing one."""
    meant = {
        (*error["loc"][:-1], _nearest(str(error["loc"][-1])[:80], _place(error)[0]))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    kept: dict[tuple[int | str, ...], ErrorDetails] = {}
    for error in errors:
        if not (error["type"] == "missing" and error["loc"] in meant):
            kept.setdefault(error["loc"][:2], error)
    return list(kept.values())


def _place(error: ErrorDetails) -> tuple[str, str]:
    """The section, which is empty at the top of the file, and the key."""
    names = [str(name)[:80] for name in error["loc"]]
    return (names[0], names[1]) if len(names) > 1 and names[0] in _KEYS else ("", names[0])


def _nearest(key: str, section: str) -> str:
    holding = [name for name in _KEYS[section] if key.lower() in name.split("_")]
    return next(iter(holding + get_close_matches(key.lower(), _KEYS[section], n=1)), "")


def _mistake(error: ErrorDetails) -> str:
    section, key = _place(error)
    is_section = not section and key in _KEYS
    place = f"[{key}]" if is_section else f"`{key}` under [{section}]" if section else f"`{key}`"
    kind, value, is_inner = error["type"], error["input"], len(error["loc"]) > 2
    if kind == "extra_forbidden" and not is_inner:
        return _unknown(section, key, isinstance(value, dict))
    if kind == "extra_forbidden":
        inner = str(error["loc"][-1])[:80]
        return f"{place} has no key `{inner}`. {suggest(inner, Source.model_fields)}"
    if kind == "missing" and not is_inner:
        if is_section:
            lines = " and ".join(f"{name} = {example}" for name, example in _EXAMPLES[key].items())
            return f"The section {place} is missing. Add it, with {lines}."
        example = _EXAMPLES.get(section, {}).get(key, "...")
        return f"{place} is missing. Add {key} = {example}{'' if section else ' as the first line'}."
    if kind == "value_error":
        cause = error["msg"].removeprefix("Value error, ").rstrip(".")
        return f"{place}: {cause}{'' if cause.endswith('?') else '.'}"
    if is_section:
        return f"`{key}` must be a section: write [{key}] once, on a line of its own, with its keys below it."
    return f"{place} {'holds' if is_inner else 'is'} {value!r:.80}, but {_requirement(error)}"


def _unknown(section: str, key: str, is_table: bool) -> str:
    if is_table and not section:
        return f"There is no section [{key}]. {suggest(key, filter(None, _KEYS))}"
    start = f"There is no key `{key}` " + (f"under [{section}]." if section else "at the top of a recipe.")
    homes = [f"under [{name}]" if name else "above the first section" for name in _KEYS if key in _KEYS[name]]
    moved = f" It belongs {' or '.join(homes)}." if homes else ""
    if nearest := _nearest(key, section):
        return f"{start} Did you mean `{nearest}`?{moved.replace('It belongs', 'If not, it belongs')}"
    return start + (moved or f" Choose from {', '.join(_KEYS[section])}.")


def _requirement(error: ErrorDetails) -> str:
    kind = error["type"]
    if kind.endswith("too_short"):
        return "must not be empty."
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return f"that is not a choice. {suggest(str(error['input']), choices)}"
    wanted = next((words for start, words in _KINDS.items() if kind.startswith(start)), None)
    return f"must be {wanted}." if wanted else f"{error['msg'].replace('Input should', 'must')}."
