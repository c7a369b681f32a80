"""Rows that are multiples of each other, up to rounding, become one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.border import Border
from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, entry_rows, marks, scatter
from pdcut_dask.model.lp import LP
from pdcut_dask.proof.rule import NOISE


class ParallelRows:
    """One row of each set takes the tightest sides of all, and the others are left free.

    Two inequalities that make an equation, as `p_min_pu = p_max_pu` does, leave an LP no interior. Their
    multipliers would grow without end.
    """

    def __init__(self, lp: LP, border: Border) -> None:
        self.lp = lp
        rows, heads, factors = _multiples(lp.matrix, border.rows.places)
        ends = lp.row_lower[rows] / factors, lp.row_upper[rows] / factors
        low, high = np.where(factors > 0, ends, ends[::-1])
        lower, upper = np.full(lp.rows, -np.inf), np.full(lp.rows, np.inf)
        scatter(np.maximum, lower, heads, low)
        scatter(np.minimum, upper, heads, high)
        is_equation = _agree(lower[heads], upper[heads])
        # Rows that contradict each other stay, so that a ray can prove the contradiction.
        kept = is_equation | (lower < upper)[heads]
        self._rows, self._heads, self._factors = rows, heads, _ = rows[kept], heads[kept], factors[kept]
        lower, upper = lower[heads], upper[heads]
        self._gives_lower, self._gives_upper = _agree(low[kept], lower), _agree(high[kept], upper)
        row_lower, row_upper = lp.row_lower.copy(), lp.row_upper.copy()
        row_lower[rows], row_upper[rows] = -np.inf, np.inf
        row_lower[heads], row_upper[heads] = np.where(is_equation[kept], upper, lower), upper
        if len(rows):
            self.lp = replace(lp, row_lower=row_lower, row_upper=row_upper)

    def values(self, x: Floats) -> Floats:
        return x

    def invert(self, y: Floats, *, ray: bool) -> Floats:
        """Share each multiplier among the rows that give its side, with the least sum of squares."""
        y, total = y.copy(), y[self._heads]
        shares = self._factors * np.where(total > 0, self._gives_lower, self._gives_upper)
        squares = np.bincount(self._heads, shares**2)[self._heads]
        y[self._rows] = total * shares / np.where(squares > 0, squares, 1.0)
        return y

    def multipliers(self, y: Floats) -> Floats:
        y, total = y.copy(), np.bincount(self._heads, self._factors * y[self._rows], len(y))
        y[self._rows] = total[self._rows]
        return y


def _multiples(matrix: Matrix, left_out: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the rows that have a multiple, the largest of each one's set, and its factor on that."""
    rows = np.flatnonzero((np.diff(matrix.indptr) > 1) & ~marks(left_out, matrix.shape[0]))
    # A random combination of its entries, over another, is the same for all multiples of a row.
    weights = np.random.default_rng(0).uniform(1, 2, (matrix.shape[1], 2))
    signed, sizes = (matrix @ weights[:, 0])[rows], (abs(matrix) @ weights[:, 1])[rows]
    keys = np.abs(signed) / sizes
    # Their columns are the same too, which keeps apart the many rows whose entries all have one sign.
    pattern = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    keys += (pattern @ np.round(weights[:, 0] * 2**20))[rows] % 61
    order = np.argsort(keys)
    is_first = np.diff(keys[order], prepend=-1.0) > NOISE
    has_company = ~(is_first & np.r_[is_first[1:], True])
    order, sets = order[has_company], np.cumsum(is_first)[has_company]
    order = order[np.lexsort((-sizes[order], sets))]
    first = order[np.searchsorted(sets, sets)]
    rows, heads = rows[order], rows[first]
    factors = np.where(signed[order] * signed[first] < 0, -1.0, 1.0) * sizes[order] / sizes[first]
    own, scaled = matrix[rows], matrix[heads] * factors[:, None]
    misfit = (abs(own - scaled) - NOISE * abs(own)).tocsr()
    fits = np.bincount(entry_rows(misfit), misfit.data > 0, len(rows)) == 0
    fits &= np.bincount(heads, fits)[heads] > 1
    return rows[fits], heads[fits], factors[fits]


def _agree(one: Floats, other: Floats) -> Mask:
    with np.errstate(invalid="ignore"):
        return np.abs(one - other) <= NOISE * np.minimum(np.abs(one), np.abs(other))
