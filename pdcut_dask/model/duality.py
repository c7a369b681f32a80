"""The arithmetic of bounds and multipliers. Each function also takes a stack of vectors, one per row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.lp import LP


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
    """Return the LP whose feasible points are the directions in which `lp` is feasible without end."""
    return replace(
        lp,
        row_lower=homogeneous(lp.row_lower),
        row_upper=homogeneous(lp.row_upper),
        col_lower=homogeneous(lp.col_lower),
        col_upper=homogeneous(lp.col_upper),
        offset=0.0,
    )


def unit(direction: Floats) -> Floats:
    """Return the direction scaled so that its largest entry has size one."""
    return direction / (np.abs(direction).max(initial=0.0) or 1.0)
