"""Shares the cut clusters out among the batches, so that all take as long."""

from __future__ import annotations

import numpy as np

from pdcut_dask.blocks.dealing import balanced
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.protocol import LOADS
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.scenarios.solver import PIVOTS_PER_SOLVE


class Balance:
    """Among like scenarios the pivots tell the work, so what is left of the time tells a worker's speed."""

    def __init__(self, scenarios: Ints, are_alike: bool) -> None:
        """`scenarios` has the number in each cluster."""
        self._scenarios, self._are_alike = scenarios, are_alike
        self._seconds, self._work, self._rounds = scenarios * 1e-9, scenarios * 1e-9, 0

    def follow(self, loads: Floats) -> None:
        seconds, pivots = (loads[LOADS.index(name)] for name in ("block_seconds", "block_pivots"))
        work = pivots + PIVOTS_PER_SOLVE * self._scenarios if self._are_alike else seconds
        self._seconds, self._work = (self._seconds + seconds) / 2 + 1e-9, (self._work + work) / 2 + 1e-9
        self._rounds += 1

    def edges(self, batches: int) -> Ints:
        """Return each batch's first cluster, and the number of all, for workers of one speed."""
        return balanced(self._work, batches)

    def better_than(self, edges: Ints) -> Ints | None:
        """Return other edges for the same workers, if they save much.

        A move costs certificates, so look only after iterations 2, 4, 8 and so on.
        """
        if self._rounds < 2 or self._rounds & (self._rounds - 1):
            return None
        seconds, work = (np.add.reduceat(each, edges[:-1]) for each in (self._seconds, self._work))
        others = balanced(self._work, len(work), speeds := work / seconds)
        even = (np.add.reduceat(self._work, others[:-1]) / speeds).max()
        if seconds.max() <= max(tuned.IMBALANCE * even, even + tuned.WORTH_SECONDS):
            return None
        self._seconds = self._work / np.repeat(speeds, np.diff(others))
        return others
