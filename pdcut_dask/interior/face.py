"""Projects an iterate onto the optimal face, as in Mehrotra and Ye's finite termination.

The sides that complementarity closes are *active*. The Newton system, with heavy weights on them, finds the
least change that closes them and keeps the equations.
"""

from __future__ import annotations

import numpy as np

from pdcut_dask.interior import parameters as tuned
from pdcut_dask.interior.state import State
from pdcut_dask.model.arrays import Floats, Mask


class Face:
    """All shards make the same calls. The iterate is left as it is, but not its factors."""

    def __init__(self, state: State, active: Mask, regularisation: float) -> None:
        self._active, self._regularisation = active, regularisation
        self._weights, self._state = state.duals / state.slacks, state.weighted()

    @property
    def x(self) -> Floats:
        return self._state.in_form_order(self._state.x)

    @property
    def is_inside(self) -> Mask:
        """Mark the columns without an active side."""
        return self._state.in_form_order(~(self._active[::2] | self._active[1::2]))

    def reach(self) -> bool:
        """Say whether `x` is now feasible, with its active sides closed.

        Those that it crosses join them, and the widest open ones leave, as long as that halves the faults.
        """
        state, active, last = self._state, self._active, np.inf
        margins = tuned.FACE_MARGIN * state.tolerances().repeat(2)
        while True:
            slacks = self._project()
            faults = state.present & ~(np.where(active, np.abs(slacks), -slacks) <= margins)
            (count,), (widest,) = state.communicator.all_reduce(
                np.array([faults.sum()], float), slacks.max(initial=0, where=faults, keepdims=True)
            )
            active |= state.present & (slacks < 0)
            if not count:
                self._close()
                return True
            if count > last / 2:
                return False
            active[faults & (slacks > tuned.WIDEST_SHARE * widest)], last = False, count

    def _project(self) -> Floats:
        """Return the slacks afterwards."""
        state, direction = self._state, self._state.direction()
        usual, (least, most) = state.usual_price / state.usual_size, tuned.ACTIVE_WEIGHTS
        heavy = (least * self._weights).clip(least * usual, most * usual)
        state.duals = np.where(self._active, heavy, self._weights.clip(max=usual))
        state.factor(self._regularisation)
        state.system.merge()
        for _ in range(tuned.FACE_SOLVES):
            state.targets[:] = -self._slacks() * self._active
            direction.dy[:] = state.rhs - np.r_[state.system.matrix @ state.x, 0.0]
            state.solve(direction)
            state.x += direction.dx
            state.y[state.dense] = state.x[state.system.sparse :]
        return self._slacks()

    def projected(self, *directions: Floats) -> list[Floats]:
        """Project each onto the face, with the dense and the curved columns held."""
        state, system, found = self._state, self._state.system, []
        free = ~(self._active[::2] | self._active[1::2])
        free[system.sparse :] = False
        free[np.flatnonzero(state.quadratic)] = False
        system.theta[:], system.gamma[: system.sparse] = free, 0.0
        diagonal = system.vector() + tuned.PROJECTION_REGULARISATION
        diagonal[state.dense] = -1e100
        system.factor(diagonal, state.dependent)
        system.merge()
        for direction in directions:
            motion = direction[system.order] * free
            for _ in range(2):
                system.solve(change := np.r_[system.matrix @ motion, 0.0])
                motion -= (change[:-1] @ system.matrix) * free
            found.append(state.in_form_order(motion))
        return found

    def _limits(self) -> Floats:
        state, system = self._state, self._state.system
        return state.bounds + system.slopes * state.y[system.ties].repeat(2)

    def _slacks(self) -> Floats:
        slacks = -self._limits()
        slacks[::2] += self._state.x
        slacks[1::2] -= self._state.x
        return slacks

    def _close(self) -> None:
        """First the dense columns, whose leader has their sides, and then those that are tied to them."""
        state, system, led = self._state, self._state.system, self._state.system.vector()
        led[state.dense] = self._on_active_sides()[system.sparse :]
        led[system.foreign] = 0.0
        system.complete(led)
        state.y[state.dense] = state.x[system.sparse :] = led[state.dense]
        state.x = self._on_active_sides()

    def _on_active_sides(self) -> Floats:
        limits, active = self._limits(), self._active
        return np.select([active[::2], active[1::2]], [limits[::2], -limits[1::2]], self._state.x) + 0.0
