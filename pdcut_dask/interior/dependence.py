"""Finds the equations that follow from others, up to rounding.

Their pivots are nothing but rounding, which would drive the multipliers along the null space without end.
"""

from __future__ import annotations

import numpy as np

from pdcut_dask.interior.state import State
from pdcut_dask.model.arrays import Floats
from pdcut_dask.proof.rule import NOISE

_RIDGE = 1e-8
"""Keeps dependent equations from spoiling a projection."""
_SUSPECT = 1e5 * _RIDGE
"""A dependent row's pivot is the ridge, times the squared length of the combination that gives it."""
_PROJECTIONS = 4
"""Each mends what the ridge has left of the one before."""


def factor_projection(state: State) -> None:
    """Factor `A Aᵀ`, and note the rows that the steps of a final iterate can do without."""
    state.dependent = np.zeros(0, int)
    _factor(state)
    if not state.is_final:
        return
    # A row with a dense column may only lack that so far, and has a ridge of its own.
    rows = state.system.row_places
    rows = rows[(rows < state.counted.stop) & (state.system.pivots()[rows] < _SUSPECT)]
    state.dependent = suspects = np.setdiff1d(rows, state.leaning)
    if state.peers.max(np.array([float(len(suspects))]))[0]:
        _factor(state)
        state.dependent = suspects[_missed(state)[suspects] <= NOISE]
        _factor(state)


def _factor(state: State) -> None:
    system, sparse = state.system, state.system.sparse
    diagonal = system.vector()
    diagonal[state.dense[: state.owned - sparse]], diagonal[system.row_places] = -1.0, _RIDGE
    system.theta[:sparse], system.gamma[:sparse] = 1.0, 0.0
    system.factor(diagonal, state.peers, state.dependent)


def _missed(state: State) -> Floats:
    """Project a random point onto `A x = 0` without the suspects, and return by how much each row misses."""
    system, peers, sparse, rng = state.system, state.peers, state.system.sparse, np.random.default_rng(0)
    at_dense = system.vector()
    at_dense[state.dense[: state.owned - sparse]] = rng.normal(size=state.owned - sparse)
    at_dense[system.border] = peers.sum(at_dense[system.border])
    x = np.r_[rng.normal(size=sparse), at_dense[state.dense]]
    for _ in range(_PROJECTIONS):
        change = np.r_[system.matrix @ x, 0.0]
        system.solve(change, peers)
        x -= np.r_[(change[:-1] @ system.matrix)[:sparse], change[state.dense]]
    activity = system.matrix @ x
    activity[system.border] = peers.sum(activity[system.border])
    return np.abs(activity)
