"""The facts that a master holds, and which of them have been idle too long."""

from __future__ import annotations

import numpy as np

from pdcut_dask.cuts.facts import Facts
from pdcut_dask.model.arrays import Mask


class Pool:
    """Dropped facts stay in the store. Facts go only after the value has moved, lest a run cycle."""

    def __init__(self, width: int, patience: int, room: int) -> None:
        self.facts = Facts.none(width)
        self._patience, self._room = patience, room
        self._idle = np.zeros(0, int)
        self._prints: list[int] = []
        self._value_at_last_drop = -np.inf

    def admit(self, facts: Facts) -> Facts:
        """Add the facts that are not here already, and return them."""
        held, new = set(self._prints), np.zeros(len(facts), bool)
        for index, mark in enumerate(_fingerprints(facts)):
            if mark not in held:
                held.add(mark)
                self._prints.append(mark)
                new[index] = True
        facts = facts[new]
        if len(facts):
            self.facts = Facts.join([self.facts, facts])
            self._idle = np.r_[self._idle, np.zeros(len(facts), int)]
        return facts

    def note_use(self, used: Mask) -> None:
        self._idle[used] = 0

    def drop_idle(self, value: float) -> Mask:
        """Let an iteration pass. Drop long-idle facts, if the master's value has moved, and say which."""
        dropped = self._idle >= self._patience
        self._idle += 1
        crowded = len(dropped) > self._room and 8 * np.count_nonzero(dropped) >= len(dropped)
        if not (crowded and np.isfinite(value)) or abs(value - self._value_at_last_drop) <= 1e-9 * abs(value):
            return np.zeros(len(dropped), bool)
        self._value_at_last_drop = value
        self.drop(dropped)
        return dropped

    def drop(self, dropped: Mask) -> None:
        self.facts, self._idle = self.facts[~dropped], self._idle[~dropped]
        self._prints = [mark for mark, gone in zip(self._prints, dropped, strict=True) if not gone]


def _fingerprints(facts: Facts) -> list[int]:
    """Return hashes that are equal for facts that differ by rounding alone, as a rule."""

    def coarse(values: np.ndarray) -> np.ndarray:
        return (values + 0.0).view(np.int64) + 2**7 >> 8

    starts, links, values = facts.vectors.indptr.tolist(), facts.vectors.indices, coarse(facts.vectors.data)
    heads = zip(facts.kinds.tolist(), facts.owners.tolist(), coarse(facts.constants).tolist(), strict=True)
    return [
        hash((head, links[start:end].tobytes(), values[start:end].tobytes()))
        for head, start, end in zip(heads, starts, starts[1:], strict=False)
    ]
