"""Rows that span blocks become rows on linking variables."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats, Ints, Mask, entry_rows
from pdcut_dask.model.duality import homogeneous
from pdcut_dask.model.lp import LP
from pdcut_dask.model.naming import LINK, NO_BLOCK


class Shares:
    """Removes the blocks' own columns from the rows of no block.

    Either such a column becomes a linking variable, or the block's whole share of the row does. The
    choice with the fewest linking variables is a minimum vertex cover. New rows and columns come last,
    and the LP's own keep their values and multipliers, so dropping the new ones undoes the rewrite.
    """

    def __init__(self, lp: LP, row_blocks: Ints, col_blocks: Ints) -> None:
        matrix, stride = lp.matrix, int(col_blocks.max(initial=0)) + 1
        rows, columns, entries = entry_rows(matrix).astype(np.int64), matrix.indices, matrix.data
        stray = np.flatnonzero((row_blocks[rows] == NO_BLOCK) & (col_blocks[columns] >= 0))
        pairs = rows[stray] * stride + col_blocks[columns[stray]]
        promoted = _covered_by_column(pairs, columns[stray])
        col_blocks = col_blocks.copy()
        col_blocks[columns[stray[promoted]]] = LINK
        moved = stray[~promoted]
        pairs, share = np.unique(pairs[~promoted], return_inverse=True)
        self.rows, self.blocks = np.divmod(pairs, stride)
        """The row and the block of each share."""
        self.row_blocks = np.r_[row_blocks, self.blocks]
        self.col_blocks = np.r_[col_blocks, np.full(len(pairs), LINK)]
        self.lp = lp
        if not (count := len(pairs)):
            return

        def activity(if_positive: Floats, if_negative: Floats) -> Floats:
            bounds = np.where(entries[moved] > 0, if_positive[columns[moved]], if_negative[columns[moved]])
            return np.bincount(share, entries[moved] * bounds, count).astype(float)

        rows[moved] = lp.rows + share
        new_rows, new_columns = lp.rows + np.arange(count), lp.columns + np.arange(count)
        places = (np.r_[rows, new_rows, self.rows], np.r_[columns, new_columns, new_columns])
        values = np.r_[entries, -np.ones(count), np.ones(count)]
        self.lp = LP(
            np.r_[lp.cost, np.zeros(count)],
            sp.csr_array((values, places), (lp.rows + count, lp.columns + count)),
            np.r_[lp.row_lower, homogeneous(lp.row_lower[self.rows])],
            np.r_[lp.row_upper, homogeneous(lp.row_upper[self.rows])],
            np.r_[lp.col_lower, activity(lp.col_lower, lp.col_upper)],
            np.r_[lp.col_upper, activity(lp.col_upper, lp.col_lower)],
        )


def _covered_by_column(pairs: Ints, columns: Ints) -> Mask:
    """Say of each edge whether a minimum vertex cover holds its column (König's theorem)."""
    if not len(pairs):
        return np.zeros(0, bool)
    left, right = (np.unique(ends, return_inverse=True)[1].astype(np.int32) for ends in (pairs, columns))
    lefts, rights = int(left.max()) + 1, int(right.max()) + 1
    edges = sp.csr_array((np.ones(len(left), np.int8), (left, right)), (lefts, rights))
    partner = sp.csgraph.maximum_bipartite_matching(edges, perm_type="column")
    # The cover leaves out the columns that an alternating path reaches from an unmatched column.
    onward = partner[left] >= 0
    unmatched = np.setdiff1d(np.arange(rights), partner)
    starts = np.r_[right[onward], np.full(len(unmatched), rights)]
    ends = np.r_[partner[left[onward]], unmatched]
    paths = sp.csr_array((np.ones(len(starts)), (starts, ends)), (rights + 1, rights + 1))
    reached = np.zeros(rights + 1, bool)
    reached[sp.csgraph.breadth_first_order(paths, rights, return_predecessors=False)] = True
    return ~reached[right]
