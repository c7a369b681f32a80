"""Solve large block-structured linear programs by decomposition on Dask."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pdcut_dask.model.version import VERSION

if TYPE_CHECKING:
    from pdcut_dask.api import list_runs, load, read_history, remote, solve, solve_linopy
    from pdcut_dask.files.reading import read
    from pdcut_dask.model.block import block
    from pdcut_dask.model.errors import InputError
    from pdcut_dask.model.problem import Problem
    from pdcut_dask.model.result import Result, Status

__all__ = [
    "InputError",
    "Problem",
    "Result",
    "Status",
    "block",
    "list_runs",
    "load",
    "read",
    "read_history",
    "remote",
    "solve",
    "solve_linopy",
]
__version__ = VERSION

_MODULES = ("model.errors", "model.result", "model.block", "model.problem", "files.reading", "api")
"""Where the names are defined, the quickest to import first."""


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (import_module(f"{__name__}.{module}") for module in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__
