"""When a run with integer links moves to its next stage, and when it is over."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import suppress

from pdcut_dask.methods.benders.tree.method import BranchAndCut, Stage
from pdcut_dask.methods.protocol import Runner, Step
from pdcut_dask.methods.referee import CutReferee
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.integers import no_integer_point, with_bound
from pdcut_dask.proof.verdict import HugeBoundBinds, Rejected

logger = logging.getLogger("pdcut_dask")

_FAILURES = 3


class TreeReferee:
    """Each LP that is solved on the way has a referee of its own."""

    def __init__(self, method: BranchAndCut, runner: Runner, patience: Callable[[], float]) -> None:
        self._method, self._runner, self._patience = method, runner, patience
        self._of_lp: CutReferee | None = None
        self._checked = self._claimed = math.inf

    def review(self, iteration: int, step: Step) -> tuple[float, float]:
        method = self._method
        if method.withholds and method.upper != self._claimed and not method.has_ray:
            self._check_best(Status.ITERATION_LIMIT)
        upper = self._checked if method.withholds else math.inf if method.has_ray else method.upper
        lower = min(method.lower, upper)
        return method.units.bounds(lower if lower < math.inf else self._last_lower, upper) 

    _last_lower = -math.inf

    def conclude(self, step: Step) -> Result | None:
        method = self._method
        if method.failures >= _FAILURES:
            return self.give_up(Status.NUMERICAL_ERROR, step.trouble)
        if method.last_stage != Stage.TREE and (result := self._conclude_lp(step)):
            return result
        if not method.is_finished:
            return None
        if not method.best:
            return self.give_up(Status.NUMERICAL_ERROR, "the LP of a decision could not be solved") if method.has_lost_a_node else no_integer_point()
        if method.has_ray:
            return self._check_best(Status.UNBOUNDED)
        method.enter_lp(Stage.PRICES, method.best[1])
        return None

    def give_up(self, status: Status, message: str = "") -> Result:
        result = Result(status)
        if self._method.best and self._runner.ready():
            with suppress(Stopped, KeyboardInterrupt, HugeBoundBinds):
                result = self._check_best(status)
        result.status, result.message = status, message or result.message
        return self._with_bound(result)

    def _conclude_lp(self, step: Step) -> Result | None:
        method, lp = self._method, self._method.lp
        bound = lp.lower
        if step.claim == Status.INFEASIBLE and method.stage == Stage.LEAF:
            bound = math.inf
        elif step.claim == Status.INFEASIBLE or not method.lp_has_done_enough():
            self._of_lp = self._of_lp or CutReferee(lp, self._runner, self._patience, closes=method.stage != Stage.LEAF)
            if not (result := self._of_lp.conclude(step)):
                return None
            if method.stage == Stage.PRICES:
                if result.status == Status.OPTIMAL:
                    return self._with_bound(result)
                return self.give_up(Status.NUMERICAL_ERROR, result.message or f"the best decision's LP is {result.status}")
            if method.stage == Stage.RELAXATION and result.status == Status.INFEASIBLE:
                return result
            if method.stage == Stage.RELAXATION and not math.isfinite(lp.lower):
                return Result(Status.NUMERICAL_ERROR, message=result.message)
        self._of_lp = None
        method.leave_lp(bound)
        return None

    def _check_best(self, claim: Status) -> Result:
        """Judge the best decision on the user's model. If it fails, no reported bound may rest on it."""
        method, units = self._method, self._method.units
        self._claimed = method.upper
        try:
            result = method.check_best(claim, self._runner, self._patience())
        except Rejected as rejection:
            if isinstance(rejection, HugeBoundBinds) and method.withholds:
                raise
            name, none = ("upper_bound", math.inf) if units.value > 0 else ("lower_bound", -math.inf)
            self._runner.weaken(name, units.offset + units.value * method.upper, none)
            return Result(Status.NUMERICAL_ERROR, message=str(rejection))
        self._checked = ((result.upper_bound if units.value > 0 else result.lower_bound) - units.offset) / units.value
        return result

    def _with_bound(self, result: Result) -> Result:
        method, units = self._method, self._method.units
        bound = units.offset + units.value * method.lower
        return with_bound(result, bound, units.value < 0, units.offset, method.options.tol)
