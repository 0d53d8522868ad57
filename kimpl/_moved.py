"""Import paths that a release has published for modules that live in a subpackage."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "assembly": "results.assembly",
    "cache": "sweeps.cache",
    "control": "runtime.control",
    "market": "city.market",
    "parameters": "city.parameters",
    "plans": "city.plans",
}


class _Alias:
    """Makes `kimpl.NAME` the same module as the one that `MOVED` names."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        return ModuleSpec(name, self) if package == "kimpl" and module in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"kimpl.{MOVED[module.__name__.partition('.')[2]]}")


sys.meta_path.append(_Alias())  # type: ignore[arg-type]
