"""From an executed notebook to a page: code folded, and nothing left of the machine that ran it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat

_OPEN = {"show-input", "remove-input", "remove-cell", "hide-cell", "hide-input"}  # tags that settle folding
_WIDGET = "application/vnd.jupyter.widget-view+json"
_TEXT = ("text/plain", "text/html", "text/markdown")


def write_page(executed: Path, page: Path, values: Mapping[str, Any], private: Mapping[str, str]) -> None:
    """Write the notebook that the site shows.

    Its parameters cell ends with this run's `values`. Each path in `private` gives way to its stand-in.
    """
    notebook = nbformat.read(executed, as_version=4)
    notebook.metadata = {key: notebook.metadata[key] for key in ("kernelspec", "language_info")}
    notebook.cells = [c for c in notebook.cells if "injected-parameters" not in c.metadata.get("tags", ())]
    for cell in notebook.cells:
        for key in ("papermill", "execution"):
            cell.metadata.pop(key, None)
        if cell.cell_type != "code":
            continue
        tags = cell.metadata.setdefault("tags", [])
        if "parameters" in tags:
            cell.source += "\n\n# This page was run with:\n" + "\n".join(
                f"{k} = {v!r}" for k, v in values.items()
            )
            cell.metadata["mystnb"] = {
                "code_prompt_show": "Show parameters",
                "code_prompt_hide": "Hide parameters",
            }
        pictures = [o.metadata["image/png"] for o in cell.outputs if "image/png" in o.get("metadata", {})]
        if len(pictures) == 1 and "alt" in pictures[0]:  # MyST-NB reads it from the cell, not from the output
            cell.metadata["mystnb"] = {"image": {"alt": pictures[0]["alt"]}}
        if not _OPEN.intersection(tags):
            tags.append("hide-input")
        cell.outputs = [_without_paths(output, private) for output in cell.outputs if _belongs(output)]
    nbformat.write(notebook, page)


def _belongs(output: Any) -> bool:
    """Warnings and progress go to standard error, and a widget is dead without a kernel."""
    if output.output_type == "stream":
        return output.name == "stdout" and "\r" not in output.text.replace("\r\n", "\n")
    return _WIDGET not in output.get("data", {})


def _without_paths(output: Any, private: Mapping[str, str]) -> Any:
    holder, keys = (output, ["text"]) if output.output_type == "stream" else (output.data, _TEXT)
    # A short path such as /app could be part of any text.
    paths = sorted((path for path in private if len(Path(path).parts) > 2), key=len, reverse=True)
    for key in holder.keys() & keys:
        for path in paths:
            holder[key] = holder[key].replace(path, private[path])
    return output
