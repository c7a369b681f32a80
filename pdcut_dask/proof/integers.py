"""What can be proved of a model with integer variables.

Its point is judged on the LP in which they are fixed at whole numbers. No vector certifies its bound, nor
that it has no integer point: those are the word of a finished search.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pdcut_dask.model.arrays import Floats, Mask
from pdcut_dask.model.duality import HUGE, ROUNDING
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.rejections import HugeBoundBinds, PointRejected

_NEARLY = 1e-6
"""A bound or a value so near a whole number stands for it, as in HiGHS."""


def is_whole(values: Floats) -> Mask:
    return np.abs(values - np.round(values)) <= _NEARLY


def whole_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most whole number within the bounds. They cross if there is none."""
    return np.ceil(lower - _NEARLY) + 0.0, np.floor(upper + _NEARLY) + 0.0


def fixed_at(lp: LP, values: Floats) -> LP:
    """Return the LP with its integer columns at these values, or raise PointRejected if they cannot be."""
    columns, lower, upper = lp.integers, lp.col_lower.copy(), lp.col_upper.copy()
    least, most = whole_bounds(lower[columns], upper[columns])
    if (((values > most) & (most >= HUGE)) | ((values < least) & (least <= -HUGE))).any():
        raise HugeBoundBinds("the answer breaks a huge bound")
    for at in np.flatnonzero(~((values == np.round(values)) & (least <= values) & (values <= most)))[:1]:
        raise PointRejected(f"the integer variable {lp.col_name(columns[at])} cannot be {values[at]:.17g}")
    lower[columns] = upper[columns] = values + 0.0
    return replace(lp, col_lower=lower, col_upper=upper, integer=None)


def with_bound(fixed: Result, bound: float, lp: LP, tol: float) -> Result:
    """Turn the result of such an LP into the model's. `bound` is the search's, in the user's terms."""
    sense = lp.sense
    best, bound = sense * (fixed.lower_bound if lp.maximize else fixed.upper_bound), sense * bound
    result = replace(fixed)
    if fixed.objective is not None:
        allowed = tol * max(1.0, abs(fixed.objective)) + ROUNDING * abs(lp.offset)
        if bound > best + allowed:
            bound, result.message = -math.inf, "the search's bound lies beyond a feasible point"
        bound = min(bound, sense * fixed.objective)
        if fixed.status == Status.OPTIMAL and not best - bound <= allowed:
            result.status, result.row_dual = Status.NUMERICAL_ERROR, None
            result.message = result.message or "the search has ended, but left a gap"
    if result.status == Status.OPTIMAL:
        result.message = (
            "the point is checked, but the bound rests on a finished search, not on a certificate"
        )
    result.lower_bound, result.upper_bound = sorted((sense * bound, sense * best))
    return result


def no_integer_point() -> Result:
    cause = "no point has whole values for all integer variables, as a finished search has shown"
    return Result(Status.INFEASIBLE, message=f"{cause}; the LP relaxation is feasible, so there is no ray")
