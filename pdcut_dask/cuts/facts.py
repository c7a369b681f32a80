"""The four facts that a solve can yield about a block's response function `f`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, entry_rows
from pdcut_dask.model.packing import pack, unpack
from pdcut_dask.model.sparse import largest_in_rows

ROOT = -1
"""The owner of facts about side A. Other owners are cut clusters of blocks, numbered from 0."""


class Kind(IntEnum):
    CUT = 0
    """`f(x) ≥ constant + vector·x`"""
    FEASIBILITY_CUT = 1
    """`0 ≥ constant + vector·x` wherever `f` is finite"""
    POINT = 2
    """`f(vector) ≤ constant`"""
    RAY = 3
    """`f(x + t vector) ≤ f(x) + t constant` for `t ≥ 0`"""


@dataclass(frozen=True, eq=False)
class Fact:
    """One fact, where it was found."""

    kind: Kind
    links: Ints
    vector: Floats
    """Its entries at `x[links]`; the others are zero."""
    constant: float
    certificate: Any
    """A `Certificate`: one array if the fact is about one block, patches if it is about a cluster."""


@dataclass(frozen=True, eq=False)
class Facts:
    """A table of facts, as they travel: without their certificates, which the serial numbers refer to."""

    kinds: Ints
    owners: Ints
    serials: Ints
    constants: Floats
    vectors: Matrix

    @classmethod
    def of(cls, facts: Sequence[Fact], owners: Sequence[int], serials: Ints, width: int) -> Facts:
        entries = (
            np.concatenate([np.zeros(0), *(fact.vector for fact in facts)]),
            np.concatenate([np.zeros(0, np.int32), *(fact.links for fact in facts)], dtype=np.int32),
            np.cumsum([0, *(len(fact.links) for fact in facts)], dtype=np.int32),
        )
        vectors = sp.csr_array(entries, (len(facts), width))
        vectors.eliminate_zeros()
        kinds, constants = [fact.kind for fact in facts], [fact.constant for fact in facts]
        return cls(
            np.array(kinds, np.int8), np.array(owners, np.int32), serials, np.array(constants), vectors
        )

    @classmethod
    def none(cls, width: int) -> Facts:
        return cls.of([], [], np.zeros(0, np.int64), width)

    @classmethod
    def join(cls, tables: Sequence[Facts]) -> Facts:
        if len(tables) == 1:
            return tables[0]
        columns = [np.concatenate([getattr(table, name) for table in tables]) for name in _COLUMNS]
        kinds, owners, serials, constants = columns
        return cls(kinds, owners, serials, constants, sp.vstack([t.vectors for t in tables], format="csr"))

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, chosen: Mask) -> Facts:
        return self if chosen.all() else self.at(np.flatnonzero(chosen))

    def at(self, places: Ints) -> Facts:
        kinds, owners, serials, constants = (getattr(self, name)[places] for name in _COLUMNS)
        return Facts(kinds, owners, serials, constants, self.vectors[places])

    def highest_at(self, x: Floats, most: int) -> Facts:
        """Return, of each owner's cuts of each kind, so many that are highest at `x`."""
        order = np.lexsort((-(self.constants + self.vectors @ x), self.kinds, self.owners))
        runs = 4 * self.owners[order].astype(np.int64) + self.kinds[order]
        chosen = np.zeros(len(self), bool)
        chosen[order] = np.arange(len(self)) - np.searchsorted(runs, runs) < most
        return self[chosen]

    def rescaled(self, points: Floats, values: float) -> Facts:
        """Return the same facts for an `x` that is `points` times as large, and an `f` `values` times."""
        vectors, rows = self.vectors.copy(), entry_rows(self.vectors)
        on_links = points[vectors.indices]
        vectors.data *= np.where(self.kinds[rows] >= Kind.POINT, on_links, values / on_links)
        largest = largest_in_rows(abs(vectors))
        norms = np.where(self.kinds == Kind.FEASIBILITY_CUT, np.where(largest > 0, largest, values), 1.0)
        vectors.data /= norms[rows]
        return replace(self, constants=self.constants * values / norms, vectors=vectors)

    def to_bytes(self) -> bytes:
        vectors = self.vectors
        entries = {"values": vectors.data, "links": vectors.indices, "starts": vectors.indptr}
        return pack(
            {"width": vectors.shape[1], **{name: getattr(self, name) for name in _COLUMNS}, **entries}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Facts:
        fields = unpack(data)
        kinds, owners, serials, constants = (fields[name] for name in _COLUMNS)
        entries = (fields["values"], fields["links"], fields["starts"])
        return cls(kinds, owners, serials, constants, sp.csr_array(entries, (len(kinds), fields["width"])))


_COLUMNS = ("kinds", "owners", "serials", "constants")


@dataclass(frozen=True, eq=False)
class Mix:
    """A weighted sum of facts. The same sum of their certificates is a block's part of the answer."""

    serials: Ints
    weights: Floats

    @classmethod
    def single(cls, serial: int) -> Mix:
        return cls(np.array([serial]), np.ones(1))

    @classmethod
    def of(cls, facts: Facts, weights: Floats) -> Mix:
        return cls(facts.serials[weights > 0], weights[weights > 0])
