"""Loads the kernels on demand, so that a run that needs none does not wait for them."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_told = 0


def load_kernels(module: str) -> bool:
    """Import this module of the package, and say whether kernels were compiled since the last call."""
    global _told
    before, _told = _told, preload_kernels(module)
    return _told > before


def preload_kernels(module: str) -> int:
    with _without_collections():
        from pdcut_dask.linalg.compiler import compiled_count

        import_module(f"pdcut_dask.{module}")
    return compiled_count()


@contextmanager
def _without_collections() -> Iterator[None]:
    """Numba makes so many objects as it loads that the collector would double the time."""
    if was_on := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
