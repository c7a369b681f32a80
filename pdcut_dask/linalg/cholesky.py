"""A supernodal Cholesky factorisation of a quasi-definite matrix, which stops short of a border."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.linalg import numeric, symbolic
from pdcut_dask.linalg.blas import ROUTINES
from pdcut_dask.linalg.compiler import as_index
from pdcut_dask.model.arrays import Floats, Ints, Matrix, entry_rows


class Analysis:
    """The supernodes of a factor and their sizes. It takes no more memory than the matrix does."""

    def __init__(self, graph: Matrix, order: Ints, signs: Floats) -> None:
        """`graph` is symmetric, with a full diagonal. `order` lists the nodes to eliminate, which are the
        first ones, and `signs` has the sign of each one's pivot. The other nodes are the border."""
        self.graph, n, size = graph, len(order), graph.shape[0]
        edges = graph.indptr.astype(np.int64), as_index(graph.indices)
        order, parent = np.r_[order, n:size].astype(np.int64), _zeros(n)
        symbolic.elimination_tree(*edges, order, _inverse(order), parent, _zeros(n))
        label, earliest = np.arange(n + 1), _zeros(n + 1)
        symbolic.postorder(parent, _zeros(n + 1) + 1, label, earliest)
        by_label = _inverse(label)[:n]
        order[:n], parent, earliest = order[by_label], label[parent[by_label]], earliest[by_label]
        count, work = _zeros(n + 1), (_zeros(size) - 1, np.arange(n + 1))
        symbolic.column_counts(*edges, order, _inverse(order), parent, earliest, *work, count)
        head = _zeros(n)
        symbolic.amalgamate(parent, count, _zeros(n) + 1, head)
        # A supernode with pivots of both signs becomes two fronts, the positive one first.
        keys = 2 * head + (signs[order[:n]] < 0)
        order[:n] = order[np.argsort(keys, kind="stable")]
        keys, self.pivots = np.unique(keys, return_counts=True)
        heads = keys // 2
        self.last = np.r_[np.searchsorted(heads, heads, side="right") - 1, len(heads)]
        has_twin = self.last[:-1] > np.arange(len(heads))

        self.place = _inverse(order)
        """Where each node stands in the vectors and the matrix that `Cholesky` works on."""
        self.border = size - n
        self.rest = count[heads] + has_twin * self.pivots[self.last[:-1]]
        self.signs = np.r_[1.0 - 2 * (keys % 2), 0.0]
        self.parents = np.where(
            has_twin, self.last[:-1], np.searchsorted(heads, np.r_[head, n][parent[heads]])
        )
        side, offsets, tops = _zeros(len(heads) + 1), _zeros(len(heads) + 1), _zeros(4)
        symbolic.stack_offsets(self.parents, self.rest**2, side, offsets, tops)
        self.update_starts, self.stack = offsets + side * tops[2], int(tops[2:].sum())
        fronts, rest = (self.pivots + self.rest).astype(float), self.rest.astype(float)
        self.entries, self.flops = float(self.pivots @ fronts), float((fronts**3 - rest**3).sum() / 3)

    @property
    def bytes(self) -> float:
        return 8.0 * (self.entries + self.stack + self.rest.sum() + 3 * self.border**2)


