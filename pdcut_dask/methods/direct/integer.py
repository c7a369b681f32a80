"""HiGHS's MIP solver. Its decision is judged on the LP in which the integer columns are fixed."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.scaling import Scaling
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.mip import Progress, search
from pdcut_dask.methods.direct.lp import solve_lp
from pdcut_dask.methods.watchdog import Watchdog
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import whole_block
from pdcut_dask.model.duality import HUGE
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.check import Vectors
from pdcut_dask.proof.integers import fixed_at, no_integer_point, whole_bounds, with_bound
from pdcut_dask.proof.verdict import Rejected, judge_whole

Settings = Mapping[str, Any]

_SHARE_OF_GAP = 0.9
_USUAL, _TIGHT = {"mip_feasibility_tolerance": 1e-6}, {"mip_feasibility_tolerance": 1e-9}
_WIDEST_RANGE, _BIG_M = 1e7, 1e6
"""Of the entries or the costs of a tidy model; and an integer column's entry, once all else is near one."""
_GRACE_SECONDS = 3.0
"""For the LP of the best decision, at a limit."""


def solve_mip(lp: LP, tol: float, seconds: float) -> Result:
    deadline, result = time.monotonic() + seconds, Result(Status.NUMERICAL_ERROR)
    for form, settings in _attempts(lp):
        found = _attempt(lp, form, tol, settings, deadline)
        if found.status.proved:
            return found
        if result.objective is None or found.gap < result.gap:
            result = found
        if found.status != Status.NUMERICAL_ERROR:
            return replace(result, status=found.status, message="")
    return result


class _Form:
    """The model as HiGHS sees it: a minimisation, in which the integer columns keep their units."""

    def __init__(self, lp: LP, scaling: Scaling | None = None) -> None:
        """The scaling is that of the minimisation."""
        sense, self.columns, self.value = -1.0 if lp.maximize else 1.0, np.ones(lp.columns), 1.0
        own = replace(lp, cost=sense * lp.cost)
        if scaling:
            own, self.columns, self.value = (
                scaling.block.own_lp(),
                scaling.columns.copy(),
                scaling.standard.value,
            )
            back = np.ones(lp.columns)
            back[lp.integers], self.columns[lp.integers] = scaling.columns[lp.integers], 1.0
            matrix = sp.csr_array(own.matrix @ sp.diags_array(1 / back))
            own = LP(own.cost / back, matrix, *own.bounds[:2], own.col_lower * back, own.col_upper * back)
        lower, upper, integers = own.col_lower.copy(), own.col_upper.copy(), lp.integers
        lower[integers], upper[integers] = whole_bounds(lower[integers], upper[integers])
        self.value *= sense
        self.lp = replace(
            own, col_lower=lower, col_upper=upper, offset=lp.offset / self.value, integer=lp.integer
        )


def _attempts(lp: LP) -> Iterator[tuple[_Form, Settings]]:
    """HiGHS's bound has to be believed, and on wild numbers it can be false. Those it gets scaled.

    No scaling removes a big M, with which its presolve has lost the optimum of one small model in sixty.
    """
    if is_tidy := _is_tidy(lp):
        yield _Form(lp), _USUAL
    block = whole_block(replace(lp, cost=-lp.cost) if lp.maximize else lp)
    for withhold in (True, False):
        form = _Form(lp, scaling := Scaling(block, withhold=withhold))
        if np.abs(form.lp.matrix[:, lp.integers].data).max(initial=0) >= _BIG_M:
            yield form, {**_TIGHT, "presolve": "off"}
        else:
            yield from ((form, settings) for settings in ([_TIGHT] if is_tidy else [_USUAL, _TIGHT]))
        if not scaling.standard.withholds:
            return


def _is_tidy(lp: LP) -> bool:
    bounds = np.abs(np.concatenate(lp.bounds))
    sizes = [np.abs(values[values != 0]) for values in (lp.matrix.data, lp.cost)]
    is_narrow = all(each.max(initial=1) <= _WIDEST_RANGE * each.min(initial=1) for each in sizes)
    return is_narrow and not (np.isfinite(bounds) & (bounds >= HUGE)).any()


