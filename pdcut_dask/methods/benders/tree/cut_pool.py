"""All the cuts that the tree knows. Its LP holds only those that a node has needed lately."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, entry_rows
from pdcut_dask.model.sparse import largest_in_rows

NO_CLUSTER = -1


@dataclass(frozen=True, eq=False)
class Cuts:
    """`θ[cluster] ≥ constant + slopes·u`. A feasibility cut has NO_CLUSTER, and zero in place of `θ`."""

    clusters: Ints
    constants: Floats
    slopes: Matrix

    def __len__(self) -> int:
        return len(self.clusters)

    def __getitem__(self, chosen: Ints) -> Cuts:
        return Cuts(self.clusters[chosen], self.constants[chosen], self.slopes[chosen])

    def __add__(self, other: Cuts) -> Cuts:
        slopes = sp.vstack([self.slopes, other.slopes], format="csr")
        return Cuts(np.r_[self.clusters, other.clusters], np.r_[self.constants, other.constants], slopes)

    def least_in(self, box: Floats) -> Floats:
        """Return each one's least value over a box of `u`; with the box's rows swapped, its largest."""
        slopes = self.slopes
        terms = slopes.data * box[(slopes.data < 0).astype(int), slopes.indices]
        return self.constants + np.bincount(entry_rows(slopes), terms, len(self))

    def normalised(self) -> Cuts:
        """Return them with the largest slope of each feasibility cut at size one."""
        largest = largest_in_rows(abs(self.slopes))
        factors = 1 / np.where((self.clusters == NO_CLUSTER) & (largest > 0), largest, 1.0)
        return Cuts(
            self.clusters, self.constants * factors, sp.csr_array(sp.diags_array(factors) @ self.slopes)
        )


class CutPool:
    def __init__(self, width: int) -> None:
        self.cuts = Cuts(np.zeros(0, int), np.zeros(0), sp.csr_array((0, width)))
        self.held: Ints = np.zeros(0, int)
        """The cuts that the LP has, in the order of its rows."""
        self._last_used, self._clock = np.zeros(0, int), 0

    def add(self, cuts: Cuts) -> None:
        self._clock += 1
        self._last_used[self.held] = self._clock
        if self.cuts.slopes.nnz > tuned.POOL_ENTRIES:
            kept = np.union1d(np.argsort(-self._last_used, kind="stable")[: len(self.cuts) // 2], self.held)
            self.cuts, self._last_used = self.cuts[kept], self._last_used[kept]
            self.held = np.searchsorted(kept, self.held)
        self.cuts += cuts
        self._last_used = np.r_[self._last_used, np.full(len(cuts), self._clock)]

    def hold(self, chosen: Ints) -> None:
        self.held, self._last_used[chosen] = np.r_[self.held, chosen], self._clock

    def release(self, gone: Mask) -> None:
        self.held = self.held[~gone]

    def violated(self, u: Floats, thetas: Floats, least: Floats, *, along: bool = False) -> Ints:
        """Return the worst cut of each cluster, and the worst feasibility cuts, among those not held.

        `least` is the violation that counts, for each cluster and then for NO_CLUSTER.
        """
        cuts = self.cuts
        excess = (
            cuts.slopes @ u - (np.r_[thetas, 0.0] + least)[cuts.clusters] + (0.0 if along else cuts.constants)
        )
        excess[self.held] = 0.0
        found = np.flatnonzero(excess > 0)
        found = found[np.argsort(-excess[found])]
        clusters, first = np.unique(cuts.clusters[found], return_index=True)
        feasibility = found[cuts.clusters[found] == NO_CLUSTER][: tuned.FEASIBILITY_CUTS_AT_ONCE]
        return np.r_[found[first[clusters != NO_CLUSTER]], feasibility]
