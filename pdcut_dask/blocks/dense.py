"""The few rows and columns that are far longer than the others, and tie an LP together."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Ints, Mask, Matrix, entry_rows

_DENSE_FROM, _DENSE_JUMP, _DENSE_SHARE = 12, 3, 0.1
"""Dense lines have at least this many entries, so many times those of the others, and are this rare."""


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


def without_dense_lines(matrix: Matrix) -> tuple[Matrix, Mask, Mask]:
    """Return the pattern with those lines emptied, and which rows and columns they are."""
    row_of, columns = entry_rows(matrix), dense_lines(np.bincount(matrix.indices, minlength=matrix.shape[1]))
    kept = ~columns[matrix.indices]
    rows = dense_lines(np.bincount(row_of[kept], minlength=matrix.shape[0]))
    kept &= ~rows[row_of]
    starts = np.r_[0, np.cumsum(kept)][matrix.indptr]
    return (
        sp.csr_array((np.ones(starts[-1], np.int8), matrix.indices[kept], starts), matrix.shape),
        rows,
        columns,
    )
