"""An LP as the barrier method takes it: equations, and two sides for each column.

Column `j` has `x_j − slope_0·x_tie ≥ bound_0` and `−x_j − slope_1·x_tie ≥ bound_1`. With a slope, a side is a
*variable bound*, as `output ≤ availability·capacity` is. Those are most of an energy model's rows, and as
sides they need no slack and no place in the factor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.dense import dense_lines
from pdcut_dask.model.arrays import Floats, Ints, Mask
from pdcut_dask.model.duality import row_prices
from pdcut_dask.model.lp import LP

_LONG = 40
"""A column with more entries fills the normal equations more than a border for it would."""
_SHARED_BY = 5
"""A capacity or a first-stage variable in so many rows ties together what would otherwise fall apart."""
_FEW_ROWS = 400
"""Up to here even a full factor takes a millisecond, and one without dense columns is more accurate."""


@dataclass(frozen=True, eq=False)
class Form:
    cost: Floats
    matrix: sp.csc_array
    rhs: Floats
    bounds: Floats
    """A row for each column; −inf where it has no such side."""
    slopes: Floats
    ties: Ints
    """The dense column to which each column's slopes refer, or −1."""
    dense: Mask
    row_floors: Floats
    col_floors: Floats
    """What the final check adds to the terms of a row, or of a reduced cost, before it compares."""
    row_penalties: Floats
    """What it charges at least for a unit of a row's violation."""


@dataclass(eq=False)
class Iterate:
    x: Floats
    y: Floats
    slacks: Floats
    duals: Floats
    """Like the slacks, these have a row for each column and its two sides."""


def dense_columns(lp: LP, linking: Mask | None = None) -> Mask:
    """Mark the long columns, and the shorter ones that are capacities or that the user calls `linking`."""
    matrix = lp.matrix
    entries = np.bincount(matrix.indices, minlength=lp.columns)
    if lp.rows <= _FEW_ROWS or not lp.columns:
        return np.zeros(lp.columns, bool)
    first = matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (lp.row_lower != lp.row_upper)]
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


class Reformulation:
    """Turns an LP into its `form`, and an iterate back into multipliers of its rows."""

    def __init__(
        self, lp: LP, dense: Mask, row_floors: Floats, col_floors: Floats, penalties: Floats
    ) -> None:
        self._shape = lp.matrix.shape
        bounds, slopes = np.c_[lp.col_lower, -lp.col_upper], np.zeros((lp.columns, 2))
        ties = self._take_variable_bounds(lp, dense, bounds, slopes)
        self.rows = rows = np.delete(np.arange(lp.rows), self._bound_rows)
        lower, upper = lp.row_lower[rows], lp.row_upper[rows]
        rhs, loose = np.where(np.abs(lower) < np.abs(upper), lower, upper), np.flatnonzero(lower != upper)
        count = len(loose)
        slacks = sp.csc_array((-np.ones(count), loose, np.arange(count + 1)), (len(rows), count))
        self.form = Form(
            np.r_[lp.cost, np.zeros(count)],
            sp.csc_array(sp.hstack([lp.matrix[rows].tocsc(), slacks], format="csc")),
            rhs,
            np.r_[bounds, np.c_[lower - rhs, rhs - upper][loose]],
            np.r_[slopes, np.zeros((count, 2))],
            np.r_[ties, np.full(count, -1)],
            np.r_[dense, np.zeros(count, bool)],
            row_floors[rows],
            np.r_[col_floors, np.full(count, np.median(col_floors) if lp.columns else 1.0)],
            np.maximum(penalties, row_prices(lp.cost, lp.matrix))[rows],
        )

    def values(self, iterate: Iterate) -> Floats:
        return iterate.x[: self._shape[1]]

    def multipliers(self, iterate: Iterate) -> Floats:
        y = np.zeros(self._shape[0])
        y[self.rows], y[self._bound_rows] = iterate.y, self._factors * iterate.duals.ravel()[self._sides]
        return y

    def _take_variable_bounds(self, lp: LP, dense: Mask, bounds: Floats, slopes: Floats) -> Ints:
        """Put each row that can be one on a side that its sparse column has free, and return the ties."""
        matrix, from_below = lp.matrix, np.isfinite(lp.row_lower)
        rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (from_below != np.isfinite(lp.row_upper)))
        first = matrix.indptr[rows]
        own = first + dense[matrix.indices[first]]
        other = 2 * first + 1 - own
        columns, targets = matrix.indices[own].astype(np.int64), matrix.indices[other]
        sides = 2 * columns + ((matrix.data[own] > 0) != from_below[rows])
        usable = np.flatnonzero(~dense[columns] & dense[targets] & np.isinf(bounds.ravel()[sides]))
        ties, takers = np.full(lp.columns, -1), np.full(bounds.size, -1)
        ties[columns[usable]] = targets[usable]
        usable = usable[ties[columns[usable]] == targets[usable]]
        takers[sides[usable]] = usable
        taken = takers[takers >= 0]
        self._bound_rows, self._sides = rows[taken], sides[taken]
        self._factors = (1 - 2 * (self._sides % 2)) / matrix.data[own[taken]]
        limits = np.where(from_below, lp.row_lower, lp.row_upper)[self._bound_rows]
        bounds.ravel()[self._sides] = self._factors * limits
        slopes.ravel()[self._sides] = -self._factors * matrix.data[other[taken]]
        return ties
