import os
from pathlib import Path

import pytest
from site_checks import problems

from kimpl.book.site import list_notebooks
from kimpl.runtime.resources import project_root


def test_every_page_of_the_book():
    if not os.environ.get("KIMPL_SITE"):
        pytest.skip("needs a built book: set KIMPL_SITE to its html folder")
    found = problems(Path(os.environ["KIMPL_SITE"]))
    root = project_root()
    sources = [*list_notebooks(root), *root.glob("book/*.md"), *root.glob("book/manual/*.md")]
    assert {path.relative_to(root).with_suffix(".html").as_posix() for path in sources} <= found.keys()
    assert {page: faults for page, faults in found.items() if faults} == {}


def test_the_check_finds_each_kind_of_fault(tmp_path):
    (tmp_path / "index.html").write_text(
        """<meta charset="utf-8"><article>
        <span class="math">\\(x\\)</span> <mjx-merror>Missing brace</mjx-merror> <img src="gone.png">
        <a href="gone.html">link</a> <div class="cell_output">Solving ━ 3/4 in /home/someone</div>
        <div class="cell"><pre style="width: 3em; white-space: pre-wrap">a = b + c + d + e + f</pre></div>
        <script src="http://127.0.0.2/library.js"></script> <script>undefinedFunction()</script>
        </article>""",
        "utf-8",
    )
    assert {fault.partition(":")[0] for fault in problems(tmp_path)["index.html"]} == {
        "another host",
        "code wraps",
        "console",
        "dead link",
        "image not loaded",
        "litter",
        "local path",
        "maths is wrong",
        "maths not rendered",
        "script",
    }
