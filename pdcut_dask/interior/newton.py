"""One shard's share of the Newton system. The shards solve it together, by summing on the border."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.border import Border
from pdcut_dask.interior import kernels
from pdcut_dask.interior.form import Form
from pdcut_dask.interior.fronts import Fronts
from pdcut_dask.interior.parameters import FLOPS_TO_REORDER, WORTH_REORDERING
from pdcut_dask.linalg.cholesky import Analysis, Cholesky
from pdcut_dask.linalg.compiler import as_index
from pdcut_dask.linalg.ordering import fill_reducing
from pdcut_dask.model.arrays import Floats, Ints, Matrix, entry_rows, scatter


class Structure:
    """Where a form's rows and dense columns stand in the system, and what the factor will cost."""

    def __init__(self, form: Form, border: Border) -> None:
        """The form's linking rows are its last."""
        (rows, columns), links = form.matrix.shape, border.columns
        kinds = form.dense.astype(np.int8)
        places, items = _waiting_columns(form, border)
        kinds[places], kinds[links.foreign] = 2, 3
        self.columns = np.argsort(kinds, kind="stable")
        """The sparse ones, the dense ones that it eliminates, those that wait, and the foreign links."""
        self.sparse, local, *_ = np.bincount(kinds, minlength=2).tolist()
        self.fronts = Fronts(border, items[np.lexsort((places, kinds[places]))])
        dense, own_rows = columns - self.sparse, rows - len(border.rows.places)
        # The nodes are the own rows, the own dense columns, the linking rows and the links.
        row_nodes, size = np.r_[:own_rows, own_rows + local : rows + local], rows + dense
        nodes = np.full(columns + 1, size)
        nodes[self.columns[self.sparse :]] = np.r_[own_rows : own_rows + local, rows + local : size]
        ties = np.where(form.dense, np.arange(columns), form.ties)
        tie_nodes = nodes[ties]
        entries = np.ones(form.matrix.nnz, bool), row_nodes[form.matrix.indices], form.matrix.indptr
        by_column, tied = sp.csr_array(entries, (columns, size)), np.flatnonzero(ties >= 0)
        to_ties = sp.csr_array((np.ones(len(tied), bool), (tied, tie_nodes[tied])), (columns, size))
        sparse, across = by_column[~form.dense], by_column.T.tocsr() @ to_ties
        among_rows = sparse.T.tocsr() @ sparse
        graph = sp.csr_array(among_rows + across + across.T + sp.eye_array(size, dtype=bool))
        order = _after_their_rows(fill_reducing(among_rows[:own_rows, :own_rows]), across, local)
        signs = np.r_[np.ones(own_rows), -np.ones(local)]
        self.analysis = Analysis(graph, order, signs)
        if local and self.analysis.flops > FLOPS_TO_REORDER * graph.nnz:
            # Columns that are dense only within an hour, as in a PTDF model, must not wait for the last rows.
            mixed = Analysis(graph, fill_reducing(graph[: len(signs), : len(signs)]), signs)
            self.analysis = mixed if mixed.flops < WORTH_REORDERING * self.analysis.flops else self.analysis
        place = np.r_[self.analysis.place, size]
        self.size, self.row_places, self.ties = size, place[row_nodes], place[tie_nodes]
        """A column without a tie points to a spare place, after the system's last."""
        self.foreign = np.r_[self.row_places[border.rows.foreign], self.ties[links.foreign], size]
        """The places that this shard does not count."""


def _waiting_columns(form: Form, border: Border) -> tuple[Ints, Ints]:
    """Return the places and the tree's items of the links, and of the own dense columns on linking rows.

    Before its last row, such a column's pivot may be next to nothing. So it goes up the tree with that row.
    """
    rows, links, rank = border.rows, border.columns, border.communicator.rank
    on_rows = form.matrix[rows.places].tocoo()
    ties = np.where(form.dense, np.arange(len(form.dense)), form.ties)[on_rows.col]
    waits = (ties >= 0) & ~np.isin(ties, links.places)
    places, which = np.unique(ties[waits], return_inverse=True)
    first, last = np.full((2, len(places)), rank)
    scatter(np.minimum, first, which, rows.items[on_rows.row[waits], 1])
    scatter(np.maximum, last, which, rows.items[on_rows.row[waits], 2])
    numbers = (rank + 1) * 2**32 + places
    return np.r_[links.places, places], np.r_[links.items, np.c_[numbers, first, last]]


