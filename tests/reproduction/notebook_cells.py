"""Running a chapter's cells in this process, which spares a kernel."""

import ast
import json

import pytest

from kimpl.book import page
from kimpl.runtime.resources import project_root


def code_cells(chapter):
    (path,) = project_root().glob(f"notebooks/{chapter}*.ipynb")
    cells = json.loads(path.read_bytes())["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def run_chapter(chapter, values, edits=()):
    """The chapter's variables, and the text that it shows. `edits` are a reader's, as (old, new)."""
    cells, names, outputs = code_cells(chapter), {}, []
    for old, new in edits:
        assert sum(old in cell for cell in cells) == 1, old
        cells = [cell.replace(old, new) for cell in cells]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KIMPL_WORKERS", "1")
        patch.setattr(page, "display", lambda output, **_: outputs.append(output.data))
        exec(cells[0], names)
        names |= values
        for cell in cells[1:]:
            exec(cell, names)
    return names, "\n".join(output for output in outputs if isinstance(output, str))


def definitions(chapter):
    """A chapter's parameters, imports and functions, with none of its work done."""
    first, *rest = code_cells(chapter)
    names = {}
    exec(first, names)
    for statement in ast.parse("\n".join(rest)).body:
        if isinstance(statement, ast.Import | ast.ImportFrom | ast.FunctionDef):
            exec(ast.unparse(statement), names)
    return names
