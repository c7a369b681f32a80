"""The border of the Newton system, eliminated along the tree of the shards.

Two runs of shards add their Schur complements, and eliminate the lines that they alone share.
"""

from __future__ import annotations

import time

import numpy as np

from pdcut_dask.blocks.border import Border
from pdcut_dask.blocks.communicator import Tree
from pdcut_dask.linalg.cholesky import DenseCholesky
from pdcut_dask.model.arrays import Floats, Ints

_FIRST_LINK = 2**50
"""Numbers the links after all linking rows, whose pivots are positive and have to come first."""


class Fronts:
    def __init__(self, border: Border, columns: Ints) -> None:
        """A shard's vectors have its linking rows, and then these columns, given as the items of a `Tree`."""
        items = np.r_[border.rows.items, columns + np.array([_FIRST_LINK, 0, 0])]
        self.tree, self._factors = Tree(border.communicator, items), list[DenseCholesky]()
        self.seconds = 0.0
        """Spent on factoring the merges, without the waiting."""

    @property
    def flops(self) -> float:
        return sum((len(m.numbers) ** 3 - (len(m.numbers) - m.closed) ** 3) / 3 for m in self.tree.merges)

    @property
    def bytes(self) -> float:
        return sum(16.0 * len(merge.numbers) ** 2 for merge in self.tree.merges)

    def factor(self, schur: Floats, scale: Floats) -> None:
        """Take a shard's Schur complement as `Cholesky.factor` gives it."""
        communicator, self._factors = self.tree.communicator, []
        if communicator.count == 1:
            return
        transport = communicator.transport
        started, update = time.perf_counter() - transport.waited, DenseCholesky(schur, scale).update()
        for merge in self.tree.merges:
            front = DenseCholesky.empty(len(merge.numbers))
            front.add(update, merge.mine)
            front.add(transport.receive(merge.child), merge.theirs)
            front.factor(int(np.searchsorted(merge.numbers[: merge.closed], _FIRST_LINK)), merge.closed)
            self._factors.append(front)
            update = front.update()
        if communicator.rank:
            transport.send(communicator.parent, update)
        self.seconds += time.perf_counter() - transport.waited - started

    def solve(self, vector: Floats) -> Floats:
        """The shards' right-hand sides add up."""
        factors = self._factors
        visits = (lambda at, front: factors[at].forward(front), lambda at, front: factors[at].backward(front))
        return self.tree.all_reduce(vector, visits=visits)[0]

    def inverse_diagonal(self) -> Floats:
        def fill(level: int, front: Floats) -> None:
            front[: self.tree.merges[level].closed] = self._factors[level].inverse_diagonal()

        return self.tree.all_reduce(np.zeros(self.tree.size), visits=(fill, fill))[0]
