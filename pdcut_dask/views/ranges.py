"""The smallest and the largest coefficients of an LP, and where they are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.problem import Problem
from pdcut_dask.views.outline import slabs


class Extreme(NamedTuple):
    size: float
    row: int | None
    column: int | None


@dataclass
class Range:
    """Of the absolute values that are neither zero nor infinite."""

    count: int = 0
    smallest: Extreme | None = None
    largest: Extreme | None = None

    def add(self, values: Floats, rows: Ints | None = None, columns: Ints | None = None) -> None:
        used = np.flatnonzero((values != 0) & np.isfinite(values))
        if not len(used):
            return
        sizes = np.abs(values[used])
        low, high = (
            Extreme(
                float(sizes[at]), *(None if axis is None else int(axis[used[at]]) for axis in (rows, columns))
            )
            for at in (sizes.argmin(), sizes.argmax())
        )
        self.count += len(used)
        if self.smallest is None or low.size < self.smallest.size:
            self.smallest = low
        if self.largest is None or high.size > self.largest.size:
            self.largest = high


class Ranges(NamedTuple):
    matrix: Range
    costs: Range
    right_sides: Range
    bounds: Range


def coefficient_ranges(problem: Problem) -> Ranges:
    found = Ranges(Range(), Range(), Range(), Range())
    for slab in slabs(problem):
        block, (rows, columns, values) = slab.block, slab.entries()
        found.matrix.add(values, rows, columns)
        rows, columns = slab.row + np.arange(block.rows), slab.column + np.arange(block.columns)
        found.costs.add(block.cost, columns=columns)
        for side in block.row_lower, block.row_upper:
            found.right_sides.add(side, rows=rows)
        for bound in block.col_lower, block.col_upper:
            found.bounds.add(bound, columns=columns)
    return found
