"""Columns that an equation is solved for, so that they leave the LP."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.border import Border
from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, entry_rows, marks
from pdcut_dask.model.duality import SOLVE_ROUNDING
from pdcut_dask.model.lp import LP
from pdcut_dask.model.sparse import largest_in_rows

_LONG = 12
"""Between shorter columns, a substitution shows no more, and may turn variable bounds into rows."""
_LEAST_PIVOT = 1e-3
"""A smaller share of its row or of its column would spread rounding errors."""


def free_columns(lp: LP, border: Border) -> Substitution:
    """Solve an equation for each free column of one or two entries, such as a store's net flow."""
    free = np.isinf(lp.col_lower) & np.isinf(lp.col_upper)
    is_short = np.bincount(lp.matrix.indices, minlength=lp.columns) <= 2
    is_short[border.columns.places] = False
    return Substitution(lp, border, np.flatnonzero(free & is_short), lp.row_lower == lp.row_upper)


def doubletons(lp: LP, border: Border) -> Substitution:
    """Solve each equation that ties a short column to a long one. Other rows may then be parallel."""
    matrix, equations = lp.matrix, (lp.row_lower == lp.row_upper) & (np.diff(lp.matrix.indptr) == 2)
    first, entries = matrix.indptr[:-1][equations], np.bincount(matrix.indices, minlength=lp.columns)
    entries[border.columns.places] = entries[border.columns.places].clip(_LONG)
    one, other = matrix.indices[first], matrix.indices[first + 1]
    short, long = np.where(entries[one] < entries[other], (one, other), (other, one))
    chosen = short[(entries[short] < _LONG) & (entries[long] >= _LONG)]
    return Substitution(lp, border, np.unique(chosen), equations)


class Substitution:
    """Solves some of the `equations`, each for one of these columns. It then holds that column's bounds."""

    def __init__(self, lp: LP, border: Border, columns: Ints, equations: Mask) -> None:
        columns = columns[~lp.curved[columns]]
        self.lp, entries, equations[border.rows.places] = lp, lp.matrix[:, columns], False
        self._rows, chosen = _pivots(lp, entries, equations) if len(columns) else (columns, columns)
        if not border.communicator.any(len(chosen)):
            return
        self._columns, sides = columns[chosen], lp.row_lower[self._rows]
        entries = entries[:, chosen]
        pivots = entries[self._rows].diagonal()
        self._solved, self._sides = sp.diags_array(1 / pivots) @ lp.matrix[self._rows], 1 / pivots * sides
        self._inverse, self._cost = 1 / pivots, lp.cost[self._columns]
        gone, used = marks(self._columns, lp.columns), marks(self._rows, lp.rows)
        self._others = others = sp.csr_array(sp.diags_array(1.0 * ~used) @ entries)
        matrix = sp.csr_array(lp.matrix - others @ self._solved)
        noise = SOLVE_ROUNDING * largest_in_rows(abs(lp.matrix))[entry_rows(matrix)]
        matrix.data[gone[matrix.indices] | (np.abs(matrix.data) <= noise)] = 0.0
        matrix.eliminate_zeros()
        shift, paid = others @ self._sides, self._cost @ self._solved
        border.rows.sum(shift)
        border.columns.sum(paid)
        row_lower, row_upper = lp.row_lower - shift, lp.row_upper - shift
        ends = sides - pivots * lp.col_upper[self._columns], sides - pivots * lp.col_lower[self._columns]
        row_lower[self._rows], row_upper[self._rows] = np.where(pivots > 0, ends, ends[::-1])
        self.lp = LP(
            np.where(gone, 0.0, lp.cost - paid),
            matrix,
            row_lower,
            row_upper,
            np.where(gone, 0.0, lp.col_lower),
            np.where(gone, 0.0, lp.col_upper),
            lp.offset + float(self._cost @ self._sides),
            quadratic=lp.quadratic,
        )

    def values(self, x: Floats) -> Floats:
        x = x.copy()
        x[self._columns] = self._sides - self._solved @ x
        return x

    def invert(self, y: Floats, *, ray: bool) -> Floats:
        y = y.copy()
        y[self._rows] += self._inverse * ((0.0 if ray else self._cost) - y @ self._others)
        return y

    def multipliers(self, y: Floats) -> Floats:
        y = y.copy()
        y[self._rows] -= self._inverse * (self._cost - y @ self._others)
        return y


class Totals:
    """Drops each linking equation that only defines a free column, such as a year's cost.

    The interior of so long a row would never meet the check's tolerance, where this sum does.
    """

    def __init__(self, lp: LP, border: Border) -> None:
        self._before, self._border, self.lp, at = lp, border, lp, border.rows.places
        is_total = np.isinf(lp.col_lower) & np.isinf(lp.col_upper) & ~lp.curved
        is_total &= np.bincount(lp.matrix.indices, minlength=lp.columns) == 1
        is_total[border.columns.places] = False
        found = lp.matrix[at[lp.row_lower[at] == lp.row_upper[at]]]
        rows, entries = at[lp.row_lower[at] == lp.row_upper[at]][entry_rows(found)], is_total[found.indices]
        rows, columns, pivots = rows[entries], found.indices[entries], found.data[entries]
        counts, prices = np.zeros((2, lp.rows))
        np.add.at(counts, rows, 1)
        prices[rows] = lp.cost[columns] / pivots
        border.rows.sum(counts, prices)
        self._prices, own = prices * (gone := counts == 1), counts[rows] == 1
        self._rows, self._columns, self._pivots = rows[own], columns[own], pivots[own]
        if border.communicator.any(own.any()):
            is_defined = marks(self._columns, lp.columns)
            self.lp = replace(
                lp.without_rows(gone),
                cost=border.reduced_costs(lp.cost, self._prices @ lp.matrix) * ~is_defined,
                col_lower=np.where(is_defined, 0.0, lp.col_lower),
                col_upper=np.where(is_defined, 0.0, lp.col_upper),
                offset=lp.offset + float(prices[self._rows] @ lp.row_lower[self._rows]),
            )

    def values(self, x: Floats) -> Floats:
        x, activity = x.copy(), self._before.matrix @ x
        self._border.rows.sum(activity)
        x[self._columns] = (self._before.row_lower - activity)[self._rows] / self._pivots
        return x

    def invert(self, y: Floats, *, ray: bool) -> Floats:
        return y if ray else y + self._prices


def _pivots(lp: LP, entries: Matrix, equations: Mask) -> tuple[Ints, Ints]:
    """Choose for some of these columns an equation, the shorter one, that holds no other chosen column."""
    rows, columns, sizes = entry_rows(entries), entries.indices, np.abs(entries.data)
    largest = np.maximum(largest_in_rows(abs(lp.matrix))[rows], np.bincount(columns, sizes)[columns])
    usable = np.flatnonzero(equations[rows] & (sizes >= _LEAST_PIVOT * largest))
    usable = usable[np.argsort(np.diff(lp.matrix.indptr)[rows[usable]], kind="stable")]
    for line in (columns, rows):
        usable = usable[np.sort(np.unique(line[usable], return_index=True)[1])]
    # Of two columns that meet in one's equation, the later waits for another pass.
    rank, owner = np.full(entries.shape[1], -1), np.full(lp.rows, -1)
    rank[columns[usable]] = owner[rows[usable]] = np.arange(len(usable))
    clash = (rank[columns] >= 0) & (owner[rows] >= 0) & (rank[columns] != owner[rows])
    usable = np.delete(usable, np.maximum(rank[columns], owner[rows])[clash])
    return rows[usable], columns[usable]
