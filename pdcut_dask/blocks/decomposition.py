"""A problem as the cutting-plane methods see it: linking variables, a root and blocks, with the way back."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Protocol, Self

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.scaling import Standard
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Block, DrawnChange, Linking
from pdcut_dask.model.lp import LP
from pdcut_dask.proof.answer import Amendments, Answer, Piece
from pdcut_dask.proof.check import Context
from pdcut_dask.proof.integers import fixed_at


@dataclass(frozen=True)
class Units:
    """Converts the scaled minimisation that the methods see to the user's terms."""

    value: float
    """Negative for a maximisation."""
    offset: float
    links: Floats

    def bounds(self, lower: float, upper: float) -> tuple[float, float]:
        ends = (self.offset + self.value * lower, self.offset + self.value * upper)
        return ends if self.value > 0 else (ends[1], ends[0])

    def point(self, x: Floats) -> Floats:
        return x * self.links

    def prices(self, p: Floats) -> Floats:
        return p * self.value / self.links


@dataclass(frozen=True)
class Intake:
    """How a worker takes in its blocks."""

    width: int
    """The number of linking variables."""
    sense: float = 1.0
    """−1 if it must negate their costs."""
    standard: Standard | None = None
    """Given if it gets the user's own data. It must then scale it, and check its share of the answer."""


class Parts(Protocol):
    """The way to the parts' shares of some vectors, in the order root, blocks. See `Answer`."""

    def pieces(self, amendments: Amendments, context: Context | None) -> list[Piece]: ...

    def on_links(self, amendments: Amendments, links: Ints) -> Floats: ...


class Decomposition(ABC):
    """The root holds the rows of no block. A block may still be a `dask.delayed`."""

    linking: Linking
    link_names: Sequence[str]
    root: Block
    blocks: Sequence[Any]
    block_names: Sequence[str]
    units: Units
    intake: Intake
    withholds: bool
    """Whether huge bounds were left out, so that a point counts only once it has been checked."""
    lp: LP
    """The user's, or its first stage: the one that answers are for."""
    layout: dict[str, Any]
    """The choices that were made in cutting up a whole LP."""
    integers: Ints
    """The links that must be whole numbers in the user's units."""

    def with_integers_at(self, values: Floats) -> Self:
        """Return the same blocks for the LP in which those have these values. Its answers are for that LP."""
        fixed, lower, upper = copy(self), self.linking.lower.copy(), self.linking.upper.copy()
        lower[self.integers] = upper[self.integers] = values / self.units.links[self.integers]
        fixed.linking, fixed.lp = Linking(self.linking.cost, lower, upper), fixed_at(self.lp, values)
        return fixed

    def version1_units(self) -> Units:
        """Return the units of a checkpoint of version 1, which did not save them."""
        return Units(float(np.sign(self.units.value)), self.units.offset, np.ones(len(self.linking)))

    @abstractmethod
    def links_at(self, point: Floats) -> Floats:
        """Return the `x` of a point of the user's LP, in the user's units."""

    @abstractmethod
    def answer(self, parts: Parts) -> Answer: ...


def digest(*things: Any) -> str:
    """Return a fingerprint of the numbers in arrays, matrices and dataclasses of them. Names do not count."""
    fingerprint = hashlib.sha256()
    for array in _numbers(things):
        shape, runs = _in_runs(array) if isinstance(array, DrawnChange) else (array.shape, [array])
        fingerprint.update(str(shape).encode())
        for run in runs:
            fingerprint.update((run.astype("<f8") + 0.0).tobytes())
    return fingerprint.hexdigest()


def _in_runs(change: DrawnChange) -> tuple[tuple[int, int], Iterable[Floats]]:
    """A fingerprint must not make the client hold the whole sample."""
    count, size = int(change.run.stop - change.run.start), 1 + 2**22 // len(change.places)
    return (count, len(change.places)), (
        change.of(slice(at, at + size)).values for at in range(0, count, size)
    )


def _numbers(thing: Any) -> Iterator[np.ndarray | DrawnChange]:
    if isinstance(thing, DrawnChange):
        yield from (thing.places, thing)
    elif sp.issparse(thing):
        matrix = thing.sorted_indices()
        yield from (matrix.indptr, matrix.indices, matrix.data)
    elif is_dataclass(thing):
        yield from _numbers(
            [
                getattr(thing, field.name)
                for field in fields(thing)
                if "name" not in field.name and field.name != "origin"
            ]
        )
    elif isinstance(thing, dict):
        yield from _numbers([(list(name.encode()), thing[name]) for name in sorted(thing)])
    elif isinstance(thing, list | tuple):
        for item in thing:
            yield from _numbers(item)
    elif thing is not None:
        yield np.asarray(thing)
