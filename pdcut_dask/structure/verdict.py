"""Turns vectors into a result, if they pass the check on the user's LP."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.duality import unit
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Result, Status, relative_gap
from pdcut_dask.structure.check import measure_dual, measure_primal


class Rejected(Exception):
    """The vectors do not prove what was claimed. The message says why."""


class PointRejected(Rejected):
    """The point is not feasible, so the bound that rests on it may be false."""


class DualsRejected(Rejected):
    """The multipliers are not dual feasible, so the bound that rests on them may be false."""


@dataclass
class Evidence:
    """Vectors of the user's LP."""

    col_value: Floats | None = None
    row_dual: Floats | None = None
    dual_ray: Floats | None = None
    primal_ray: Floats | None = None


def judge(lp: LP, claim: Status, evidence: Evidence, tol: float) -> Result:
    """Return the claimed result, or raise Rejected. An unproved claim needs a feasible point only."""
    sense = -1.0 if lp.maximize else 1.0
    minimised = replace(lp, cost=sense * lp.cost)
    if claim == Status.INFEASIBLE:
        ray = unit(_present(evidence.dual_ray))
        dual = measure_dual(minimised, ray, ray=True)
        _reject("the dual ray", dual.ray_fault(dual.value))
        return Result(claim, dual_ray=ray)

    values = _present(evidence.col_value)
    primal = measure_primal(minimised, values, evidence.row_dual)
    _reject("the point", primal.fault(), PointRejected)
    objective = float(lp.offset + sense * primal.value)
    if claim == Status.UNBOUNDED:
        ray = unit(_present(evidence.primal_ray))
        along = measure_primal(minimised, ray, ray=True)
        _reject("the primal ray", along.ray_fault(-along.value))
        return Result(claim, col_value=values, primal_ray=ray)
    if claim != Status.OPTIMAL:
        return Result(claim, objective, *_ordered(objective, -sense * math.inf), col_value=values)

    dual = measure_dual(minimised, sense * _present(evidence.row_dual), values)
    _reject("the dual solution", dual.fault(), DualsRejected)
    gap = abs(primal.value - dual.value) + primal.doubt + dual.doubt
    if not (relative := relative_gap(0.0, gap, objective)) <= tol:
        raise Rejected(f"the solution has a duality gap of {relative:.1e}")
    bound = float(lp.offset + sense * min(dual.value - dual.doubt, primal.value))
    return Result(claim, objective, *_ordered(objective, bound), values, evidence.row_dual)


def crossed_bounds(lp: LP) -> Result | None:
    """Return `infeasible` if a lower bound exceeds its upper bound. No ray of rows can show that."""
    for what, name, lower, upper in (
        ("column", lp.col_name, lp.col_lower, lp.col_upper),
        ("row", lp.row_name, lp.row_lower, lp.row_upper),
    ):
        for at in np.flatnonzero(lower > upper).tolist():
            message = f"{what} {name(at)} has lower bound {lower[at]:g} above upper bound {upper[at]:g}"
            return Result(Status.INFEASIBLE, dual_ray=np.zeros(lp.rows), message=message)
    return None


def _ordered(one: float, other: float) -> tuple[float, float]:
    return min(one, other), max(one, other)


def _present(vector: Floats | None) -> Floats:
    if vector is None or not np.isfinite(vector).all():
        raise Rejected("a vector of the answer could not be recovered")
    return vector


def _reject(what: str, fault: str | None, kind: type[Rejected] = Rejected) -> None:
    if fault:
        raise kind(f"{what} has {fault}")
