"""Cluster data larger than memory with granular balls."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._base.errors import GbdaskError
from ._version import __version__

if _TYPE_CHECKING:
    from ._estimators import GBDPC, GBSC, GBClustering, GranularBalls
    from ._inputs import open_input
    from ._jobs.result import Result, open_result

__all__ = [
    "GBDPC",
    "GBSC",
    "GBClustering",
    "GbdaskError",
    "GranularBalls",
    "Result",
    "__version__",
    "open_input",
    "open_result",
]

# Loaded on first use, so that `gbdask --help` is instant and workers stay small.
_HOMES = {
    "GBDPC": "_estimators",
    "GBSC": "_estimators",
    "GBClustering": "_estimators",
    "GranularBalls": "_estimators",
    "Result": "_jobs.result",
    "open_input": "_inputs",
    "open_result": "_jobs.result",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gbdask' has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
