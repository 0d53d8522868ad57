"""Each chapter's executed notebook and figures: from the cache, if nothing that they rest on has changed."""

import shutil
from importlib import metadata
from pathlib import Path
from typing import Any

import nbformat

from kimpl.book.rendering import hide_paths
from kimpl.book.site import list_notebooks
from kimpl.city.instance import Instance
from kimpl.errors import KimplError
from kimpl.runtime.files import digest
from kimpl.runtime.progress_bars import Show
from kimpl.sweeps.cache import Cache, cache_key
from kimpl.sweeps.cluster import shared_workers


def compute(
    root: Path, source: Path, city: Instance, values: dict[str, Any], scheduler: str | None, show: Show
) -> dict[Path, nbformat.NotebookNode]:
    """Execute the notebooks that are staged in `source`, and put their files in its folder `figures`."""
    cache, ground, paths = Cache(), _ground(root), list_notebooks(source)
    libraries = sorted({f"{each.name} {each.version}" for each in metadata.distributions()})
    about = [city.hash, city.name, city.description, city.parameters, repr(city.provenance), city.report]
    keys = {
        path: cache_key("chapter", path.name, digest(path), ground, libraries, about, values)
        for path in paths
    }
    chapters = {}
    for path in paths:
        try:
            chapters[path] = cache.read(keys[path])
        except KeyError:
            continue
    private = {values["instance"]: Path(values["instance"]).name}
    private |= {str(folder): "." for folder in (source, source.parent, root)}

    def keep(path: Path, notebook: nbformat.NotebookNode) -> None:
        hide_paths(notebook, private)
        folder = source / "figures" / path.stem
        files = {file.name: file.read_bytes() for file in folder.glob("[!.]*")}
        shutil.rmtree(folder)
        chapters[path] = {"notebook": as_text(notebook), "files": files}
        if _ground(root) == ground:
            cache.write(keys[path], chapters[path])

    if missing := [path for path in paths if path not in chapters]:
        from kimpl.book.execution import check_parameters, run_notebooks  # papermill is slow to load

        runs = {
            path: values | {"scheduler": scheduler, "figures": f"../figures/{path.stem}"} for path in missing
        }
        for path, given in runs.items():
            check_parameters(path, list(given))
            (source / "figures" / path.stem).mkdir()
        with shared_workers() as environment:
            run_notebooks(runs, environment, keep, lambda note: show(len(chapters), note))
    for path in paths:
        for name, content in chapters[path]["files"].items():
            if (source / "figures" / name).exists():
                raise KimplError(f"Notebook {path.name} saves {name}, as an earlier one does. Rename one.")
            (source / "figures" / name).write_bytes(content)
    return {path: nbformat.reads(chapters[path]["notebook"], as_version=4) for path in paths}


def as_text(notebook: nbformat.NotebookNode) -> str:
    """A notebook as its file holds it."""
    return nbformat.writes(notebook) + "\n"


def _ground(root: Path) -> list[Any]:
    """What any chapter may rest on: the package, the data, and files beside the notebooks."""
    package, chapters = Path(__file__).parents[1], list_notebooks(root)
    code = {path.relative_to(package).as_posix(): digest(path) for path in package.rglob("*.py")}
    files = {
        path.relative_to(root).as_posix(): (path.stat().st_size, path.stat().st_mtime_ns)
        for path in [*(root / "data").rglob("[!.]*"), *(root / "notebooks").glob("[!.]*")]
        if path.is_file() and path not in chapters
    }
    return [sorted(code.items()), sorted(files.items())]
