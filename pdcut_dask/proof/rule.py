"""The tolerances of the final check. They follow from the LP's own numbers.

A vector adds only its rounding, and only while it is within the LP's *reach*. Beyond that, its rounding
counts against it.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.duality import HUGE, ROUNDING
from pdcut_dask.model.sparse import largest_in_rows

FEASIBILITY = 5e-7
"""The violation that a row or the sign of a reduced cost may have, in its `units`."""
NOISE = 1e-11
"""The share of a value that solving for it may spoil."""
_HEADROOM = 1e3
"""By how much the vectors may outgrow the data."""
_STAND_IN = 1e9
"""A larger bound that forces nothing stands for infinity, and tells no more about sizes than this."""
_LARGEST_TOTAL = 1e13
"""The rounding of a larger value would hide a violation of a fiftieth."""


@dataclass(frozen=True)
class Reach:
    """How large an LP's data can make its vectors. That of several blocks is `one | other`."""

    largest_bound: float = 0.0
    largest_entry: float = 0.0
    largest_cost: float = 0.0

    @classmethod
    def of(cls, block: Block) -> Reach:
        unit, entry = row_units(block), max(np.abs(part.data).max(initial=0.0) for part in (block.A, block.B))
        rows = cls(_size(block.row_lower / unit, block.row_upper / unit), float(entry))
        return rows | cls.of_columns(Linking(block.cost, block.col_lower, block.col_upper))

    @classmethod
    def of_columns(cls, columns: Linking) -> Reach:
        return cls(_size(columns.lower, columns.upper), 0.0, float(np.abs(columns.cost).max(initial=0.0)))

    def __or__(self, other: Reach) -> Reach:
        return Reach(*map(max, astuple(self), astuple(other)))

    @property
    def values(self) -> float:
        return max(_HEADROOM * self.largest_bound, HUGE)

    @property
    def prices(self) -> float:
        return max(_HEADROOM * self.largest_cost, HUGE)

    def play_of_values(self, sizes: Floats) -> Floats:
        """A total, such as a year's cost, may lie beyond the reach by as much as an entry can take it."""
        totals = min(_HEADROOM * self.largest_bound * self.largest_entry, _LARGEST_TOTAL)
        return _play(sizes, self.values, max(self.values, totals))

    def play_of_prices(self, sizes: Floats) -> Floats:
        return _play(sizes, self.prices, self.prices)


def units(largest_entries: Floats) -> Floats:
    """A line of tiny entries must not pass for being tiny."""
    return np.where(largest_entries > 0, np.minimum(largest_entries, 1.0), 1.0)


def row_units(block: Block) -> Floats:
    return units(np.maximum(largest_in_rows(abs(block.A)), largest_in_rows(abs(block.B))))


def _play(sizes: Floats, reach: float, farthest: float) -> Floats:
    """Return how far rounding may have moved numbers of these sizes. Far out, it counts against them."""
    return np.minimum(NOISE * sizes, ROUNDING * np.minimum(np.maximum(sizes, reach), 2 * farthest - sizes))


def _size(lower: Floats, upper: Floats) -> float:
    bounds = np.abs(np.r_[lower, upper])
    forced = max(lower.max(initial=0.0), -upper.min(initial=0.0))
    return float(max(forced, min(bounds.max(initial=0.0, where=np.isfinite(bounds)), _STAND_IN)))
