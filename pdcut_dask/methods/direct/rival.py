"""The simplex method beside another method, for as long as it may end first.

No pattern tells how long it takes: on energy LPs of one size, a pivot takes from 0.03 to 1 ms. Its pace does.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from pdcut_dask.blocks.given import whole_problem
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.onlooker import Onlooker
from pdcut_dask.highs.solver import LOOSE
from pdcut_dask.methods.direct.simplex import outcome_of, simplex_solver
from pdcut_dask.methods.method import Claim
from pdcut_dask.methods.watchdog import LATE_SECONDS, fulfil
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.problem import Problem
from pdcut_dask.proof.answer import WholeAnswer

THREAD_NAME = "pdcut rival"
_PIVOTS_PER_ROW = 0.3
"""The LPs of five energy frameworks take from 0.15 to 0.4, after HiGHS's presolve."""
_OVERRUN = 0.15
"""A run that has passed that count is taken to need this share of its pivots again."""
_MOST_SLOWING = 3.0
"""Or the first few pivots would rule out the LPs on which they stay cheap, which are those that it wins."""
_PACE_SECONDS = 0.08
"""A shorter stretch may be a single factorisation."""
_POLL_SECONDS = 0.03


class Rival:
    def __init__(self, shape: Shape) -> None:
        self._pivots, self._meter, self._outcome = (
            _PIVOTS_PER_ROW * shape.rows,
            Meter(),
            Future[Claim | None](),
        )
        self._onlooker: Onlooker | None = None
        self._started, self._watched_from = time.monotonic(), math.inf
        self._thread = _started(self._supervise, shape.problem)
        # It needs the GIL until HiGHS has the LP, and would hardly get it once the other method sets up.
        while self._onlooker is None and not wait([self._outcome], _POLL_SECONDS / 10).done:
            if self.seconds > LATE_SECONDS:
                break

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def is_running(self) -> bool:
        return not self._meter.stopped

    def claim(self, waits: bool) -> Claim | None:
        """Return its answer if it has just ended with one. It `waits` for a moment at most."""
        if not wait([self._outcome], _POLL_SECONDS * waits).done:
            return None
        self.halt()
        return self._outcome.result()

    def seconds_needed(self) -> float | None:
        """Return None until it has been watched for long enough. The first call begins the watch.

        As the basis fills, the time of a pivot is taken to grow in step with their number.
        """
        self._watched_from = min(self._watched_from, time.monotonic())
        if not (onlooker := self._onlooker):  # It has just ended, or HiGHS does not have the LP yet.
            return None
        counts = onlooker.counts.copy()
        now, pivots = counts[-1] if counts else (0.0, 0)
        earlier = [count for count in counts if count[0] <= now - _PACE_SECONDS and count[1] < pivots]
        if not earlier:
            # A presolve is at most half of its time. Silence after that may be the postsolve.
            is_late = time.monotonic() > self._watched_from + 3 * _PACE_SECONDS
            return self.seconds if is_late and onlooker.is_presolving else None
        pace = (now - earlier[-1][0]) / (pivots - earlier[-1][1])
        rest = max(self._pivots - pivots, _OVERRUN * pivots)
        return pace * rest * min(1 + rest / pivots / 2, _MOST_SLOWING) + time.monotonic() - now

    def halt(self) -> None:
        self._meter.stopped = True

    def close(self, seconds: float) -> None:
        """Wait at most so long for its threads to end."""
        self.halt()
        self._thread.join(seconds)

    def _supervise(self, problem: Problem) -> None:
        solving = _started(fulfil, self._outcome, lambda: self._solve(problem))
        while not wait([self._outcome], _POLL_SECONDS).done:
            if (onlooker := self._onlooker) and not self.is_running:
                onlooker.halt()  # Again and again, as each run of HiGHS gets a new limit.
            elif onlooker and self._watched_from < math.inf:  # Before, METIS may hold the GIL for a second.
                onlooker.ask()
        solving.join()

    def _solve(self, problem: Problem) -> Claim | None:
        try:
            lp = whole_problem(problem, problem.blocks).lp if problem.blocks else problem.lp
            solver = simplex_solver(lp.minimisation(), self._meter, LOOSE)
            self._onlooker = Onlooker(solver)
            status, vectors = outcome_of(solver)
        except (NumericalTrouble, Stopped, MemoryError):
            return None
        finally:
            self._onlooker = None
        return Claim(status, WholeAnswer(lp, lambda _: vectors), is_trial=True, is_basic=True)


def _started(work: Callable[..., None], *arguments: Any) -> threading.Thread:
    (thread := threading.Thread(target=work, args=arguments, name=THREAD_NAME, daemon=True)).start()
    return thread
