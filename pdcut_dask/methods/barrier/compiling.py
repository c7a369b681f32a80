"""Gets the kernels into the parts, unless the simplex method ends before they would be compiled."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence

from pdcut_dask.linalg.loading import COMPILE_SECONDS
from pdcut_dask.methods.barrier.work import seconds_for
from pdcut_dask.methods.method import Driver
from pdcut_dask.methods.protocol import Part, calls_to

logger = logging.getLogger("pdcut_dask")

_put_off = 0.0
"""How long this process has waited for the simplex method instead. A sweep must compile in the end."""


def provide_kernels(driver: Driver, parts: Sequence[Part]) -> None:
    global _put_off
    if all(driver.ask(calls_to(parts, "has_kernels"))):
        return
    started = time.monotonic()
    try:
        if _put_off < COMPILE_SECONDS:
            driver.expect(COMPILE_SECONDS + seconds_for(driver.shape.entries, 0.0), is_sure=True)
    finally:
        _put_off += time.monotonic() - started
    started = time.monotonic()
    driver.runner.note(is_compiling=True)
    has_compiled = any(driver.ask(calls_to(parts, "compile")))
    driver.runner.note(is_compiling=False)
    if has_compiled:
        logger.info(f"Kernels  compiled in {time.monotonic() - started:.0f} s; later runs load them")
