"""The whole pipeline, with the project's own settings, on a book of two short chapters."""

import json
import shutil
import sys
from importlib import metadata
from pathlib import Path

import nbformat
import pytest
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from site_checks import problems

import kimpl
from kimpl import book as reproduction
from kimpl.book.site import QUICK_NOTICE, stage
from kimpl.errors import InputError, KimplError
from kimpl.runtime.resources import project_root
from kimpl.synthetic import grid_city

CITY = grid_city()
PARAMETERS = 'instance = "manhattan"\nparameters = {}\nquick = False\nscheduler = None\nfigures = "figures"'
SWEEP = """
import sys, warnings
from pathlib import Path
import ipywidgets, matplotlib.pyplot as plt
from IPython.display import Markdown, display
from sweep_studies import fares, revenue
from kimpl.sweeps import study_points

tables = study_points(revenue, instance, fares(1, 2), progress=True)
plt.plot([table.revenue[0] for table in tables])
plt.savefig(Path(figures, "curve.png"))
Path(figures, "run.txt").write_text(repr([sys.executable, parameters, quick]))
warnings.warn("a warning")
print("Read", instance, "into", Path(figures).resolve())
display(ipywidgets.IntSlider(), Markdown(r"From $3 to $5, as $\\theta$ grows."))
"""
LATER = """
import pandas as pd
from kimpl.book.page import Page

assert "tables" not in dir()
Page().stopped_early(pd.DataFrame({"fare": [1, 2], "converged": [True, False]}), ["fare"])
"""


def write_notebook(path, *sources, parameters=PARAMETERS):
    cited = "After [the paper](../book/references.md#li2026)."
    cells = [new_markdown_cell(f"# {path.stem}\n\n{cited}\n\n$$k(z) = \\Delta^a + \\Delta^{{pt}}$$")]
    cells += [new_code_cell(parameters, metadata={"tags": ["parameters"]}), *map(new_code_cell, sources)]
    nbformat.write(new_notebook(cells=cells), path)


def write_project(root):
    (root / "notebooks").mkdir(parents=True)
    shutil.copytree(project_root() / "book" / "_static", root / "book" / "_static")
    shutil.copy(project_root() / "_config.yml", root)
    shutil.copy(project_root() / "book" / "references.bib", root / "book")
    (root / "book" / "references.md").write_text("# References\n\n```{bibliography}\n```\n")
    parts = [{"caption": "One", "chapters": [{"glob": "notebooks/*"}, {"glob": "book/*"}]}]
    (root / "_toc.yml").write_text(
        yaml.safe_dump({"format": "jb-book", "root": "book/index", "parts": parts})
    )
    (root / "book" / "index.md").write_text("# Front\n\nIt is $x^2$.\n")
    return root


