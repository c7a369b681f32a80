"""Rows with one entry become bounds, and fixed columns leave the matrix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdcut_dask.blocks.singletons import SingletonRows
from pdcut_dask.model.arrays import INFINITE_BOUND, Floats, Mask, Matrix, entry_rows
from pdcut_dask.model.duality import crossed
from pdcut_dask.model.lp import LP

_PASSES = 4


class BoundRewrite:
    """Keeps every row and column in its place: a row that became a bound is left empty and free."""

    def __init__(self, lp: LP) -> None:
        self._passes: list[tuple[SingletonRows, LP]] = []
        for _ in range(_PASSES):
            entries = lp.matrix.nnz
            lp = _without_fixed_columns(self._rows_to_bounds(lp))
            if lp.matrix.nnz == entries:
                break
        self.lp = lp

    def values(self, x: Floats) -> Floats:
        return x

    def invert(self, y: Floats, *, ray: bool, fixed: Mask | None = None) -> Floats:
        """Columns that have been `fixed` since then press on no row's bound."""
        y = y.copy()
        for singletons, before in reversed(self._passes):
            reduced = (0.0 if ray else before.cost) - y @ before.matrix
            singletons.invert(y, reduced if fixed is None else reduced * ~fixed)
        return y

    def _rows_to_bounds(self, lp: LP) -> LP:
        matrix, bounds = lp.matrix, (lp.row_lower, lp.row_upper, lp.col_lower, lp.col_upper)
        singletons = SingletonRows(matrix, np.flatnonzero(np.diff(matrix.indptr) == 1))
        lower, upper = singletons.apply(*bounds)
        # Rows that contradict each other stay rows, so that a ray can prove the contradiction.
        unusable = crossed(lower, upper) | _too_large(lower) | _too_large(upper)
        if unusable[singletons.columns].any():
            singletons = SingletonRows(matrix, singletons.rows[~unusable[singletons.columns]])
            lower, upper = singletons.apply(*bounds)
        if len(singletons.rows):
            self._passes.append((singletons, lp))
        gone = np.isinf(lp.row_lower) & np.isinf(lp.row_upper)
        gone[singletons.rows] = True
        return replace(
            lp,
            matrix=_without_entries(matrix, gone[entry_rows(matrix)]),
            row_lower=np.where(gone, -np.inf, lp.row_lower),
            row_upper=np.where(gone, np.inf, lp.row_upper),
            col_lower=np.where(crossed(lower, upper), lower, np.minimum(lower, upper)),
            col_upper=upper,
        )


def _too_large(bounds: Floats) -> Mask:
    return np.isfinite(bounds) & (np.abs(bounds) >= INFINITE_BOUND)


def _without_fixed_columns(lp: LP) -> LP:
    fixed = lp.col_lower == lp.col_upper
    if not fixed.any():
        return lp
    activity = lp.matrix @ np.where(fixed, lp.col_lower, 0.0)

    def shifted(bounds: Floats) -> Floats:
        # Rounding must not leave a right-hand side of 1e-17, which scaling would then take seriously.
        rest = bounds - activity
        return np.where(np.abs(rest) <= 1e-14 * np.abs(activity), 0.0, rest)

    matrix = _without_entries(lp.matrix, fixed[lp.matrix.indices])
    return replace(lp, matrix=matrix, row_lower=shifted(lp.row_lower), row_upper=shifted(lp.row_upper))


def _without_entries(matrix: Matrix, dropped: Mask) -> Matrix:
    if not dropped.any():
        return matrix
    matrix = matrix.copy()
    matrix.data[dropped] = 0.0
    matrix.eliminate_zeros()
    return matrix
