"""Runs one attempt of a method: its limits, its history, its checkpoints, and the check of its claims."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdcut_dask.blocks.given import whole_problem
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.cuts.facts import Kind
from pdcut_dask.methods.method import Attempt, Claim, Judgement, Step, method_named
from pdcut_dask.methods.protocol import LOADS, Call, Demand, Graph, Report, Runner, answers_to, require_time
from pdcut_dask.methods.watchdog import LATE_SECONDS, within
from pdcut_dask.model.breakdown import layout
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.answer import WholeAnswer
from pdcut_dask.proof.integers import no_integer_point, with_bound
from pdcut_dask.proof.rejections import (
    BarelyInfeasible,
    DualsRejected,
    GapOpen,
    HugeBoundBinds,
    PointRejected,
    Rejected,
)
from pdcut_dask.proof.verdict import verify
from pdcut_dask.solving.checkpointing import Checkpointer
from pdcut_dask.solving.finishing import finished
from pdcut_dask.solving.interrupts import first_interrupt_calls
from pdcut_dask.solving.ledger import SIDES, Ledger
from pdcut_dask.solving.race import Overtaken, Race
from pdcut_dask.solving.site import Site
from pdcut_dask.views.log import IterationLog

logger = logging.getLogger("pdcut_dask")

MOST_LEEWAY = 0.9
"""More would leave a method's own solves no tolerance."""
_GRACE_SECONDS = 5.0
"""How long past its time limit a run may take to collect its vectors."""


@dataclass(frozen=True)
class Commission:
    """What all attempts of one solve share."""

    options: Options
    site: Site
    checkpointer: Checkpointer
    started: float
    start: Result | None = None

    def seconds_left(self) -> float:
        return self.options.seconds - self.seconds_used()

    def seconds_used(self) -> float:
        return time.monotonic() - self.started


@dataclass(frozen=True)
class Ending:
    result: Result
    needs_all_bounds: bool = False
    had_border: bool = False
    was_warm: bool = False
    miss: BarelyInfeasible | None = None
    """A ray that calls for wider rows."""


class _LimitReached(Stopped):
    pass


