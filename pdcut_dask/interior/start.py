"""The first iterate."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pdcut_dask.interior.dependence import factor_projection
from pdcut_dask.interior.form import Iterate
from pdcut_dask.interior.state import State

Guess: TypeAlias = Callable[[float], Iterate]
"""Gives the solution of a similar LP, centred for any μ."""

_NEXT_TO_NONE = 1e-14
_FAR = 0.5
"""A guess whose gap and residuals are worth this share of its costs is no better than none."""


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

    state.update_gradient()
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
    state.mu = 0.0
    state.measure()


def miss_of(state: State, guess: Guess) -> float | None:
    """Return what a guess's gap and residuals are worth in this LP, or None if it is of no use."""
    state.restore(guess(_NEXT_TO_NONE))
    figures, size = state.figures, state.communicator.sum(np.abs(state.cost) @ np.abs(state.x[:, None]))[0]
    miss = abs(figures.primal - figures.dual) + figures.doubt + figures.complementarity
    return miss if miss < _FAR * size else None


def move_towards(state: State, guess: Guess, miss: float) -> None:
    """Go from the cold start to the guess. That lies on its bounds, where every step would be blocked.

    So its gap is widened to about the geometric mean of its miss and the cold gap. After changes of 5 % in
    a network's demands or costs, a tenth of that or five times as much took more iterations.
    """
    state.restore(guess(0.5 * np.sqrt(miss * state.figures.complementarity) / state.sides))
