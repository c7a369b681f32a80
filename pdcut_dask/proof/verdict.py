"""Turns vectors into a result, if they pass the check on the user's LP."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.conflict import Proof
from pdcut_dask.model.duality import ROUNDING, crossed
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.answer import Amendments, Answer, WholeAnswer
from pdcut_dask.proof.check import Audit, Measure, Vectors
from pdcut_dask.proof.far import far_violation
from pdcut_dask.proof.polish import LinkPolish
from pdcut_dask.proof.reduction import reduced
from pdcut_dask.proof.rejections import (
    BarelyInfeasible,
    DualsRejected,
    GapOpen,
    HugeBoundBinds,
    Lost,
    PointRejected,
    Rejected,
    Unpolished,
)
from pdcut_dask.proof.rule import NOISE

_POLISHINGS = 2
"""The second takes up the reduced costs that the first has pushed over zero."""


def verify(claim: Status, answer: Answer, tol: float, *, polish: bool = True) -> Result:
    """Return the claimed result, or raise Rejected. Vectors that fall just short are amended."""
    frame, amendments = answer.frame, Amendments()
    if claim in (Status.INFEASIBLE, Status.UNBOUNDED):
        amendments = Amendments(_unit_scale(answer))
    may_amend = not (claim == Status.UNBOUNDED and len(frame.links) + len(frame.linking_rows))
    while True:
        vectors, audit = reduced(answer.pieces(amendments, frame.context), frame)
        last = not may_amend or (amendments.prunes and len(amendments.polishings) == _POLISHINGS * polish)
        try:
            return _judge(claim, vectors, audit, frame.lp, tol, last=last)
        except Unpolished:
            if amendments.prunes:
                x = None if vectors.col_value is None else vectors.col_value[frame.links]
                plan = LinkPolish(frame.context.linking, audit, x, dual_ray=vectors.row_dual is None)
                weights = (
                    plan.weights(answer.on_links(amendments, plan.links)) if len(plan.links) else np.zeros(0)
                )
                amendments = replace(amendments, polishings=(*amendments.polishings, (plan.links, weights)))
            amendments = replace(amendments, prunes=True)
        except PointRejected as rejection:
            if amendments.drops_dust or not polish or isinstance(rejection, HugeBoundBinds):
                raise
            # In large units, what a method took for zero can violate a row that holds nothing else.
            amendments = replace(amendments, drops_dust=True)


def judge_whole(lp: LP, claim: Status, vectors: Vectors, tol: float, *, polish: bool = True) -> Result:
    """Judge vectors of a whole LP. Its duals are those of the minimisation, and its rays of any scale."""
    return verify(claim, WholeAnswer(lp, lambda _: vectors), tol, polish=polish)


def _unit_scale(answer: Answer) -> float:
    """The shards audit a ray at its final scale, which none of them knows alone."""
    shares = (share for piece in answer.pieces(Amendments(), None) for share in (piece.vectors, piece.border))
    rays = [ray for share in shares for ray in (share.dual_ray, share.primal_ray) if ray is not None]
    return 1 / (max((float(np.abs(ray).max(initial=0)) for ray in rays), default=0.0) or 1.0)


def _judge(claim: Status, vectors: Vectors, audit: Audit, user: LP, tol: float, *, last: bool) -> Result:
    """An unproved claim gets the bounds that its vectors prove.

    The vectors and their audit are those of the minimisation; `user` gives the sense and the offset. Unless
    this is the `last` try, multipliers that polishing could improve are sent back for it.
    """
    sense, point, duals = user.sense, audit.point, audit.duals
    if claim == Status.INFEASIBLE:
        ray = _present(vectors.dual_ray)
        _judge_dual_ray(duals, Rejected if last else Unpolished)
        return Result(claim, dual_ray=ray, _proof=Proof(audit.imprints[0], margin=duals.value))

    result, lower, upper = Result(claim), -math.inf, math.inf
    if point.broken_huge_bounds or audit.ray.broken_huge_bounds:
        raise HugeBoundBinds("the answer breaks a huge bound")
    if claim.proved or vectors.col_value is not None:
        result.col_value = _present(vectors.col_value)
        _reject("the point", point.fault(), PointRejected)
        if violation := far_violation(audit.far):
            raise PointRejected(f"the point has a row violation of {violation:.1e}")
        if claim == Status.UNBOUNDED:
            result.primal_ray, result._proof = _present(vectors.primal_ray), Proof(audit.imprints[0])
            _judge_primal_ray(audit.ray, Rejected if last else Unpolished)
            return result
        result.objective, upper = user.offset + sense * point.value, point.value + point.doubt
    # Only terms that cancel in both objectives belong to the LP. Others come from wild vectors.
    unresolved = ROUNDING * (min(point.size, duals.size) + abs(user.offset))
    allowed = tol * max(1.0, abs(result.objective or user.offset + sense * duals.value)) + unresolved
    if claim.proved or vectors.row_dual is not None:
        row_dual = _present(vectors.row_dual)
        _reject("the dual solution", duals.fault(), DualsRejected if last else Unpolished)
        lower = duals.value - duals.doubt - ROUNDING / 8 * duals.size
        if lower > upper + allowed:
            raise PointRejected(f"the point lies {lower - upper:.1e} below the bound that the duals prove")
    if result.objective is not None:
        lower, upper = min(lower, point.value), max(upper, lower)
    result.lower_bound, result.upper_bound = sorted(user.offset + sense * bound for bound in (lower, upper))
    curable = duals.noise > allowed / 10 and (math.isinf(upper) or upper - lower <= allowed + 2 * duals.noise)
    if vectors.row_dual is not None and upper - lower > allowed and curable and not last:
        raise Unpolished
    if claim == Status.OPTIMAL:
        if not upper - lower <= allowed:
            raise GapOpen(result)
        result.row_dual = row_dual if sense > 0 else 0.0 - row_dual
    return result


def _judge_dual_ray(ray: Measure, kind: type[Rejected]) -> None:
    """The margin must exceed all that a point could make up, and still pass as feasible."""
    _reject("the dual ray", ray.fault(), kind)
    margin, doubt = ray.value, ray.doubt + ROUNDING * ray.size
    if margin > doubt + ray.tolerated:
        return
    if ROUNDING * ray.size < margin < ray.tolerated:
        raise BarelyInfeasible(margin, margin / ray.tolerated)
    raise kind(f"the dual ray has a margin of only {margin:.1e}")


def _judge_primal_ray(ray: Measure, kind: type[Rejected]) -> None:
    _reject("the primal ray", ray.fault(), kind)
    if not -ray.value > ray.doubt + NOISE * ray.size:
        raise kind(f"the primal ray has a margin of only {-ray.value:.1e}")


def crossed_bounds(lp: LP) -> Result | None:
    """Return `infeasible` if a lower bound exceeds its upper bound. No ray of rows can show that."""
    for what, name, lower, upper in (
        ("column", lp.col_name, lp.col_lower, lp.col_upper),
        ("row", lp.row_name, lp.row_lower, lp.row_upper),
    ):
        for at in np.flatnonzero(crossed(lower, upper)).tolist():
            low, high = (f"{bound:.15g}" for bound in (lower[at], upper[at]))
            message = f"{what} {name(at)} has lower bound {low} above upper bound {high}"
            return Result(Status.INFEASIBLE, dual_ray=np.zeros(lp.rows), message=message)
    return None


def _present(vector: Floats | None) -> Floats:
    if vector is None or not np.isfinite(vector).all():
        raise Lost
    return vector


def _reject(what: str, fault: str | None, kind: type[Rejected] = Rejected) -> None:
    if fault:
        raise kind(f"{what} has {fault}")
