"""The arithmetic of bounds and multipliers. Each function also takes a stack of vectors, one per row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdcut_dask.model.arrays import Floats, Mask, Matrix
from pdcut_dask.model.lp import LP
from pdcut_dask.model.sparse import largest_in_rows

ROUNDING = 8 * float(np.finfo(float).eps)
"""What floating point cannot resolve in a sum, as a share of the sizes of its terms."""
SOLVE_ROUNDING = 32 * ROUNDING
"""The same for values that come from a system of equations, whose elimination adds errors of its own."""
HUGE = 1e8
"""A bound of this size may stand for no bound."""


def support(multipliers: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the least `multipliers·v` over the box, leaving out the terms that meet no bound."""
    bound = np.where(multipliers > 0, lower, upper)
    return (multipliers * np.where(np.isfinite(bound), bound, 0.0)).sum(axis=-1)


def with_right_signs(multipliers: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the multipliers with those that meet no bound set to zero."""
    return np.where(np.isfinite(np.where(multipliers > 0, lower, upper)), multipliers, 0.0)


def wrong_signs(multipliers: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the size of each multiplier that meets no bound."""
    return np.abs(multipliers - with_right_signs(multipliers, lower, upper))


def overshoot(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return how far each value lies outside its bounds."""
    return np.maximum(np.maximum(lower - values, values - upper), 0.0)


def homogeneous(bounds: Floats) -> Floats:
    """Return the bounds that a direction must meet: zero wherever a point has a finite one."""
    return np.where(np.isfinite(bounds), 0.0, bounds)


def recession(lp: LP) -> LP:
    """Return the LP whose feasible points are the directions in which `lp` is feasible without end.

    A curved column stays where it is, as its square would outgrow any gain.
    """
    return replace(
        lp,
        row_lower=homogeneous(lp.row_lower),
        row_upper=homogeneous(lp.row_upper),
        col_lower=np.where(lp.curved, 0.0, homogeneous(lp.col_lower)),
        col_upper=np.where(lp.curved, 0.0, homogeneous(lp.col_upper)),
        quadratic=None,
        offset=0.0,
    )


def unit(direction: Floats) -> Floats:
    """Return the direction scaled so that its largest entry has size one."""
    return direction / (np.abs(direction).max(initial=0.0) or 1.0)


def beyond(values: Floats, noise: Floats | float) -> Floats:
    """Return the values, with zero for those that are no larger than their noise."""
    return np.where(np.abs(values) > noise, values, 0.0)


def crossed(lower: Floats, upper: Floats) -> Mask:
    """Mark the lower bounds that exceed their upper bounds by more than rounding, as 0.1 + 0.2 does 0.3."""
    with np.errstate(invalid="ignore"):
        return lower - upper > ROUNDING * np.minimum(np.abs(lower), np.abs(upper))


def row_prices(cost: Floats, matrix: Matrix) -> Floats:
    """Return the highest price at which each row could pay for one of its columns.

    It is a slack's penalty exactly, and a guess at what a violation may cost where no multiplier says so.
    """
    sizes = np.abs(matrix.data)
    squares = np.bincount(matrix.indices, sizes**2, len(cost))
    per_unit = np.abs(cost) / np.where(squares > 0, squares, 1.0)
    return largest_in_rows(matrix, sizes * per_unit[matrix.indices])
