"""From an executed notebook to a page, with links and citations, and nothing of the machine that ran it."""

import copy
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat

_WIDGET = "application/vnd.jupyter.widget-view+json"
_TEXT = ("text/plain", "text/html", "text/markdown")
# In JupyterLab a citation is a plain link to the list of references.
_CITATION = re.compile(r"\[([^\]]+)\]\(\.\./book/references\.md#(\w+)\)")


def hide_paths(notebook: nbformat.NotebookNode, private: Mapping[str, str]) -> None:
    """In every output, each path in `private` gives way to its stand-in."""
    # A short path such as /app could be part of any text.
    paths = sorted((path for path in private if len(Path(path).parts) > 2), key=len, reverse=True)
    for output in _outputs(notebook):
        holder, keys = (output, ["text"]) if output.output_type == "stream" else (output.data, _TEXT)
        for key in holder.keys() & keys:
            for path in paths:
                holder[key] = holder[key].replace(path, private[path])


def stopped_early(notebook: nbformat.NotebookNode) -> list[str]:
    """The points that the notebook gave to `Page.stopped_early`."""
    notes = (output.get("metadata", {}).get("stopped_early", ()) for output in _outputs(notebook))
    return list(dict.fromkeys(point for points in notes for point in points))


def write_page(
    executed: nbformat.NotebookNode, page: Path, values: Mapping[str, Any], address: str | None
) -> None:
    """Put the page that the site shows in the place of the notebook as written, which it offers to download.

    The parameters cell ends with `values`. The source is in the folder at `address`, or else beside the page.
    """
    written = nbformat.read(page, as_version=4)
    files = page.parent / "sources"
    files.mkdir(exist_ok=True)
    page.replace(files / page.name)
    if address:
        source = f"[View its source]({address}/{page.name})"
    else:
        text = "\n\n".join(f"# %% [{cell.cell_type}]\n{cell.source}" for cell in written.cells)
        (files / f"{page.stem}.txt").write_text(text + "\n", "utf-8-sig")
        source = f"{{download}}`Its source as text <sources/{page.stem}.txt>`"
    links = f"{{download}}`Download this notebook <sources/{page.name}>` · {source}"

    notebook = copy.deepcopy(executed)
    notebook.metadata = {key: notebook.metadata[key] for key in ("kernelspec", "language_info")}
    notebook.cells = [c for c in notebook.cells if "injected-parameters" not in c.metadata.get("tags", ())]
    title, _, rest = notebook.cells[0].source.partition("\n")
    if notebook.cells[0].cell_type == "markdown":
        notebook.cells[0].source = f"{title}\n\n```{{container}} kimpl-links\n{links}\n```\n{rest}"
    for cell in notebook.cells:
        for key in ("papermill", "execution"):
            cell.metadata.pop(key, None)
        if cell.cell_type != "code":
            cell.source = _CITATION.sub(r"\1 {cite}`\2`", cell.source)
            continue
        if values and "parameters" in cell.metadata.get("tags", ()):
            cell.source += "\n\n# This page was run with:" + "".join(
                f"\n{k} = {v!r}" for k, v in values.items()
            )
        pictures = [o.metadata["image/png"] for o in cell.outputs if "image/png" in o.get("metadata", {})]
        if len(pictures) == 1 and "alt" in pictures[0]:  # MyST-NB reads it from the cell, not from the output
            cell.metadata["mystnb"] = {"image": {"alt": pictures[0]["alt"]}}
        cell.outputs = list(filter(_belongs, cell.outputs))
    nbformat.write(notebook, page)


def _outputs(notebook: nbformat.NotebookNode) -> list[Any]:
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def _belongs(output: Any) -> bool:
    """Warnings and progress go to standard error, and a widget is dead without a kernel."""
    if output.output_type == "stream":
        return output.name == "stdout" and "\r" not in output.text.replace("\r\n", "\n")
    return _WIDGET not in output.get("data", {})
