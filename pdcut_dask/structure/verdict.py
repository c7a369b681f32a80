"""Turns vectors into a result, if they pass the check on the user's LP."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block
from pdcut_dask.model.duality import unit
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Proof, Result, Status, relative_gap
from pdcut_dask.structure.check import Audit, Vectors


class Rejected(Exception):
    """The vectors do not prove what was claimed. The message says why."""


class PointRejected(Rejected):
    """The point is not feasible, so the bound that rests on it may be false."""


class DualsRejected(Rejected):
    """The multipliers are not dual feasible, so the bound that rests on them may be false."""


def judge(claim: Status, vectors: Vectors, audit: Audit, user: LP, tol: float) -> Result:
    """Return the claimed result, or raise Rejected. An unproved claim needs a feasible point only.

    The vectors and their audit are those of the minimisation; `user` gives the sense and the offset.
    """
    sense, point, duals = -1.0 if user.maximize else 1.0, audit.point, audit.duals
    if claim == Status.INFEASIBLE:
        ray = _present(vectors.dual_ray)
        _reject("the dual ray", duals.ray_fault(duals.value))
        return Result(claim, dual_ray=ray, _proof=Proof(np.concatenate(audit.imprints)))

    values = _present(vectors.col_value)
    _reject("the point", point.fault(), PointRejected)
    objective = user.offset + sense * point.value
    if claim == Status.UNBOUNDED:
        ray = _present(vectors.primal_ray)
        _reject("the primal ray", audit.ray.ray_fault(-audit.ray.value))
        return Result(claim, col_value=values, primal_ray=ray, _proof=Proof(np.concatenate(audit.imprints)))
    if claim != Status.OPTIMAL:
        return Result(claim, objective, *_ordered(objective, -sense * math.inf), col_value=values)

    row_dual = sense * _present(vectors.row_dual) + 0.0
    _reject("the dual solution", duals.fault(), DualsRejected)
    gap = abs(point.value - duals.value) + point.doubt + duals.doubt
    if not (relative := relative_gap(0.0, gap, objective)) <= tol:
        raise Rejected(f"the solution has a duality gap of {relative:.1e}")
    bound = user.offset + sense * min(duals.value - duals.doubt, point.value)
    return Result(claim, objective, *_ordered(objective, bound), values, row_dual)


def judge_whole(lp: LP, claim: Status, vectors: Vectors, tol: float) -> Result:
    """Judge vectors of a whole LP. Its duals are those of the minimisation, and its rays of any scale."""
    dual_ray, primal_ray = (
        None if ray is None else unit(ray) for ray in (vectors.dual_ray, vectors.primal_ray)
    )
    vectors = replace(vectors, dual_ray=dual_ray, primal_ray=primal_ray)
    cost, nothing = -lp.cost if lp.maximize else lp.cost, np.zeros(0)
    bounds = (lp.row_lower, lp.row_upper, lp.col_lower, lp.col_upper)
    audit, block = Audit(0), Block(cost, lp.matrix, sp.csr_array((lp.rows, 0)), np.zeros(0, int), *bounds)
    audit.add_block(block, vectors, Vectors(nothing, primal_ray=nothing))
    return judge(claim, vectors, audit, lp, tol)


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
