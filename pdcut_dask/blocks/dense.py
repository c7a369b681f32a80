"""The few rows and columns that are far longer than the others, and tie an LP together."""

from __future__ import annotations

import numpy as np

from pdcut_dask.model.arrays import Ints, Mask, Matrix, entry_rows
from pdcut_dask.model.lp import LP
from pdcut_dask.model.sparse import select_entries

_DENSE_FROM, _DENSE_JUMP, _DENSE_SHARE = 12, 3, 0.1
"""Dense lines have at least this many entries, so many times those of the others, and are this rare."""
_LONG = 40
"""A column with more entries fills the normal equations more than a border for it would."""
_SHARED_BY = 5
"""A capacity or a first-stage variable in so many rows ties together what would otherwise fall apart."""
_FEW_ROWS = 400
"""Up to here even a full factor takes a millisecond, and one without dense columns is more accurate."""


def dense_lines(entries: Ints) -> Mask:
    """Mark the lines above the lowest wide gap in their sizes."""
    sizes, counts = np.unique(entries[entries > 0], return_counts=True)
    above = counts.sum() - np.cumsum(counts)[:-1]
    gaps = (sizes[1:] >= np.maximum(_DENSE_JUMP * sizes[:-1], _DENSE_FROM)) & (
        above <= _DENSE_SHARE * counts.sum()
    )
    # A scenario may have long lines of its own, but those are many, and shorter than there are scenarios.
    gaps &= sizes[1:] * _DENSE_JUMP >= above
    return entries >= sizes[1:][gaps][0] if gaps.any() else np.zeros(len(entries), bool)


def dense_columns(lp: LP, linking: Mask | None = None) -> Mask:
    """Mark the long columns, and the shorter ones that are capacities or that the user calls `linking`."""
    matrix, lengths = lp.matrix, np.diff(lp.matrix.indptr)
    if lp.rows <= _FEW_ROWS or not lp.columns:
        return np.zeros(lp.columns, bool)
    entries = np.bincount(matrix.indices, minlength=lp.columns)
    entries -= np.bincount(matrix.indices[matrix.indptr[:-1][lengths == 1]], minlength=lp.columns)
    first = matrix.indptr[:-1][(lengths == 2) & (lp.row_lower != lp.row_upper)]
    one, other = matrix.indices[first], matrix.indices[first + 1]
    longer = np.r_[one[entries[one] > entries[other]], other[entries[other] > entries[one]]]
    bounding = np.bincount(longer, minlength=lp.columns)
    dense = (entries > _LONG) | dense_lines(entries) | (bounding >= _SHARED_BY)
    if linking is not None:
        dense |= linking & (entries >= _SHARED_BY)
    # A border as wide as the factor itself would save nothing.
    if np.count_nonzero(dense) > (most := lp.rows // 4):
        dense &= entries > np.sort(entries[dense])[-most - 1]
    return dense


def without_dense_lines(matrix: Matrix) -> tuple[Matrix, Mask, Mask]:
    """Return the matrix with those lines emptied, and which rows and columns they are."""
    row_of, columns = entry_rows(matrix), dense_lines(np.bincount(matrix.indices, minlength=matrix.shape[1]))
    kept = ~columns[matrix.indices]
    rows = dense_lines(np.bincount(row_of[kept], minlength=matrix.shape[0]))
    return select_entries(matrix, kept & ~rows[row_of]), rows, columns
