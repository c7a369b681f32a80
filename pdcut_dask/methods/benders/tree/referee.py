"""When a run with integer links moves to its next stage, and when it is over."""

from __future__ import annotations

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

_FAILURES = 3
_DEPTH, _DEPTH_PER_VARIABLE = 300, 20
"""A tree that gets deeper is creeping along a direction without end, a step at a time."""


class TreeReferee:
    """Each LP that is solved on the way has a referee of its own."""

    def __init__(self, method: BranchAndCut, runner: Runner, patience: Callable[[], float]) -> None:
        self._method, self._runner, self._patience = method, runner, patience
        self._of_lp: CutReferee | None = None
        self._claimed = self._checked = math.inf
        """The last best value to be checked, and what became of it."""

    def review(self, iteration: int, step: Step) -> tuple[float, float]:
        method, upper = self._method, math.inf
        if not method.has_ray:
            if method.withholds and method.upper != self._claimed:  # It may break a huge bound.
                self._check_best(Status.ITERATION_LIMIT)
            upper = self._checked if method.upper == self._claimed else method.upper
        return method.units.bounds(min(method.lower, method.upper), upper)

    def conclude(self, step: Step) -> Result | None:
        method = self._method
        if method.failures >= _FAILURES:
            return self.give_up(Status.NUMERICAL_ERROR, step.trouble)
        if method.was_in_lp and (result := self._conclude_lp(step)):
            return result
        if method.is_finished:
            return self._conclude_tree()
        if method.depth > _DEPTH + _DEPTH_PER_VARIABLE * len(method.lattice.links):
            cause = f"the tree is {method.depth:,} levels deep; give the integer variables tighter bounds"
            return self.give_up(Status.NUMERICAL_ERROR, cause)
        return None

    def give_up(self, status: Status, message: str = "") -> Result:
        result = Result(status)
        if self._method.best_x is not None and self._runner.ready():
            with suppress(Stopped, KeyboardInterrupt, HugeBoundBinds):
                result = self._check_best(status)
        result.status, result.message = status, message or result.message
        return self._with_bound(result)

    def _conclude_tree(self) -> Result | None:
        method = self._method
        if method.best_x is None and method.is_all_infeasible:
            return no_integer_point()
        if method.best_x is None:
            return self.give_up(Status.NUMERICAL_ERROR, "the LP of a decision could not be solved")
        if method.has_ray:
            return self._check_best(Status.UNBOUNDED)
        method.enter_lp(Stage.PRICES, method.best_x)
        return None

    def _conclude_lp(self, step: Step) -> Result | None:
        method, stage, result = self._method, self._method.stage, None
        if step.claim == Status.INFEASIBLE or not method.lp_has_done_enough():
            closes = stage != Stage.LEAF  # A leaf needs a finer gap than the run.
            self._of_lp = self._of_lp or CutReferee(method.lp, self._runner, self._patience, closes=closes)
            if not (result := self._of_lp.conclude(step)):
                if stage == Stage.RELAXATION:
                    method.go_on_relaxed()
                return None
        self._of_lp, has_no_point = None, bool(result and result.status == Status.INFEASIBLE)
        if result and stage == Stage.PRICES:
            return self._conclude_prices(result)
        if result and stage == Stage.RELAXATION:
            if has_no_point:
                return result
            if not math.isfinite(method.lp.lower):
                return self.give_up(Status.NUMERICAL_ERROR, result.message)
        method.leave_lp(math.inf if has_no_point else method.lp.lower)
        return None

    def _conclude_prices(self, result: Result) -> Result | None:
        if result.status == Status.OPTIMAL:
            return self._with_bound(result)
        if result.status != Status.INFEASIBLE:
            return self.give_up(Status.NUMERICAL_ERROR, result.message or "an LP contradicts the tree")
        self._withdraw_best()
        self._method.search_without_best()
        return None

    def _withdraw_best(self) -> None:
        """No reported bound may rest on a decision that fails."""
        units = self._method.units
        name, none = ("upper_bound", math.inf) if units.value > 0 else ("lower_bound", -math.inf)
        self._runner.weaken(name, units.offset + units.value * self._method.upper, none)

    def _check_best(self, claim: Status) -> Result:
        method, units = self._method, self._method.units
        self._claimed, self._checked = method.upper, math.inf
        try:
            result = method.check_best(claim, self._runner, self._patience())
        except Rejected as rejection:
            if isinstance(rejection, HugeBoundBinds) and method.withholds:
                raise
            self._withdraw_best()
            return Result(Status.NUMERICAL_ERROR, message=str(rejection))
        self._checked = (
            (result.upper_bound if units.value > 0 else result.lower_bound) - units.offset
        ) / units.value
        return result

    def _with_bound(self, result: Result) -> Result:
        method, units = self._method, self._method.units
        bound = units.offset + units.value * method.lower
        return with_bound(result, bound, units.value < 0, units.offset, method.options.tol)
