"""Which variable to branch on: reliability branching (Achterberg, Koch and Martin, 2005)."""

from __future__ import annotations

import math

import numpy as np

from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.tree.node_lp import NodeLP
from pdcut_dask.model.arrays import Floats, Ints


class Pseudocosts:
    """What a unit step of each variable has added to the bound so far, downwards and upwards."""

    def __init__(self, variables: int) -> None:
        self._sums, self._counts = np.zeros((2, 2, variables))

    def note(self, variable: int, upwards: int, step: float, gain: float) -> None:
        if math.isfinite(gain) and step > 1e-6:
            self._sums[upwards, variable] += max(gain, 0.0) / step
            self._counts[upwards, variable] += 1

    def choose(self, lp: NodeLP, box: Floats, fractional: Ints, bound: float, room: float) -> tuple[int, int]:
        """Return a variable, and 1 if its upper branch looks the better. A gain of `room` closes a node."""
        point, counts = lp.point(), self._counts[:, fractional]
        down = point[fractional] - np.floor(point[fractional])
        steps, usual = np.array([down, 1 - down]), self._sums.sum() / max(self._counts.sum(), 1) or 1.0
        gains = steps * np.where(counts > 0, self._sums[:, fractional] / np.maximum(counts, 1), usual)
        room, least = min(room, 1e3 * (usual + abs(bound))), 1e-6 * usual
        order = np.argsort(-np.maximum(gains, least).prod(axis=0), kind="stable")[: tuned.MOST_PROBED]
        for at in order[counts.min(axis=0)[order] < tuned.RELIABLE].tolist() if len(order) > 1 else ():
            variable = int(fractional[at])
            (lower, upper), below = box[:, variable], math.floor(point[variable])
            for upwards, sides in enumerate(((lower, below), (below + 1, upper))):
                gains[upwards, at] = min(lp.probe(variable, sides, box) - bound, room)
                self.note(variable, upwards, steps[upwards, at], gains[upwards, at])
        at = order[np.maximum(gains[:, order], least).prod(axis=0).argmax()]
        return int(fractional[at]), int(gains[1, at] <= gains[0, at])
