"""Rows with one entry become bounds, and fixed columns leave the matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pdcut_dask.model.arrays import INFINITE_BOUND, Floats, Ints, Mask, Matrix, entry_rows
from pdcut_dask.model.lp import LP

_PASSES = 4


@dataclass(frozen=True)
class _Pass:
    """The rows that gave a column its lower (sign +1) or upper (sign −1) bound."""

    rows: Ints
    entries: Floats
    signs: Floats
    costs: Floats
    columns: Matrix
    """The column of each of these rows, as it was before the pass."""


class BoundRewrite:
    """Keeps every row and column in its place: a row that became a bound is left empty and free."""

    def __init__(self, lp: LP) -> None:
        self._passes: list[_Pass] = []
        for _ in range(_PASSES):
            entries = lp.matrix.nnz
            lp = _without_fixed_columns(self._rows_to_bounds(lp))
            if lp.matrix.nnz == entries:
                break
        self.lp = lp

    def restore_duals(self, y: Floats, *, ray: bool) -> Floats:
        """Hand each reduced cost to the row that gave the bound it presses on."""
        y = y.copy()
        for step in reversed(self._passes):
            reduced = (0.0 if ray else step.costs) - y @ step.columns
            pressed = reduced * step.signs > 0
            y[step.rows[pressed]] = reduced[pressed] / step.entries[pressed]
        return y

    def _rows_to_bounds(self, lp: LP) -> LP:
        matrix = lp.matrix
        rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
        columns, entries = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        low = np.where(entries > 0, lp.row_lower[rows], lp.row_upper[rows]) / entries
        high = np.where(entries > 0, lp.row_upper[rows], lp.row_lower[rows]) / entries
        lower, upper = lp.col_lower.copy(), lp.col_upper.copy()
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)
        # Rows that contradict each other stay rows, so that a ray can prove the contradiction.
        unusable = (lower > upper) | _too_large(lower) | _too_large(upper)
        lower[unusable], upper[unusable] = lp.col_lower[unusable], lp.col_upper[unusable]
        chosen, signs = [], []
        for sign, offered, new, old in ((1.0, low, lower, lp.col_lower), (-1.0, high, upper, lp.col_upper)):
            tightest = np.flatnonzero((offered == new[columns]) & (new != old)[columns])
            chosen.append(tightest[np.unique(columns[tightest], return_index=True)[1]])
            signs.append(np.full(len(chosen[-1]), sign))
        if len(used := np.concatenate(chosen)):
            costs, entries_before = lp.cost[columns[used]], matrix[:, columns[used]]
            self._passes.append(
                _Pass(rows[used], entries[used], np.concatenate(signs), costs, entries_before)
            )
        gone = np.isinf(lp.row_lower) & np.isinf(lp.row_upper)
        gone[rows[~unusable[columns]]] = True
        return replace(
            lp,
            matrix=_without_entries(matrix, gone[entry_rows(matrix)]),
            row_lower=np.where(gone, -np.inf, lp.row_lower),
            row_upper=np.where(gone, np.inf, lp.row_upper),
            col_lower=lower,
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