class AttemptDriver:
    """The `Driver` that a method sees, whose protocol says what each call means."""

    runner: Runner
    needs_leeway = _blames_huge_bounds = False

    def __init__(self, commission: Commission, shape: Shape, attempt: Attempt, ledger: Ledger) -> None:
        self.shape, self.attempt = shape, attempt
        self.options, self.start = commission.options, None if attempt.is_cold else commission.start
        self._commission, self._ledger, self._grace, self._interrupted = commission, ledger, 0.0, False
        self._miss: BarelyInfeasible | None = None
        self._log: IterationLog | None = None
        self._race: Race | None = None
        self._is_connected, self.iteration, ledger.doubted, self._earlier_seconds = False, 0, {}, 0.0
        self._method = method_named(attempt.method).of(self)

    def run(self, earlier: History | None = None) -> Ending:
        """The history goes on from that of an `earlier` attempt by the same method."""
        if self.attempt.races:
            self._race = Race(self.shape, self.check, self._may_go_on)
        try:
            return self._run(earlier)
        except Overtaken as race:
            raise Overtaken(self._finished(race.result)) from None
        finally:
            if self._race:
                self._race.close(_GRACE_SECONDS if self._may_go_on() else LATE_SECONDS)

    def _run(self, earlier: History | None) -> Ending:
        method, checkpointer = self._method, self._commission.checkpointer
        try:
            self._begin(method.start(), earlier)
        except (Stopped, KeyboardInterrupt) as reason:
            result = self._ledger.result(status_after(reason))
            result._history = earlier or result._history
        except NumericalTrouble as trouble:
            result = replace(self._ledger.result(Status.NUMERICAL_ERROR), message=str(trouble))
        else:
            try:
                with self._hearing_interrupts():
                    result = self._conclusion()
            finally:
                if self._log:
                    self._log.finish()
                checkpointer.write()
                checkpointer.release()
            if self._race and result.status.proved:
                self._race.end()
            result = self._finished(result)
            result._history = self.runner.history() if self._is_connected else result._history
        result.method, result.blocks, result.linking = method.name, method.blocks, method.linking
        needs_all_bounds = method.withholds and self._blames_huge_bounds
        return Ending(result, needs_all_bounds, method.has_border, method.is_warm, self._miss)

    def seconds_left(self) -> float:
        return self._commission.seconds_left() + self._grace

    def in_time(self, work: Callable[[], Any]) -> Any:
        return within(self.seconds_left(), work)

    def extensive_form(self) -> Problem:
        problem = self.shape.problem
        return self.in_time(lambda: whole_problem(problem, built(problem))) if problem.blocks else problem

    def connect(self, demand: Demand) -> None:
        self.runner = self._commission.site.connect(demand, self._about(), self.seconds_left())
        self._is_connected = True

    def ask(self, calls: Sequence[Call]) -> list[Any]:
        return answers_to(self.runner, calls, max(self.seconds_left(), 0.0))

    def iterate(self, graph: Graph) -> list[list[Report]]:
        if not self._may_go_on():
            raise Stopped
        if self.iteration >= self._last_iteration:
            raise _LimitReached
        reports = self.runner.run(graph, self.iteration + 1, self.seconds_left())
        require_time([report for phase in reports for report in phase])
        return reports

    def expect(self, seconds: float, is_sure: bool = False) -> None:
        if self._race:
            self._race.look(seconds, is_sure)

    def record(self, step: Step) -> None:
        reports, self.iteration = step.reports, self.iteration + 1
        tasks, bounds = [report for phase in reports for report in phase], self._method.bounds()
        loads = np.transpose([report.load() for report in reports[0]]) if step.loads is None else step.loads
        record = {
            **dict(zip(("lower_bound", "upper_bound"), self._ledger.reported(bounds), strict=True)),
            "seconds": self._earlier_seconds + self._commission.seconds_used(),
            "lp_seconds": sum(max(report.meter.lp_seconds for report in phase) for phase in reports),
            "pivots": sum(report.meter.pivots for report in tasks),
            "master_pivots": sum(report.meter.pivots for report in reports[-1]),
            "retries": sum(report.meter.retries for report in tasks),
            **{f"{kind.name.lower()}s": sum(report.facts[kind] for report in tasks) for kind in Kind},
            "x": step.x,
            "p": step.p,
            "block_parts": np.arange(loads.shape[1]) if step.block_parts is None else step.block_parts,
            "part_workers": [report.worker for report in reports[0]],
            **dict(zip(LOADS, loads, strict=True)),
            **step.figures,
        }
        self.runner.record(record)
        self._commission.checkpointer.write_if_due()
        assert self._log
        self._log(self.iteration, record)

    def check(self, claim: Claim) -> Judgement:
        lp, ledger = claim.answer.frame.lp, self._ledger
        # With integers, a point of the relaxation proves nothing, nor do the duals of one decision's LP.
        is_relaxed, is_fixed = lp.integer is not None, self.shape.has_integers and lp.integer is None
        sides = ["duals"] if is_relaxed else ["point"] if is_fixed else list(SIDES)
        try:
            result = self._verified(claim)
            if result.status == Status.INFEASIBLE and ledger.best and not is_fixed:
                raise Rejected("a ray contradicts a feasible point")
        except Rejected as rejection:
            logger.debug("Not yet %s: %s", claim.status, rejection)
            self._learn_from(rejection, claim, sides)
            return Judgement(rejection=rejection)
        result.vertex = claim.is_basic and result.status == Status.OPTIMAL
        if result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            self._replace_bounds(result, claim, sides)
        if result.status == Status.UNBOUNDED and is_relaxed and ledger.best:
            result.col_value, result._block_costs = ledger.best.col_value, ledger.best._block_costs
            return Judgement(result, is_conclusive=True)
        unsettled = {
            Status.OPTIMAL: is_relaxed or is_fixed,
            Status.INFEASIBLE: is_fixed,
            Status.UNBOUNDED: is_relaxed,
        }
        return Judgement(result, is_conclusive=not unsettled.get(result.status, True))

    def doubt(self, side: str, proved: float | None = None) -> None:
        """`proved` is what the check has borne out instead. The history is weakened to that."""
        ledger, direction = self._ledger, SIDES[side]
        ledger.doubted[side] = claimed = ledger.by_side(*self._method.bounds())[side]
        proved = -direction * math.inf if proved is None else proved
        if math.isinf(claimed) or not self._is_connected:
            return
        if direction * (claimed - proved) > self.options.tol * max(1, abs(claimed)):
            name = "lower_bound" if direction * ledger.sense > 0 else "upper_bound"
            beyond = proved if math.isfinite(proved) else claimed
            self.runner.weaken(name, ledger.sense * beyond, ledger.sense * proved)

    def close_search(self, incumbent: Judgement | None) -> Judgement:
        if incumbent is None and self._ledger.best:
            return Judgement(rejection=Rejected("the search has missed a feasible point"))
        result = no_integer_point() if incumbent is None else self._with_search_bound(incumbent.result)
        if not result.status.proved:
            return Judgement(rejection=Rejected(result.message))
        return Judgement(result, is_conclusive=True)

    def _begin(self, history: History, earlier: History | None) -> None:
        saved, first = self.attempt.saved, self._commission.checkpointer.saved
        if saved:
            history = saved.history.regrouped(history.labels["block"])
        elif earlier and earlier.labels["link"] == history.labels["link"]:
            history = earlier.regrouped(history.labels["block"])
        history.tol, self.iteration = self.options.tol, len(history)
        self._earlier_seconds = max(first.history.scalars["seconds"], default=0.0) if first else 0.0
        self._last_iteration = len(first.history if first else ()) + (self.options.max_iterations or math.inf)
        if self._is_connected:
            self.runner.open(history, self._about())
            self._commission.checkpointer.follow(self._method, self.runner, self.attempt)
            self._log = IterationLog(history, self.shape.problem.lp.maximize)
        elif self.options.method == "auto" and not self._commission.site.runner:
            self._commission.site.announce(self._about())

    def _conclusion(self) -> Result:
        status, message = Status.NUMERICAL_ERROR, ""
        try:
            ending = self._method.run()
            if isinstance(ending, Judgement) and ending.result and ending.is_conclusive:
                return ending.result
            message = ending if isinstance(ending, str) else str(ending.rejection)
        except (HugeBoundBinds, BarelyInfeasible, NumericalTrouble) as obstacle:
            self._blames_huge_bounds = isinstance(obstacle, HugeBoundBinds)
            return replace(self._ledger.result(status), message=str(obstacle))
        except (Stopped, KeyboardInterrupt) as reason:
            status = Status.INTERRUPTED if self._interrupted else status_after(reason)
        self._grace = _GRACE_SECONDS
        with suppress(Stopped, KeyboardInterrupt, Rejected):
            if not self._is_connected or self.runner.ready():
                self._method.salvage()
        if self.shape.has_integers:
            result = self._with_search_bound(self._ledger.result(status))
            return replace(result, message=message or result.message)
        return replace(self._ledger.result(status, self._method.bounds()), message=message)

    def _finished(self, proved: Result) -> Result:
        """The history ends with the bounds of the result."""
        with self._hearing_interrupts():
            used = self._earlier_seconds + self._commission.seconds_used()
            result = finished(proved, self._method, self, used)
        for name, weaker in (("lower_bound", min), ("upper_bound", max)) if self._is_connected else ():
            if (old := getattr(proved, name)) != (new := getattr(result, name)):
                self.runner.weaken(name, weaker(old, new), new)
        return result

    def _verified(self, claim: Claim) -> Result:
        def work() -> Result:
            with np.errstate(all="ignore"):
                return verify(claim.status, claim.answer, self.options.tol, polish=claim.polish)

        grace, self._grace = self._grace, _GRACE_SECONDS
        try:
            return self.in_time(work) if isinstance(claim.answer, WholeAnswer) else work()
        finally:
            self._grace = grace

    def _learn_from(self, rejection: Rejected, claim: Claim, sides: list[str]) -> None:
        if isinstance(rejection, GapOpen):
            self._replace_bounds(rejection.partial, claim, sides)
        for side, kind in (("point", PointRejected), ("duals", DualsRejected)):
            if isinstance(rejection, kind) and side in claim.backs:
                self.doubt(side)
        is_obstacle = isinstance(rejection, HugeBoundBinds) and self._method.withholds
        self._blames_huge_bounds |= is_obstacle
        leeway = self.attempt.relaxation.leeway
        if isinstance(rejection, BarelyInfeasible) and max(rejection.share, leeway) < MOST_LEEWAY:
            self._miss, self.needs_leeway, is_obstacle = rejection, True, True
        if is_obstacle and not claim.is_trial:
            raise rejection

    def _replace_bounds(self, found: Result, claim: Claim, sides: list[str]) -> None:
        found._block_costs = claim.block_costs()
        self._ledger.note(found, sides)
        for side in claim.backs:
            self.doubt(side, self._ledger.by_side(found.lower_bound, found.upper_bound)[side])

    def _with_search_bound(self, result: Result | None) -> Result:
        assert result
        lp, (lower, upper) = self.shape.problem.lp, self._method.bounds()
        return with_bound(result, upper if lp.maximize else lower, lp, self.options.tol)

    def _may_go_on(self) -> bool:
        return self._commission.seconds_left() > 0 and not self._interrupted

    def _hearing_interrupts(self) -> AbstractContextManager[Any]:
        return first_interrupt_calls(self._interrupt) if self._is_connected else nullcontext()

    def _interrupt(self) -> None:
        self._interrupted = True
        self.runner.interrupt()

    def _about(self) -> dict[str, Any]:
        return about(self.shape.problem, self.attempt.method, self._method.blocks)


def about(problem: Problem, method: str, made: int = 0) -> dict[str, Any]:
    """The method has `made` so many blocks or parts."""
    given = len(problem.block_names)
    facts = {"blocks": given or made * (method != "direct"), "layout": layout(given, method, made)}
    return {
        "name": problem.name,
        "method": method,
        "note": problem.note,
        "maximize": problem.lp.maximize,
        **facts,
    }


def built(problem: Problem) -> list[Any]:
    """Return its blocks, with the delayed ones built in this process."""
    from pdcut_dask.cluster.graph import built

    return built(problem.blocks)


def status_after(reason: BaseException) -> Status:
    if isinstance(reason, _LimitReached):
        return Status.ITERATION_LIMIT
    return Status.TIME_LIMIT if isinstance(reason, Stopped) else Status.INTERRUPTED
