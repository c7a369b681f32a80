"""The names of rows and columns, and the labels that put rows in blocks, as a user passes them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pdcut_dask.model.arrays import Ints, Matrix, as_costs, listed, scatter
from pdcut_dask.model.errors import InputError

NO_BLOCK = -1
LINK = -2
"""The label of a linking column. A column labelled NO_BLOCK appears in rows of no block only."""


class LazyNames(Sequence[str]):
    """Names that are made only when asked for, as there may be millions."""

    def __init__(self, size: int) -> None:
        self._size = size

    def _name(self, index: int) -> str:
        """Count from 1, unless a subclass knows better."""
        return str(index + 1)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._size)[index]
        return [self._name(at) for at in chosen] if isinstance(chosen, range) else self._name(chosen)

    def __iter__(self) -> Iterator[str]:
        return map(self._name, range(self._size))

    def __repr__(self) -> str:
        return f"<{self._size:,} names>"


def column_blocks(matrix: Matrix, row_blocks: Ints) -> Ints:
    """Give each column the one block whose rows it appears in, or else LINK or NO_BLOCK."""
    first, last = block_range(matrix, row_blocks)
    return np.where(first == last, last, LINK).astype(int)


def block_range(matrix: Matrix, row_blocks: Ints) -> tuple[Ints, Ints]:
    """Return the first and the last block whose rows each column appears in, or NO_BLOCK for both."""
    blocks = np.repeat(row_blocks.astype(np.int32), np.diff(matrix.indptr))
    first, last = np.full((2, matrix.shape[1]), NO_BLOCK, np.int32)
    # Without a sign, NO_BLOCK is the largest.
    scatter(np.minimum, first.view(np.uint32), matrix.indices, blocks.view(np.uint32))
    scatter(np.maximum, last, matrix.indices, blocks)
    return first, last


def number_blocks(labels: Any, rows: int) -> tuple[Ints, list[str]]:
    """Number the blocks from 0, and return their labels as their names.

    Numbers are taken in ascending order, and words in the order of their first rows.
    """
    try:
        values = as_costs("row_blocks", labels := listed(labels), rows)
    except InputError:
        if (words := _as_words(labels, rows)) is None:
            raise
        names = [word for word in dict.fromkeys(words) if word is not None]
        number_of = {None: NO_BLOCK} | {name: number for number, name in enumerate(names)}
        return np.array([number_of[word] for word in words]), names
    if (bad := (values != np.round(values)) | (values < NO_BLOCK)).any():
        at = bad.argmax()
        raise InputError(f"row_blocks[{at}] is {values[at]:g}, but must be an integer from 0, or -1")
    distinct = np.unique(values[values >= 0])
    if not len(distinct):
        raise InputError("row_blocks puts no row in a block")
    numbers = np.where(values >= 0, np.searchsorted(distinct, values), NO_BLOCK)
    return numbers, [str(int(label)) for label in distinct]


def _as_words(labels: Any, rows: int) -> list[str | None] | None:
    """Return labels as strings, or as None for a row of no block. Return None if they are no such labels."""
    items = np.asarray(labels, dtype=object).ravel().tolist()
    if isinstance(labels, str) or not any(isinstance(item, str) and item != "-1" for item in items):
        return None
    if len(items) != rows:
        raise InputError(f"row_blocks has {len(items)} labels, but must have {rows}, one for each row")
    missing = ("None", "nan", "<NA>", "-1.0")
    return [
        None if item in ("", "-1") or (not isinstance(raw, str) and item in missing) else item
        for raw, item in zip(items, map(str, items), strict=True)
    ]


def as_names(what: str, names: Any, size: int) -> list[str] | None:
    if names is None:
        return None
    if (isinstance(names, set | frozenset) and len(names) > 1) or not isinstance(names, Iterable):
        raise InputError(f"{what} must be a list of names in order, not a {type(names).__name__}")
    if hasattr(names, "dims") or getattr(names, "ndim", 1) != 1:  # Iterating would not give the items.
        names = np.asarray(names).ravel()
    if len(texts := [str(name) for name in names]) != size:
        raise InputError(f"{what} has {len(texts)} names, but must have {size}")
    return texts


def claim(name: str, taken: set[str]) -> str:
    """Return the name, lengthened until it is new, and note it as taken."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name
