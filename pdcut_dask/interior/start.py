"""The first iterate."""

from __future__ import annotations

import numpy as np

from pdcut_dask.interior.dependence import factor_projection
from pdcut_dask.interior.state import State


def start(state: State) -> None:
    """Project onto the equations the point of the bounds that is nearest to zero, and fit `y` to the costs.

    Each side then starts a typical value from zero. Mehrotra's shift by the worst violation would let one
    wide bound set them all, and the path from there is far longer.
    """
    system, present, sparse = state.system, state.present, state.system.sparse
    factor_projection(state)
    plain = np.where(present & (system.slopes == 0), state.bounds, -np.inf)
    x, change = np.clip(0.0, plain[::2], -plain[1::2]), state.rhs.copy()
    state.y[:] = 0.0
    state.y[state.dense] = x[sparse:]
    system.complete(state.y)
    x[sparse:] = state.y[state.dense]
    change[:-1] -= system.matrix @ x
    system.solve(change)
    state.y[state.dense] += change[state.dense]
    state.x[:] = np.r_[(x + change[:-1] @ system.matrix)[:sparse], state.y[state.dense]]

    fitted = np.r_[system.matrix @ (system.theta * state.cost), 0.0]
    fitted[state.dense] = state.cost[sparse:]
    system.solve(fitted)
    reduced = np.r_[(state.cost - fitted[:-1] @ system.matrix)[:sparse], fitted[state.dense]]
    state.y[system.row_places] = fitted[system.row_places]

    signed = np.c_[state.x, -state.x].ravel()
    slacks = signed - system.slopes * np.repeat(state.y[system.ties], 2) - state.bounds
    sizes = state.communicator.sum(
        np.array([np.abs(state.x[: state.owned]).sum(), np.abs(state.cost).sum(), state.owned])
    )
    usual_value, usual_cost = np.maximum(sizes[:2] / max(sizes[2], 1), 1e-2)
    state.slacks[:] = np.where(present, np.abs(slacks) + usual_value, 1.0)
    state.duals[:] = np.where(present, np.repeat(np.abs(reduced), 2) + 2 * usual_cost, 0.0)
    state.measure()
