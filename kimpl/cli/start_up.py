"""A quick start for a command that solves once: loading the libraries takes longer than the solve."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec
from types import ModuleType
from typing import Any


def with_quick_start(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, after the solver has been loaded in the quickest way."""

    @wraps(command)
    def run(**options: Any) -> None:
        if "numba" not in sys.modules:
            _load_solver()
        command(**options)

    return run


def _load_solver() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in a sweep; further threads would only spin
    gc.disable()  # imports make many objects and little garbage
    for name in ("f2py", "testing"):  # SciPy names every part of NumPy, and uses neither of these
        _import_on_first_use("numpy", name)
    _import_on_first_call("scipy.sparse.csgraph._laplacian", "laplacian")  # it loads all of linear algebra
    import_module("kimpl.oracles.payment")
    from kimpl.runtime.compiling import defer_compiler

    defer_compiler()
    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    atexit.register(gc.freeze)  # spares the interpreter its last searches for garbage


def _import_on_first_use(package: str, name: str) -> None:
    spec = find_spec(f"{package}.{name}")
    if spec and spec.loader and spec.name not in sys.modules:
        spec.loader = LazyLoader(spec.loader)
        module = sys.modules[spec.name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(sys.modules[package], name, module)


def _import_on_first_call(module: str, function: str) -> None:
    def call(*arguments: Any, **options: Any) -> Any:
        if sys.modules[module] is stand_in:
            del sys.modules[module]
        return getattr(import_module(module), function)(*arguments, **options)

    stand_in = ModuleType(module)
    setattr(stand_in, function, call)
    sys.modules.setdefault(module, stand_in)
