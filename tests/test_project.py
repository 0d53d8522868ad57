"""The project's files agree with each other, and a wheel holds what an installed copy needs."""

import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import nbformat
import pytest
import yaml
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
