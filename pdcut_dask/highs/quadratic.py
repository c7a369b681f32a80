"""HiGHS's active-set method, for a convex separable QP."""

from __future__ import annotations

from collections.abc import Iterator

import highspy
import numpy as np

from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.session import ModelStatus, Session
from pdcut_dask.highs.solver import most_pivots
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.errors import NumericalTrouble
from pdcut_dask.model.lp import LP

_REGULARISATIONS = (0.0, 1e-11, 1e-7)
"""Each shifts the reduced costs by so much of the values. Without, it may call a flat direction concave."""


def optima(lp: LP, meter: Meter) -> Iterator[tuple[Floats, Floats]]:
    """Yield the point and the multipliers that each setting calls optimal."""
    assert lp.quadratic is not None
    session, curved = Session(lp, meter), np.flatnonzero(lp.quadratic)
    starts, triangular = np.r_[0, np.cumsum(lp.curved)], int(highspy.HessianFormat.kTriangular)
    status = session.highs.passHessian(
        lp.columns, len(curved), triangular, starts, curved, lp.quadratic[curved]
    )
    if status == highspy.HighsStatus.kError:
        raise NumericalTrouble("HiGHS refused a quadratic term")
    for regularisation in _REGULARISATIONS:
        session.highs.clearSolver()
        session.configure(
            qp_regularization_value=regularisation, qp_iteration_limit=most_pivots(lp.rows, lp.columns)
        )
        if session.run() == ModelStatus.kOptimal:
            yield session.values(), session.duals()
