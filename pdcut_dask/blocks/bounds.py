"""Rows with one entry become bounds, and fixed columns leave the matrix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdcut_dask.blocks.border import NO_BORDER, Border
from pdcut_dask.blocks.singletons import SingletonRows
from pdcut_dask.model.arrays import INFINITE_BOUND, Floats, Mask, entry_rows
from pdcut_dask.model.duality import crossed
from pdcut_dask.model.lp import LP
from pdcut_dask.model.sparse import select_entries

_PASSES = 4


class BoundRewrite:
    """Keeps every row and column in its place: a row that became a bound is left empty and free."""

    def __init__(self, lp: LP, border: Border = NO_BORDER) -> None:
        self._border, self._passes = border, list[tuple[SingletonRows, LP, bool]]()
        for _ in range(_PASSES):
            before, (singletons, lp) = lp, self._rows_to_bounds(lp)
            lp = _without_fixed_columns(lp, border)
            news = lp.matrix.nnz < before.matrix.nnz, (singletons.givers[:, border.columns.places] >= 0).any()
            has_shrunk, bounds_a_link = border.communicator.max(np.array(news, float)) > 0
            if len(singletons.rows) or bounds_a_link:
                self._passes.append((singletons, before, bounds_a_link))
            if not has_shrunk:
                break
        self.lp = lp

    def values(self, x: Floats) -> Floats:
        return x

    def invert(self, y: Floats, *, ray: bool, at: Floats | None = None, fixed: Mask | None = None) -> Floats:
        """`at` gives the curved columns' values. Those `fixed` since then press on no row's bound."""
        y, links = y.copy(), self._border.columns
        for singletons, before, bounds_a_link in reversed(self._passes):
            pushed, (below, above) = y @ before.matrix, (singletons.givers >= 0) * 1.0
            if bounds_a_link:
                links.sum(pushed, below, above)
            reduced = (0.0 if ray else before.gradient(at)) - pushed
            # The shards that have given a link the same bound share its reduced cost.
            shared = links.places
            reduced[shared] /= np.where(reduced[shared] > 0, below[shared], above[shared]).clip(1)
            singletons.invert(y, reduced if fixed is None else reduced * ~fixed)
        return y

    def _rows_to_bounds(self, lp: LP) -> tuple[SingletonRows, LP]:
        matrix, is_single = lp.matrix, np.diff(lp.matrix.indptr) == 1
        is_single[self._border.rows.places] = False
        singletons = SingletonRows(matrix, np.flatnonzero(is_single))
        lower, upper = singletons.apply(*lp.bounds)
        self._border.columns.max(lower, negated := -upper)
        upper = -negated
        # Rows that contradict each other stay rows, so that a ray can prove the contradiction.
        unusable = crossed(lower, upper) | _too_large(lower) | _too_large(upper)
        lower[unusable], upper[unusable] = lp.col_lower[unusable], lp.col_upper[unusable]
        if unusable[singletons.columns].any() or len(self._border.columns.places):
            singletons = SingletonRows(matrix, singletons.rows[~unusable[singletons.columns]])
            singletons.apply(lp.row_lower, lp.row_upper, lower, upper)
        gone = np.isinf(lp.row_lower) & np.isinf(lp.row_upper)
        gone[singletons.rows] = True
        return singletons, replace(
            lp.without_rows(gone),
            matrix=select_entries(matrix, ~gone[entry_rows(matrix)]),
            col_lower=np.where(crossed(lower, upper), lower, np.minimum(lower, upper)),
            col_upper=upper,
        )


def _too_large(bounds: Floats) -> Mask:
    return np.isfinite(bounds) & (np.abs(bounds) >= INFINITE_BOUND)


def _without_fixed_columns(lp: LP, border: Border) -> LP:
    fixed = lp.col_lower == lp.col_upper
    activity = lp.matrix @ np.where(fixed, lp.col_lower, 0.0)
    border.rows.sum(activity)
    if not (fixed.any() or activity.any()):
        return lp

    def shifted(bounds: Floats) -> Floats:
        # Rounding must not leave a right-hand side of 1e-17, which scaling would then take seriously.
        rest = bounds - activity
        return np.where(np.abs(rest) <= 1e-14 * np.abs(activity), 0.0, rest)

    matrix = select_entries(lp.matrix, ~fixed[lp.matrix.indices])
    return replace(lp, matrix=matrix, row_lower=shifted(lp.row_lower), row_upper=shifted(lp.row_upper))
