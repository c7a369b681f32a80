"""HiGHS in the client. With integers, its decision is judged on the LP in which they are fixed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pdcut_dask.blocks.prepared import Prepared
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.mip import Progress, search
from pdcut_dask.highs.solver import LOOSE, TIGHT
from pdcut_dask.methods.direct.forms import SearchForm, Settings, forms_to_try
from pdcut_dask.methods.direct.quadratic import outcomes_of
from pdcut_dask.methods.method import Claim, Estimate, Judgement, Method
from pdcut_dask.methods.watchdog import in_highs
from pdcut_dask.model.errors import NumericalTrouble
from pdcut_dask.model.history import History
from pdcut_dask.model.lp import LP
from pdcut_dask.model.options import Options
from pdcut_dask.model.result import Status
from pdcut_dask.proof.answer import Answer, WholeAnswer
from pdcut_dask.proof.check import Vectors
from pdcut_dask.proof.integers import fixed_at
from pdcut_dask.proof.rejections import HugeBoundBinds, Rejected

_SECONDS_PER_PIVOT, _SECONDS_PER_PIVOT_AND_ENTRY = 2e-5, 2e-9
"""The simplex method takes about two pivots for each row, and a pivot visits a fixed share of the entries."""
_SHARE_OF_GAP = 0.9
"""The rest is for what the check finds."""


class Direct(Method):
    name = "direct"
    _form: SearchForm | None = None

    @staticmethod
    def estimate(shape: Shape, options: Options, to_beat: float) -> Estimate:
        pivot = _SECONDS_PER_PIVOT + _SECONDS_PER_PIVOT_AND_ENTRY * shape.entries
        return Estimate() if shape.is_lazy else Estimate(2 * shape.rows * pivot)

    def start(self) -> History:
        self._lp, self._progress = self.driver.extensive_form().lp, Progress()
        return History([], [])

    def run(self) -> Judgement | str:
        ending = self._solve(self._lp) if self._lp.integer is None else self._solve_with_integers()
        if self.withholds and not (isinstance(ending, Judgement) and ending.is_conclusive):
            raise HugeBoundBinds(ending if isinstance(ending, str) else ending.rejection)
        return ending

    def _solve_with_integers(self) -> Judgement | str:
        for form, settings in forms_to_try(self._lp, self.driver.attempt.relaxation):
            self._form, self.withholds = form, self.withholds or form.withholds
            ending = self._search(form, settings)
            if isinstance(ending, Judgement) and ending.is_conclusive:
                break
        return ending

    def salvage(self) -> None:
        if fixed := self._fixed():
            assert self._form and self._progress.point is not None
            point = Vectors(self._progress.point * self._form.columns)
            if not self.driver.check(
                Claim(Status.TIME_LIMIT, WholeAnswer(fixed, lambda _: point), is_trial=True)
            ):
                self._solve(fixed)

    def bounds(self) -> tuple[float, float]:
        bound = self._progress.bound * self._form.value if self._form else -self._lp.sense * math.inf
        return (-math.inf, bound) if self._lp.maximize else (bound, math.inf)

    def _solve(self, lp: LP) -> Judgement:
        """Return the first judgement that passes, or the last. Integers count for nothing here."""
        judgement = Judgement(rejection=Rejected("HiGHS's QP solver found no optimum"))
        for form, tolerance, answer in self._forms(lp):
            meter = Meter()
            outcomes = outcomes_of(form, meter, tolerance)
            try:
                while outcome := in_highs(lambda _: next(outcomes, None), self.driver.seconds_left(), meter):  # noqa: B023
                    claim = Claim(outcome[0], answer(outcome[1]), is_basic=lp.quadratic is None)
                    if judgement := self.driver.check(claim):
                        return judgement
            except NumericalTrouble as trouble:
                judgement = Judgement(rejection=Rejected(trouble))
        return judgement

    def _forms(self, lp: LP) -> Iterator[tuple[LP, float, Callable[[Vectors], Answer]]]:
        """HiGHS scales for itself, so it first gets the LP as it is, and then ours with tight tolerances."""
        relaxation = self.driver.attempt.relaxation
        if not relaxation.leeway:
            yield lp.minimisation(), LOOSE, lambda vectors: WholeAnswer(lp, lambda _: vectors)
        prepared = self.driver.in_time(lambda: Prepared(lp, relaxation))
        self.withholds |= prepared.withholds
        yield prepared.lp, TIGHT, prepared.answer

    def _search(self, form: SearchForm, settings: Settings) -> Judgement | str:
        try:
            if not self._finds_a_point(form.lp, settings, 1 / abs(form.value)):
                return self._without_optimum(form, settings)
            fixed = self._fixed()
        except (NumericalTrouble, Rejected) as trouble:
            self._progress = Progress()
            return "HiGHS's search failed" if isinstance(trouble, NumericalTrouble) else str(trouble)
        assert fixed
        judgement = self._solve(fixed)
        if judgement.result and judgement.result.status == Status.INFEASIBLE:
            return "HiGHS's decision is infeasible once it is rounded; is a big M too big?"
        return judgement if judgement.is_conclusive or not judgement else self.driver.close_search(judgement)

    def _without_optimum(self, form: SearchForm, settings: Settings) -> Judgement | str:
        """The relaxation gives the ray, if there is one. With rational data, one decision then suffices."""
        self._progress = Progress()
        if not (relaxed := self._solve(self._lp)).result or relaxed.is_conclusive:
            return relaxed
        try:
            if not self._finds_a_point(replace(form.lp, cost=0 * form.lp.cost, offset=0.0), settings, 1.0):
                return self.driver.close_search(None)
        finally:
            self._progress = replace(self._progress, bound=-math.inf)
        if relaxed.result.status != Status.UNBOUNDED:
            return "HiGHS found no optimum, though there is one"
        self.salvage()
        ray = Vectors(relaxed.result.col_value, primal_ray=relaxed.result.primal_ray)
        judgement = self.driver.check(Claim(Status.UNBOUNDED, WholeAnswer(self._lp, lambda _: ray)))
        return judgement if judgement.is_conclusive else "HiGHS's decision is infeasible once it is rounded"

    def _finds_a_point(self, lp: LP, settings: Settings, unit: float) -> bool:
        """It finds none in an unbounded model either. `unit` is the user's 1 of the objective."""
        progress, gap = Progress(), _SHARE_OF_GAP * self.options.tol
        options, self._progress = {"mip_rel_gap": gap, "mip_abs_gap": gap * unit, **settings}, progress
        try:
            return in_highs(lambda meter: search(lp, meter, progress, **options), self.driver.seconds_left())
        finally:
            self._progress = replace(progress)  # HiGHS may still be running.

    def _fixed(self) -> LP | None:
        if not self._form or (point := self._progress.point) is None:
            return None
        return fixed_at(self._lp, np.round((point * self._form.columns)[self._lp.integers]))
