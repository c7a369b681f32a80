"""From a problem to its result. This is the only place that tries again, or hands over to another method."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pdcut_dask.blocks.curvature import require_method_for_curvature
from pdcut_dask.blocks.decomposition import Intake
from pdcut_dask.blocks.integers import require_method_for_integers, suits_a_tree
from pdcut_dask.blocks.labelling import label
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.blocks.variation import is_lazy
from pdcut_dask.cluster.connection import Connection
from pdcut_dask.cluster.settling import settled
from pdcut_dask.methods.auto import choose
from pdcut_dask.methods.block_solver import Surveyor
from pdcut_dask.methods.method import Attempt, method_named
from pdcut_dask.methods.protocol import Demand, Part, answers_to, calls_to
from pdcut_dask.methods.watchdog import within
from pdcut_dask.model.errors import InputError, Stopped, TooLarge, TooSlow
from pdcut_dask.model.lp import LP
from pdcut_dask.model.options import Options
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.verdict import crossed_bounds
from pdcut_dask.solving.checkpointing import Checkpointer
from pdcut_dask.solving.driver import (
    MOST_LEEWAY,
    AttemptDriver,
    Commission,
    Ending,
    about,
    built,
    status_after,
)
from pdcut_dask.solving.ledger import Ledger
from pdcut_dask.solving.race import Overtaken
from pdcut_dask.solving.site import Site

logger = logging.getLogger("pdcut_dask")

_LEAST_LEEWAY = 1e-3
"""Less is lost in a solve's own tolerance."""
_LEEWAY_GROWTH = 4
"""One ray shows only a part of what is needed, and the check charges for all that is used."""


def solve_problem(problem: Problem, commission: Commission) -> Result:
    shape, status, objective, wants_vectors = Shape(problem), "failed", None, commission.options.vectors
    if problem.lens:
        commission = replace(commission, options=replace(commission.options, vectors=True))
    try:
        try:
            shape = _shape_of(problem, commission)
            result = _solve(shape, commission)
        except (Stopped, KeyboardInterrupt) as reason:
            result = Result(status_after(reason), method=commission.options.method)
        status, objective = str(result.status), result.objective
    finally:
        commission.site.close(status, objective)
    label(result, shape.problem, shape.sketches)
    if problem.lens and result.col_value is not None:
        left = None if commission.options.time_limit is None else max(commission.seconds_left(), 0.0)
        problem.lens.show(result, {**vars(commission.site.connection), "time_limit": left})
    if not wants_vectors:
        result._drop_vectors()
    return result


def solve_directly(lp: LP, tol: float, seconds: float) -> Result:
    """Solve a model in this process, for a caller that has many."""
    options = Options(
        "direct" if lp.quadratic is None else "auto",
        tol,
        None if seconds == float("inf") else max(seconds, 0.0),
    )
    problem = Problem(lp)
    checkpointer = Checkpointer(problem, None, False, 0)
    commission = Commission(options, Site(Connection(workers=0)), checkpointer, time.monotonic())
    return _attempts(Shape(problem), commission, Attempt("direct"))


def _shape_of(problem: Problem, commission: Commission) -> Shape:
    """Delayed blocks are built on the workers and stay there, unless their extensive form is needed."""
    if not is_lazy(problem.blocks):
        return Shape.of(problem)
    is_quick = (
        commission.site.connection.builds_here(problem.build_seconds) and not commission.checkpointer.wanted
    )
    if commission.options.method != "direct" and not is_quick:
        shape = _surveyed(problem, commission)
        if all(sketch.integer is None for sketch in shape.sketches):
            return shape
        logger.info("The blocks hold integer variables, so they are built here.")
        commission.site.close("handed over")
    shape = Shape.of(replace(problem, blocks=within(commission.seconds_left(), lambda: built(problem))))
    return Shape.of(settled(shape.problem, shape.sketches))


