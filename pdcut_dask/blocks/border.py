"""The linking rows and columns that a shard touches.

It has its own entries in them, and a copy of their sides, costs and bounds. Whatever it adds up along such a
line is only a part, which the border completes. A whole LP has an empty border, and talks to nobody.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pdcut_dask.blocks.communicator import Communicator, Tree
from pdcut_dask.model.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class LinkingLines:
    """A shard's linking rows, or its linking columns."""

    places: Ints
    """Their indices in the shard's LP."""
    items: Ints
    """As in `Tree`. The first shard that touches a line leads it, and alone counts its data."""
    tree: Tree
    slots: Ints
    """Their places among the tree's items, which include those that a presolve has dropped."""

    @classmethod
    def last_of(cls, size: int, items: Ints, communicator: Communicator) -> Self:
        slots = np.arange(len(items))
        return cls(size - len(items) + slots, items, Tree(communicator, items), slots)

    @property
    def foreign(self) -> Ints:
        """The places of those that another shard leads."""
        return self.places[self.items[:, 1] != self.tree.communicator.rank]

    def sum(self, *vectors: Floats | Ints) -> None:
        """Complete, in place, vectors that have an entry for each of the LP's lines."""
        self._complete(np.add, vectors)

    def max(self, *vectors: Floats | Mask) -> None:
        self._complete(np.maximum, vectors)

    def among(self, kept: Ints) -> Self:
        """Return them for the LP that has only these lines, which are in ascending order."""
        stays = np.searchsorted(kept, self.places, "right") > (places := np.searchsorted(kept, self.places))
        return replace(self, places=places[stays], items=self.items[stays], slots=self.slots[stays])

    def _complete(self, operation: np.ufunc, vectors: tuple[np.ndarray, ...]) -> None:
        if self.tree.communicator.count > 1:
            parts = np.zeros((self.tree.size, len(vectors)))
            parts[self.slots] = np.transpose([vector[self.places] for vector in vectors])
            whole = self.tree.all_reduce(parts, operation)[0][self.slots]
            for vector, values in zip(vectors, whole.T, strict=True):
                vector[self.places] = values


@dataclass(frozen=True, eq=False)
class Border:
    rows: LinkingLines
    columns: LinkingLines

    @property
    def communicator(self) -> Communicator:
        return self.rows.tree.communicator

    def reduced_costs(self, cost: Floats, pushed: Floats) -> Floats:
        """Return `cost − y·A`, given this shard's part of `y·A`."""
        self.columns.sum(pushed)
        return cost - pushed


_NO_LINES = LinkingLines.last_of(0, np.zeros((0, 3), int), Communicator())
NO_BORDER = Border(_NO_LINES, _NO_LINES)
