"""How much memory a process may use, and when it hands freed memory back."""

from __future__ import annotations

import ctypes
import os
import platform
import threading
import weakref

from pdcut_dask.cluster.private import memory_limit

NEGLIGIBLE_BYTES = 2**30
"""A smaller need is not worth the time that it takes to find the limit."""
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_DEFAULT = 128 * 2**10
_lock = threading.RLock()
_owners = 0


def machine_memory() -> float:
    """Return the bytes that this process could still get, under its container's and its own limits."""
    import psutil

    return min(memory_limit() - psutil.Process().memory_info().rss, psutil.virtual_memory().available)


def shortfall_here(need: float) -> tuple[float, float] | None:
    return (need, memory) if need > NEGLIGIBLE_BYTES and need > (memory := machine_memory()) else None


def keep_memory_while(owner: object) -> None:
    """Keep glibc from handing HiGHS's work arrays back to the system after every solve.

    Dask starts its workers with a low trim threshold, so each solve would fault its arrays in again.
    """
    if platform.libc_ver()[0] == "glibc":
        _count_owners(+1)
        weakref.finalize(owner, _count_owners, -1)


def trim() -> None:
    """Hand all freed memory back now."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def _count_owners(change: int) -> None:
    global _owners
    with _lock:
        _owners += change
        libc = ctypes.CDLL(None)
        usual_trim = int(os.environ.get("MALLOC_TRIM_THRESHOLD_", _DEFAULT))
        libc.mallopt(_TRIM_THRESHOLD, 256 * 2**20 if _owners else usual_trim)
        libc.mallopt(_MMAP_THRESHOLD, 32 * 2**20 if _owners else _DEFAULT)
        if not _owners:
            trim()