class Cholesky:
    """Solve with `forward`, then the border's own system, then `backward`."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, graph, place = analysis, analysis.graph, analysis.place
        size, fronts = len(place), len(analysis.pivots)
        rows, columns = place[graph.indices], place[entry_rows(graph)]
        below = rows >= columns
        lower = sp.csc_array((np.ones(below.sum(), np.int8), (rows[below], columns[below])), (size, size))
        self.starts, self.rows = lower.indptr.astype(np.int64), as_index(lower.indices)
        """The lower triangle by column, with the diagonal first: the order of the values to factor."""
        self._first = _offsets(np.r_[analysis.pivots, analysis.border])
        self._children = (
            _offsets(np.bincount(analysis.parents, minlength=fronts + 1)),
            as_index(np.argsort(analysis.parents, kind="stable")),
        )
        self._row_starts = _offsets(np.r_[analysis.rest, 0])
        self._front_rows = np.zeros(self._row_starts[-1], np.uint32)
        shape = self.starts, self.rows, self._first, *self._children, self._row_starts, self._front_rows
        symbolic.front_rows(*shape, analysis.last, _zeros(size) - 1)
        listed = np.ones(len(self._front_rows), np.int8), self._front_rows, self._row_starts
        self._front_rows[:] = sp.csr_array(listed, (fronts + 1, size)).sorted_indices().indices
        self._in_front, self._in_parent = np.zeros_like(self.rows), np.zeros_like(self._front_rows)
        symbolic.relative_places(*shape, np.zeros(size, np.uint32), self._in_front, self._in_parent)
        self._panel_starts = _offsets(analysis.pivots * (analysis.pivots + analysis.rest))
        self._panels, self._updates = np.empty(self._panel_starts[-1]), np.empty(analysis.stack)
        self._scale, self._work = np.zeros(size), np.zeros(analysis.rest.max(initial=0))
        self.lost = 0
        """The pivots that vanished in the last factorisation. Their unknowns are zero in every solution."""

    def factor(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the border's Schur complement, flat and by column, and the sizes of its first diagonal."""
        analysis, schur = self._analysis, np.zeros(self._analysis.border**2)
        self.lost = numeric.factor_fronts(
            *(self.starts, self._in_front, values, self._first, analysis.signs, *self._children),
            *(self._row_starts, self._in_parent, analysis.parents, self._panel_starts),
            *(analysis.update_starts, self._panels, self._updates, self._scale, schur, ROUTINES),
        )
        return schur, self._scale[self._first[-2] :]

    def inverse_diagonal(self) -> Floats:
        pivots, rest = self._analysis.pivots, self._analysis.rest
        within = np.arange(pivots.sum()) - np.repeat(self._first[:-2], pivots)
        return self._panels[
            np.repeat(self._panel_starts[:-1], pivots) + within * np.repeat(pivots + rest + 1, pivots)
        ]

    def forward(self, vector: Floats) -> None:
        factors = self._row_starts, self._front_rows, self._panel_starts, self._panels
        numeric.forward(self._first, self._analysis.signs, *factors, vector, self._work, ROUTINES)

    def backward(self, vector: Floats) -> None:
        factors = self._row_starts, self._front_rows, self._panel_starts, self._panels
        numeric.backward(self._first, *factors, vector, self._work, ROUTINES)


class DenseCholesky:
    """A front of the border: the lower triangle of a matrix, and the sizes of its first diagonal."""

    def __init__(self, matrix: Floats, scale: Floats) -> None:
        self._matrix, self._scale, self._positive, self._pivots = matrix, scale, 0, 0

    @classmethod
    def empty(cls, size: int) -> DenseCholesky:
        return cls(np.zeros(size**2), np.zeros(size))

    def add(self, update: Floats, places: Ints) -> None:
        """Add another front's `update`, whose rows and columns have these places here."""
        self._scale[places] += update[: len(places)]
        numeric.add_packed(self._matrix, len(self._scale), update[len(places) :], places)

    def factor(self, positive: int, pivots: int) -> None:
        """Eliminate the first pivots, of which the first are positive and the others negative."""
        self._positive, self._pivots = positive, pivots
        self.lost = numeric.factor_dense(self._matrix, positive, pivots, self._scale, ROUTINES)

    def update(self) -> Floats:
        """Return what is left after the pivots, packed."""
        rest = len(self._scale) - self._pivots
        packed = np.empty(rest + rest * (rest + 1) // 2)
        packed[:rest] = self._scale[self._pivots :]
        numeric.pack_corner(self._matrix, len(self._scale), self._pivots, packed[rest:])
        return packed

    def inverse_diagonal(self) -> Floats:
        return self._matrix[:: len(self._scale) + 1][: self._pivots]

    def forward(self, vector: Floats) -> None:
        numeric.forward_dense(self._matrix, self._positive, self._pivots, vector)

    def backward(self, vector: Floats) -> None:
        numeric.backward_dense(self._matrix, self._pivots, vector)


def _zeros(size: int) -> Ints:
    return np.zeros(size, np.int64)


def _offsets(sizes: Ints) -> Ints:
    return np.r_[0, np.cumsum(sizes)].astype(np.int64)


def _inverse(permutation: Ints) -> Ints:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