def _surveyed(problem: Problem, commission: Commission) -> Shape:
    blocks, method, intake = problem.blocks, commission.options.method, Intake(problem.lp.columns)
    most = len(blocks) if method == "auto" else method_named(method).count_blocks(len(blocks))
    runner = commission.site.connect(Demand(most), about(problem, method), commission.seconds_left())
    count = min(runner.threads(commission.seconds_left()), len(blocks))
    edges = [len(blocks) * part // count for part in range(count + 1)]
    parts = [Part(f"blocks_{a}_to_{b - 1}", Surveyor, blocks[a:b], (intake,)) for a, b in pairwise(edges)]
    runner.assign(parts)
    surveys, found = zip(
        *answers_to(runner, calls_to(parts, "survey"), commission.seconds_left()), strict=True
    )
    problem = settled(problem, sketches := [sketch for some in found for sketch in some])
    return Shape(problem, sketches, surveys) if problem.blocks is blocks else _surveyed(problem, commission)


def _solve(shape: Shape, commission: Commission) -> Result:
    problem, options, saved = shape.problem, commission.options, commission.checkpointer.saved
    commission = replace(commission, start=commission.start and _fitted(commission.start, shape))
    require_method_for_curvature(shape, options)
    if options.method != "auto":
        require_method_for_integers(problem, options.method)
    if contradiction := crossed_bounds(problem.lp):
        return replace(contradiction, method="direct" if options.method == "auto" else options.method)
    attempt = Attempt(options.method)
    if options.method == "auto":
        if problem.block_names:
            commission.site.connection.given_client()  # Refuses an unusable one, whatever is chosen.
        attempt, reason = (
            (Attempt(saved.method), "the checkpoint is of that method")
            if saved
            else _chosen(shape, commission)
        )
        logger.info(f"Choice   {attempt.method}, because {reason}")
    commission.checkpointer.require_method(attempt.method)
    require_method_for_integers(problem, attempt.method)
    if commission.start and (commission.start.col_value is None or attempt.method == "direct"):
        logger.info(
            f"Start    not used: {'direct takes none' if attempt.method == 'direct' else 'it has no point'}"
        )
    if attempt.method == "direct":
        kind = "model" if shape.has_integers or shape.is_curved else "LP"
        logger.info(f"Method   direct: HiGHS on the whole {kind}")
    return _attempts(
        shape, commission, replace(attempt, saved=saved, relaxation=saved.relaxation) if saved else attempt
    )


def _attempts(shape: Shape, commission: Commission, attempt: Attempt) -> Result:
    """Try, and try again, until there is a proof, a limit is reached, or nothing is left to try."""
    ledger, is_auto = Ledger(shape.problem.lp.sense), commission.options.method == "auto"
    last: Ending | None = None
    failed: Result | None = None
    while True:
        try:
            earlier = last.result._history if last and last.result.method == attempt.method else None
            last = AttemptDriver(commission, shape, attempt, ledger).run(earlier)
        except Overtaken as race:
            _leave(shape, commission, "handed over")
            commission.site.announce(about(shape.problem, "direct"))
            return replace(race.result, method="direct")
        except (TooLarge, MemoryError) as refusal:
            if last:
                break
            if attempt.saved or not (is_auto and isinstance(refusal, TooLarge)):
                raise
            attempt = _chosen(shape, commission, without=attempt.method)[0]
            level = logging.INFO if isinstance(refusal, TooSlow) else logging.WARNING
            logger.log(level, "%s takes over, because %s.", attempt.method, refusal.cause)
            _leave(shape, commission, "handed over")
            continue
        if last.result.status != Status.NUMERICAL_ERROR:
            break
        if again := _retry(attempt, last):
            attempt = again
            continue
        # Our tree has no tolerance for whole numbers, so a big M that defeats HiGHS may not defeat it.
        heir = "direct" if attempt.method != "direct" else "benders" if suits_a_tree(shape.problem) else None
        heir = "barrier" if shape.is_curved and attempt.method == "direct" else heir
        if failed or not (is_auto and heir):
            break
        failed, attempt = last.result, Attempt(heir)
        logger.warning("%s handed over to %s, because %s.", failed.method, heir, failed.message)
        _leave(shape, commission, str(failed.status))
    notes = [last.result.message]
    if attempt.relaxation.leeway and last.result.status != Status.INFEASIBLE:
        notes.append("some rows can be met only within the tolerance")
    if failed:
        notes.append(f"{failed.method} handed over to {attempt.method}, because {failed.message}")
        _inherit(last.result, failed)
    return replace(last.result, message="; ".join(filter(None, notes)))


def _retry(attempt: Attempt, ending: Ending) -> Attempt | None:
    """Return the next attempt by the same method, if something may have stood in its way."""
    relaxation, attempt = attempt.relaxation, replace(attempt, saved=None, budget=float("inf"), races=False)
    if ending.miss:
        logger.info("Beginning again with wider rows, because %s.", ending.miss)
        leeway = _LEEWAY_GROWTH * max(ending.miss.share, relaxation.leeway)
        return replace(
            attempt, relaxation=replace(relaxation, leeway=min(max(leeway, _LEAST_LEEWAY), MOST_LEEWAY))
        )
    if ending.needs_all_bounds:
        logger.info("A huge bound binds, so it does not stand for infinity. Going on with all bounds.")
        return replace(attempt, relaxation=replace(relaxation, withholds=False))
    if ending.was_warm:
        logger.info("Beginning again without the start, because %s.", ending.result.message)
        return replace(attempt, is_cold=True)
    if ending.had_border:
        logger.info("Beginning again in one part, because %s.", ending.result.message)
        return replace(attempt, in_one_shard=True)
    return None


def _chosen(shape: Shape, commission: Commission, without: str = "") -> tuple[Attempt, str]:
    wanted = commission.checkpointer.wanted
    choice = within(commission.seconds_left(), lambda: choose(shape, commission.options, wanted, without))
    return Attempt(choice.method, budget=choice.budget, races=choice.races), choice.reason


def _leave(shape: Shape, commission: Commission, status: str) -> None:
    """Another method may want another kind of cluster, unless this one holds the blocks."""
    if not shape.is_lazy:
        commission.site.close(status)


def _inherit(result: Result, failed: Result) -> None:
    if not result.status.proved:
        result.lower_bound = max(result.lower_bound, failed.lower_bound)
        result.upper_bound = min(result.upper_bound, failed.upper_bound)
    if result.method == "direct":
        result.blocks, result.linking, result._history = failed.blocks, failed.linking, failed._history


def _fitted(start: Result, shape: Shape) -> Result:
    """Of a result without vectors only `x` is known, which is all that a start needs."""
    columns = shape.columns
    if start._decision and (parts := start._breakdown):
        had = int(parts.columns.edges[-1]) if parts.columns.order is None else len(parts.columns.order)
        point = np.zeros(had or max(columns, 1 + parts.links.max(initial=0)))
        point[parts.links] = start._decision[1]
        start = replace(start, col_value=point)
    if start.col_value is not None and (had := len(start.col_value)) != columns:
        raise InputError(f"start is the result of a problem with {had:,} columns, but this has {columns:,}")
    if start.col_value is not None and shape.problem.lens:
        start = replace(start, col_value=shape.problem.lens.undo(start.col_value))
    return start
