"""Minimises a sum of many maxima of cuts, by an interior-point method that knows their structure.

    min c·w + Σ_k θ_k   over   θ_k ≥ a_j + g_j·w  for each cut j of cluster k,   R w ≥ d

Each θ_k meets only its own cuts, so it leaves the Newton system, which is then as small as `w`. A step costs
what ten pivots of the simplex method do, and that needs thousands for a round of a thousand new cuts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Optimum:
    w: Floats
    value: float
    """Of the model at `w`, which meets the rows."""
    weights: Floats
    """Of the cuts. Those of a cluster sum to one."""


class CutModel:
    """The cuts are sorted by cluster, and the rows must bound `w`."""

    def __init__(self, cost: Floats, slopes: Floats, constants: Floats, clusters: Ints) -> None:
        self._starts = np.flatnonzero(np.diff(clusters, prepend=-1))
        self._counts = np.diff(self._starts, append=len(clusters))
        # What a cluster's cuts share would drown their differences. So its highest one joins the objective.
        highest = np.lexsort((-constants, clusters))[self._starts]
        self._cost, self._offset = cost + slopes[highest].sum(axis=0), float(constants[highest].sum())
        self._is_curved = np.repeat(self._counts > 1, self._counts)
        highest = np.repeat(highest, self._counts)[self._is_curved]
        self._slopes = slopes[self._is_curved] - slopes[highest]
        self._constants = constants[self._is_curved] - constants[highest]
        self._counts = self._counts[self._counts > 1]
        self._starts = np.cumsum(self._counts) - self._counts

    def value_at(self, w: Floats) -> float:
        highest = np.maximum.reduceat(self._constants + self._slopes @ w, self._starts)
        return self._offset + float(self._cost @ w + highest.sum())

    def minimum(
        self, rows: Floats, sides: Floats, reach: Floats, allowed: Callable[[float], float]
    ) -> Optimum | None:
        """Follow Mehrotra's method from `w = 0` until the gap is `allowed` at the value. None if it fails.

        `reach` is about how far each entry of `w` may move.
        """
        cuts, w = slice(len(self._constants)), np.zeros(len(reach))
        matrix, sides = np.r_[-self._slopes, rows], np.r_[self._constants, sides]
        self._work = np.empty_like(matrix)
        spans = np.sqrt(np.einsum("ij,ij,j->i", matrix, matrix, reach**2))
        gap = spans[cuts] @ self._spread(1 / self._counts) + np.abs(self._cost) @ reach
        mu = (gap or 1.0) / len(spans)
        # On the central path, a cluster's weights μ / (θ − a_j) sum to one.
        theta = np.full(len(self._counts), mu)
        for _ in range(4):
            inverses = 1 / (self._spread(theta) - sides[cuts])
            theta += (mu * (total := self._sums(inverses)) - 1) * total / self._sums(inverses**2)
        slacks = np.r_[
            self._spread(theta) - sides[cuts],
            np.maximum(-sides, tuned.FIRST_SLACK * spans + 1e-9)[cuts.stop :],
        ]
        duals = mu / slacks
        tolerance = tuned.INTERIOR_FEASIBILITY * (1 + np.abs(sides[cuts.stop :]))
        best, least = None, tuned.GOOD_ENOUGH
        for _ in range(tuned.INTERIOR_STEPS):
            activity = matrix @ w
            excess = (sides - activity)[cuts.stop :]
            activity[cuts] += self._spread(theta)
            primal, dual = sides + slacks - activity, self._cost - duals @ matrix
            if not np.isfinite(gap := slacks @ duals):
                break
            if (excess <= tolerance).all():
                value = self.value_at(w)
                error = (gap + np.abs(dual) @ np.maximum(reach, np.abs(w))) / allowed(value)
                if error < least:
                    weights = np.ones(len(self._is_curved))
                    weights[self._is_curved] = duals[cuts] / self._spread(self._sums(duals[cuts]))
                    best, least = Optimum(w, value, weights), error
                if error <= 1 or (best and error > 2 * least):
                    break
            if not (solve := self._newton(matrix, slacks, duals, primal, dual)):
                break
            # The predictor aims at s λ = 0, and the corrector at σμ less the predictor's second-order term.
            ds, dl = solve(-slacks * duals)[2:]
            sigma = ((slacks + _step(slacks, ds) * ds) @ (duals + _step(duals, dl) * dl) / gap) ** 3
            dw, dtheta, ds, dl = solve(sigma * gap / len(slacks) - slacks * duals - ds * dl)
            alpha_p, alpha_d = _step(slacks, ds, tuned.INTERIOR_SHARE), _step(duals, dl, tuned.INTERIOR_SHARE)
            w, theta, slacks = w + alpha_p * dw, theta + alpha_p * dtheta, slacks + alpha_p * ds
            duals = duals + alpha_d * dl
        return best

    def _newton(
        self, matrix: Floats, slacks: Floats, duals: Floats, primal: Floats, dual: Floats
    ) -> Callable[[Floats], tuple[Floats, Floats, Floats, Floats]] | None:
        """Return the way from the wanted changes of `s λ` to those of `w`, `θ`, `s` and `λ`."""
        count, scaling = len(self._constants), duals / slacks
        totals = self._sums(scaling[:count])
        shares = scaling[:count] / self._spread(totals), np.arange(count), np.r_[self._starts, count]
        means = sp.csr_array(shares, (len(totals), len(matrix))) @ matrix
        weighted = np.multiply(matrix, np.sqrt(scaling)[:, None], out=self._work)
        shared = means * np.sqrt(totals)[:, None]
        normal = weighted.T @ weighted
        diagonal = normal.diagonal().copy()
        normal -= shared.T @ shared
        for rounding in (1e-14, 1e-11):  # Of that difference.
            factor, failed = scipy.linalg.lapack.dpotrf(normal + np.diag(rounding * diagonal))
            if not failed:
                break

        def solve(targets: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            pushed = targets / slacks + scaling * primal
            on_theta = self._sums(pushed[:count] + duals[:count]) - 1
            dw = scipy.linalg.lapack.dpotrs(factor, pushed @ matrix - dual - on_theta @ means)[0]
            dtheta, ds = on_theta / totals - means @ dw, matrix @ dw - primal
            ds[:count] += self._spread(dtheta)
            return dw, dtheta, ds, targets / slacks - scaling * ds

        return None if failed else solve

    def _sums(self, by_cut: Floats) -> Floats:
        return np.add.reduceat(by_cut, self._starts)

    def _spread(self, by_cluster: Floats) -> Floats:
        return np.repeat(by_cluster, self._counts)


def _step(values: Floats, changes: Floats, share: float = 1.0) -> float:
    """Return this share of the way to the first zero, but at most a whole step."""
    return share / max(float((-changes / values).max()), share)
