"""The loop that all decomposition methods share: iterate, record, check, stop."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from pdcut_dask.cuts.facts import Kind
from pdcut_dask.methods.interrupts import first_interrupt_calls
from pdcut_dask.methods.method import Method
from pdcut_dask.methods.protocol import LOADS, Report, Runner, Step
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.history import History
from pdcut_dask.model.result import Result, Status, relative_gap
from pdcut_dask.structure.verdict import DualsRejected, PointRejected, Rejected

logger = logging.getLogger("pdcut_dask")

Observer = Callable[[int, dict[str, Any]], None]
"""Is called with the number and the record of each iteration."""

_STALLS_BEFORE_RESTART = 5
_RESTARTS = 3
_GRACE_SECONDS = 5.0
"""How long past its time limit a run may take to collect its vectors."""


class Driver:
    def __init__(
        self, method: Method, runner: Runner, before: History, started: float, observers: Sequence[Observer]
    ) -> None:
        """`before` is the history of the run that this one resumes; it may be empty."""
        self._method, self._runner, self._started, self._observers = method, runner, started, observers
        self._options, self._units = method.options, method.decomposition.units
        self._iteration, self._earlier_seconds = len(before), max(before.scalars["seconds"], default=0.0)
        self._last_iteration = len(before) + (self._options.max_iterations or math.inf)
        self._stalls = self._restarts = 0
        self._target_gap, self._doubted_lower = self._options.tol, math.nan
        self._complaint = "the bounds have stopped moving"
        self._interrupted = False

    def run(self) -> Result:
        with first_interrupt_calls(self._interrupt):
            try:
                return self._search()
            except Stopped:
                return self._give_up(Status.INTERRUPTED if self._interrupted else Status.TIME_LIMIT)
            except KeyboardInterrupt:
                return self._give_up(Status.INTERRUPTED)

    def _interrupt(self) -> None:
        self._interrupted = True
        self._runner.interrupt()

    def _search(self) -> Result:
        while self._seconds_left() > 0 and not self._interrupted:
            if self._iteration >= self._last_iteration:
                return self._give_up(Status.ITERATION_LIMIT)
            if result := self._conclude(self._iterate()):
                return result
        raise Stopped

    def _iterate(self) -> Step:
        self._method.prepare(self._runner, self._seconds_left())
        reports = self._runner.run(self._method.iteration(), self._iteration + 1, self._seconds_left())
        tasks = [report for phase in reports for report in phase]
        if any(report.stopped for report in tasks):
            raise Stopped
        step = self._method.absorb(reports)
        self._iteration += 1
        self._complaint = next((report.trouble for report in tasks if report.trouble), self._complaint)
        record = self._record(step, reports)
        self._runner.record(record)
        for observe in self._observers:
            observe(self._iteration, record)
        return step

    def _conclude(self, step: Step) -> Result | None:
        """Return the result if the run is over."""
        gap = relative_gap(*self._bounds())
        self._stalls = self._stalls + 1 if step.stalled else 0
        stuck = self._stalls >= _STALLS_BEFORE_RESTART
        exact = not step.loads[LOADS.index("early_stops")].any()
        closed = exact and gap <= (self._options.tol if stuck else self._target_gap)
        if claim := step.claim or (Status.OPTIMAL if closed else None):
            try:
                return self._judge(claim, max(self._seconds_left(), 0.0) + _GRACE_SECONDS)
            except Rejected as rejection:
                self._complaint = str(rejection)
                if isinstance(rejection, DualsRejected):
                    self._doubted_lower = self._method.lower
                logger.debug("Not yet %s: %s", claim, rejection)
                self._target_gap = gap / 10
                stuck = stuck or bool(step.claim) or gap <= self._options.tol * 1e-4
        if stuck:
            if self._restarts == _RESTARTS:
                return self._give_up(Status.NUMERICAL_ERROR, self._complaint)
            logger.info("Rebuilding the masters, because %s.", self._complaint)
            self._restarts, self._stalls, self._target_gap = self._restarts + 1, 0, self._options.tol
            self._method.start_afresh()
        return None

    def _judge(self, claim: Status, seconds: float) -> Result:
        return self._method.conclude(claim, self._runner, seconds)

    def _give_up(self, status: Status, message: str = "") -> Result:
        """Return the best point, and those of the bounds that no failed check has put in doubt."""
        result, lower, upper = Result(status), self._method.lower, self._method.upper
        if math.isfinite(upper) and self._runner.ready():
            try:
                patience = _GRACE_SECONDS + (0.0 if status == Status.TIME_LIMIT else self._seconds_left())
                result = self._judge(status, max(patience, _GRACE_SECONDS))
            except PointRejected:
                upper = math.inf
            except (Rejected, Stopped, KeyboardInterrupt):
                pass
        lower = -math.inf if lower == self._doubted_lower else min(lower, upper)
        result.lower_bound, result.upper_bound = self._units.bounds(lower, upper)
        result.message = message
        return result

    def _bounds(self) -> tuple[float, float]:
        return self._units.bounds(min(self._method.lower, self._method.upper), self._method.upper)

    def _seconds_left(self) -> float:
        return self._options.seconds - (time.monotonic() - self._started)

    def _record(self, step: Step, reports: list[list[Report]]) -> dict[str, Any]:
        tasks = [report for phase in reports for report in phase]
        lower, upper = self._bounds()
        return {
            "lower_bound": lower,
            "upper_bound": upper,
            "seconds": self._earlier_seconds + time.monotonic() - self._started,
            "lp_seconds": sum(max(report.meter.lp_seconds for report in phase) for phase in reports),
            "pivots": sum(report.meter.pivots for report in tasks),
            "master_pivots": sum(report.meter.pivots for report in reports[-1]),
            "retries": sum(report.meter.retries for report in tasks),
            **{f"{kind.name.lower()}s": sum(report.facts[kind] for report in tasks) for kind in Kind},
            "x": self._units.point(step.x),
            "p": self._units.prices(step.p),
            "block_parts": step.block_parts,
            "part_workers": [report.worker for report in reports[0]],
            **dict(zip(LOADS, step.loads, strict=True)),
            "epsilon": step.loads[LOADS.index("epsilon")] * abs(self._units.value),
        }
