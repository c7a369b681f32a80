"""A problem as the methods see it: linking variables, a root and blocks, with the way back."""

from __future__ import annotations

import hashlib
import mmap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.scaling import Standard
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.check import Audit, Context, Vectors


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


@dataclass
class Piece:
    """One part's share of an answer, or a portion of that."""

    vectors: Vectors
    audit: Audit | None = None
    shapes: Ints | None = None
    """The rows and columns of each member, with a ray: the client may never have seen the blocks."""
    is_last: bool = True
    bases: Sequence[Packed | None] = ()

    def __getstate__(self) -> dict[str, Any]:
        """A vertex is mostly zeros, which need not travel."""
        masks = {name: (v, v != 0) for name, v in vars(self.vectors).items() if v is not None}
        return {
            **vars(self),
            "vectors": {name: (len(v), np.packbits(m), v[m]) for name, (v, m) in masks.items()},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, vectors=Vectors())
        for name, (size, mask, values) in state["vectors"].items():
            setattr(self.vectors, name, vector := _zeros(size))
            vector[np.flatnonzero(np.unpackbits(mask).view(bool))] = values


Polishings: TypeAlias = Sequence[tuple[Ints, Floats]]
"""For each polishing so far: its links, and the weights of their directions."""


class Parts(Protocol):
    """The way to the parts' shares of one answer. Each method returns a list in the order root, blocks."""

    def pieces(
        self, ray_scale: float = 1.0, polishings: Polishings = (), context: Context | None = None
    ) -> list[Piece]:
        """With a context, the parts audit their shares."""

    def on_links(self, ray_scale: float, polishings: Polishings, links: Ints) -> list[Floats]:
        """Return `Polish.on_links` for a further polishing."""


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
    leeway: float | None
    """As in `LP`."""
    layout: dict[str, Any]
    """The choices that were made in cutting up a whole LP."""
    integers: Ints
    """The links that must be whole numbers in the user's units."""

    def with_integers_at(self, values: Floats) -> Self:
        """Return the same blocks for the LP in which those have these values. That LP is what it judges."""
        fixed, lower, upper = copy(self), self.linking.lower.copy(), self.linking.upper.copy()
        lower[self.integers] = upper[self.integers] = values / self.units.links[self.integers]
        fixed.linking = Linking(self.linking.cost, lower, upper)
        return fixed

    def version1_units(self) -> Units:
        """Return the units of a checkpoint of version 1, which did not save them."""
        return Units(float(np.sign(self.units.value)), self.units.offset, np.ones(len(self.linking)))

    @abstractmethod
    def links_at(self, point: Floats) -> Floats:
        """Return the `x` of a point of the user's LP, in the user's units."""

    @abstractmethod
    def judge(self, claim: Status, shared: Vectors, parts: Parts, tol: float) -> Result:
        """Return the claimed result, or raise Rejected. `shared` has the `x` of the point and of the ray."""


def _zeros(size: int) -> Floats:
    """The allocator would keep a large one after it is freed, so that the answer took its room twice."""
    return np.frombuffer(mmap.mmap(-1, 8 * size)) if size > 2**17 else np.zeros(size)


def joined(pieces: Sequence[Piece]) -> Vectors:
    """Take the pieces' vectors from them, and return them end to end; None where some piece has none."""
    whole = Vectors()
    for name in vars(Vectors()):
        if all(getattr(piece.vectors, name) is not None for piece in pieces):
            setattr(whole, name, vector := np.empty(sum(len(getattr(p.vectors, name)) for p in pieces)))
            end = 0
            for piece in pieces:  # Each is freed as it is copied, so the answer never exists twice.
                part = getattr(piece.vectors, name)
                vector[end : (end := end + len(part))] = part
                setattr(piece.vectors, name, None)
    return whole


def digest(*things: Any) -> str:
    """Return a fingerprint of the numbers in arrays, matrices and dataclasses of them. Names do not count."""
    fingerprint = hashlib.sha256()
    for array in _numbers(things):
        fingerprint.update(str(array.shape).encode())
        fingerprint.update((array.astype("<f8") + 0.0).tobytes())
    return fingerprint.hexdigest()


def _numbers(thing: Any) -> Iterator[np.ndarray]:
    if sp.issparse(thing):
        matrix = thing.sorted_indices()
        yield from (matrix.indptr, matrix.indices, matrix.data)
    elif is_dataclass(thing):
        yield from _numbers(
            [getattr(thing, field.name) for field in fields(thing) if "name" not in field.name]
        )
    elif isinstance(thing, dict):
        yield from _numbers([(list(name.encode()), thing[name]) for name in sorted(thing)])
    elif isinstance(thing, list | tuple):
        for item in thing:
            yield from _numbers(item)
    elif thing is not None:
        yield np.asarray(thing)
