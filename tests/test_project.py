"""The project's files agree with each other, and a wheel holds what an installed copy needs."""

import ast
import runpy
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import nbformat
import pytest
import yaml
from IPython.core.inputtransformer2 import TransformerManager
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import kimpl
from kimpl.book.execution import check_parameters

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
REQUIREMENTS = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]


def test_environment_yml_agrees_with_pyproject():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_bytes())["dependencies"]
    assert python.startswith(f"python{PROJECT['requires-python']}")
    assert sorted(line for line in pip["pip"] if not line.startswith("-")) == sorted(REQUIREMENTS)


def test_the_lock_pins_every_requirement_and_names_no_host():
    text = (ROOT / "requirements.lock").read_text()
    assert "://" not in text
    pins = [Requirement(line) for line in text.splitlines() if not line.startswith("#")]
    for wanted in map(Requirement, REQUIREMENTS):
        found = [str(pin.specifier) for pin in pins if pin.name == canonicalize_name(wanted.name)]
        assert found, f"{wanted.name} is not pinned: run `make lock`"
        assert all(pin[:2] == "==" and pin[2:] in wanted.specifier for pin in found), wanted


def pins(name):
    lines = (ROOT / name).read_text().splitlines()
    return {line.partition(" ;")[0] for line in lines if not line.startswith("#")}


def test_the_book_s_lock_is_the_part_of_the_whole_that_the_book_needs():
    assert pins("requirements-book.lock") <= pins("requirements.lock")
    names = {Requirement(pin).name for pin in pins("requirements-book.lock")}
    absent = {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"]} - names
    assert f"NOT_FOR_BOOK := {' '.join(sorted(absent))}\n" in (ROOT / "Makefile").read_text()
    assert not names & {"cvxpy", "mypy", "playwright", "pytest", "ruff"}


def imported(sources):
    for source in sources:
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.mark.slow
def test_every_direct_import_is_declared():
    cells = [cell for path in ROOT.glob("notebooks/*.ipynb") for cell in nbformat.read(path, 4).cells]
    product = [TransformerManager().transform_cell(cell.source) for cell in cells if cell.cell_type == "code"]
    product += [path.read_bytes() for path in ROOT.glob("kimpl/**/*.py")]
    checks = [*ROOT.glob("tests/**/*.py"), *ROOT.glob("benchmarks/*.py")]
    ours = {"kimpl", *(name for path in checks for name in (path.stem, path.parent.name))}
    homes = packages_distributions() | {"distributed": ["dask"]}
    for sources, lines in ((product, PROJECT["dependencies"]), (map(Path.read_bytes, checks), REQUIREMENTS)):
        declared = {canonicalize_name(Requirement(line).name) for line in lines}
        others = set(imported(sources)) - sys.stdlib_module_names - ours
        assert not [
            name for name in others if declared.isdisjoint(map(canonicalize_name, homes.get(name, [])))
        ]


@pytest.mark.parametrize(
    ("computer", "cause"),
    [
        (((3, 11), "Linux", "x86_64", ()), None),
        (((3, 14), "Darwin", "arm64", (15, 0)), None),
        (((3, 11), "Darwin", "arm64", (14, 6)), None),
        (((3, 10), "Linux", "x86_64", ()), "3.11 to 3.14, and this is 3.10"),
        (((3, 15), "Linux", "x86_64", ()), "3.11 to 3.14, and this is 3.15"),
        (((3, 12), "Darwin", "x86_64", (15, 0)), "Intel Macs"),
        (((3, 12), "Darwin", "arm64", (14, 6)), "3.11 alone on macOS 14"),
        (((3, 11), "Darwin", "arm64", (13, 6)), "macOS 14 or later"),
    ],
)
def test_make_says_what_the_pinned_wheels_do_not_cover(computer, cause):
    said = runpy.run_path(ROOT / ".ci/supported.py")["obstacle"](*computer)
    assert cause in said if cause else said is None


def test_the_layout_page_draws_the_layers_that_are_checked():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
    drawing = (ROOT / "book/manual/layout.md").read_text("utf-8").split("```")[1].splitlines()[1:]
    drawn = [line.partition("  ")[0].split(", ") for line in drawing]
    assert drawn == [layer.split(" | ") for layer in settings["contracts"][0]["layers"]]


@pytest.mark.slow
def test_importing_kimpl_loads_no_library():
    listing = "import sys; before = set(sys.modules); import kimpl; print(*set(sys.modules) - before)"
    loaded = subprocess.check_output([sys.executable, "-c", listing], text=True).split()
    assert {name.partition(".")[0] for name in loaded} - sys.stdlib_module_names == {"kimpl"}


def test_the_citation_names_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == kimpl.__version__


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_parameters_and_no_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert path.name[:2].isdigit()
    assert notebook.metadata.kernelspec.name == "python3"
    assert not notebook.metadata.get("widgets")
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    check_parameters(path, ["instance", "parameters", "quick", "scheduler", "figures"])


@pytest.mark.slow
def test_a_wheel_built_from_the_sdist_carries_the_book_and_no_raw_data(tmp_path):
    copy = tmp_path / "copy"
    copy.mkdir()
    folders = [name for name in ("kimpl", "data", "notebooks", "book") if (ROOT / name).is_dir()]
    for name in folders:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("raw", "__pycache__", ".*"))
    for path in filter(Path.is_file, ROOT.glob("[!.]*")):
        shutil.copy(path, copy)
    wanted = {
        f"{'' if name == 'kimpl' else 'kimpl/_bundled/'}{path.relative_to(copy).as_posix()}"
        for name in folders
        for path in filter(Path.is_file, (copy / name).rglob("*"))
    } | {"kimpl/_bundled/_config.yml", "kimpl/_bundled/_toc.yml"}
    (copy / "data" / "raw").mkdir(parents=True)
    (copy / "data" / "raw" / "trips.csv").write_text("private")

    def build(kind, folder):
        command = [sys.executable, "-m", "hatchling", "build", "-t", kind, "-d", tmp_path / kind]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return next((tmp_path / kind).iterdir())

    with tarfile.open(build("sdist", copy)) as sdist:
        assert not [name for name in sdist.getnames() if "/data/raw" in name]
        sdist.extractall(tmp_path / "unpacked", filter="data")
    with zipfile.ZipFile(build("wheel", next((tmp_path / "unpacked").iterdir()))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
