"""The manual's examples run, and its tables agree with the code."""

import inspect
import json
import re
from pathlib import Path

import kimpl
from kimpl.city.instance_checks import COLUMNS
from kimpl.results.result_files import FLOW_TABLES

MANUAL = Path(__file__).resolve().parents[1] / "book" / "manual"


def page(name):
    return (MANUAL / f"{name}.md").read_text("utf-8")


def test_the_api_s_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for code in re.findall(r"```python\n(.*?)```", page("api"), re.DOTALL):
        exec(code, {})
    assert "Who is paid" in capsys.readouterr().out
    assert kimpl.load_result("busy").parameters.background_level == 0.9


def test_the_api_page_gives_each_function_s_arguments():
    listed = dict(re.findall(r"^\| `(\w+)\((.*?)\)` \|", page("api"), re.MULTILINE))
    for name in kimpl.__all__:
        if inspect.isfunction(function := getattr(kimpl, name)):
            assert set(re.findall(r"\w+", listed[name])) == set(inspect.signature(function).parameters), name


def test_the_parameter_table_gives_each_default():
    rows = re.findall(r"^\| `(\w+)` \|[^|]*\| ([^|]+) \|", page("commands"), re.MULTILINE)
    assert {name: json.loads(value) for name, value in rows} == kimpl.Parameters().to_dict()


def test_the_formats_page_gives_each_table_s_columns():
    flows = [(name, [*keys, *values]) for name, (keys, values) in FLOW_TABLES.items()]
    for name, columns in [*COLUMNS.items(), *flows]:
        assert f"| `{name}` | `{', '.join(columns)}` |" in page("formats")
