"""An LP as the barrier method takes it: equations, and two sides for each column.

Column `j` has `x_j − slope_0·x_tie ≥ bound_0` and `−x_j − slope_1·x_tie ≥ bound_1`. With a slope, a side is a
*variable bound*, as `output ≤ availability·capacity` is. Those are most of an energy model's rows, and as
sides they need no slack and no place in the factor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.border import NO_BORDER, Border
from pdcut_dask.model.arrays import Floats, Ints, Mask, marks
from pdcut_dask.model.duality import row_prices
from pdcut_dask.model.lp import LP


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
    quadratic: Floats | None = None


@dataclass(eq=False)
class Iterate:
    x: Floats
    y: Floats
    slacks: Floats
    duals: Floats
    """Like the slacks, these have a row for each column and its two sides."""


class Reformulation:
    """Turns an LP into its `form`, and an iterate back into multipliers of its rows."""

    def __init__(
        self,
        lp: LP,
        dense: Mask,
        row_floors: Floats,
        col_floors: Floats,
        penalties: Floats,
        border: Border = NO_BORDER,
    ) -> None:
        """Links must be `dense`. Only its leader has a linking line's data, so the shards' parts add up."""
        self._lp, self._shape, links = lp, lp.matrix.shape, border.columns.foreign
        bounds, slopes = np.c_[lp.col_lower, -lp.col_upper], np.zeros((lp.columns, 2))
        ties = self._take_variable_bounds(lp, dense, bounds, slopes, border.rows.places)
        self.rows = rows = np.delete(np.arange(lp.rows), self._bound_rows)
        self.border = border = Border(border.rows.among(rows), border.columns)
        cost, lower, upper = lp.cost.copy(), lp.row_lower[rows], lp.row_upper[rows]
        cost[links], bounds[links], lower[border.rows.foreign], upper[border.rows.foreign] = 0, -np.inf, 0, 0
        rhs, loose = np.where(np.abs(lower) < np.abs(upper), lower, upper), np.flatnonzero(lower != upper)
        count = len(loose)
        slacks = sp.csc_array((-np.ones(count), loose, np.arange(count + 1)), (len(rows), count))
        self.form = Form(
            np.r_[cost, np.zeros(count)],
            sp.csc_array(sp.hstack([lp.matrix[rows].tocsc(), slacks], format="csc")),
            rhs,
            np.r_[bounds, np.c_[lower - rhs, rhs - upper][loose]],
            np.r_[slopes, np.zeros((count, 2))],
            np.r_[ties, np.full(count, -1)],
            np.r_[dense, np.zeros(count, bool)],
            row_floors[rows],
            np.r_[col_floors, np.full(count, np.median(col_floors) if lp.columns else 1.0)],
            np.maximum(penalties, row_prices(lp.cost, lp.matrix))[rows],
            None
            if lp.quadratic is None
            else np.r_[lp.quadratic * ~marks(links, lp.columns), np.zeros(count)],
        )

    def values(self, iterate: Iterate) -> Floats:
        return iterate.x[: self._shape[1]]

    def multipliers(self, iterate: Iterate) -> Floats:
        y = np.zeros(self._shape[0])
        y[self.rows], y[self._bound_rows] = iterate.y, self._factors * iterate.duals.ravel()[self._sides]
        return y

    def centred(self, x: Floats, y: Floats, mu: float) -> Iterate:
        """Return an iterate at these values and multipliers, in which each slack times its dual is μ."""
        form, count = self.form, len(self.form.cost) - len(x)
        self.border.rows.sum(activity := form.matrix @ np.r_[x, np.zeros(count)])
        x = np.r_[x, (activity - form.rhs)[form.matrix.indices[form.matrix.nnz - count :]]]
        slacks = np.c_[x, -x] - form.slopes * x[form.ties, None] - form.bounds
        reduced, gradient = np.zeros(len(x)), self._lp.gradient(x[: self._shape[1]])
        reduced[: self._shape[1]] = self.border.reduced_costs(gradient, y @ self._lp.matrix)
        reduced[self._shape[1] :] = y[self.rows][form.matrix.indices[form.matrix.nnz - count :]]
        duals = np.c_[reduced, -reduced].clip(0)
        duals.ravel()[self._sides] = y[self._bound_rows] / self._factors
        # Keeping s − z, as a smoothed complementarity function does, moves the smaller of the two.
        lead = np.where(np.isfinite(slacks), slacks - duals, 0.0)
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * mu)) / 2
        return Iterate(x, y[self.rows], *np.where(lead > 0, (larger, mu / larger), (mu / larger, larger)))

    def _take_variable_bounds(
        self, lp: LP, dense: Mask, bounds: Floats, slopes: Floats, linking: Ints
    ) -> Ints:
        """Put each row that can be one on a side that its sparse column has free, and return the ties."""
        matrix, from_below = lp.matrix, np.isfinite(lp.row_lower)
        is_pair = (np.diff(matrix.indptr) == 2) & ~marks(linking, lp.rows)
        rows = np.flatnonzero(is_pair & (from_below != np.isfinite(lp.row_upper)))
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
