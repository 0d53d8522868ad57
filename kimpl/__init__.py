"""The least a city must pay its robotaxi and transit operators to run the socially best service."""

from importlib import import_module
from typing import Any

from kimpl import _moved
from kimpl.version import __version__ as __version__

# Each name loads on first use, so that `import kimpl` pulls in no solver, geo or book package.
_HOMES = {
    "InputError": "errors",
    "Instance": "city.instance",
    "Interval": "city.plans",
    "KimplError": "errors",
    "Parameters": "city.parameters",
    "Result": "results",
    "contract": "contracts",
    "frontier": "frontiers",
    "load_instance": "city.instance",
    "load_result": "results",
    "offer": "offers",
    "prepare": "preparation",
    "reproduce": "book",
    "solve": "oracles.payment",
    "sweep": "sweeps",
    "verify": "verification",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _moved.MOVED:
        return import_module(f"kimpl.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'kimpl' has no attribute {name!r}")
    return getattr(import_module(f"kimpl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
