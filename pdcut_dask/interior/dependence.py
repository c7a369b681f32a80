"""Finds the equations that follow from others, up to rounding.

Their pivots are nothing but rounding, which would drive the multipliers along the null space without end.
"""

from __future__ import annotations

import numpy as np

from pdcut_dask.interior.parameters import PROJECTION_REGULARISATION, PROJECTIONS, SUSPECT_PIVOT
from pdcut_dask.interior.state import State
from pdcut_dask.model.arrays import Floats
from pdcut_dask.proof.rule import NOISE


def factor_projection(state: State) -> None:
    """Factor `A Aᵀ`, and note the rows that the steps of a final iterate can do without."""
    state.dependent = np.zeros(0, int)
    _factor(state)
    if not state.is_final:
        return
    # A row with a dense column may only lack that so far, and has a regularisation of its own.
    rows = state.system.row_places
    rows = rows[state.system.pivots()[rows] < SUSPECT_PIVOT]
    state.dependent = suspects = np.setdiff1d(rows, np.r_[state.leaning, state.system.foreign])
    if state.communicator.any(len(suspects)):
        _factor(state)
        state.dependent = suspects[_missed(state)[suspects] <= NOISE]
        _factor(state)


def _factor(state: State) -> None:
    system, sparse = state.system, state.system.sparse
    diagonal = system.vector()
    diagonal[state.dense], diagonal[system.row_places] = -1.0, PROJECTION_REGULARISATION
    diagonal[system.foreign] = 0.0
    system.theta[:sparse], system.gamma[:sparse] = 1.0, 0.0
    system.factor(diagonal, state.dependent)
    system.merge()


def _missed(state: State) -> Floats:
    """Project a random point onto `A x = 0` without the suspects, and return by how much each row misses."""
    system, sparse, rng = state.system, state.system.sparse, np.random.default_rng(0)
    at_dense = system.vector()
    at_dense[state.dense[: state.owned - sparse]] = rng.normal(size=state.owned - sparse)
    system.complete(at_dense)
    x = np.r_[rng.normal(size=sparse), at_dense[state.dense]]
    for _ in range(PROJECTIONS):
        change = np.r_[system.matrix @ x, 0.0]
        system.solve(change)
        x -= np.r_[(change[:-1] @ system.matrix)[:sparse], change[state.dense]]
    system.complete(activity := system.matrix @ x)
    return np.abs(activity)
