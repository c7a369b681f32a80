"""Small LPs whose answers are known by construction, with the traits that fool a careless check.

All numbers are whole or powers of two, so the data hold no rounding.
"""

from dataclasses import dataclass, replace

import numpy as np

import pdcut_dask as pdc

INF = np.inf


@dataclass(frozen=True)
class Known:
    """A minimisation with an optimal `x` and `y`."""

    c: np.ndarray
    A: np.ndarray
    row_bounds: np.ndarray
    col_bounds: np.ndarray
    x: np.ndarray
    y: np.ndarray
    null_y: np.ndarray
    """Multipliers of equations that add up to nothing."""
    null_x: np.ndarray
    """A direction that changes no row and no cost."""

    @property
    def optimum(self):
        return float(self.c @ self.x)

    @property
    def lp(self):
        return pdc.Problem.from_lp(self.c, self.A, *self.row_bounds, *self.col_bounds).lp

    def with_row(self, entries, lower, upper):
        return replace(
            self,
            A=np.vstack([self.A, entries]),
            row_bounds=np.c_[self.row_bounds, [lower, upper]],
            y=np.r_[self.y, 0],
            null_y=np.r_[self.null_y, 0],
        )

    def with_column(self, entries, cost, lower, upper, at=0.0):
        return replace(
            self,
            c=np.r_[self.c, cost],
            A=np.c_[self.A, entries],
            col_bounds=np.c_[self.col_bounds, [lower, upper]],
            x=np.r_[self.x, at],
            null_x=np.r_[self.null_x, 0],
        )


def known(seed):
    """The seed's last four bits switch on big Ms, penalties, huge bounds and odd units."""
    rng = np.random.default_rng(seed)
    lp = _plain(rng)
    for bit, trait in enumerate((_with_big_m, _with_penalties, _with_huge_bounds, _in_odd_units)):
        lp = trait(lp, rng) if seed >> bit & 1 else lp
    return lp


def _plain(rng):
    """The first two rows are one equation, and the first two columns are one variable's two signs."""
    rows, columns = rng.integers(3, 7), rng.integers(4, 9)
    A = rng.integers(-4, 5, (rows, columns)) * (rng.random((rows, columns)) < 0.7) * 1.0
    A[0, 2:4] = 1, -1
    A[1], A[:, 1] = A[0], 0
    A[:, 1] = -A[:, 0]
    x = rng.integers(1, 20, columns) * (rng.random(columns) < 0.6) * 1.0
    y = rng.integers(-5, 6, rows) * (rng.random(rows) < 0.7) * 1.0
    c = y @ A + rng.integers(1, 6, columns) * (x == 0) * (np.arange(columns) > 1)
    is_equation, room = np.arange(rows) < 2, rng.integers(1, 9, rows) * (y == 0) * (np.arange(rows) > 1)
    row_bounds = [
        np.where(is_equation | (y >= 0), A @ x - room, -INF),
        np.where(is_equation | (y < 0), A @ x, INF),
    ]
    col_bounds = [np.zeros(columns), np.where(rng.random(columns) < 0.4, x + 10, INF)]
    col_bounds[1][:2] = INF
    nulls = np.r_[1.0, -1, np.zeros(rows - 2)], np.r_[1.0, 1, np.zeros(columns - 2)]
    return Known(c, A, np.array(row_bounds), np.array(col_bounds), x, y, *nulls)


def _with_big_m(lp, rng):
    """Each inequality holds only while a switch is on, and that is fixed."""
    is_switched = np.isinf(lp.row_bounds).any(axis=0)
    entries = is_switched * 10.0 ** rng.integers(6, 10) * np.where(np.isinf(lp.row_bounds[0]), 1, -1)
    return replace(lp.with_column(entries, 0, 1, 1, at=1), row_bounds=lp.row_bounds + entries)


def _with_penalties(lp, rng):
    penalty = 10.0 ** rng.integers(4, 10)
    for row in range(2, len(lp.y)):
        lp = lp.with_column(np.eye(len(lp.y))[row] * rng.choice([-1, 1]), penalty, 0, INF)
    return lp


def _with_huge_bounds(lp, rng):
    return replace(lp, col_bounds=lp.col_bounds.clip(max=10.0 ** rng.integers(9, 16)))


def _in_odd_units(lp, rng):
    rows, columns = (2.0 ** rng.integers(-6, 7, size) for size in lp.A.shape)
    return Known(
        lp.c * columns,
        rows[:, None] * lp.A * columns,
        lp.row_bounds * rows,
        lp.col_bounds / columns,
        *(lp.x / columns, lp.y / rows, lp.null_y / rows, lp.null_x / columns),
    )
