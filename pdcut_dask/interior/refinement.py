"""Mends what a direction misses of its equations, by conjugate residuals on top of the factors."""

from __future__ import annotations

import numpy as np

from pdcut_dask.interior.parameters import EARLY_REFINEMENTS, LATE_GAP, LATE_REFINEMENTS, USUAL_GAP
from pdcut_dask.interior.state import Direction, State
from pdcut_dask.model.arrays import Floats
from pdcut_dask.proof.rule import FEASIBILITY


def refine(state: State, main: Direction, gap: float) -> float:
    """Correct the direction in place. Return its worst error as a multiple of what is allowed."""
    allowed = _allowed(state, min(gap, 1e-2))
    left = (state.residual - state.image(main)) / allowed
    basis: list[tuple[Direction, Floats, float]] = []
    while (excess := state.communicator.max(np.abs(left).max(keepdims=True))[0]) > 1:
        if len(basis) == (LATE_REFINEMENTS if gap < LATE_GAP else EARLY_REFINEMENTS):
            break
        extra = state.direction()
        state.targets[:], extra.dy[:] = 0.0, left * allowed
        state.solve(extra)
        image = state.image(extra) / allowed
        overlaps = state.communicator.sum(np.array([image @ earlier for _, earlier, _ in basis]))
        for overlap, (direction, earlier, square) in zip(overlaps, basis, strict=True):
            extra.add(direction, -overlap / square, -overlap / square)
            image -= overlap / square * earlier
        square, along = state.communicator.sum(np.array([image @ image, image @ left]))
        if not square > 0:
            break
        basis.append((extra, image, square))
        main.add(extra, along / square, along / square)
        left -= along / square * image
    return float(excess)


def _allowed(state: State, gap: float) -> Floats:
    """Errors must be well below the gap, also when priced as the check does, or the residual so far."""
    terms, dense = state.terms, state.dense
    budget = 0.1 * state.figures.complementarity
    # The rows share the budget by their sizes, or evenly. So a few penalties do not bind all the others.
    priced = np.maximum(
        budget / (state.stake or 1.0) * (1 + terms), budget / state.sides / (state.worth + 1e-100)
    )
    allowed = np.minimum(np.minimum(priced, 1e-3 * gap * (1 + terms)), 0.5 * gap * (state.floors + terms))
    if state.is_final:
        room = 0.3 * FEASIBILITY * max(gap / USUAL_GAP, 1.0) ** 2
        allowed = np.minimum(allowed, room * (state.floors + state.share * terms))
    allowed += 0.05 * state.largest_residual * (1 + terms)
    allowed[dense] = 1e-2 * gap * (state.floors + terms)[dense] + 0.1 * np.abs(state.residual[dense])
    return allowed + 1e-15 * terms + 1e-100
