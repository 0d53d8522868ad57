"""The book: run its notebooks in order, then build them and the manual into a site that works offline."""

import math
import shutil
import tempfile
from pathlib import Path

from kimpl.book.execution import run_notebooks
from kimpl.book.pages import write_page
from kimpl.book.site import build_site, list_notebooks, stage
from kimpl.city.instance import Instance, InstanceLike, load_instance
from kimpl.city.parameters import Parameters, ParameterValues, combine
from kimpl.errors import InputError
from kimpl.runtime.files import PathLike, check_destination, publish
from kimpl.runtime.progress_bars import progress_bar
from kimpl.runtime.resources import project_root
from kimpl.sweeps.cluster import Scheduler, connect, scheduler_address, shared_workers


def reproduce(
    instance: InstanceLike = "manhattan",
    parameters: ParameterValues = None,
    *,
    out: PathLike,
    quick: bool = False,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Path:
    """Recompute the book for a city, and return the path of its first page.

    `out` gets `html/`, `figures/` and the executed `notebooks/`; if anything fails, it is left as it was.
    `quick` reduces each chapter's grid. `scheduler` is as for `kimpl.sweep`.
    """
    city, root = load_instance(instance), project_root()
    complete = combine(city.parameters, parameters)
    if math.isinf(complete.theta):
        raise InputError("The book is about the payment, and theta = inf has none. Choose a finite theta.")
    given = parameters.model_fields_set if isinstance(parameters, Parameters) else parameters or ()
    names = [path.name for path in list_notebooks(root)]
    check_destination(out, "book", ["html/index.html", *(f"notebooks/{name}" for name in names)])
    address = None if scheduler is None else scheduler_address(scheduler)
    if address:
        with connect(address):
            pass

    with (
        tempfile.TemporaryDirectory(prefix="kimpl-book-", ignore_cleanup_errors=True) as scratch,
        progress_bar("Book", len(names) + 1, enabled=progress) as show,
    ):
        work = Path(scratch).resolve()
        source = stage(root, work / "source", quick=quick)
        location = _locate(city, instance, work)
        values = {
            "instance": location,
            "parameters": {name: value for name, value in complete.to_dict().items() if name in given},
            "quick": bool(quick),
            "scheduler": address,
            "figures": "../figures",
        }
        notebooks = [source / "notebooks" / name for name in names]
        with shared_workers() as environment:
            executed = run_notebooks(notebooks, values, work / "notebooks", environment, show)

        show(len(names), "building the site")
        shown = values | {"instance": Path(location).name, "scheduler": None}
        private = {location: Path(location).name, str(source): ".", str(root): ".", str(work): "."}
        for notebook, page in zip(executed, notebooks, strict=True):
            write_page(notebook, page, shown, private)
        html = build_site(source, work)
        for record in (source / "figures").glob(".kimpl-*.json"):  # the book's own record lists these files
            record.unlink()
        with publish(out, "book") as staging:
            for folder in (html, source / "figures", work / "notebooks"):
                shutil.move(folder, staging / folder.name)
        show(len(names) + 1, "")
    return Path(out) / "html" / "index.html"


def _locate(city: Instance, given: InstanceLike, work: Path) -> str:
    """A name or absolute path by which a notebook, which runs in another folder, finds the instance."""
    if city.source is None or isinstance(given, Instance):
        return str(city.save(work / "instance"))
    return city.source
