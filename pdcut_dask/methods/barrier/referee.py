"""When the barrier method's iterate is checked, and what to look for once its steps stall."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pdcut_dask.blocks.leeway import calls_for_leeway
from pdcut_dask.blocks.split import Prepared
from pdcut_dask.interior.figures import Figures
from pdcut_dask.interior.form import Iterate
from pdcut_dask.methods.barrier.stage import Aim
from pdcut_dask.methods.protocol import Step
from pdcut_dask.methods.watchdog import within
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.duality import beyond
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.check import Vectors
from pdcut_dask.proof.rule import FEASIBILITY
from pdcut_dask.proof.verdict import GapOpen, HugeBoundBinds, Rejected

if TYPE_CHECKING:
    from pdcut_dask.methods.barrier.method import Barrier

logger = logging.getLogger("pdcut_dask")

_PATIENCE = 12
"""After so many steps in which nothing has improved, a stage has stalled."""
_CHEAP_TO_POLISH = 10_000
"""Polishing factorises the LP in one piece, so with more entries it is the last resort."""
_LEAST_GAP = 1e-13
_DUST = (1e-4, 1e-8, 0.0)
"""An interior ray has no zeros. Entries below these shares of its largest are dropped, in turn."""


@dataclass
class Search:
    """What the stages so far have found out."""

    point: Floats | None = None
    """A checked one, in the scaled LP."""
    is_bounded: bool = False
    complaint: str = "the steps have stalled"

    def fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


class _Watch:
    """Follows the figures of one stage."""

    def __init__(self) -> None:
        self._best, self._idle = np.full(3, math.inf), 0
        self.has_stalled = False
        self.last_error, self.objective_to_check = math.inf, 0.0
        self.least_error = math.inf
        self.best_iterate: Iterate | None = None
        """Among those that have closed the gap. The last steps before a stall may be far worse."""

    def follow(self, figures: Figures) -> None:
        gap = abs(figures.primal - figures.dual) + figures.products + figures.doubt
        now = np.array([gap, figures.primal_residual, figures.dual_residual])
        better = (now < 0.9 * self._best) & (self._best > [0.0, FEASIBILITY, FEASIBILITY])
        self._best[better], self._idle = now[better], 0 if better.any() else self._idle + 1
        self.has_stalled = self._idle >= _PATIENCE or not np.isfinite(now).all()


class BarrierReferee:
    """An iterate's objectives are no bounds. Only what has passed the final check is reported."""

    def __init__(self, method: Barrier, patience: Callable[[], float]) -> None:
        self._method, self._patience = method, patience
        self._known, self._watch = Result(Status.NUMERICAL_ERROR), _Watch()
        self._ending: Result | None = None
        self._barely_infeasible: Rejected | None = None

    def review(self, iteration: int, step: Step) -> tuple[float, float]:
        try:
            self._ending = self._examine()
        except HugeBoundBinds:
            logger.info("A huge bound binds, so it does not stand for infinity. Going on with all bounds.")
            self._method.search = Search()
            self._begin(Aim.OPTIMUM, withhold=False)
        known = self._ending if self._ending and self._ending.status == Status.OPTIMAL else self._known
        return known.lower_bound, known.upper_bound

    def conclude(self, step: Step) -> Result | None:
        return self._ending

    def give_up(self, status: Status) -> Result:
        with suppress(Stopped, KeyboardInterrupt, HugeBoundBinds):
            self._salvage()
        return replace(self._known, status=status)

    def _examine(self) -> Result | None:
        method, watch, search = self._method, self._watch, self._method.search
        figures, goal, aim = method.figures, method.goal, method.stage.aim
        assert figures
        residual = max(figures.primal_residual, figures.dual_residual)
        gap_error = goal.gap_of(figures) / method.stage.goal.gap
        error = max(gap_error, residual / FEASIBILITY)
        # The figures only estimate what the check will find, so it has a turn once they stop falling too.
        is_due, watch.last_error = error < 1 or (gap_error < 1 and error > watch.last_error / 2), error
        if gap_error < 1 and error < watch.least_error and aim == Aim.OPTIMUM:
            watch.least_error, watch.best_iterate = error, method.iterate(self._patience())
        watch.follow(figures)
        stalled = watch.has_stalled
        if aim == Aim.OPTIMUM:
            # Multipliers that run away are often a Farkas ray already.
            running_away = figures.dual - figures.primal > max(
                100 * goal.size(figures), watch.objective_to_check
            )
            if running_away or stalled:
                watch.objective_to_check = 100 * (figures.dual - figures.primal)
                if result := self._infeasible(polish=False):
                    return result
        if is_due or stalled:
            polish = stalled or method.stage.prepared.lp.matrix.nnz <= _CHEAP_TO_POLISH
            attempt = {
                Aim.OPTIMUM: self._optimal,
                Aim.FEASIBILITY: self._feasible,
                Aim.DIRECTION: self._unbounded,
            }
            if result := attempt[aim](polish):
                return result
            stalled |= aim == Aim.FEASIBILITY and search.point is not None
            stalled |= aim == Aim.DIRECTION and figures.dual + goal.offset > -goal.unit
        if figures.products < goal.gap * goal.size(figures):
            method.goal = replace(goal, gap=max(goal.gap / 4, _LEAST_GAP))
        return self._next_stage() if stalled else None

    def _next_stage(self) -> Result | None:
        aim, search = self._method.stage.aim, self._method.search
        self._salvage()
        if self._barely_infeasible and (aim == Aim.FEASIBILITY or search.point is not None):
            raise self._barely_infeasible
        if aim == Aim.OPTIMUM and search.point is None:
            self._begin(Aim.FEASIBILITY)
        elif aim != Aim.DIRECTION and search.point is not None and not search.is_bounded:
            self._begin(Aim.DIRECTION)
        elif self._method.withholds:
            raise HugeBoundBinds
        else:
            return replace(self._known, message=search.complaint)
        return None

    def _begin(self, aim: Aim, *, withhold: bool = True) -> None:
        logger.info(f"Looking for {aim}.")
        prepared, self._watch = self._method.stage.prepared, _Watch()
        within(
            self._patience(),
            lambda: self._method.begin(
                aim, prepared if withhold else Prepared(prepared.original, withhold=False)
            ),
        )

    def _iterate(self) -> Iterate | None:
        watch = self._watch
        return (watch.best_iterate if watch.has_stalled else None) or self._method.iterate(self._patience())

    def _optimal(self, polish: bool) -> Result | None:
        stage = self._method.stage
        if iterate := self._iterate():
            vectors = Vectors(stage.values(iterate), stage.multipliers(iterate))
            return self._judge(Status.OPTIMAL, vectors, polish)
        return None

    def _infeasible(self, polish: bool) -> Result | None:
        stage = self._method.stage
        if self._known.objective is None and (iterate := self._method.iterate(self._patience())):
            for ray in _cleaned(stage.multipliers(iterate, ray=stage.aim == Aim.OPTIMUM)):
                if result := self._judge(Status.INFEASIBLE, Vectors(dual_ray=ray), polish):
                    return result
        return None

    def _feasible(self, polish: bool) -> Result | None:
        """Return `infeasible`, or else note the point if it is feasible."""
        method = self._method
        assert method.figures
        if method.figures.dual + method.goal.offset > 0 and (result := self._infeasible(polish)):
            return result
        if iterate := method.iterate(self._patience()):
            self._try_point(method.stage.values(iterate))
        return None

    def _unbounded(self, polish: bool) -> Result | None:
        if iterate := self._method.iterate(self._patience()):
            for ray in _cleaned(self._method.stage.values(iterate)):
                vectors = Vectors(self._method.search.point, primal_ray=ray)
                if result := self._judge(Status.UNBOUNDED, vectors, polish):
                    return result
        return None

    def _salvage(self) -> None:
        """Take whatever bounds the iterate proves."""
        stage = self._method.stage
        if stage.aim == Aim.OPTIMUM and (iterate := self._iterate()):
            duals = Vectors(row_dual=stage.multipliers(iterate))
            self._method.search.is_bounded |= self._proves_a_bound(duals)
            self._try_point(stage.values(iterate))

    def _try_point(self, point: Floats) -> None:
        if self._proves_a_bound(Vectors(point)):
            self._method.search.point = point

    def _proves_a_bound(self, vectors: Vectors) -> bool:
        return bool(self._judge(Status.NUMERICAL_ERROR, vectors, polish=False))

    def _judge(self, claim: Status, vectors: Vectors, polish: bool) -> Result | None:
        """Return the result if the vectors pass, and keep any bounds that they prove."""
        method, result, prepared = self._method, None, self._method.stage.prepared

        def judge() -> Result:
            with np.errstate(all="ignore"):
                return prepared.judge(claim, vectors, method.options.tol, polish=polish)

        try:
            self._note(result := within(self._patience(), judge))
        except Rejected as rejection:
            if isinstance(rejection, HugeBoundBinds) and method.withholds:
                raise
            if calls_for_leeway(rejection, prepared.original.leeway):
                self._barely_infeasible = rejection
            if isinstance(rejection, GapOpen):
                self._note(rejection.partial)
            if claim == Status.OPTIMAL:
                method.search.complaint = str(rejection)
            logger.debug("Not yet %s: %s", claim, rejection)
        return result

    def _note(self, found: Result) -> None:
        known, maximize = self._known, self._method.stage.prepared.original.maximize
        better = found.lower_bound > known.lower_bound if maximize else found.upper_bound < known.upper_bound
        if found.objective is not None and better:
            known.objective, known.col_value = found.objective, found.col_value
        bounds = max(known.lower_bound, found.lower_bound), min(known.upper_bound, found.upper_bound)
        known.lower_bound, known.upper_bound = sorted(bounds)


def _cleaned(ray: Floats) -> Iterator[Floats]:
    largest = np.abs(ray).max(initial=0.0)
    return (beyond(ray, share * largest) for share in _DUST if 0 < largest < math.inf)
