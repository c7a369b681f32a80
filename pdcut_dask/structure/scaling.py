"""Scaling by powers of two, which can be undone exactly."""

from __future__ import annotations

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints, entry_rows
from pdcut_dask.model.lp import LP

_PASSES = 4
_WIDEST = 30
"""No factor exceeds two to this power."""


class Scaling:
    """Brings the entries, the costs and the right-hand sides of a minimisation near one.

    A column's value is `columns` times its scaled one, and the objective `value` times the scaled one.
    """

    def __init__(self, lp: LP) -> None:
        matrix = lp.matrix
        rows, columns, sizes = entry_rows(matrix), matrix.indices, np.log2(np.abs(matrix.data))
        row_power, col_power = np.zeros(lp.rows), np.zeros(lp.columns)
        for _ in range(_PASSES):
            row_power = -_means(sizes + col_power[columns], rows, lp.rows)
            col_power = -_means(sizes + row_power[rows], columns, lp.columns)
        self.rows, self.columns = _two_to(row_power), _two_to(col_power)
        in_rows, in_columns = np.diff(matrix.indptr) > 0, np.bincount(columns, minlength=lp.columns) > 0
        magnitude = typical_size(
            *((bounds * self.rows)[in_rows] for bounds in (lp.row_lower, lp.row_upper)),
            *((bounds / self.columns)[in_columns] for bounds in (lp.col_lower, lp.col_upper)),
        )
        self.rows[in_rows] /= magnitude
        self.columns[in_columns] *= magnitude
        self.value = typical_size((lp.cost * self.columns)[in_columns])
        scaled = matrix.copy()
        scaled.data *= self.rows[rows] * self.columns[columns]
        self.lp = LP(
            lp.cost * self.columns / self.value,
            scaled,
            lp.row_lower * self.rows,
            lp.row_upper * self.rows,
            lp.col_lower / self.columns,
            lp.col_upper / self.columns,
        )

    def restore_values(self, values: Floats) -> Floats:
        return values * self.columns

    def restore_duals(self, y: Floats) -> Floats:
        return y * self.rows * self.value


def typical_size(*vectors: Floats) -> float:
    """Return a power of two near the lower quartile of the finite, non-zero sizes.

    Tolerances are absolute, so small numbers suffer from scaling down more than large ones gain.
    """
    sizes = np.abs(np.concatenate(vectors))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(_two_to(np.log2(np.quantile(sizes, 0.25)))) if len(sizes) else 1.0


def _means(values: Floats, groups: Ints, size: int) -> Floats:
    return np.bincount(groups, values, size) / np.maximum(np.bincount(groups, minlength=size), 1)


def _two_to(powers: Floats) -> Floats:
    return np.exp2(np.clip(np.round(powers), -_WIDEST, _WIDEST))
