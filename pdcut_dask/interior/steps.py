"""One step along the central path: Mehrotra's predictor and corrector, then Gondzio's correctors."""

from __future__ import annotations

import numpy as np

from pdcut_dask.interior import kernels
from pdcut_dask.interior.dependence import factor_projection
from pdcut_dask.interior.figures import Copy, Goal
from pdcut_dask.interior.refinement import refine
from pdcut_dask.interior.start import start
from pdcut_dask.interior.state import State
from pdcut_dask.model.arrays import Floats

_WEIGHTS = np.array([1.0, 0.8, 0.6, 0.45, 0.3, 0.15, 0.0])
"""Those that are tried for a centrality corrector. Weighing Mehrotra's too adds a third more iterations."""
_CORRECTORS, _LONG_ENOUGH, _WORTH_ANOTHER = 3, 0.9, 1.02
"""They stop at steps of this length, or once they gain less than this factor. Five save nothing more."""
_SHORTEST_SHARE, _LONGEST_SHARE = 0.85, 0.995
"""Of the way to the boundary. Keeping away from it after a blocked step saves up to 1 iteration in 5."""
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-9, 1e-8, 1e-5
"""The primal regularisation. More of it makes the factors accurate, and the dual residual slow to fall."""
_RUINOUS = 100
"""A step with so many times the allowed error sets the residuals back further than a new factor costs."""


class Stepper:
    def __init__(self, state: State) -> None:
        self.state, self._main, self._extra = state, state.direction(), state.direction()
        self.steps, self.damping = 0, _FIRST_DAMPING

    def start(self) -> None:
        self.steps, self.damping = 0, _FIRST_DAMPING
        start(self.state)

    def restore(self, copy: Copy) -> None:
        self.steps, self.damping = 0, copy.damping
        factor_projection(self.state)
        self.state.restore(copy.iterate)
        self.steps = copy.steps

    def step(self, goal: Goal) -> None:
        excess = self._find_direction(goal)
        while excess > _RUINOUS and self.damping < _MOST_DAMPING:
            self.damping = min(30 * self.damping, _MOST_DAMPING)
            excess = self._find_direction(goal)
        self.damping *= 4 if excess > 5 else 0.5 if excess <= 1 else 1
        self.damping = min(max(self.damping, _LEAST_DAMPING), _MOST_DAMPING)
        lengths = self._lengths(2.0)[0]
        share = _SHORTEST_SHARE + (_LONGEST_SHARE - _SHORTEST_SHARE) * min(1.0, *lengths) ** 4
        self.steps += 1
        self.state.move(self._main, *np.minimum(share * lengths, 1.0))

    def _find_direction(self, goal: Goal) -> float:
        """Return its worst error, as a multiple of what is allowed."""
        state, main, figures = self.state, self._main, self.state.figures
        sides = state.slacks, state.duals, main.u, main.v
        state.factor(self.damping)
        np.multiply(state.present, -1.0, out=state.targets)
        main.dy[:] = state.defect
        state.solve(main, with_residuals=True)
        (primal, dual), products = self._lengths(1.0)
        # Products far below the wanted gap only spoil the factors, while the residuals catch up.
        least = min(0.1 * goal.gap * goal.size(figures), figures.products)
        aim = max(figures.products * min(products / (figures.products or 1.0), 1.0) ** 3, least) / state.sides
        # After a very short step, the second-order term of a whole one misleads.
        kernels.mehrotra_targets(
            *sides, aim, 1.0 if min(primal, dual) > 0.1 else primal * dual, state.targets
        )
        primal, dual = self._correct(_WEIGHTS[:1])
        for _ in range(_CORRECTORS):
            if min(primal, dual) > _LONG_ENOUGH:
                break
            hopes = min(1.5 * primal + 0.5, 1.0), min(1.5 * dual + 0.5, 1.0)
            kernels.gondzio_targets(*sides, *hopes, aim, state.targets)
            before, (primal, dual) = primal * dual, self._correct(_WEIGHTS)
            if primal * dual < _WORTH_ANOTHER * before:
                break
        return refine(state, main, figures.products / goal.size(figures))

    def _lengths(self, most: float) -> tuple[Floats, float]:
        """Return the longest primal and dual step, and the sum of the products after them."""
        state, main = self.state, self._main
        found = np.array(kernels.after_step(state.slacks, state.duals, main.u, main.v))
        sums, falls = state.peers.combine(found[2:], found[:2])
        primal, dual = lengths = 1 / np.maximum(falls, 1 / most)
        return lengths, max(state.figures.products + sums @ [primal, dual, primal * dual], 0.0)

    def _correct(self, weights: Floats) -> Floats:
        """Add the direction to the targets, with the weights that allow the longest steps. Return those."""
        state, main, extra, falls = self.state, self._main, self._extra, np.zeros((2, len(weights)))
        extra.dy[:] = 0.0
        state.solve(extra)
        kernels.steepest(main.u, extra.u, weights, falls[0])
        kernels.steepest(main.v, extra.v, weights, falls[1])
        lengths = 1 / np.maximum(state.peers.max(falls.ravel()), 1.0).reshape(2, -1)
        best = lengths.argmax(axis=1)
        main.add(extra, *weights[best])
        return lengths[[0, 1], best]
