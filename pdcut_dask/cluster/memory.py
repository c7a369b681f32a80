"""How much memory a process may use."""

from __future__ import annotations

from pdcut_dask.cluster.private import memory_limit

NEGLIGIBLE_BYTES = 2**30
"""A smaller need is not worth the time that it takes to find the limit."""


def machine_memory() -> float:
    """Return the bytes that this process could still get, under its container's and its own limits."""
    import psutil

    return min(memory_limit() - psutil.Process().memory_info().rss, psutil.virtual_memory().available)


def shortfall_here(need: float) -> tuple[float, float] | None:
    return (need, memory) if need > NEGLIGIBLE_BYTES and need > (memory := machine_memory()) else None
