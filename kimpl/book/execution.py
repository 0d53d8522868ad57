"""Running notebooks through papermill, in kernels of this interpreter.

A kernel takes seconds to load its libraries, so each runs several chapters, and forgets its variables
between them. The paper's chapters build on each other's solves, and go in order. A second kernel runs the
later ones meanwhile, so that the workers have points to solve while a chapter draws.
"""

import ast
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import KernelManager
from nbclient.exceptions import DeadKernelError

from kimpl.book.site import FEWER_COLLECTIONS
from kimpl.errors import KimplError
from kimpl.runtime.progress_bars import RELAY
from kimpl.sweeps.cluster import child_environment, worker_count

_LAST_OF_THE_PAPER = "07"
_FEW_LONG_POINTS = ("08", "09", "13")  # these start early, or their last point would run alone
# What outlives a chapter is the libraries, and no later search for garbage need go through them.
_FORGET = "get_ipython().reset(new_session=False); __import__('gc').freeze()"
_SOCKET_PATH_LIMIT = 80  # Unix allows about 100 characters, and the kernel adds a suffix


class _ThisInterpreter(KernelSpecManager):
    """Ignores installed kernelspecs, whose `python3` may be any Python at all."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        return KernelSpec(
            argv=[sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"],
            display_name="Python 3",
            language="python",
        )


def check_parameters(path: Path, names: Sequence[str]) -> None:
    """Refuse a notebook whose parameters cell lacks one of `names`. Papermill would only warn."""
    cells = [c for c in nbformat.read(path, as_version=4).cells if "parameters" in c.metadata.get("tags", ())]
    if len(cells) != 1:
        raise KimplError(f"Notebook {path.name} needs one cell tagged `parameters`, but has {len(cells)}.")
    try:
        nodes = list(ast.walk(ast.parse(cells[0].source)))
    except SyntaxError as error:
        raise KimplError(f"The parameters cell of {path.name} is not plain Python: {error}") from None
    assigned = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    if lacking := [name for name in names if name not in assigned]:
        raise KimplError(f"The parameters cell of {path.name} does not set {', '.join(lacking)}.")


def run_notebooks(
    notebooks: Mapping[Path, dict[str, Any]],
    environment: Mapping[str, str],
    keep: Callable[[Path, nbformat.NotebookNode], None],
    report: Callable[[str], None],
) -> None:
    """Run notebooks that share a folder, each with its own values, and give each to `keep` as it ends."""
    waiting = sorted(
        notebooks,
        key=lambda path: path.name[:2] > _LAST_OF_THE_PAPER and path.name[:2] not in _FEW_LONG_POINTS,
    )
    running: dict[int, tuple[Path, Future]] = {}
    kernels: dict[int, KernelManager] = {}
    lanes = range(min(worker_count(), 2))
    # Papermill runs on threads of its own: it needs an event loop, and our caller's may be busy.
    with ThreadPoolExecutor(len(lanes)) as runner, ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="kimpl-")))
        relays = [scratch / f"progress-{lane}" for lane in lanes]
        while waiting or running:
            for lane in lanes:
                path = next((p for p in waiting if lane == 0 or p.name[:2] > _LAST_OF_THE_PAPER), None)
                if lane in running or path is None:
                    continue
                stem = scratch / str(lane)
                if lane not in kernels:
                    relays[lane].touch()
                    variables = child_environment() | {
                        **environment,
                        RELAY: str(relays[lane]),
                        "IPYTHONDIR": f"{stem}-ipython",  # no start-up script of the user's changes a page
                        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
                        "SOURCE_DATE_EPOCH": os.environ.get("SOURCE_DATE_EPOCH", "0"),  # a PDF holds its date
                    }
                    kernels[lane] = stack.enter_context(_kernel(stem, path.parent, variables))
                waiting.remove(path)
                log = stem.with_suffix(".log")
                running[lane] = path, runner.submit(_execute, path, notebooks[path], kernels[lane], log)
            wait([future for _, future in running.values()], timeout=0.2, return_when=FIRST_COMPLETED)
            notes = []
            for lane, (path, future) in list(running.items()):
                notes.append(", ".join(filter(None, [path.stem, relays[lane].read_text("utf-8")])))
                if future.done():
                    keep(path, future.result())
                    del running[lane]
            report("; ".join(notes))


@contextmanager
def _kernel(stem: Path, folder: Path, variables: dict[str, str]) -> Iterator[KernelManager]:
    """A kernel that is starting up. Sockets in a private folder cannot clash, as ports can."""
    by_file = os.name == "posix" and len(os.fsencode(stem)) < _SOCKET_PATH_LIMIT
    kernel = KernelManager(
        kernel_name="python3",
        kernel_spec_manager=_ThisInterpreter(),
        connection_file=f"{stem}.json",
        client_class="jupyter_client.asynchronous.AsyncKernelClient",
        **({"transport": "ipc", "ip": str(stem)} if by_file else {}),
    )
    with stem.with_suffix(".log").open("wb") as log:
        kernel.start_kernel(
            extra_arguments=[
                "--HistoryManager.enabled=False",
                f"--IPKernelApp.exec_lines={FEWER_COLLECTIONS}",
            ],
            cwd=str(folder),
            env=variables,
            stdout=log,
            stderr=subprocess.STDOUT,
        )
    try:
        yield kernel
    finally:
        if kernel.has_kernel:
            kernel.shutdown_kernel(now=True)


def _execute(path: Path, values: dict[str, Any], kernel: KernelManager, log: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(_FORGET))
    started: list[Any] = []
    client = KernelManager.client(kernel)  # papermill would leave the one that it makes open
    kernel.client = lambda: client  # type: ignore[method-assign,assignment,misc]
    try:
        done = papermill.execute_notebook(
            notebook,
            None,
            parameters=values,
            kernel_name="python3",
            language="python",
            km=kernel,
            progress_bar=False,
            start_timeout=600,
            on_cell_execute=lambda cell, cell_index: started.append(cell),
        )
    except papermill.PapermillExecutionError as error:
        raise KimplError(_failure(path, started, f"{error.ename}: {error.evalue}", error.traceback)) from None
    except (DeadKernelError, RuntimeError) as error:
        said = log.read_text(errors="replace").splitlines()
        raise KimplError(_failure(path, started, f"The kernel died ({error}).", said)) from None
    finally:
        client.stop_channels()
    if any(output.output_type == "error" for cell in done.cells for output in cell.get("outputs", ())):
        raise KimplError(_failure(path, started, "It called sys.exit().", []))
    done.metadata.papermill.update(input_path=path.name, output_path=path.name)
    done.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    done.cells.pop()
    return done


def _failure(path: Path, started: list[Any], cause: str, trace: Sequence[str]) -> str:
    """Name the cell by its place in the notebook as written, which has no cell of injected parameters."""
    place = "before its first cell"
    if started:
        written = [cell.get("id") for cell in nbformat.read(path, as_version=4).cells]
        number = written.index(started[-1].id) + 1 if started[-1].get("id", "") in written else None
        first_line = started[-1].source.strip().partition("\n")[0]
        place = f"in {f'cell {number}' if number else 'the cell'}, which begins `{first_line}`"
    lines = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(trace)).strip().splitlines()[-30:]
    return "\n".join([f"Notebook {path.name} failed {place}.", cause, *([""] if lines else []), *lines])
