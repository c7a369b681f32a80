"""One block of a decomposed LP, and the variables that link the blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats, Ints, Matrix
from pdcut_dask.model.lp import LP


@dataclass(frozen=True, eq=False)
class Linking:
    """The costs and bounds of the linking variables `x`."""

    cost: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def free(cls, size: int) -> Linking:
        return cls(np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf))

    def __len__(self) -> int:
        return len(self.cost)


@dataclass(frozen=True, eq=False, repr=False)
class Block:
    """`f(x) = min cost·z` over `row_lower ≤ A z + B x[links] ≤ row_upper`, `col_lower ≤ z ≤ col_upper`."""

    cost: Floats
    A: Matrix
    B: Matrix
    links: Ints
    row_lower: Floats
    row_upper: Floats
    col_lower: Floats
    col_upper: Floats

    @property
    def rows(self) -> int:
        return len(self.row_lower)

    @property
    def columns(self) -> int:
        return len(self.cost)

    def joint_lp(self, linking: Linking | None = None) -> LP:
        """Return the LP in the columns `z, x[links]`. Without `linking`, `x` is free and costs nothing."""
        linking = Linking.free(len(self.links)) if linking is None else linking
        return LP(
            np.r_[self.cost, linking.cost],
            sp.hstack([self.A, self.B], format="csr"),
            self.row_lower,
            self.row_upper,
            np.r_[self.col_lower, linking.lower],
            np.r_[self.col_upper, linking.upper],
        )

    def __repr__(self) -> str:
        return f"Block({self.rows:,} rows, {self.columns:,} columns, {len(self.links):,} links)"
