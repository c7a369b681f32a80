"""The termination test of the cutting-plane methods."""

from __future__ import annotations

import logging
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from pdcut_dask.methods.cutting import CuttingMethod
from pdcut_dask.methods.method import Judgement, Step
from pdcut_dask.methods.protocol import LOADS
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.result import Status, relative_gap

logger = logging.getLogger("pdcut_dask")

_STALLS_BEFORE_RESTART, _RESTARTS = 5, 3
"""A repeated question is often followed by a new one, and a rebuilt master sheds its rounding errors."""
_EVIDENCE = {
    Status.OPTIMAL: ("point", "duals"),
    Status.INFEASIBLE: ("dual_ray",),
    Status.UNBOUNDED: ("point", "primal_ray"),
}


@dataclass
class CutStep(Step):
    claim: Status | None = None
    """`infeasible` or `unbounded`, if the iteration has found a ray."""
    question: Floats | None = None
    """What the next iteration will ask, unless it asks again on purpose."""

    @property
    def trouble(self) -> str:
        return next((report.trouble for phase in self.reports for report in phase if report.trouble), "")


class Termination:
    def __init__(self, method: CuttingMethod, *, closes: bool = True, backs_bounds: bool = True) -> None:
        """Unless it `closes`, a small gap does not end the run. The LPs within a tree back no bound."""
        self._method, self._backs_bounds, self._stalls, self._restarts = method, backs_bounds, 0, 0
        self._target_gap, self._recent = method.options.tol if closes else -1.0, deque[Floats](maxlen=8)
        self._complaint = "the bounds have stopped moving"

    def test(self, step: CutStep) -> Judgement | str | None:
        """Return a claim that has passed, or why none will, or None to go on."""
        method, tol = self._method, self._method.options.tol
        gap = relative_gap(*method.units.bounds(min(method.lower, method.upper), method.upper))
        self._complaint = step.trouble or self._complaint
        self._stalls = self._stalls + 1 if self._repeats(step.question) else 0
        stuck = self._stalls >= _STALLS_BEFORE_RESTART
        exact = step.loads is None or not step.loads[LOADS.index("early_stops")].any()
        # Where large terms cancel, the gap stalls at their rounding, and only the check can weigh that.
        closed = exact and (gap <= self._target_gap or (stuck and math.isfinite(gap)))
        if claim := step.claim or (Status.OPTIMAL if closed else None):
            wanted = method.solutions_of(*_EVIDENCE[claim])
            backs = wanted.keys() & {"point", "duals"} if self._backs_bounds else ()
            if judgement := method.check(claim, wanted, backs):
                return judgement
            self._complaint, self._target_gap = str(judgement.rejection), min(gap / 10, tol)
            stuck = stuck or bool(step.claim) or gap <= tol * 1e-4
        if stuck:
            if self._restarts == _RESTARTS:
                return self._complaint
            logger.info("Rebuilding the masters, because %s.", self._complaint)
            self._restarts, self._stalls, self._target_gap = self._restarts + 1, 0, tol
            self._recent.clear()
            method.start_afresh()
        return None

    def _repeats(self, question: Floats | None) -> bool:
        if question is None:
            return False
        seen = any(np.allclose(question, before, rtol=1e-11, atol=1e-11) for before in self._recent)
        self._recent.append(question)
        return seen
