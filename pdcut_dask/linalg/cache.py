"""The kernels' cache on disk. Whatever is wrong with it costs only a compilation.

Numba's own files trust their contents, and share an index that two machines can spoil for each other.
"""

from __future__ import annotations

import hashlib
import pickle
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

_DIGEST_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """The function's name must tell all that its code depends on. Without a folder: RuntimeError."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFile(Path(self.cache_path, f"{self._impl.filename_base}.nbc"))

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


class _CheckedFile:
    def __init__(self, path: Path) -> None:
        self._path = path

    def load(self, key: Any) -> Any:
        content = self._path.read_bytes()
        digest, data = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        return pickle.loads(data) if hashlib.sha256(data).digest() == digest else None

    def save(self, key: Any, kernel: Any) -> None:
        from numba.core.serialize import dumps

        data, scratch = dumps(kernel), self._path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            scratch.write_bytes(hashlib.sha256(data).digest() + data)
            scratch.replace(self._path)
        finally:
            scratch.unlink(missing_ok=True)
