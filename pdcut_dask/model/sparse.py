"""Operations on a matrix's entries that SciPy takes longer to set up than to do."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats, Mask, Matrix, scatter


def select_entries(matrix: Matrix, chosen: Mask) -> Matrix:
    """Return the matrix with only these entries."""
    if chosen.all():
        return matrix
    before = np.zeros(len(chosen) + 1, matrix.indptr.dtype)
    np.cumsum(chosen, out=before[1:])
    return sp.csr_array((matrix.data[chosen], matrix.indices[chosen], before[matrix.indptr]), matrix.shape)


def largest_in_rows(matrix: Matrix, entries: Floats | None = None) -> Floats:
    """Return each row's largest entry, or 0. `entries` may stand in for the matrix's own."""
    return reduce_rows(np.maximum, matrix, matrix.data if entries is None else entries, 0.0)


def reduce_rows(operation: np.ufunc, matrix: Matrix, entries: np.ndarray, if_empty: float) -> np.ndarray:
    found = np.full(matrix.shape[0], if_empty, entries.dtype)
    if len(filled := np.flatnonzero(np.diff(matrix.indptr))):
        found[filled] = operation.reduceat(entries, matrix.indptr[filled])
    return found


def largest_in_columns(matrix: Matrix, entries: Floats | None = None) -> Floats:
    largest = np.zeros(matrix.shape[1])
    scatter(np.maximum, largest, matrix.indices, matrix.data if entries is None else entries)
    return largest
