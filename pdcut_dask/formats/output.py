"""Writing a file so that a failure or a kill never spoils the one before it."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdcut_dask.model.errors import FileError


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work is done, a path that `replacing` could not write."""
    target = Path(path)
    try:
        if target.is_dir():
            raise FileError(path, "cannot be written: it is a folder")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise FileError(path, "cannot be written: it is read-only or not a regular file")
        scratch = _scratch(target)
        scratch.touch()
        scratch.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` once it is written whole."""
    require_writable(path)
    scratch = _scratch(Path(path))
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(Path(path).resolve())
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        scratch.unlink(missing_ok=True)


def _scratch(target: Path) -> Path:
    return target.resolve().with_name(f".pdcut-{secrets.token_hex(4)}.part")


def _unwritable(path: str | os.PathLike[str], error: OSError) -> FileError:
    missing = isinstance(error, FileNotFoundError)
    return FileError(
        path, f"cannot be written: {'its folder does not exist' if missing else error.strerror or error}"
    )
