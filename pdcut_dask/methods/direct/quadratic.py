"""HiGHS on a whole QP. Its QP solver gives no rays, so those come from LPs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.quadratic import optima
from pdcut_dask.methods.direct.simplex import outcome_of, simplex_solver
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Status
from pdcut_dask.proof.check import Vectors


def outcomes_of(qp: LP, meter: Meter, tolerance: float) -> Iterator[tuple[Status, Vectors]]:
    """Yield what may be the answer, the most likely first. For an LP that is one thing."""
    if not qp.curved.any():
        yield outcome_of(simplex_solver(qp, meter, tolerance))
        return
    for point, multipliers in optima(qp, meter):
        yield Status.OPTIMAL, Vectors(point, multipliers)
    lp = replace(qp, quadratic=None)
    status, vectors = outcome_of(simplex_solver(replace(lp, cost=0 * lp.cost), meter, tolerance))
    if vectors.col_value is not None:  # A ray leaves the curved columns where they are.
        lower, upper = (np.where(qp.curved, vectors.col_value, bounds) for bounds in lp.bounds[2:])
        status, vectors = outcome_of(
            simplex_solver(replace(lp, col_lower=lower, col_upper=upper), meter, tolerance)
        )
        if status != Status.UNBOUNDED:
            return
    yield status, vectors
