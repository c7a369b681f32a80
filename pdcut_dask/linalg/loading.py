"""Loads the kernels on demand, so that a run that needs none does not wait for them."""

from __future__ import annotations

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module

from pdcut_dask.model.errors import Stopped

COMPILE_SECONDS = 15.0

_told, _lock = 0, threading.Lock()


def load_kernels(module: str, seconds_left: Callable[[], float]) -> bool:
    """Import this module of the package, and say whether kernels were compiled since the last call.

    Once the time is up it raises Stopped. The kernels that are ready by then stay in the cache.
    """
    global _told
    before, _told = _told, _load(module, lambda: seconds_left() > 0)
    return _told > before


def load_cached_kernels(module: str) -> bool:
    """Import it if that needs no compiling, and say whether it did."""
    try:
        _load(module, lambda: False)
    except Stopped:
        return False
    return True


def _load(module: str, may_compile: Callable[[], bool]) -> int:
    # A thread that waited for another's import would get the half-made module if that one stopped.
    with _lock, _without_collections():
        from pdcut_dask.linalg.compiler import NOTICE

        NOTICE.may_compile = may_compile
        try:
            import_module(f"pdcut_dask.{module}")
        finally:
            del NOTICE.may_compile
    return NOTICE.compiled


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
