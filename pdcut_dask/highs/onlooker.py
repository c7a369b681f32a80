"""Follows and stops a simplex run from another thread, at no cost to the run."""

from __future__ import annotations

import time
import weakref
from typing import Any

import highspy

from pdcut_dask.highs.session import Session

_PIVOT = highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt


class Onlooker:
    """It replaces the session's callback, which would wait at each pivot for the GIL of a busy process."""

    def __init__(self, session: Session) -> None:
        self._highs = session.highs
        self.counts: list[tuple[float, int]] = []
        """The time and the pivots so far, for each `ask` that has been answered."""
        self._itself = weakref.proxy(self)  # HiGHS holds no reference to it.
        self._highs.setCallback(_answer, self._itself)

    @property
    def is_presolving(self) -> bool:
        return self._highs.getModelPresolveStatus() == highspy.HighsPresolveStatus.kNotPresolved

    def ask(self) -> None:
        """The answer comes with the next pivot."""
        self._highs.startCallback(_PIVOT)

    def halt(self) -> None:
        """Unlike a callback, the time limit stops the presolve too."""
        self._highs.setOptionValue("time_limit", 0.0)


def _answer(kind: Any, message: str, output: Any, control: Any, onlooker: Onlooker) -> None:
    onlooker._highs.stopCallback(_PIVOT)
    onlooker.counts.append((time.monotonic(), output.simplex_iteration_count))
