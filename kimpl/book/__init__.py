"""The book: run its notebooks, then build them and the manual into a site that works offline."""

import math
import shutil
import sys
import tempfile
from pathlib import Path

from kimpl.book import site
from kimpl.city.instance import Instance, InstanceLike, load_instance
from kimpl.city.parameters import Parameters, ParameterValues, combine
from kimpl.errors import InputError
from kimpl.runtime.files import PathLike, check_destination, publish
from kimpl.runtime.progress_bars import progress_bar
from kimpl.runtime.resources import project_root
from kimpl.sweeps.cluster import Scheduler, connect, scheduler_address

STOPPED_EARLY = "stopped-early.txt"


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
    If any points stopped before they met the tolerance, `stopped-early.txt` lists them.
    `quick` reduces each chapter's grid. `scheduler` is as for `kimpl.sweep`.
    """
    site.check_jupyter_book()
    from kimpl.book import chapters, rendering  # a chapter imports this package, and needs neither

    city, root = load_instance(instance), project_root()
    complete = combine(city.parameters, parameters)
    if math.isinf(complete.theta):
        raise InputError("The book is about the payment, and theta = inf has none. Choose a finite theta.")
    given = parameters.model_fields_set if isinstance(parameters, Parameters) else parameters or ()
    names = [path.name for path in site.list_notebooks(root)]
    published = site.source_address(root)
    check_destination(out, "book", ["html/index.html", *(f"notebooks/{name}" for name in names)])
    address = None if scheduler is None else scheduler_address(scheduler)
    if address:
        with connect(address):
            pass

    with (
        tempfile.TemporaryDirectory(prefix="kimpl-book-", ignore_cleanup_errors=True) as scratch,
        progress_bar("Book", len(names) + 1, enabled=progress) as show,
        site.builder((work := Path(scratch).resolve()) / "source", work) as builder,
    ):
        source = site.stage(root, work / "source", quick=quick)
        # A notebook runs in another folder, and finds the instance by its name or absolute path.
        on_disk = city.source is not None and not isinstance(instance, Instance)
        values = {
            "instance": city.source if on_disk else "../instance",
            "parameters": {name: value for name, value in complete.to_dict().items() if name in given},
            "quick": bool(quick),
        }
        if not on_disk:
            city.save(source / "instance")
        executed = chapters.compute(root, source, city, values, address, show)

        show(len(names), "building the site")
        shown = values | {"instance": Path(str(values["instance"])).name}
        shown = {name: value for name, value in shown.items() if value and value != "manhattan"}
        early = []
        (work / "notebooks").mkdir()
        for page, notebook in executed.items():
            (work / "notebooks" / page.name).write_text(chapters.as_text(notebook), "utf-8")
            rendering.write_page(notebook, page, shown, published)
            early += [f"{page.stem}: {point}\n" for point in rendering.stopped_early(notebook)]
        html = site.build_site(builder, source, work)
        with publish(out, "book") as staging:
            for folder in (html, source / "figures", work / "notebooks"):
                shutil.move(folder, staging / folder.name)
            if early:
                (staging / STOPPED_EARLY).write_text("".join(early), "utf-8")
        show(len(names) + 1, "")
    if early and progress:
        print("These points stopped early. Their bounds are valid, but wider:", file=sys.stderr)
        print("".join(f"  {line}" for line in early), end="", file=sys.stderr)
    return Path(out) / "html" / "index.html"
