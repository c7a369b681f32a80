"""Rays of infeasible and unbounded LPs: HiGHS's own if it holds, else that of an auxiliary LP."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.highs.mirror import MirroredSession
from pdcut_dask.highs.session import ModelStatus, Session
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.duality import (
    SOLVE_ROUNDING,
    beyond,
    overshoot,
    recession,
    support,
    unit,
    with_right_signs,
    wrong_signs,
)
from pdcut_dask.model.lp import LP

_LEAST_MARGIN = 1e-9
_MARGIN_OVER_ERROR = 1e4


def dual_ray(session: MirroredSession) -> Floats | None:
    """Return row multipliers that prove the LP infeasible, or None."""
    lp = session.lp
    for candidate in _dual_candidates(session, lp):
        y = unit(with_right_signs(candidate, lp.row_lower, lp.row_upper))
        reduced = -(y @ lp.matrix)
        margin = support(y, lp.row_lower, lp.row_upper) + support(reduced, lp.col_lower, lp.col_upper)
        if _convincing(float(margin), wrong_signs(reduced, lp.col_lower, lp.col_upper)):
            return y
    return None


def primal_ray(session: MirroredSession, essential: int) -> Floats | None:
    """Return a feasible direction along which the cost falls, or None.

    Its largest entry among the first `essential` columns has size one. A master's further columns hold costs,
    which a penalty makes so large that all else would pass for rounding beside them.
    """
    cone = recession(session.lp)
    for candidate in _primal_candidates(session, cone, essential):
        ray = np.clip(candidate, cone.col_lower, cone.col_upper)
        ray /= np.abs(ray[:essential]).max(initial=0.0) or 1.0
        errors = overshoot(cone.matrix @ ray, cone.row_lower, cone.row_upper)
        if _convincing(
            -float(cone.cost @ ray), beyond(errors, SOLVE_ROUNDING * (abs(cone.matrix) @ np.abs(ray)))
        ):
            return ray
    return None


def elastic(lp: LP, slack_rows: sp.csr_array) -> LP:
    """Return the LP that minimises the 1-norm of further free columns, which have the given entries."""
    slacks = 2 * slack_rows.shape[1]
    return LP(
        np.r_[np.zeros(lp.columns), np.ones(slacks)],
        sp.hstack([lp.matrix, slack_rows, -slack_rows], format="csr"),
        lp.row_lower,
        lp.row_upper,
        np.r_[lp.col_lower, np.zeros(slacks)],
        np.r_[lp.col_upper, np.full(slacks, np.inf)],
    )


def _convincing(margin: float, errors: Floats) -> bool:
    error = errors.max(initial=0.0)
    return error <= 1e-8 and margin > max(_LEAST_MARGIN, _MARGIN_OVER_ERROR * error)


def _dual_candidates(session: Session, lp: LP) -> Iterator[Floats]:
    _, found, ray = session.highs.getDualRay()
    if found:
        yield np.array(ray)
    # The multipliers of the least total violation of the rows are the ray with the widest margin.
    if auxiliary := _solved(elastic(lp, sp.eye_array(lp.rows, format="csr")), session):
        yield auxiliary.duals()


def _primal_candidates(session: Session, cone: LP, essential: int) -> Iterator[Floats]:
    _, found, ray = session.highs.getPrimalRay()
    if found:
        yield np.array(ray)
    reach = np.full(cone.columns, np.inf)
    reach[:essential] = 1.0
    lower, upper = np.maximum(cone.col_lower, -reach), np.minimum(cone.col_upper, reach)
    boxed = replace(cone, col_lower=lower, col_upper=upper)
    if auxiliary := _solved(boxed, session):
        yield auxiliary.values()


def _solved(lp: LP, parent: Session) -> Session | None:
    session = Session(lp, parent.meter)
    session.configure(primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
    for presolve in ("off", "on"):
        session.configure(presolve=presolve)
        if session.run() == ModelStatus.kOptimal:
            return session
        session.highs.clearSolver()
    return None
