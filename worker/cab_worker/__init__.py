"""The optimizer, the statistics and the farm."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cab_worker.api import minimize
    from cab_worker.search import Binary, Integer, Real

__all__ = ["Binary", "Integer", "Real", "minimize"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: every import of a submodule passes through this file.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("cab_worker.api" if name == "minimize" else "cab_worker.search"), name)
