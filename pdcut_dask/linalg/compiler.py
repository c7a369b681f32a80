"""Turns annotated functions into compiled kernels that release the GIL, and caches them on disk."""

from __future__ import annotations

import hashlib
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba import njit, types
from numba.core import event
from numba.core.registry import cpu_target
from numpy.typing import NDArray

from pdcut_dask.linalg.cache import KernelCache
from pdcut_dask.linalg.loading import COMPILE_SECONDS
from pdcut_dask.model.errors import Stopped

logger = logging.getLogger("pdcut_dask")

Index: TypeAlias = NDArray[np.uint32]
"""Unsigned, so that a kernel need not test each entry for a count from the end."""
Bytes: TypeAlias = NDArray[np.int8]
Function = TypeVar("Function", bound=Callable[..., Any])

_TYPES = {
    "Floats": types.float64[::1],
    "Ints": types.int64[::1],
    "Index": types.uint32[::1],
    "Bytes": types.int8[::1],
    "int": types.int64,
    "float": types.float64,
}
_SOURCES = (
    *(f"linalg/{name}.py" for name in ("blas", "compiler", "numeric", "symbolic")),
    *(f"interior/{name}.py" for name in ("kernels", "parameters")),
    *(f"scenarios/{name}.py" for name in ("basis", "kernels", "pivots")),
)
_EDITION = hashlib.sha256(b"".join((Path(__file__).parents[1] / name).read_bytes() for name in _SOURCES))
"""Numba dates a cached kernel by its own file alone, and not by its callees, constants and record types."""
_EDITION.update(repr((numba.__version__, cpu_target.target_context.codegen().magic_tuple())).encode())


class _Notice(event.Listener):
    """Hears of each compilation in this process. Loading a kernel from the cache is none."""

    compiled = 0
    may_compile: Callable[[], bool] = staticmethod(lambda: True)

    def on_start(self, _: Any) -> None:
        if not self.may_compile():
            raise Stopped
        if not self.compiled:
            logger.warning(
                "Compiling the method's kernels. This takes about %.0f s, and happens once.", COMPILE_SECONDS
            )
        self.compiled += 1

    def on_end(self, _: Any) -> None:
        pass


NOTICE = _Notice()


def kernel(function: Function) -> Function:
    """Compile now, for the annotated types alone. The function must not allocate, and sees no NaN."""
    kinds = (kind for name, kind in function.__annotations__.items() if name != "return")
    signature = tuple(_type_of(kind, function.__globals__) for kind in kinds)
    function.__qualname__ += f"_{_EDITION.hexdigest()[:8]}"  # It names the file, for this processor.
    # Without its runtime, Numba does not count the references to each slice in an inner loop.
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}
    compiled = njit(**options)(function)
    # Numba caches beside the source, or else in the user's cache folder. Without either, it cannot.
    with suppress(RuntimeError):
        compiled._cache = KernelCache(function)
    with event.install_listener("numba:compile", NOTICE):
        compiled.compile(signature)
    compiled.disable_compile()
    return compiled


def _type_of(annotation: str, names: dict[str, Any]) -> Any:
    """Any other name is that of a NamedTuple of such types."""
    if annotation in _TYPES:
        return _TYPES[annotation]
    record = names[annotation]
    fields = (getattr(kind, "__forward_arg__", kind) for kind in record.__annotations__.values())
    return types.NamedTuple([_type_of(kind, vars(sys.modules[record.__module__])) for kind in fields], record)


def as_index(values: Any) -> Index:
    return np.array(values, dtype=np.uint32)
