"""Staging the book's sources, and building them with Jupyter Book."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from kimpl.errors import InputError, KimplError
from kimpl.sweeps.cluster import child_environment

FEWER_COLLECTIONS = "__import__('gc').set_threshold(100_000)"  # the default costs seconds
QUICK_NOTICE = "This is a quick build: each chapter uses a reduced grid."
# jsonschema would spend seconds loading rfc3987_syntax, an optional check that the book does not use.
_BUILD = f"""{FEWER_COLLECTIONS}
import sys; sys.modules['rfc3987_syntax'] = None
import jupyter_book.cli.main, jupyter_book.sphinx, myst_nb.sphinx_ext, sphinx.builders.html, sphinx_book_theme
import sphinxcontrib.bibtex
if sys.stdin.read(): jupyter_book.cli.main.main()"""


def check_jupyter_book() -> None:
    """Refuse, before any chapter runs, a Jupyter Book that could not build the site."""
    try:
        version = metadata.version("jupyter-book")
    except metadata.PackageNotFoundError:
        version = "none"
    if not version.startswith("1."):
        raise KimplError(
            f"The book needs Jupyter Book 1, and the installed version is {version}. "
            'Run: pip install "jupyter-book>=1.0.4,<2"'
        )


def source_address(root: Path) -> str | None:
    """Where the notebooks are published: under `KIMPL_SOURCE_URL`, or else `repository` in _config.yml."""
    repository = yaml.safe_load((root / "_config.yml").read_bytes()).get("repository") or {}
    url = os.environ.get("KIMPL_SOURCE_URL") or repository.get("url")
    if url and not re.fullmatch(r"https?://[^\s<>()]+", url):
        raise InputError(f"The source's address is {url!r}, but must be like https://github.com/OWNER/NAME.")
    return f"{url.rstrip('/')}/blob/{repository.get('branch', 'main')}/notebooks" if url else None


def list_notebooks(root: Path) -> list[Path]:
    """The chapters, in order: the notebooks whose names begin with two digits."""
    notebooks = sorted((root / "notebooks").glob("[0-9][0-9]*.ipynb"))
    if not notebooks:
        raise KimplError(f"There are no notebooks in {root / 'notebooks'}. Install kimpl again.")
    return notebooks


def stage(root: Path, source: Path, *, quick: bool) -> Path:
    """Copy the sources to `source`, laid out as in the checkout, with an empty `figures` folder."""
    litter = shutil.ignore_patterns(".*", "__pycache__", "raw")
    for name in ("book", "notebooks", "data"):
        for folder, folders, files in os.walk(root / name):
            ignored = litter(folder, folders + files)
            folders[:] = set(folders) - ignored
            copy = source / Path(folder).relative_to(root)
            copy.mkdir(parents=True)
            for file in set(files) - ignored:  # not copytree: an installed copy may be read-only
                shutil.copyfile(Path(folder, file), copy / file)
    (source / "figures").mkdir()

    config = yaml.safe_load((root / "_config.yml").read_bytes())
    if quick:
        config.setdefault("html", {})["announcement"] = QUICK_NOTICE
    contents = _expand(yaml.safe_load((root / "_toc.yml").read_bytes()), source)
    for name, settings in (("_config.yml", config), ("_toc.yml", contents)):
        (source / name).write_text(yaml.safe_dump(settings), "utf-8")
    return source


@contextmanager
def builder(source: Path, work: Path) -> Iterator[subprocess.Popen[str]]:
    """Jupyter Book's process. It loads its libraries while the chapters run, and waits for `build_site`."""
    options = ["--path-output", str(work), "--warningiserror", "--keep-going", "--quiet"]
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _BUILD, "build", str(source), *options],
        env=child_environment() | {"NO_COLOR": "1", "PYTHONUTF8": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def build_site(process: subprocess.Popen[str], source: Path, work: Path) -> Path:
    """Build the staged book, with warnings as errors, and return the folder of its HTML."""
    errors = process.communicate("build")[1]
    if process.returncode:
        said = re.sub(r"\x1b\[[0-9;]*m", "", errors).replace(f"{source}{os.sep}", "")
        warnings = said.partition("Traceback (most recent call last)")[0].strip()
        raise KimplError(f"The site did not build. Warnings count as errors.\n{warnings or said}")
    html = work / "_build" / "html"
    _write_front_page(html, yaml.safe_load((source / "_toc.yml").read_bytes())["root"])
    return html


def _expand(contents: dict[str, Any], source: Path) -> dict[str, Any]:
    """Replace each glob by the pages that it matches and that no entry names. Drop any part left empty."""
    parts = contents["parts"]
    listed = {contents["root"], *(entry.get("file") for part in parts for entry in part["chapters"])}
    for part in parts:
        chapters = []
        for entry in part["chapters"]:
            if "glob" not in entry:
                chapters.append(entry)
                continue
            for path in sorted(source.glob(entry["glob"])):
                name = path.relative_to(source).with_suffix("").as_posix()
                if path.suffix in (".md", ".ipynb") and name not in listed:
                    listed.add(name)
                    chapters.append({"file": name})
        part["chapters"] = chapters
    return contents | {"parts": [part for part in parts if part["chapters"]]}


def _write_front_page(html: Path, root: str) -> None:
    """Make index.html the first page itself. Jupyter Book leaves a redirect when that is in a folder."""
    if root != "index":
        page = (html / f"{root}.html").read_text("utf-8")
        based = page.replace("<head>", f'<head>\n    <base href="{root}.html">', 1)
        (html / "index.html").write_text(based, "utf-8")
