"""Makes a proved answer fit to be read. The new one is checked in its turn, or else the old one stays."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdcut_dask.blocks.labelling import sides_of
from pdcut_dask.blocks.prepared import Prepared
from pdcut_dask.highs.crossover import vertex_near
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import LOOSE, Verdict
from pdcut_dask.methods.direct.simplex import simplex_solver
from pdcut_dask.methods.method import Claim, Driver, Method
from pdcut_dask.methods.watchdog import in_highs
from pdcut_dask.model.conflict import lines_of
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.answer import WholeAnswer
from pdcut_dask.proof.check import Vectors
from pdcut_dask.proof.integers import fixed_at
from pdcut_dask.proof.rejections import Rejected

logger = logging.getLogger("pdcut_dask")

_SHARE, _SECONDS = 0.25, 2.0
"""What the default may add to the time of a solve."""
_FOR_THE_CHECK = 0.2
"""The share of that which is left to the check."""
_SMALL_ENTRIES = 50_000
"""Up to here HiGHS's crossover takes a fraction of those seconds. It cannot be stopped at all times."""
_ENTRIES_TO_SHARPEN = 500_000
"""With more, the simplex method has no hope of ending in them."""


def finished(result: Result, method: Method, driver: Driver, seconds_used: float) -> Result:
    """Return the result, or a better one in its place."""
    wish, shape, started = driver.options.crossover, driver.shape, time.monotonic()
    seconds = driver.seconds_left()
    spare = min(seconds, (1 - _FOR_THE_CHECK) * (_SHARE * seconds_used + _SECONDS))
    if result.status == Status.INFEASIBLE and wish is not False:
        return _attempt(lambda: _with_the_sharpest_ray(result, driver, spare)) or result
    if result.status != Status.OPTIMAL or result.vertex or wish is False:
        return result
    seconds = seconds if wish else spare
    cleaned = _attempt(lambda: method.clean(seconds))
    is_small = not (shape.is_lazy or shape.has_integers) and shape.entries <= _SMALL_ENTRIES
    is_small &= method.is_interior or not shape.problem.blocks  # The simplex method has solved those.
    if not shape.is_curved and (wish or (is_small and not cleaned)):
        left = seconds - (time.monotonic() - started)
        cleaned = _attempt(lambda: _at_a_vertex(cleaned or result, driver, left)) or cleaned
    if cleaned:
        what = "moved to a vertex" if cleaned.vertex else "cleaned"
        logger.info(f"Answer   {what} in {time.monotonic() - started:.2f} s")
        result = replace(cleaned, message=result.message, _history=result._history, _bases=result._bases)
    if not (note := _note(result, wish, method.is_interior and not cleaned, shape.is_curved)):
        return result
    logger.warning(f"{note[0].upper()}{note[1:]}.")
    return replace(result, message="; ".join(filter(None, [result.message, note])))


def _note(result: Result, wish: bool | None, is_interior: bool, is_curved: bool) -> str:
    if wish and not result.vertex:
        cause = (
            "an optimum with quadratic terms need not be one" if is_curved else "the crossover did not end"
        )
        return f"the answer is {'interior, and ' * is_interior}no vertex, as {cause}"
    advice = "or a smaller tol" if is_curved else "for a vertex"
    return (
        f"the answer is interior, so what is unused is not exactly 0; pass crossover=True {advice}"
        * is_interior
    )


def _attempt(work: Callable[[], Result | None]) -> Result | None:
    try:
        return work()
    except (Stopped, KeyboardInterrupt, Rejected, NumericalTrouble, MemoryError) as obstacle:
        logger.debug("The proved answer stays as it is: %r", obstacle)
        return None


def _at_a_vertex(result: Result, driver: Driver, seconds: float) -> Result | None:
    if seconds <= 0 or result.col_value is None or result.row_dual is None:
        return None
    lp, x, y = driver.extensive_form().lp, result.col_value, result.row_dual
    lp = lp if lp.integer is None else fixed_at(lp, np.round(x[lp.integers]))

    def work(meter: Meter) -> Claim:
        prepared = Prepared(lp, driver.attempt.relaxation)
        vectors = Vectors(*vertex_near(prepared.lp, *prepared.scaled(x, lp.sense * y), meter))
        return Claim(Status.OPTIMAL, prepared.answer(vectors), is_trial=True, is_basic=True)

    judgement = driver.check(in_highs(work, seconds))
    return (driver.close_search(judgement) if judgement and driver.shape.has_integers else judgement).result


def _with_the_sharpest_ray(result: Result, driver: Driver, seconds: float) -> Result | None:
    """Bring a single row in conflict as near to its side as the others allow. That shows its whole miss."""
    problem, ray = driver.shape.problem, result.dual_ray
    lp = problem.lp
    if ray is None or problem.blocks or lp.row_names is None or lp.matrix.nnz > _ENTRIES_TO_SHARPEN:
        return None
    lines = lines_of(ray, lp.row_names, "r", sides_of(lp)[0])
    if len(lines) < 2 or len(lead := lines[0].places) > 1:
        return None
    sign, is_lead = np.sign(ray[lead]), np.arange(lp.rows) == lead
    nearest = replace(lp.without_rows(is_lead), cost=-sign @ lp.matrix[lead], quadratic=None)

    def work(meter: Meter) -> Claim | None:
        solver = simplex_solver(nearest, meter, LOOSE)
        if solver.solve_once() != Verdict.OPTIMAL:
            return None
        vectors = Vectors(dual_ray=np.where(is_lead, sign, solver.duals()))
        return Claim(Status.INFEASIBLE, WholeAnswer(lp, lambda _: vectors), is_trial=True)

    found = (claim := in_highs(work, seconds)) and driver.check(claim).result
    return replace(result, dual_ray=found.dual_ray, _proof=found._proof) if found else None
