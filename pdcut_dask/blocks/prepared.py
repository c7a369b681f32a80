"""The one way by which an LP or a shard of it reaches a method, and by which the vectors come back."""

from __future__ import annotations

import numpy as np

from pdcut_dask.blocks.border import NO_BORDER, Border
from pdcut_dask.blocks.bounds import BoundRewrite
from pdcut_dask.blocks.scaling import Relaxation, Scaling
from pdcut_dask.model.arrays import Floats, Mask
from pdcut_dask.model.block import whole_block
from pdcut_dask.model.duality import row_prices
from pdcut_dask.model.lp import LP
from pdcut_dask.model.sparse import largest_in_columns, largest_in_rows
from pdcut_dask.proof.answer import WholeAnswer
from pdcut_dask.proof.check import Vectors


class Prepared:
    """The user's LP as a scaled minimisation, with bounds in place of one-entry rows."""

    def __init__(self, lp: LP, relaxation: Relaxation = Relaxation(), border: Border = NO_BORDER) -> None:
        self.original, self.border = lp, border
        self._bounds = BoundRewrite(lp.minimisation(), border)
        self.unscaled = whole_block(self._bounds.lp)
        self.scaling = Scaling.of_whole(self.unscaled, relaxation, border)
        self.lp = self.scaling.block.own_lp()
        self.withholds = self.scaling.standard.relaxation.withholds

    def floors(self) -> tuple[Floats, Floats]:
        """Return what the check adds to the terms of each row and each reduced cost, in scaled units."""
        sizes, scaling = abs(self.original.matrix), self.scaling
        rows, columns = (
            largest(sizes).clip(1e-300, 1.0) for largest in (largest_in_rows, largest_in_columns)
        )
        self.border.rows.max(rows)
        self.border.columns.max(columns)
        return rows * scaling.rows, columns * scaling.columns / scaling.standard.value

    def penalties(self) -> Floats:
        """Return what it charges at least for a unit of each row's violation, in scaled units."""
        prices = row_prices(self.original.cost, self.original.matrix)
        return prices / self.scaling.rows / self.scaling.standard.value

    def restored(self, scaled: Vectors, drops_dust: bool = False, fixed: Mask | None = None) -> Vectors:
        """Return the vectors of the user's LP, or of the one in which some columns have been `fixed`."""
        vectors = self.scaling.invert(scaled, drops_dust)
        for name in ("row_dual", "dual_ray"):
            if (y := getattr(vectors, name)) is not None:
                y = self._bounds.invert(y, ray=name == "dual_ray", at=vectors.col_value, fixed=fixed)
                setattr(vectors, name, y)
        return vectors

    def scaled(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Undo `restored`, for a point and its multipliers."""
        scaling, is_row = self.scaling, np.isfinite(self.lp.row_lower) | np.isfinite(self.lp.row_upper)
        return x / scaling.columns, y * is_row / (scaling.rows * scaling.standard.value)

    def answer(self, scaled: Vectors, fixed: LP | None = None) -> WholeAnswer:
        """Return the answer for a whole LP, or for the one that has its integer columns `fixed`."""
        mask = None if fixed is None else self.original.integer
        return WholeAnswer(fixed or self.original, lambda dust: self.restored(scaled, dust, mask))
