"""One run, from the problem to the result."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

from pdcut_dask.blocks.decomposition import Intake
from pdcut_dask.blocks.given import GivenBlocks, take_in, whole_problem
from pdcut_dask.blocks.integers import has_integers, inner_count, require_method_for_integers, suits_a_tree
from pdcut_dask.blocks.labelling import label
from pdcut_dask.blocks.leeway import noted, widened
from pdcut_dask.blocks.members import is_lazy, member_shapes
from pdcut_dask.blocks.scaling import Survey
from pdcut_dask.blocks.split import Split, split_as_before
from pdcut_dask.checkpointing import Checkpointer
from pdcut_dask.cluster.connection import Connection
from pdcut_dask.methods.auto import Choice, choose
from pdcut_dask.methods.block_solver import Surveyor
from pdcut_dask.methods.cutting import CuttingMethod
from pdcut_dask.methods.direct import solve_directly
from pdcut_dask.methods.driver import Driver
from pdcut_dask.methods.method import Method, method_named
from pdcut_dask.methods.protocol import Demand, Part, Runner, ask_all
from pdcut_dask.methods.watchdog import within
from pdcut_dask.model.errors import InputError, Stopped, TooLarge
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.model.sketch import Sketch, block_names
from pdcut_dask.proof.locating import locate_in_list, locate_in_rows
from pdcut_dask.proof.verdict import BarelyInfeasible, HugeBoundBinds, crossed_bounds
from pdcut_dask.views.log import IterationLog

logger = logging.getLogger("pdcut_dask")
T = TypeVar("T")


class _IntegersInBlocks(Exception):
    """Blocks that the workers have built turn out to hold integer variables."""


@dataclass
class Run:
    problem: Problem
    options: Options
    connection: Connection
    checkpointer: Checkpointer
    started: float
    start: Result | None = None
    _found_blocks: int = 0
    _sketches: Sequence[Sketch] = ()

    def result(self) -> Result:
        if not is_lazy(self.problem.blocks):
            self._learn(list(map(Sketch.of, self.problem.blocks)))
        try:
            result = self._unlabelled()
        except _IntegersInBlocks:
            logger.info("The blocks hold integer variables, so they are built here and the run begins again.")
            result = self._unlabelled()
        label(result, self.problem, self._sketches)
        return result

    def _learn(self, sketches: Sequence[Sketch]) -> None:
        """Take in what the blocks are, which for those that workers build is known only now."""
        if is_lazy(self.problem.blocks) and not self._sketches:
            self.problem = replace(self.problem, block_names=block_names(sketches))
        self._sketches = sketches
        columns = self.problem.lp.columns + sum(sketch.count * len(sketch.cost) for sketch in sketches)
        if self.start and self.start.col_value is not None and len(self.start.col_value) != columns:
            had = len(self.start.col_value)
            raise InputError(
                f"start is the result of a problem with {had:,} columns, but this has {columns:,}"
            )

    def _unlabelled(self) -> Result:
        self._choice, by_auto = Choice(self.options.method, ""), self.options.method == "auto"
        try:
            result = self._attempt(self._first_method)
        except TooLarge as refusal:
            if not by_auto or self.checkpointer.saved:
                raise
            self._choice = choose(
                self.problem, self.options, checkpoint=self.checkpointer.wanted, barrier=False
            )
            logger.warning("%s takes over, because %s.", self._choice.method, refusal.cause)
            result = self._attempt(self._chosen_method)
        if result.status != Status.NUMERICAL_ERROR or not by_auto:
            return result
        if result.method != "direct":
            return self._hand_over(result, "direct")
        # Our tree has no tolerance for whole numbers, so a big M that defeats HiGHS may not defeat it.
        return self._hand_over(result, "benders") if suits_a_tree(self.problem) else result

    def _attempt(self, solve: Callable[[], Result]) -> Result:
        try:
            result = solve()
        except KeyboardInterrupt:
            result = Result(Status.INTERRUPTED)
        except Stopped:
            result = Result(Status.TIME_LIMIT)
        result.method = self._choice.method
        return result

    def _first_method(self) -> Result:
        if any(sketch.integer is not None for sketch in self._sketches):
            self.problem = replace(self.problem, blocks=self._built())
        if self.options.method != "auto":
            require_method_for_integers(self.problem, self.options.method)
        if contradiction := crossed_bounds(self.problem.lp):
            self._choice = Choice("direct", "") if self.options.method == "auto" else self._choice
            return contradiction
        if self.options.method == "auto":
            if self.problem.block_names:
                self.connection.given_client()  # Refuses an unusable one, whatever is chosen.
            self._choice = self._in_time(self._choose)
            logger.info(f"Choice   {self._choice.method}, because {self._choice.reason}")
        self.checkpointer.require_method(self._choice.method)
        return self._chosen_method()

    def _chosen_method(self) -> Result:
        try:
            return self._by_chosen_method()
        except BarelyInfeasible as reason:
            logger.info("Beginning again with wider rows, because %s.", reason)
            self.problem = replace(self.problem, lp=widened(self.problem.lp, reason))
            self._choice, self.checkpointer.saved = Choice(self._choice.method, ""), None
        return noted(self._chosen_method())

    def _by_chosen_method(self) -> Result:
        if self.start and (self.start.col_value is None or self._choice.method in ("barrier", "direct")):
            logger.info("Start    not used: only the cutting-plane methods take one, and only with a point")
        if self._choice.method == "direct":
            return self._solve_whole()
        self._kind = method_named(self._choice.method)
        if not issubclass(self._kind, CuttingMethod):
            return self._on_whole_lp(self._in_parts)
        require_method_for_integers(self.problem, self._choice.method)
        return (
            self._on_whole_lp(self._by_cuts)
            if inner_count(self.problem.blocks)
            else self._by_cuts(self.problem)
        )

    def _choose(self) -> Choice:
        if saved := self.checkpointer.saved:
            return Choice(saved.method, "the checkpoint is of that method")
        return choose(self.problem, self.options, checkpoint=self.checkpointer.wanted)

    def _hand_over(self, failed: Result, method: str) -> Result:
        """Let another method try what one could not prove. Whatever either has proved is kept."""
        note = f"{failed.method} handed over to {method}, because {failed.message}"
        logger.warning("%s.", note)
        self._choice, result = Choice(method, ""), failed
        with suppress(MemoryError):
            result = self._attempt(self._chosen_method)
        if result.status == Status.INFEASIBLE and failed.objective is not None:
            result = Result(
                Status.NUMERICAL_ERROR, message="a ray contradicts a feasible point", method=method
            )
        if not result.status.proved:
            if failed.gap <= result.gap and failed.objective is not None:
                result.objective, result.col_value = failed.objective, failed.col_value
            result.lower_bound = max(result.lower_bound, failed.lower_bound)
            result.upper_bound = min(result.upper_bound, failed.upper_bound)
        result.message = "; ".join(filter(None, [result.message, note]))
        if method == "direct":
            result.blocks, result.linking, result._history = failed.blocks, failed.linking, failed._history
        return result

    def _solve_whole(self) -> Result:
        logger.info(f"Method   direct: HiGHS on the whole {'model' if has_integers(self.problem) else 'LP'}")
        with self._shown() as show:
            result = self._on_whole_lp(
                lambda whole: solve_directly(whole.lp, self.options, self._seconds_left())
            )
            show(str(result.status))
        return result

    @contextmanager
    def _shown(self) -> Iterator[Callable[[str], None]]:
        """List a run without tasks on the user's dashboard, if `auto` has chosen it and the scheduler can."""
        endings, runner = ["failed"], None
        with suppress(InputError, OSError):
            if self.options.method == "auto" and (client := self.connection.given_client()):
                from pdcut_dask.cluster.remote import ClusterRunner
                from pdcut_dask.views import dashboard

                runner = ClusterRunner(client, Demand(0))
                runner.open(History([], []), self._about())
                dashboard.install(client)
        try:
            yield endings.append
        finally:
            if runner:
                runner.close(endings[-1])

    def _on_whole_lp(self, solve: Callable[[Problem], Result]) -> Result:
        if not self.problem.blocks:
            return solve(self.problem)
        blocks = self._built()
        self._learn(list(map(Sketch.of, blocks)))
        problem = self.problem
        require_method_for_integers(replace(problem, blocks=blocks), self._choice.method)
        result = solve(self._choice.whole or self._in_time(lambda: whole_problem(problem, blocks)))
        locate_in_list(result, problem.lp, member_shapes(blocks), problem.block_names)
        return result

    def _built(self) -> list[Any]:
        from pdcut_dask.cluster.graph import built

        return self._in_time(lambda: built(self.problem.blocks))

    def _in_parts(self, whole: Problem) -> Result:
        """Run a method that cuts up the whole LP for itself, once it knows its workers."""
        if contradiction := crossed_bounds(whole.lp):
            return contradiction
        saved = self.checkpointer.saved
        withhold, layout = (saved.withholds, saved.layout) if saved else (True, None)
        method = self._choice.ready or self._in_time(
            lambda: self._kind(whole, self.options, withhold=withhold, layout=layout)
        )

        def drive(runner: Runner) -> Result:
            method.arrange(runner, self._seconds_left())
            return self._drive(method, runner, *self._begin(method))

        result = self._connected(method.demand, drive)
        result.blocks, result.linking = len(method.block_names), len(method.units.links)
        return result

    def _by_cuts(self, problem: Problem) -> Result:
        split = None if problem.blocks else self._in_time(lambda: self._split(problem))
        blocks = self._kind.count_blocks(len((split or problem).block_names))
        self._found_blocks = blocks
        result = self._connected(Demand(blocks), lambda runner: self._run_on(runner, problem, split))
        if split and problem.row_blocks is None:
            locate_in_rows(result, problem.lp, *self._kind.row_blocks(split))
        result.blocks, result.linking = blocks, len(split.linking) if split else problem.lp.columns
        return result

    def _connected(self, demand: Demand, solve: Callable[[Runner], Result]) -> Result:
        with self.connection.connect(demand, self._seconds_left()) as (runner, client, embedded):
            status = "failed"
            try:
                runner.open(History([], []), self._about())
                if client:
                    from pdcut_dask.views import dashboard

                    if page := dashboard.install(client, lazy=embedded):
                        logger.info(f"Watch    {page}")
                result = self._attempt(lambda: solve(runner))
                status = str(result.status)
            finally:
                runner.close(status)
                if client and embedded:
                    dashboard.linger(client)
        return result

    def _seconds_left(self) -> float:
        return self.options.seconds - (time.monotonic() - self.started)

    def _in_time(self, work: Callable[[], T]) -> T:
        return within(self._seconds_left(), work)

    def _split(self, problem: Problem) -> Split:
        if saved := self.checkpointer.saved:
            return split_as_before(problem, self.checkpointer.layout(problem.lp), withhold=saved.withholds)
        return self._choice.split or self._kind.split(problem, self.options)

    def _run_on(self, runner: Runner, problem: Problem, split: Split | None) -> Result:
        """Solve without the huge bounds, and if one of them turns out to bind, again with them."""
        surveys = [] if split else self._surveys(runner)
        saved, problem = self.checkpointer.saved, problem if split else self.problem
        given = split or GivenBlocks(problem, surveys, withhold=not saved or saved.withholds)
        method = self._kind.of(given, self.options)
        if self.start and self.start.col_value is not None and not saved:
            logger.info("Start    from the point of an earlier result")
            method.start_from(given.links_at(self.start.col_value), self.start._bases)
        history, last_iteration = self._begin(method)
        try:
            return self._drive(method, runner, history, last_iteration)
        except HugeBoundBinds:
            logger.info("A huge bound binds, so it does not stand for infinity. Going on with all bounds.")
        self.checkpointer.saved = None
        bounded = (
            self._in_time(lambda: split_as_before(problem, split.layout, withhold=False))
            if split
            else GivenBlocks(problem, surveys, withhold=False)
        )
        return self._drive(self._kind.of(bounded, self.options), runner, runner.history(), last_iteration)

    def _surveys(self, runner: Runner) -> list[Survey]:
        blocks, intake = self.problem.blocks, Intake(self.problem.lp.columns)
        if not is_lazy(blocks):
            return [self._in_time(lambda: Survey(take_in(blocks, intake), intake.width))]
        count = min(runner.threads(self._seconds_left()), len(blocks))
        edges = [len(blocks) * part // count for part in range(count + 1)]
        parts = [Part(f"blocks_{a}_to_{b - 1}", Surveyor, blocks[a:b], (intake,)) for a, b in pairwise(edges)]
        runner.assign(parts)
        answers = ask_all(runner, parts, self._seconds_left(), "survey")
        self._learn([sketch for _, sketches in answers for sketch in sketches])
        if any(sketch.integer is not None for sketch in self._sketches):
            raise _IntegersInBlocks
        return [survey for survey, _ in answers]

    def _about(self) -> dict[str, Any]:
        problem = self.problem
        blocks = len(problem.block_names) or self._found_blocks
        return {"name": problem.name, "method": self._choice.method, "blocks": blocks, "note": problem.note}

    def _begin(self, method: Method) -> tuple[History, float]:
        """Return the history so far, and the last iteration that is allowed."""
        if saved := self.checkpointer.saved:
            method.arrange_as(saved.state)
        logger.info("\n".join(method.describe()))
        history = self.checkpointer.history(method)
        history.tol = self.options.tol
        return history, len(history) + (self.options.max_iterations or math.inf)

    def _drive(self, method: Method, runner: Runner, history: History, last_iteration: float) -> Result:
        runner.open(history, self._about())
        self.checkpointer.begin(method, runner, self._seconds_left())
        log = IterationLog(history, self.problem.lp.maximize)
        try:
            result = Driver(
                method, runner, history, self.started, last_iteration, [self.checkpointer, log]
            ).run()
        finally:
            log.finish()
            self.checkpointer.write()
        result._history = runner.history()
        return result