def _after_their_rows(order: np.ndarray, across: Matrix, local: int) -> np.ndarray:
    """Put each own dense column behind the last of its rows, where its pivot is safely negative."""
    rows = len(order)
    turns = np.zeros(rows + local)
    turns[order] = np.arange(rows)
    met = across[:rows, rows : rows + local]
    scatter(np.maximum, turns, rows + met.indices, turns[entry_rows(met)])
    return np.argsort(turns, kind="stable")


def _entries_by_row(matrix: sp.csc_array, ties: Ints) -> Matrix:
    """Return the entries' numbers as `kernels.assemble` takes them."""
    columns = np.repeat(np.arange(len(ties)), np.diff(matrix.indptr))
    below = np.flatnonzero(matrix.indices > ties[columns])
    first = below[np.diff(columns[below], prepend=-1) > 0]
    places = np.r_[matrix.indices, ties[columns[first]]], np.r_[columns, columns[first]]
    return sp.csr_array((np.r_[: matrix.nnz, first], places), matrix.shape)


class NewtonSystem:
    """`[A θ Aᵀ, A γ; ·, −D]` on the rows and the dense columns. It sorts the columns for the cache."""

    def __init__(self, form: Form, structure: Structure) -> None:
        sparse, size, columns = structure.sparse, structure.size, structure.columns
        self._cholesky, self._fronts = Cholesky(structure.analysis), structure.fronts
        self.sparse, self.size, self.row_places = sparse, size, structure.row_places
        self.tree, self.foreign = structure.fronts.tree, structure.foreign
        self.border = slice(size - self.tree.size, size)
        matrix, shape = form.matrix, (size, len(form.cost))
        matrix = sp.csc_array((matrix.data, self.row_places[matrix.indices], matrix.indptr), shape)
        lengths, first = np.diff(matrix.indptr), np.r_[matrix.indices, 0][matrix.indptr[:-1]]
        keys = (lengths.astype(np.int64) * (size + 1) + first)[columns[:sparse]]
        self.order = order = columns[np.r_[np.argsort(keys), sparse : shape[1]]]
        self.matrix = matrix = matrix[:, order].sorted_indices()
        self.ties, self.slopes = as_index(structure.ties[order]), form.slopes[order].ravel()
        self.columns = as_index(matrix.indptr), as_index(matrix.indices), matrix.data, self.ties
        by_row = _entries_by_row(matrix, structure.ties[order])
        self._rows = by_row.indptr.astype(np.int64), as_index(by_row.data), as_index(by_row.indices)
        self.theta, self.gamma = np.zeros((2, shape[1]))
        self.gamma[sparse:] = 1.0
        self._values, self._work = np.zeros(len(self._cholesky.rows)), self.vector()

    def vector(self) -> Floats:
        return np.zeros(self.size + 1)

    def complete(self, vector: Floats) -> None:
        """Add the other shards' parts on the border, in place."""
        vector[self.border] = self.tree.all_reduce(vector[self.border])[0]

    def factor(self, diagonal: Floats, left_out: Ints) -> None:
        """Eliminate the shard's own rows, which needs no other shard. `merge` must follow."""
        cholesky, diagonal[left_out] = self._cholesky, 1e100
        kernels.assemble(
            *(*self.columns, self.sparse, *self._rows, self.theta, self.gamma, diagonal),
            *(cholesky.starts, cholesky.rows, self._work, self._values),
        )
        self._schur = cholesky.factor(self._values)

    def merge(self) -> None:
        self._fronts.factor(*self._schur)

    def pivots(self) -> Floats:
        """Return the size of the last factor's pivot at each place."""
        return 1 / (np.r_[self._cholesky.inverse_diagonal(), self._fronts.inverse_diagonal()] ** 2 + 1e-200)

    def solve(self, vector: Floats) -> None:
        """Solve in place. On the border, the shards' right-hand sides add up."""
        self._cholesky.forward(vector)
        vector[self.border], vector[-1] = self._fronts.solve(vector[self.border]), 0.0
        self._cholesky.backward(vector)
