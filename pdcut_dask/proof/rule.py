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
CANCELLED = 5e-7
"""A wrong sign above this share of its terms is a gain in its own right, and no residual of a solve."""
HEADROOM = 1e3
"""By how much the vectors may outgrow the data."""
_BIG_M = 1e6
_FARTHEST_HUGE, _FARTHEST_TOTAL = 1e10, 1e13
"""At these the rounding of a value hides a violation of 2e-5, and of a fiftieth."""


@dataclass(frozen=True)
class Reach:
    """How large an LP's data can make its vectors. That of several blocks is `one | other`."""

    largest_bound: float = 1.0
    """A row's side counts over its largest entry."""
    largest_cost: float = 0.0
    largest_entry: float = 0.0
    largest_huge: float = 0.0
    """Of the big Ms, and of the huge bounds that force nothing. They are left out of the others."""

    @classmethod
    def of(cls, block: Block) -> Reach:
        largest, entries = _largest_entries(block), np.abs(np.r_[block.A.data, block.B.data])
        per_entry = 1 / np.where(largest > 0, largest, 1.0)
        return (
            cls(largest_entry=_largest(entries, _BIG_M), largest_huge=_largest(entries))
            | cls._of_bounds(block.row_lower * per_entry, block.row_upper * per_entry)
            | cls.of_columns(block.own_columns())
        )

    @classmethod
    def of_columns(cls, columns: Linking) -> Reach:
        costs = np.abs(columns.cost if columns.quadratic is None else np.r_[columns.cost, columns.quadratic])
        return cls._of_bounds(columns.lower, columns.upper) | cls(largest_cost=_largest(costs))

    @classmethod
    def _of_bounds(cls, lower: Floats, upper: Floats) -> Reach:
        sizes, forced = np.abs(np.r_[lower, upper]), _largest(np.r_[lower, -upper])
        return cls(max(_largest(sizes, HUGE), forced), largest_huge=_largest(sizes))

    def __or__(self, other: Reach) -> Reach:
        return Reach(*map(max, astuple(self), astuple(other)))

    @property
    def span(self) -> float:
        return max(self.largest_bound, min(self.largest_huge, _FARTHEST_HUGE))

    @property
    def values(self) -> float:
        return max(HEADROOM * self.largest_bound, min(10 * self.largest_huge, _FARTHEST_HUGE), HUGE)

    @property
    def prices(self) -> float:
        return max(HEADROOM * self.largest_cost, HUGE)

    def play_of_values(self, sizes: Floats) -> Floats:
        """A total, such as a year's cost, or a value at a huge bound may lie beyond the reach."""
        totals = max(HEADROOM * self.largest_bound * self.largest_entry, 10 * self.largest_huge)
        return _play(sizes, self.values, max(self.values, min(totals, _FARTHEST_TOTAL)))

    def play_of_prices(self, sizes: Floats) -> Floats:
        return _play(sizes, self.prices, self.prices)


def units(largest_entries: Floats) -> Floats:
    """A line of tiny entries must not pass for being tiny."""
    return np.where(largest_entries > 0, np.minimum(largest_entries, 1.0), 1.0)


def row_units(block: Block) -> Floats:
    return units(_largest_entries(block))


def _largest_entries(block: Block) -> Floats:
    return np.maximum(largest_in_rows(abs(block.A)), largest_in_rows(abs(block.B)))


def _play(sizes: Floats, reach: float, farthest: float) -> Floats:
    """Return how far rounding may have moved numbers of these sizes. Far out, it counts against them."""
    if NOISE * sizes.max(initial=0.0) <= ROUNDING * reach:
        return NOISE * sizes
    return np.minimum(NOISE * sizes, ROUNDING * np.minimum(np.maximum(sizes, reach), 2 * farthest - sizes))


def _largest(numbers: Floats, below: float = np.inf) -> float:
    return float(numbers.max(initial=0.0, where=numbers < below))
