"""Turns vectors into a result, if they pass the check on the user's LP."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block, Linking, whole_block
from pdcut_dask.model.duality import ROUNDING, crossed, unit
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Proof, Result, Status
from pdcut_dask.proof.check import Audit, Context, Measure, Vectors
from pdcut_dask.proof.far import far_violation
from pdcut_dask.proof.polish import Polish, pruned, transposed
from pdcut_dask.proof.rule import NOISE, Reach

POLISHINGS = 2
"""The second takes up the reduced costs that the first has pushed over zero."""


class Rejected(Exception):
    """The vectors do not prove what was claimed. The message says why."""


class PointRejected(Rejected):
    """The point is not feasible, so the bound that rests on it may be false."""


class DualsRejected(Rejected):
    """The multipliers are not dual feasible, so the bound that rests on them may be false."""


class HugeBoundBinds(PointRejected):
    """The point or the ray breaks a bound that looked like a stand-in for infinity."""


class Unpolished(Rejected):
    """Faint reduced costs spoil the multipliers or the ray, as they do when they meet huge bounds."""


class BarelyInfeasible(Rejected):
    """The ray is sound, but a point that misses each row by this `share` of its tolerance might defeat it."""

    def __init__(self, margin: float, share: float) -> None:
        super().__init__(f"the rows contradict each other by {margin:.1e}, which is within their tolerance")
        self.share = share


class GapOpen(Rejected):
    """Both vectors are feasible, and prove no more than the bounds of `partial`."""

    def __init__(self, partial: Result) -> None:
        super().__init__(f"the solution has a duality gap of {partial.gap:.1e}")
        self.partial = partial


def judge(
    claim: Status, vectors: Vectors, audit: Audit, user: LP, tol: float, *, last: bool = True
) -> Result:
    """Return the claimed result, or raise Rejected. An unproved claim gets the bounds that its vectors prove.

    The vectors and their audit are those of the minimisation; `user` gives the sense and the offset. Unless
    this is the `last` try, multipliers that polishing could improve are sent back for it.
    """
    sense, point, duals = -1.0 if user.maximize else 1.0, audit.point, audit.duals
    if claim == Status.INFEASIBLE:
        ray = _present(vectors.dual_ray)
        _judge_dual_ray(duals, Rejected if last else Unpolished)
        return Result(claim, dual_ray=ray, _proof=Proof(np.concatenate(audit.imprints)))

    result, lower, upper = Result(claim), -math.inf, math.inf
    if point.broken_huge_bounds or audit.ray.broken_huge_bounds:
        raise HugeBoundBinds("the answer breaks a huge bound")
    if claim.proved or vectors.col_value is not None:
        result.col_value = _present(vectors.col_value)
        _reject("the point", point.fault(), PointRejected)
        if violation := far_violation(audit.far):
            raise PointRejected(f"the point has a row violation of {violation:.1e}")
        if claim == Status.UNBOUNDED:
            result.primal_ray, result._proof = (
                _present(vectors.primal_ray),
                Proof(np.concatenate(audit.imprints)),
            )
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


def with_polishing(attempt: Callable[[bool], Result], corrections: Iterable[Callable[[], None]]) -> Result:
    """Judge by `attempt(last)`, and make the corrections in between for as long as they may help."""
    for correct in corrections:
        try:
            return attempt(False)
        except Unpolished:
            correct()
    return attempt(True)


def judge_whole(lp: LP, claim: Status, vectors: Vectors, tol: float, *, polish: bool = True) -> Result:
    """Judge vectors of a whole LP. Its duals are those of the minimisation, and its rays of any scale."""
    own = Vectors(
        *(None if vector is None else vector.copy() for vector in (vectors.col_value, vectors.row_dual)),
        *(None if ray is None else unit(ray) for ray in (vectors.dual_ray, vectors.primal_ray)),
    )
    block, nothing = whole_block(replace(lp, cost=-lp.cost) if lp.maximize else lp), np.zeros(0)
    context = Context(Reach.of(block), Linking.free(0), Vectors(nothing, primal_ray=nothing))

    def attempt(last: bool) -> Result:
        audit = Audit(0)
        audit.add_block(block, own, context)
        return judge(claim, own, audit, lp, tol, last=last)

    def subject() -> tuple[Block, Vectors]:
        return (
            (block, own) if own.primal_ray is None else (transposed(block), Vectors(dual_ray=own.primal_ray))
        )

    def prune() -> None:
        of, vectors = subject()
        y = vectors.multipliers
        assert y is not None
        y[:] = pruned(y, of, of.cost * (vectors.row_dual is not None))

    def solve_for_zeros() -> None:
        Polish(*subject(), np.zeros(0, int)).apply(nothing)

    return with_polishing(attempt, [prune, *[solve_for_zeros] * POLISHINGS * polish])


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
        raise Rejected("a vector of the answer could not be recovered")
    return vector


def _reject(what: str, fault: str | None, kind: type[Rejected] = Rejected) -> None:
    if fault:
        raise kind(f"{what} has {fault}")
