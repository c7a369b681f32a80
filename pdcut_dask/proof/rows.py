"""The sizes, units and rounding of a block's rows, by which the audit judges them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.duality import ROUNDING
from pdcut_dask.model.sparse import largest_in_rows
from pdcut_dask.proof.far import FarRows
from pdcut_dask.proof.rule import Reach, row_units, units


class Rows:
    """A block's rows. The terms of fixed columns are exact, and count as part of the sides."""

    def __init__(self, block: Block, reach: Reach, linking: Linking, linking_rows: int = 0) -> None:
        self.is_whole = np.arange(block.rows) < block.rows - linking_rows
        if linking_rows:
            lower = np.where(self.is_whole, block.row_lower, -np.inf)
            block = replace(
                block, row_lower=lower, row_upper=np.where(self.is_whole, block.row_upper, np.inf)
            )
        self.block, self.reach = block, reach
        self.sizes, self.link_sizes = abs(block.A), abs(block.B)
        self.col_bounds = (
            (block.col_lower, block.col_upper),
            (linking.lower[block.links], linking.upper[block.links]),
        )
        self._moving = [lower < upper for lower, upper in self.col_bounds]

    def weigh(self, z: Floats, x: Floats) -> Floats:
        return self.sizes @ z + self.link_sizes @ x

    def units(self) -> Floats:
        """Those of the columns that can move, in the rows that have any."""
        if all(moving.all() for moving in self._moving):
            return row_units(self.block)
        own, on_links = (
            largest_in_rows(sizes, sizes.data * moving[sizes.indices])
            for sizes, moving in zip((self.sizes, self.link_sizes), self._moving, strict=True)
        )
        return np.minimum(units(np.maximum(own, on_links)), row_units(self.block))

    def play(self, *sizes: Floats) -> Floats:
        """Return how far rounding may have moved each row, if `z` and `x` have these sizes."""
        pairs = zip(sizes, self._moving, strict=True)
        return self.weigh(
            *(np.where(moving, self.reach.play_of_values(v), ROUNDING * v) for v, moving in pairs)
        )

    def far(self, values: Floats, tolerance: Floats) -> FarRows:
        """Return the rows that hold values beyond the reach. `values` are `z` and then `x`."""
        block, is_far = self.block, np.abs(values) > self.reach.values
        lower, upper = (np.concatenate(ends) for ends in zip(*self.col_bounds, strict=True))
        play = self.reach.play_of_values(np.abs(values)).clip(0)
        columns = np.c_[values, np.maximum(-play, lower - values), np.minimum(play, upper - values)][is_far]
        matrix = sp.hstack([block.A, block.B], format="csr")
        on_far, rest = matrix[:, is_far], matrix @ (values * ~is_far)
        at = np.flatnonzero(lengths := np.diff(on_far.indptr))
        of_rows = (each[at] for each in (rest, block.row_lower, block.row_upper, tolerance))
        return FarRows(lengths[at], on_far.data, columns[on_far.indices], *of_rows)
