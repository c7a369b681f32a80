"""When a cutting-plane method is checked, and the bounds that it reports."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import TYPE_CHECKING

from pdcut_dask.blocks.leeway import calls_for_leeway
from pdcut_dask.methods.protocol import LOADS, Runner, Step
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.result import Result, Status, relative_gap
from pdcut_dask.proof.verdict import DualsRejected, GapOpen, HugeBoundBinds, PointRejected, Rejected

if TYPE_CHECKING:
    from pdcut_dask.methods.cutting import CuttingMethod

logger = logging.getLogger("pdcut_dask")

_RESTS_ON = ("duals", "point")
_STALLS_BEFORE_RESTART = 5
_RESTARTS = 3
_EVIDENCE = {
    Status.OPTIMAL: ("point", "duals"),
    Status.INFEASIBLE: ("dual_ray",),
    Status.UNBOUNDED: ("point", "primal_ray"),
}


class CutReferee:
    def __init__(
        self, method: CuttingMethod, runner: Runner, patience: Callable[[], float], *, closes: bool = True
    ) -> None:
        """Unless it `closes`, a small gap does not end the run."""
        self._method, self._runner, self._patience = method, runner, patience
        self._stalls = self._restarts = 0
        self._target_gap, self._bounds = method.options.tol if closes else -1.0, Bounds(method, runner)
        self._complaint = "the bounds have stopped moving"

    def review(self, iteration: int, step: Step) -> tuple[float, float]:
        self._complaint = step.trouble or self._complaint
        if self._bounds.wants_check(iteration):
            with suppress(Rejected):
                self._check(Status.ITERATION_LIMIT, "point")
        return self._bounds.reported()

    def conclude(self, step: Step) -> Result | None:
        method, tol = self._method, self._method.options.tol
        gap = relative_gap(*method.units.bounds(min(method.lower, method.upper), method.upper))
        self._stalls = self._stalls + 1 if step.stalled else 0
        stuck = self._stalls >= _STALLS_BEFORE_RESTART
        exact = not step.loads[LOADS.index("early_stops")].any()
        # Where large terms cancel, the gap stalls at their rounding, and only the check can weigh that.
        closed = exact and (gap <= self._target_gap or (stuck and math.isfinite(gap)))
        if claim := step.claim or (Status.OPTIMAL if closed else None):
            try:
                return self._check(claim, *_EVIDENCE[claim])
            except Rejected as rejection:
                if isinstance(rejection, HugeBoundBinds) and method.withholds:
                    raise
                if calls_for_leeway(rejection, method.decomposition.leeway):
                    raise
                self._complaint = str(rejection)
                logger.debug("Not yet %s: %s", claim, rejection)
                self._target_gap = min(gap / 10, tol)
                stuck = stuck or bool(step.claim) or gap <= tol * 1e-4
        if stuck:
            if self._restarts == _RESTARTS:
                return self.give_up(Status.NUMERICAL_ERROR, self._complaint)
            logger.info("Rebuilding the masters, because %s.", self._complaint)
            self._restarts, self._stalls, self._target_gap = self._restarts + 1, 0, tol
            method.start_afresh()
        return None

    def _check(self, claim: Status, *names: str) -> Result:
        """Judge these of the method's solutions, and bring the reported bounds in line with the verdict."""
        found = self._method.solutions()
        wanted = {name: solution for name in names if (solution := found[name])}
        try:
            result = self._method.conclude(claim, wanted, self._runner, self._patience())
        except GapOpen as rejection:
            self._bounds.note(rejection.partial, wanted)
            raise
        except (PointRejected, DualsRejected) as rejection:
            self._bounds.note(Result(claim), ["point" if isinstance(rejection, PointRejected) else "duals"])
            raise
        if claim not in (Status.INFEASIBLE, Status.UNBOUNDED):
            self._bounds.note(result, wanted)
        return result

    def give_up(self, status: Status, message: str = "") -> Result:
        result = Result(status)
        for name, bound in (("point", self._method.upper), ("duals", self._method.lower)):
            if math.isfinite(bound) and self._runner.ready():
                try:
                    checked = self._check(status, name)
                    result = checked if name == "point" else result
                except HugeBoundBinds:
                    if status == Status.NUMERICAL_ERROR and self._method.withholds:
                        raise
                except Rejected:
                    pass
                except (Stopped, KeyboardInterrupt):
                    break
        result.lower_bound, result.upper_bound = self._bounds.reported()
        result.message = message
        return result


class Bounds:
    """A method prices its own residuals, so its bounds stand without a check of every iteration.

    The exception is a point found without the huge bounds, which may break one.
    """

    def __init__(self, method: CuttingMethod, runner: Runner) -> None:
        self._method, self._runner, self._units = method, runner, method.units
        self._claimed, self._checked = [math.nan, math.nan], [-math.inf, math.inf]
        """The last lower and upper bound to be checked, and what became of them, in the method's units."""
        self._next_check = 1

    def reported(self) -> tuple[float, float]:
        """Return them in the user's terms."""
        lower, upper = self._method.lower, self._method.upper
        lower = self._checked[0] if lower == self._claimed[0] else lower
        if upper == self._claimed[1] or self._method.withholds:
            upper = self._checked[1]
        return self._units.bounds(min(lower, upper), upper)

    def wants_check(self, iteration: int) -> bool:
        """Say whether to check the point now. The gaps between checks grow, so that they cost little."""
        upper = self._method.upper
        new = math.isfinite(upper) and upper != self._claimed[1]
        if due := self._method.withholds and new and iteration >= self._next_check:
            self._next_check = 1 + iteration * 3 // 2
        return due

    def note(self, verdict: Result, solutions: Collection[str]) -> None:
        """Take the verdict's bounds for those that rest on these solutions, in the history too."""
        method, units = self._method, self._units
        proved = sorted(
            (bound - units.offset) / units.value for bound in (verdict.lower_bound, verdict.upper_bound)
        )
        for side, (sign, claimed) in enumerate(((1.0, method.lower), (-1.0, method.upper))):
            if _RESTS_ON[side] not in solutions:
                continue
            self._claimed[side], self._checked[side] = claimed, proved[side]
            was, now = (units.offset + units.value * bound for bound in (claimed, proved[side]))
            if sign * (claimed - proved[side]) * abs(units.value) > method.options.tol * max(1.0, abs(was)):
                name = "lower_bound" if sign * units.value > 0 else "upper_bound"
                self._runner.weaken(name, now if math.isfinite(now) else was, now)