def _attempt(lp: LP, form: _Form, tol: float, settings: Settings, deadline: float) -> Result:
    status, progress = _search(form.lp, tol, settings, 1 / abs(form.value), deadline)
    if status == Status.INFEASIBLE:
        return _without_optimum(lp, form, tol, settings, deadline)
    result = _judged(lp, form, progress.point, status, tol, deadline)
    if result.status == Status.UNBOUNDED:
        return result
    return with_bound(result, progress.bound * form.value, lp.maximize, lp.offset, tol)


def _search(lp: LP, tol: float, settings: Settings, unit: float, deadline: float) -> tuple[Status, Progress]:
    """`infeasible` stands for `unbounded` too. `unit` is the user's 1 of the objective."""
    meter, progress, gap = Meter(), Progress(), _SHARE_OF_GAP * tol
    options = {"mip_rel_gap": gap, "mip_abs_gap": gap * unit, **settings}
    meter.start(seconds := deadline - time.monotonic())
    try:
        has_point = Watchdog().run(lambda: search(lp, meter, progress, **options), seconds, "HiGHS")
    except NumericalTrouble:
        return Status.NUMERICAL_ERROR, Progress()
    except (KeyboardInterrupt, Stopped) as reason:
        meter.stopped = True
        return Status.TIME_LIMIT if isinstance(reason, Stopped) else Status.INTERRUPTED, replace(progress)
    return Status.OPTIMAL if has_point else Status.INFEASIBLE, progress


def _judged(lp: LP, form: _Form, point: Floats | None, status: Status, tol: float, deadline: float) -> Result:
    """Return the result of the LP with the point's decision, under the search's status if all is well."""
    if point is None:
        return Result(status, message="HiGHS's search failed" * (status == Status.NUMERICAL_ERROR))
    point, failure = point * form.columns, Status.NUMERICAL_ERROR if status == Status.OPTIMAL else status
    try:
        fixed = fixed_at(lp, np.round(point[lp.integers]))
    except Rejected as rejection:
        return Result(failure, message=str(rejection))
    if status != Status.OPTIMAL:
        with suppress(Rejected):
            return judge_whole(fixed, status, Vectors(point), tol)
    result = solve_lp(fixed, tol, max(deadline - time.monotonic(), _GRACE_SECONDS))
    if result.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
        with suppress(Rejected):
            return judge_whole(fixed, result.status, Vectors(point), tol)
    if result.status == Status.INFEASIBLE:
        return Result(
            failure, message="HiGHS's decision is infeasible once it is rounded; is a big M too big?"
        )
    if status != Status.OPTIMAL and result.status == Status.OPTIMAL:
        return replace(result, status=status, row_dual=None)
    return result


def _without_optimum(lp: LP, form: _Form, tol: float, settings: Settings, deadline: float) -> Result:
    """The relaxation gives the ray, if there is one. With rational data, it then takes only one decision."""
    relaxed = solve_lp(replace(lp, integer=None), tol, deadline - time.monotonic())
    if relaxed.status == Status.INFEASIBLE:
        return relaxed
    if not relaxed.status.proved:
        return Result(relaxed.status, message=relaxed.message)
    costless = replace(form.lp, cost=0 * lp.cost, offset=0.0)
    status, progress = _search(costless, tol, settings, 1.0, deadline)
    if status == Status.INFEASIBLE:
        return no_integer_point()
    found = _judged(replace(lp, cost=0 * lp.cost), form, progress.point, status, tol, deadline)
    if found.status != Status.OPTIMAL:
        return Result(found.status, message=found.message)
    if relaxed.status == Status.UNBOUNDED:
        return replace(relaxed, col_value=found.col_value)
    return Result(Status.NUMERICAL_ERROR, message="HiGHS found no optimum, though there is one")
