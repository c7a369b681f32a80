"""Singleton rows: a row with one entry is only a bound on its column."""

from __future__ import annotations

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints, Matrix, scatter


class SingletonRows:
    """Turns some singleton rows of a matrix into bounds, and reduced costs back into their multipliers."""

    def __init__(self, matrix: Matrix, rows: Ints) -> None:
        first = matrix.indptr[rows]
        self.rows, self.columns, self._entries = rows, matrix.indices[first], matrix.data[first]

    def apply(
        self, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """Return the columns' bounds, tightened by the rows. They may cross."""
        ends = row_lower[self.rows] / self._entries, row_upper[self.rows] / self._entries
        low, high = np.where(self._entries > 0, ends, ends[::-1])
        new_lower, new_upper = lower.copy(), upper.copy()
        scatter(np.maximum, new_lower, self.columns, low)
        scatter(np.minimum, new_upper, self.columns, high)
        self.givers = np.full((2, len(lower)), -1)
        """The row behind each lower and each upper bound, or −1."""
        for givers, offered, new in zip(self.givers, (low, high), (new_lower, new_upper), strict=True):
            tightest = np.flatnonzero((offered == new[self.columns]) & np.isfinite(offered))
            givers[self.columns[tightest]] = tightest
        return new_lower, new_upper

    def invert(self, y: Floats, reduced: Floats) -> None:
        """Hand each reduced cost to the row that gave the bound it presses on, in place."""
        givers = np.where(reduced > 0, *self.givers)
        pressed = np.flatnonzero((givers >= 0) & (reduced != 0))
        y[self.rows[givers[pressed]]] = reduced[pressed] / self._entries[givers[pressed]]
