"""Tells whether two builds of a block gave the same block, without keeping either."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdcut_dask.model.arrays import Floats, entry_rows
from pdcut_dask.model.block import Block

_ROUNDING = 1e-12
_INFINITE = 1e25
"""Stands for infinity, beyond any finite bound."""

Sum = tuple[float, float]
"""A sum with pseudo-random weights, and the norm of its terms."""


@dataclass(frozen=True)
class Fingerprint:
    """It is no hash, because another process may order a set otherwise, or round a sum otherwise."""

    name: str | None
    sizes: tuple[int, ...]
    content: tuple[Sum, ...]
    """These depend neither on the order of the rows, nor on that of named columns."""
    order: tuple[Sum, ...]

    @classmethod
    def of(cls, block: Block) -> Fingerprint:
        columns, links = _weights_of(block.col_names, block.columns), _weights(-1 - block.links)
        rows = _paired(block.row_lower, block.row_upper)
        for matrix, weights in ((block.A, columns), (block.B, links)):
            terms = np.arcsinh(matrix.data) * weights[matrix.indices]
            rows += np.bincount(entry_rows(matrix), terms, block.rows)
        vectors = [
            np.sort(rows),
            np.sort(columns * _paired(block.col_lower, block.col_upper)),
            np.sort(columns * np.arcsinh(block.cost)),
        ]
        if block.integer is not None:
            vectors.append(np.sort(columns * block.integer))
        if block.quadratic is not None:
            vectors.append(np.sort(columns * np.arcsinh(block.quadratic)))
        if variation := block.variation:
            vectors += [variation.weights, *(_squashed(c.values.ravel()) for c in variation.changes.values())]
        places = _weights(np.arange(max(map(len, vectors))))
        sizes = block.rows, block.columns, block.count, len(vectors)
        return cls(block.name, sizes, _sums(vectors, places), _sums([rows, columns], places))

    @classmethod
    def of_many(cls, blocks: Sequence[Block]) -> Fingerprint:
        """Return that of plain blocks in their order."""
        first, *others = found = list(map(cls.of, blocks))
        content = tuple(each for one in found for each in one.content)
        order = tuple(each for one in found for each in one.order)
        return cls(
            None if others else first.name, tuple(n for one in found for n in one.sizes), content, order
        )

    def matches(self, other: Fingerprint, *, in_order: bool = False) -> bool:
        return (self.name, self.sizes) == (other.name, other.sizes) and all(
            abs(ours - theirs) <= _ROUNDING * norm
            for (ours, norm), (theirs, _) in zip(
                self.content + self.order * in_order, other.content + other.order * in_order, strict=True
            )
        )


def _sums(vectors: Sequence[Floats], weights: Floats) -> tuple[Sum, ...]:
    return tuple((float((v * weights[: len(v)]).sum()), float(v @ v) ** 0.5) for v in vectors)


def _squashed(values: Floats) -> Floats:
    """A huge number must not drown a change in a small one."""
    return np.arcsinh(np.maximum(np.minimum(values, _INFINITE), -_INFINITE))


def _paired(lower: Floats, upper: Floats) -> Floats:
    return _squashed(lower) / np.e + _squashed(upper) / np.pi


def _weights_of(names: Sequence[str] | None, count: int) -> Floats:
    if names is None:
        return _weights(np.arange(count))
    return _weights(np.array([zlib.crc32(name.encode(errors="replace")) for name in names], np.int64))


def _weights(keys: Any) -> Floats:
    """Return a number from 1 to 2 for each integer, the same on every machine."""
    mixed = (keys.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return 1 + mixed / 2.0**64
