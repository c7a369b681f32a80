"""A session with its own copy of the LP, against which HiGHS's answers can be checked."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.session import Session
from pdcut_dask.model.arrays import Floats, Ints, Matrix, times
from pdcut_dask.model.duality import (
    ROUNDING,
    SOLVE_ROUNDING,
    beyond,
    overshoot,
    row_prices,
    support,
    with_right_signs,
    wrong_signs,
)
from pdcut_dask.model.lp import LP

NEGLIGIBLE = 1e-9
"""An error of this share of a block's value can add up with those of the others, and still not matter."""
_RESIDUAL = 2e-6
_ROW_FIELDS, _COLUMN_FIELDS = ("row_lower", "row_upper"), ("cost", "col_lower", "col_upper")


class MirroredSession(Session):
    def __init__(self, lp: LP, meter: Meter) -> None:
        super().__init__(lp, meter)
        self.lp = replace(lp, **{name: getattr(lp, name).copy() for name in _ROW_FIELDS + _COLUMN_FIELDS})
        """The LP as it stands."""

    def is_optimal(self, values: Floats, y: Floats) -> bool:
        """Check the optimality conditions. HiGHS can call a stale point optimal."""
        lp, sizes = self.lp, np.abs(values)
        gap = abs(lp.cost @ values - self.dual_bound(y)) - _RESIDUAL * (1 + np.abs(lp.cost) @ sizes)
        # Cuts that a penalty has made steep have terms far larger than the objective.
        closed = gap <= 0 or gap <= SOLVE_ROUNDING * (np.abs(y) @ (abs(lp.matrix) @ sizes))
        return bool(closed) and self.is_feasible(values)

    def inside(self, values: Floats) -> tuple[Floats, float]:
        """Return the values moved into their bounds, and what it may cost to mend the rows as well."""
        lp = self.lp
        values = np.clip(values, lp.col_lower, lp.col_upper)
        excess = overshoot(lp.matrix @ values, lp.row_lower, lp.row_upper)
        if np.abs(lp.cost).max(initial=0) * excess.sum() <= 1e-3 * NEGLIGIBLE * (1 + abs(lp.cost @ values)):
            return values, 0.0
        excess = beyond(excess, SOLVE_ROUNDING * (abs(lp.matrix) @ np.abs(values)))
        return values, float(row_prices(lp.cost, lp.matrix) @ excess)

    @contextmanager
    def magnified(self, values: Floats, factor: float) -> Iterator[None]:
        """Let HiGHS see the surroundings of a point enlarged, and so its tolerances shrunk.

        This is one round of iterative refinement (Gleixner, Steffy and Wolter, 2016).
        """
        lp = self.lp
        activity, noise = lp.matrix @ values, ROUNDING * (abs(lp.matrix) @ np.abs(values))
        rows = [beyond(bound - activity, noise) for bound in (lp.row_lower, lp.row_upper)]
        columns = [bound - values for bound in (lp.col_lower, lp.col_upper)]
        try:
            Session.set_row_bounds(self, np.arange(lp.rows), *_enlarged(rows, factor))
            Session.set_col_bounds(self, np.arange(lp.columns), *_enlarged(columns, factor))
            yield
        finally:
            self.set_bounds(lp)

    def is_feasible(self, values: Floats) -> bool:
        lp = self.lp
        excess = overshoot(lp.matrix @ values, lp.row_lower, lp.row_upper)
        within = _small(overshoot(values, lp.col_lower, lp.col_upper) / (1 + np.abs(values)))
        return within and (_small(excess) or _small(excess / (1 + abs(lp.matrix) @ np.abs(values))))

    def dual_bound(self, y: Floats, values: Floats | None = None) -> float:
        """Return the lower bound that these row multipliers prove: −inf unless they are dual feasible.

        Given the optimal values, it allows for the reduced costs whose signs are slightly wrong.
        """
        lp = self.lp
        y = with_right_signs(y, lp.row_lower, lp.row_upper)
        reduced = lp.cost - times(y, lp.matrix)
        excess = wrong_signs(reduced, lp.col_lower, lp.col_upper)
        if not (_small(excess) or _small(excess / (1 + np.abs(y) @ abs(lp.matrix)))):
            return -np.inf
        bound = support(y, lp.row_lower, lp.row_upper) + support(reduced, lp.col_lower, lp.col_upper)
        if values is not None:
            bound += np.minimum(excess * np.sign(reduced) * values, 0.0).sum()
        return float(bound)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        super().set_costs(columns, costs)
        self.lp.cost[columns] = costs

    def set_col_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        super().set_col_bounds(columns, lower, upper)
        self.lp.col_lower[columns], self.lp.col_upper[columns] = lower, upper

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        super().set_row_bounds(rows, lower, upper)
        self.lp.row_lower[rows], self.lp.row_upper[rows] = lower, upper

    def change_bounds(self, new: LP) -> None:
        """Take the bounds of an LP of the same shape. HiGHS hears only of those that differ."""
        rows = np.flatnonzero((new.row_lower != self.lp.row_lower) | (new.row_upper != self.lp.row_upper))
        columns = np.flatnonzero((new.col_lower != self.lp.col_lower) | (new.col_upper != self.lp.col_upper))
        self.set_row_bounds(rows, new.row_lower[rows], new.row_upper[rows])
        self.set_col_bounds(columns, new.col_lower[columns], new.col_upper[columns])

    def add_rows(self, rows: Matrix, lower: Floats, upper: Floats) -> None:
        super().add_rows(rows, lower, upper)
        self._extend(sp.vstack([self.lp.matrix, rows], format="csr"), _ROW_FIELDS, (lower, upper))

    def add_columns(self, costs: Floats, columns: Matrix, lower: Floats, upper: Floats) -> None:
        super().add_columns(costs, columns, lower, upper)
        matrix = sp.hstack([self.lp.matrix, columns.T.tocsr()], format="csr")
        self._extend(matrix, _COLUMN_FIELDS, (costs, lower, upper))

    def delete_rows(self, rows: Ints) -> None:
        super().delete_rows(rows)
        kept = np.delete(np.arange(self.lp.rows), rows)
        self._keep(self.lp.matrix[kept], _ROW_FIELDS, kept)

    def delete_columns(self, columns: Ints) -> None:
        super().delete_columns(columns)
        kept = np.delete(np.arange(self.lp.columns), columns)
        self._keep(self.lp.matrix[:, kept], _COLUMN_FIELDS, kept)

    def _extend(self, matrix: Matrix, names: tuple[str, ...], more: tuple[Floats, ...]) -> None:
        longer = {name: np.r_[getattr(self.lp, name), new] for name, new in zip(names, more, strict=True)}
        self.lp = replace(self.lp, matrix=matrix, **longer)

    def _keep(self, matrix: Matrix, names: tuple[str, ...], kept: Ints) -> None:
        self.lp = replace(self.lp, matrix=matrix, **{name: getattr(self.lp, name)[kept] for name in names})


def _enlarged(distances: list[Floats], factor: float) -> tuple[Floats, Floats]:
    """A correction is tiny, so far bounds play no part in it, and would only cost digits."""
    lower, upper = distances
    return np.where(lower < -1.0, -np.inf, lower * factor), np.where(upper > 1.0, np.inf, upper * factor)


def _small(residuals: Floats) -> bool:
    return bool(residuals.max(initial=0.0) <= _RESIDUAL)