@pytest.fixture
def project(tmp_path, monkeypatch):
    root = write_project(tmp_path / "project")
    write_notebook(root / "notebooks" / "00_first.ipynb")
    monkeypatch.setattr(reproduction, "project_root", lambda: root)
    return root


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A book built from a relative path, into a folder in use, by someone whose python3 kernel is broken."""
    folder = tmp_path_factory.mktemp("built")
    root = write_project(folder / "project")
    write_notebook(root / "notebooks" / "00_first.ipynb", SWEEP)
    write_notebook(root / "notebooks" / "01_next.ipynb", LATER)
    write_notebook(root / "notebooks" / "08_beside.ipynb", "1 + 1")
    (root / "book" / "index.md").write_text(
        "# Front\n\nSee $x^2$ in [the first](../notebooks/00_first.ipynb).\n\n![](../figures/curve.png)\n"
    )
    (folder / "kernels" / "python3").mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (folder / "kernels" / "python3" / "kernel.json").write_text(json.dumps(spec))
    (folder / "my {book}" / "figures").mkdir(parents=True)
    (folder / "my {book}" / "figures" / "mine.txt").write_text("mine")
    CITY.save(folder / "007")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduction, "project_root", lambda: root)
        patch.setenv("JUPYTER_PATH", str(folder))
        patch.setenv("KIMPL_WORKERS", "2")
        patch.chdir(folder)
        assert kimpl.reproduce("007", {"fare": 2}, out="my {book}", quick=True) == Path(
            "my {book}/html/index.html"
        )
    return folder / "my {book}"


def test_what_is_written(built):
    assert {path.name for path in built.glob("[!.]*")} == {
        "html",
        "figures",
        "notebooks",
        "stopped-early.txt",
    }
    assert (built / "stopped-early.txt").read_text() == "01_next: fare = 2\n"
    assert {path.name for path in (built / "figures").iterdir()} == {"curve.png", "run.txt", "mine.txt"}
    assert (built / "figures" / "run.txt").read_text() == repr([sys.executable, {"fare": 2.0}, True])
    executed = nbformat.read(built / "notebooks" / "00_first.ipynb", as_version=4)
    assert any("image/png" in output.get("data", {}) for output in executed.cells[-1].outputs)
    assert "Studying" not in json.dumps(executed)
    source = nbformat.read(built.parent / "project" / "notebooks" / "00_first.ipynb", as_version=4)
    assert not source.cells[-1].outputs


def test_pages_show_code_cite_offer_the_notebook_and_say_that_the_grid_is_reduced(built):
    page = (built / "html" / "notebooks" / "00_first.html").read_text("utf-8")
    assert "Show code" not in page and "study_points" in page
    assert "references.html#id" in page
    assert "Gioele Zardini" in (built / "html" / "book" / "references.html").read_text("utf-8")
    (download,) = built.glob("html/_downloads/*/00_first.ipynb")
    assert download.read_bytes() == (built.parent / "project" / "notebooks" / download.name).read_bytes()
    assert download.parent.name in page
    assert "Read 007 into ./figures" in page
    assert "From $3 to $5, as <span" in page
    assert QUICK_NOTICE in page
    assert QUICK_NOTICE in (built / "html" / "index.html").read_text("utf-8")


def test_no_file_of_the_site_names_a_local_folder(built):
    for path in (built / "html").rglob("*.*"):
        content = path.read_bytes()
        assert bytes(built.parent) not in content and b"kimpl-book-" not in content, path


def test_the_site_in_a_browser(built):
    found = problems(built / "html")
    assert len(found) >= 4
    assert {page: faults for page, faults in found.items() if faults} == {}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("import os; os._exit(3)", "The kernel died"),
        ("raise SystemExit", "sys.exit"),
    ],
)
def test_a_failed_cell_names_its_notebook_and_place(project, tmp_path, source, cause):
    write_notebook(project / "notebooks" / "00_first.ipynb", "x = 1", source, "x = 2")
    with pytest.raises(KimplError) as error:
        kimpl.reproduce(CITY, out=tmp_path / "out")
    first, second, *_ = str(error.value).splitlines()
    assert first == f"Notebook 00_first.ipynb failed in cell 4, which begins `{source}`."
    assert cause in second
    assert not (tmp_path / "out").exists()


def test_a_chapter_runs_again_only_if_something_that_it_rests_on_has_changed(
    project, tmp_path, monkeypatch, capsys
):
    runs = tmp_path / "runs"
    note = f"print(file=open({str(runs)!r}, 'a'))"
    write_notebook(project / "notebooks" / "00_first.ipynb", note, LATER)
    monkeypatch.setenv("KIMPL_SOURCE_URL", "https://example.org/kimpl/")
    kimpl.reproduce(CITY, out=tmp_path / "out")
    page = (tmp_path / "out" / "html" / "notebooks" / "00_first.html").read_text("utf-8")
    assert 'href="https://example.org/kimpl/blob/main/notebooks/00_first.ipynb"' in page

    def no_site(process, source, work):
        (work / "html").mkdir()
        return work / "html"

    def total(city=CITY, parameters=None):
        kimpl.reproduce(city, parameters, out=tmp_path / "out", progress=True)
        return len(runs.read_text())

    monkeypatch.setattr(reproduction.site, "build_site", no_site)
    assert total() == 1
    assert "00_first: fare = 2" in capsys.readouterr().err
    assert total(parameters={"fare": 2}) == 2
    assert total(grid_city(1)) == 3
    (project / "notebooks" / "helper.py").touch()
    assert total() == 4
    write_notebook(project / "notebooks" / "00_first.ipynb", note)
    assert total() == 5
    assert not (tmp_path / "out" / "stopped-early.txt").exists()


def test_jupyter_book_2_is_refused_at_the_start(project, tmp_path, monkeypatch):
    write_notebook(project / "notebooks" / "00_first.ipynb", "1 / 0")
    monkeypatch.setattr(metadata, "version", lambda name: "2.0.2")
    with pytest.raises(KimplError, match=r"needs Jupyter Book 1.*2\.0\.2"):
        kimpl.reproduce(CITY, out=tmp_path / "out")


def test_a_warning_fails_the_site(project, tmp_path):
    (project / "book" / "index.md").write_text("# Front\n\n![](gone.png)\n")
    with pytest.raises(KimplError, match=r"index.md.*gone.png"):
        kimpl.reproduce(CITY, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_bad_input_is_refused_before_any_notebook_runs(project, tmp_path):
    write_notebook(project / "notebooks" / "00_first.ipynb", "1 / 0")
    with pytest.raises(InputError, match="Did you mean 'theta'"):
        kimpl.reproduce(CITY, {"teta": 1}, out=tmp_path / "out")
    with pytest.raises(InputError, match="finite theta"):
        kimpl.reproduce(CITY, {"theta": "inf"}, out=tmp_path / "out")
    with pytest.raises(InputError, match="not an address"):
        kimpl.reproduce(CITY, out=tmp_path / "out", scheduler="no where")
    with pytest.raises(InputError, match=r"00_first\.ipynb is in the way"):
        kimpl.reproduce(CITY, out=project)
    write_notebook(project / "notebooks" / "01_next.ipynb", parameters=PARAMETERS.replace("quick", "quik"))
    with pytest.raises(KimplError, match=r"01_next\.ipynb does not set quick"):
        kimpl.reproduce(CITY, out=tmp_path / "out")


def test_globs_take_the_pages_that_nothing_else_names(project, tmp_path):
    for name in ("a.md", "b.md", "notes.txt"):
        (project / "book" / name).touch()
    (project / "book" / "references.md").unlink()
    (project / "data" / "raw").mkdir(parents=True)
    parts = [{"chapters": [{"glob": "book/*"}, {"file": "book/a"}]}, {"chapters": [{"glob": "book/b*"}]}]
    (project / "_toc.yml").write_text(yaml.safe_dump({"root": "book/index", "parts": parts}))
    source = stage(project, tmp_path / "source", quick=False)
    staged = yaml.safe_load((source / "_toc.yml").read_text())
    assert staged["parts"] == [{"chapters": [{"file": "book/b"}, {"file": "book/a"}]}]
    assert QUICK_NOTICE not in (source / "_config.yml").read_text()
    assert not (source / "data" / "raw").exists()
