"""Chooses the points at which the blocks are evaluated next."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.tree.node_lp import NodeLP
from pdcut_dask.methods.benders.tree.nodes import NodeBatch
from pdcut_dask.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Candidate:
    x: Floats
    decision: Floats | None = None
    """Its integer variables in the user's units, if they are whole."""


class Candidates:
    """Each method that takes no decision looks at the last optimum of the LP."""

    def __init__(self, lp: NodeLP, box: Floats, core: Floats) -> None:
        """`core` is an `x` inside the root's box."""
        self._lp, self._box, self._core = lp, box, core
        self._visits, self._nudged = Counter[bytes](), list[Floats]()
        self._rounds = 0
        self._settled: dict[bytes, float] = {}

    def settle(self, decision: Floats, bound: float) -> None:
        """Note a lower bound for a decision that no more work would improve."""
        self._settled[_key(decision)] = bound

    def settled_at(self, decision: Floats) -> float | None:
        return self._settled.get(_key(decision))

    def begin(self, batch: NodeBatch, new_incumbent: Floats | None) -> None:
        """Start a new list with the decisions that still look good, and a new incumbent's neighbours."""
        self.chosen, self._asked, self._batch = list[Candidate](), set[bytes](), batch
        self._rounds += 1
        nudged, self._nudged = self._nudged, []
        for decision in nudged:
            self._guess(decision)
        if new_incumbent is not None and batch.visits:
            self._guess_near(new_incumbent)

    def add_root(self, point: Floats) -> None:
        """Take the point itself, one towards the core, and its roundings."""
        x = self._lp.x()
        self.chosen += [Candidate(x), Candidate(x + tuned.CORE_STEP * (self._core - x))]
        for threshold in tuned.ROUND_UP_FROM:
            self._guess(np.clip(np.ceil(point - threshold), *self._box))

    def add_fractional(self) -> None:
        if self._batch.visits and self._has_spare_room():
            self.chosen.append(Candidate(self._lp.x()))

    def add_decision(self, decision: Floats, *, may_nudge: bool = True) -> bool:
        """Say whether it will be evaluated, which it is not once it has had its share of visits."""
        if (key := _key(decision)) in self._asked:
            return True
        if self._visits[key] >= self._batch.visits:
            return False
        # A master that has just been built cannot know what its predecessor has nudged.
        x, is_nudged = self._lp.x(decision), may_nudge and self._rounds > 1 and not self._visits[key]
        self._asked.add(key)
        self._visits[key] += 1
        if is_nudged:
            self._nudged.append(decision)
            self.chosen.append(Candidate(x + tuned.NUDGE * (self._core - x)))
        if not is_nudged or math.isinf(self._batch.best):
            self.chosen.append(Candidate(x, decision))
        return True

    def _has_spare_room(self) -> bool:
        return 2 * len(self.chosen) < self._batch.most_candidates

    def _guess(self, decision: Floats) -> None:
        """Take a decision that no node has asked for, if the cuts leave it a chance."""
        cutoff = self._batch.cutoff
        if self.settled_at(decision) is None and self._bound_of(decision, cutoff) < cutoff:
            self.add_decision(decision, may_nudge=False)

    def _guess_near(self, decision: Floats) -> None:
        """Move one variable by a step, first those whose reduced costs promise most."""
        if math.isinf(self._bound_of(decision, math.inf)):
            return
        reduced = self._lp.reduced_costs()
        moved = decision - np.sign(reduced)
        promise = np.abs(reduced) * (moved == np.clip(moved, *self._box))
        tries = min(np.count_nonzero(promise), tuned.TRIES_PER_CANDIDATE * self._batch.most_candidates)
        for variable in np.argsort(-promise)[:tries]:
            if self._has_spare_room():
                self._guess(np.where(np.arange(len(moved)) == variable, moved, decision))

    def _bound_of(self, decision: Floats, cutoff: float) -> float:
        return self._lp.solve(np.array([decision, decision]), cutoff, self._batch.accuracy)


def _key(decision: Floats) -> bytes:
    return (decision + 0.0).tobytes()
