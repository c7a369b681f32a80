"""One step along the central path: Mehrotra's predictor and corrector, then Gondzio's correctors.

The LP is `min c·x` over `A x = b`, where each side of a column has a slack `s ≥ 0` with a dual `z ≥ 0`.
On the path, each product `s z` is μ. A direction has the relative changes `u = Δs / s` and `v = Δz / z`,
so a Newton step towards the products `t` has `u + v = t / (s z) − 1`: the *target* of that side.

With quadratic terms, `c` is the gradient. Reduced costs then move with `x`, so both steps have one length.
"""

from __future__ import annotations

import numpy as np

from pdcut_dask.interior import kernels
from pdcut_dask.interior import parameters as tuned
from pdcut_dask.interior.dependence import factor_projection
from pdcut_dask.interior.figures import Goal, Waypoint
from pdcut_dask.interior.refinement import refine
from pdcut_dask.interior.start import Guess, miss_of, move_towards, start
from pdcut_dask.interior.state import State
from pdcut_dask.model.arrays import Floats, Mask


class Stepper:
    def __init__(self, state: State) -> None:
        self.state, self._main, self._extra = state, state.direction(), state.direction()
        self.steps, self.regularisation, self._is_factored = 0, tuned.FIRST_REGULARISATION, False

    def start(self, guess: Guess | None = None) -> None:
        self.steps, self.regularisation, self._is_factored = 0, tuned.FIRST_REGULARISATION, False
        miss = miss_of(self.state, guess) if guess else None
        start(self.state)
        if guess and miss:
            move_towards(self.state, guess, miss)

    def restore(self, waypoint: Waypoint) -> None:
        self.steps, self.regularisation, self._is_factored = 0, waypoint.regularisation, False
        factor_projection(self.state)
        self.state.restore(waypoint.iterate)
        self.steps = waypoint.steps

    def factor(self) -> None:
        """Do the part of the next step that needs no other shard, unless it is done."""
        if not self._is_factored:
            self.state.factor(self.regularisation)
            self._is_factored = True

    def step(self, goal: Goal) -> None:
        error = self._find_direction(goal)
        while error > tuned.RUINOUS and self.regularisation < tuned.MOST_REGULARISATION:
            self._regularise(30)
            error = self._find_direction(goal)
        self._regularise(4 if error > 5 else 0.5 if error <= 1 else 1)

        # (x, s) += α_p (Δx, Δs) and (y, z) += α_d (Δy, Δz), short of the boundary.
        alphas = self._longest_steps(2.0)[0]
        share = tuned.SHORTEST_SHARE + (tuned.LONGEST_SHARE - tuned.SHORTEST_SHARE) * min(1.0, *alphas) ** 4
        self.steps += 1
        alphas[:] = alphas.min() if self.state.is_curved else alphas
        self.state.move(self._main, *np.minimum(share * alphas, 1.0))

    def closing_sides(self) -> Mask:
        """Mark those whose slack fell faster than its dual in the last step: Tapia's indicator."""
        return self.state.present & (self._main.u < self._main.v)

    def _find_direction(self, goal: Goal) -> float:
        """Return its worst error, as a multiple of what is allowed."""
        state, main, figures = self.state, self._main, self.state.figures
        sides, gap = (state.slacks, state.duals, main.u, main.v), figures.complementarity
        self.factor()
        self._is_factored = False
        state.system.merge()

        # The predictor aims at μ = 0:  u + v = −1, with A Δx = b − A x and Aᵀ Δy + Δz = c − Aᵀ y − z.
        np.multiply(state.present, -1.0, out=state.targets)
        main.dy[:] = state.residual
        state.solve(main, with_residuals=True)
        (alpha_p, alpha_d), affine_gap = self._longest_steps(1.0)

        # σ = (μ_aff / μ)³. Far below the wanted gap, σμ only spoils the factors while the residuals catch up.
        sigma = min(affine_gap / (gap or 1.0), 1.0) ** 3
        sigma_mu = max(sigma * gap, min(0.1 * goal.gap * goal.size(figures), gap)) / state.sides

        # The corrector adds  u + v = σμ / (s z) − u_aff v_aff.  A very short step discounts the last.
        second_order = 1.0 if min(alpha_p, alpha_d) > 0.1 else alpha_p * alpha_d
        kernels.mehrotra_targets(*sides, sigma_mu, second_order, state.targets)
        alpha_p, alpha_d = self._correct(tuned.CORRECTOR_WEIGHTS[:1])

        # A centrality corrector brings the products after a longer step into [σμ / 10, 10 σμ].
        for _ in range(tuned.CORRECTORS):
            if min(alpha_p, alpha_d) > tuned.LONG_ENOUGH:
                break
            longer = min(1.5 * alpha_p + 0.5, 1.0), min(1.5 * alpha_d + 0.5, 1.0)
            kernels.gondzio_targets(*sides, *longer, sigma_mu, state.targets)
            before, (alpha_p, alpha_d) = alpha_p * alpha_d, self._correct(tuned.CORRECTOR_WEIGHTS)
            if alpha_p * alpha_d < tuned.WORTH_ANOTHER * before:
                break
        return refine(state, main, gap / goal.size(figures))

    def _regularise(self, factor: float) -> None:
        wanted = factor * self.regularisation
        self.regularisation = min(max(wanted, tuned.LEAST_REGULARISATION), tuned.MOST_REGULARISATION)

    def _longest_steps(self, most: float) -> tuple[Floats, float]:
        """Return α_p and α_d, which take some `s` and some `z` to zero, and `s·z` after them."""
        state, main = self.state, self._main
        found = np.array(kernels.after_step(state.slacks, state.duals, main.u, main.v))
        sums, falls = state.communicator.all_reduce(found[2:], found[:2])
        alpha_p, alpha_d = alphas = 1 / np.maximum(falls, 1 / most)
        return alphas, max(state.figures.complementarity + sums @ [alpha_p, alpha_d, alpha_p * alpha_d], 0.0)

    def _correct(self, weights: Floats) -> Floats:
        """Add the direction to the targets, with the weights that allow the longest steps. Return those."""
        state, main, extra, falls = self.state, self._main, self._extra, np.zeros((2, len(weights)))
        extra.dy[:] = 0.0
        state.solve(extra)
        kernels.steepest(main.u, extra.u, weights, falls[0])
        kernels.steepest(main.v, extra.v, weights, falls[1])
        alphas = 1 / np.maximum(state.communicator.max(falls.ravel()), 1.0).reshape(2, -1)
        alphas[:] = alphas.min(axis=0) if state.is_curved else alphas
        best = alphas.argmax(axis=1)
        main.add(extra, *weights[best])
        return alphas[[0, 1], best]
