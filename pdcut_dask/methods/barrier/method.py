"""The barrier method in the client: follow the path, have it checked, and seek a ray if it stalls."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pdcut_dask.blocks.dealing import Partition, partition_of
from pdcut_dask.blocks.decomposition import digest
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.interior.figures import Figures
from pdcut_dask.methods.barrier import parameters as tuned
from pdcut_dask.methods.barrier import work
from pdcut_dask.methods.barrier.gauge import measured_speeds
from pdcut_dask.methods.barrier.part import Wanted
from pdcut_dask.methods.barrier.path import Path
from pdcut_dask.methods.barrier.stage import Aim
from pdcut_dask.methods.checkpoint import Checkpoint
from pdcut_dask.methods.method import Claim, Estimate, Judgement, Method, Step
from pdcut_dask.methods.protocol import calls_to
from pdcut_dask.methods.shards import Each
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.breakdown import layout
from pdcut_dask.model.errors import TooSlow
from pdcut_dask.model.history import SHARD_TIMES, History
from pdcut_dask.model.options import Options
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.rejections import HugeBoundBinds
from pdcut_dask.proof.rule import FEASIBILITY

logger = logging.getLogger("pdcut_dask")


class _Watch:
    """Follows the figures of one stage."""

    def __init__(self) -> None:
        self._best, self._idle, self.has_stalled = np.full(3, math.inf), 0, False
        self.last_error, self.least_error, self.lead_to_check = math.inf, math.inf, 0.0

    def follow(self, figures: Figures) -> None:
        gap = abs(figures.primal - figures.dual) + figures.complementarity + figures.doubt
        now = np.array([gap, figures.primal_residual, figures.dual_residual])
        better = (now < 0.9 * self._best) & (self._best > [0.0, FEASIBILITY, FEASIBILITY])
        self._best[better], self._idle = now[better], 0 if better.any() else self._idle + 1
        self.has_stalled = self._idle >= tuned.PATIENCE or not np.isfinite(now).all()


class Barrier(Method):
    """An iterate's objectives are no bounds, so it vouches for none. One step is in `interior/steps.py`."""

    name, is_interior = "barrier", True
    _watch: _Watch
    _point: Floats | None = None
    """A feasible one, once the check has passed it."""
    _is_bounded, _complaint, _fingerprint = False, "the steps have stalled", ""

    @staticmethod
    def estimate(shape: Shape, options: Options, to_beat: float) -> Estimate:
        return work.estimate(shape, to_beat)

    def run(self) -> Judgement | str:
        while True:
            self._use_new_workers()
            step = self._path.step()
            judgement = self._examine()
            self.driver.record(self._in_columns_of_history(step))
            if judgement:
                return judgement
            self.driver.expect(work.seconds_left(self.driver.iteration, step))
            if self._watch.has_stalled:
                self.salvage()
                if not (aim := self._next_aim()):
                    return self._give_up()
                logger.info(f"Looking for {aim}.")
                self._watch = _Watch()
                self._path.turn_to(aim)

    def clean(self, seconds: float) -> Result | None:
        goal, of_best = replace(self._path.goal, gap=self.options.tol), self._wanted().of_best
        if not all(self._path.shards.ask("clean", goal, of_best, seconds)):
            return None
        wanted = Wanted(("col_value", "row_dual"), of_best=True, is_clean=True)
        return self._check(Status.OPTIMAL, wanted, self._polishes).result

    @property
    def _polishes(self) -> bool:
        return self._watch.has_stalled or self._entries <= tuned.CHEAP_TO_POLISH

    def _examine(self) -> Judgement | None:
        """Have the iterate checked, if its figures say that it may pass or will get no better."""
        path, watch = self._path, self._watch
        figures, goal = path.figures, path.goal
        gap_error = goal.gap_of(figures) / path.outlooks[0].goal.gap
        error = max(gap_error, figures.primal_residual / FEASIBILITY, figures.dual_residual / FEASIBILITY)
        # The figures only estimate what the check will find, so it has a turn once they stop falling too.
        is_due, watch.last_error = error < 1 or (gap_error < 1 and error > watch.last_error / 2), error
        if gap_error < 1 and error < watch.least_error and path.aim == Aim.OPTIMUM:
            # The last steps before a stall may be far worse.
            watch.least_error, path.keeps_best = error, True
        watch.follow(figures)
        # Multipliers that run away are often a Farkas ray already.
        lead = figures.dual - figures.primal
        if path.aim == Aim.OPTIMUM and (
            watch.has_stalled or lead > max(100 * goal.size(figures), watch.lead_to_check)
        ):
            watch.lead_to_check = 100 * lead
            if judgement := self._check_ray(Status.INFEASIBLE, polish=False):
                return judgement
        if (is_due or watch.has_stalled) and (judgement := self._check_for_aim()):
            return judgement
        if figures.complementarity < goal.gap * goal.size(figures):
            path.goal = replace(goal, gap=max(goal.gap / 4, tuned.LEAST_GAP))
        return None

    def _check_for_aim(self) -> Judgement | None:
        path, watch = self._path, self._watch
        polish, value = self._polishes, path.figures.dual + path.goal.offset
        if path.aim == Aim.OPTIMUM:
            judgement = self._check(Status.OPTIMAL, self._wanted("col_value", "row_dual"), polish)
            self._complaint = str(judgement.rejection)
            return judgement
        if path.aim == Aim.DIRECTION:
            watch.has_stalled |= value > -path.goal.unit
            return self._check_ray(Status.UNBOUNDED, polish)
        if value > 0 and (ray := self._check_ray(Status.INFEASIBLE, polish)):
            return ray
        self._check_point()
        watch.has_stalled |= self._point is not None
        return None

    def _give_up(self) -> str:
        if self.withholds:  # Without them the iterates may have had no end.
            raise HugeBoundBinds(self._complaint)
        return self._complaint

    def _next_aim(self) -> Aim | None:
        aim, has_point = self._path.aim, self._point is not None
        if aim == Aim.OPTIMUM and not has_point:
            return Aim.FEASIBILITY
        if aim != Aim.DIRECTION and has_point and not (self._is_bounded or self.driver.needs_leeway):
            return Aim.DIRECTION
        return None

    def salvage(self) -> None:
        if self._path.aim == Aim.OPTIMUM:
            self._is_bounded |= bool(self._check(Status.NUMERICAL_ERROR, self._wanted("row_dual"), False))
            self._check_point()

    def start(self) -> History:
        driver, shape, saved = self.driver, self.driver.shape, self.driver.attempt.saved
        self._demand = driver.in_time(lambda: work.demand_of(shape))
        driver.connect(work.first_demand(shape, self._demand))
        self._cut_for = room = self._room()
        self._thorough = not saved or "thorough" in saved.layout
        if not saved:
            partition = self._partition_for(room)
        else:  # The saved iterate is of so many shards.
            self._cut_for = count = saved.layout.get("shards", 1)
            partition = driver.in_time(
                lambda: partition_of(shape.problem, shape.sketches, count) if count > 1 else None
            )
        self.has_border = partition is not None
        self._take(Path(driver, partition, self._thorough))
        if not saved and work.merges_dominate(self._entries, self._path.outlooks):
            self._take(Path(driver, None, self._thorough))
        self._weigh()
        self._describe()
        if driver.start and not saved:
            self._begin_near(driver.start)
        given = np.arange(shape.problem.lp.columns) if shape.problem.blocks else shape.problem.linking_columns
        self._followed = self._path.dense_columns() if given is None else given
        if saved and "followed" in saved.layout:
            self._followed = saved.layout["followed"]
        self._path.follow_columns(self._followed)
        self.layout["followed"], self.linking, self._watch = self._followed, len(self._followed), _Watch()
        self._columns = room if room >= 2 * self._cut_for and not self._demand.is_brief else self.blocks
        names = [shape.problem.lp.col_name(column) for column in self._followed.tolist()]
        return History(names, [f"part {index}" for index in range(self._columns)], interior=True)

    def fingerprint(self) -> str:
        if not self._fingerprint:
            problem, parts = self.driver.shape.problem, self._path.shards.parts
            found = (
                self.driver.ask(calls_to(parts, "fingerprint")) if problem.blocks else [digest(problem.lp)]
            )
            self._fingerprint = " ".join(found)
        return self._fingerprint

    def state(self) -> dict[str, Any]:
        state = {"aim": self._path.aim.name, "search/is_bounded": self._is_bounded, **self._path.state()}
        return state if self._point is None else state | {"point": self._point}

    def restore(self, saved: Checkpoint) -> None:
        state, aim = saved.state, Aim[saved.state["aim"]]
        self._point, self._is_bounded = state.get("point"), state["search/is_bounded"]
        if aim == Aim.DIRECTION and self._point is None:  # Version 2 has it in other units.
            aim, state = Aim.FEASIBILITY, {}
        if aim != Aim.OPTIMUM:
            self._path.turn_to(aim)
        self._path.restore(state)

    def _check(self, status: Status, wanted: Wanted | Each, polish: bool) -> Judgement:
        """A ray of an early iterate shows only a part of a contradiction, so each claim is a trial."""
        judgement = self.driver.check(
            Claim(status, self._path.shards.answer(wanted), is_trial=True, polish=polish)
        )
        if isinstance(judgement.rejection, HugeBoundBinds) and self.withholds:
            raise judgement.rejection
        return judgement

    def _wanted(self, *names: str) -> Wanted:
        return Wanted(names, of_best=self._watch.has_stalled and not self._path.keeps_best)

    def _check_point(self) -> None:
        if result := self._check(Status.NUMERICAL_ERROR, self._wanted("col_value"), False).result:
            self._point = result.col_value

    def _check_ray(self, status: Status, polish: bool) -> Judgement | None:
        point, columns = self._point, self._path.shards.dealing.columns
        if status == Status.INFEASIBLE and point is not None:
            return None
        for dust in tuned.RAY_DUST:
            wanted: Wanted | Each = Wanted(("dual_ray",), dust=dust)
            if point is not None:
                wanted = Each(lambda rank: Wanted(("primal_ray",), False, dust, point[columns[rank]]))  # noqa: B023
            if judgement := self._check(status, wanted, polish):
                return judgement
        return None

    def _room(self) -> int:
        runner = self.driver.runner
        threads = max(runner.threads(self.driver.seconds_left()), 1 + runner.may_grow)
        return 1 if self.driver.attempt.in_one_shard else min(threads, self._demand.most)

    def _partition_for(self, room: int) -> Partition | None:
        """A brief run, or one that has only two threads to choose from, is not worth measuring."""
        driver = self.driver
        speeds = measured_speeds(driver, room) if room > 2 and not self._demand.is_brief else None
        return driver.in_time(lambda: work.best_partition(driver.shape, room, speeds))

    def _use_new_workers(self) -> None:
        """Go on from the present iterate in more shards, if the threads have doubled."""
        path = self._path
        if self._demand.is_brief or not path.has_an_iterate or (room := self._room()) < 2 * self._cut_for:
            return
        self._cut_for, partition = room, self._partition_for(room)
        if partition and partition.count > self.blocks and (moved := path.moved_to(partition)):
            logger.info(f"Cutting the LP anew, for {room:,} threads.")
            self._take(moved)
            given = len(self.driver.shape.problem.block_names)
            self.driver.runner.note(layout=layout(given, self.name, self.blocks))
            moved.follow_columns(self._followed)
            if self._fingerprint:
                self._fingerprint = ""
                self.fingerprint()

    def _take(self, path: Path) -> None:
        self._path, self.withholds, self.blocks = path, path.withholds, len(path.shards)
        self.has_border, self._entries = self.blocks > 1, sum(outlook.sizes[3] for outlook in path.outlooks)
        self.layout |= {"shards": self.blocks, **({"thorough": True} if self._thorough else {})}

    def _begin_near(self, start: Result) -> None:
        if start.col_value is not None and start.row_dual is not None:
            y = self.driver.shape.problem.lp.sense * start.row_dual
            self.is_warm = self._path.begin_near(start.col_value, y)
        if start.col_value is not None and not self.is_warm:
            logger.info("Start    not used: barrier needs a value for each column and a price for each row")

    def _weigh(self) -> None:
        """Given the exact counts, hand over, or get the cluster and dashboard that a long run is due."""
        driver, runner = self.driver, self.driver.runner
        flops = sum(outlook.flops + outlook.merge_flops for outlook in self._path.outlooks)
        if work.seconds_for(self._entries, flops) > driver.attempt.budget:
            raise TooSlow(work.too_much(flops))
        driver.expect(seconds := work.seconds_for(self._entries, flops, self.blocks))
        if seconds > tuned.WORTH_A_NEW_START:
            driver.connect(self._demand)
        if driver.runner is not runner:
            self._take(Path(driver, self._path.partition, self._thorough))

    def _describe(self) -> None:
        outlooks, dealing = self._path.outlooks, self._path.shards.dealing
        given = len(self.driver.shape.problem.block_names)
        flops, size = np.sum(
            [(outlook.flops + outlook.merge_flops, outlook.bytes) for outlook in outlooks], axis=0
        )
        rows, columns, bounds, _ = np.sum([outlook.sizes for outlook in outlooks], axis=0)
        logger.info(
            f"Method   barrier: {layout(given, self.name, self.blocks)}; the border between parts has "
            f"{len(dealing.linking_rows):,} rows and {len(dealing.links):,} columns\n"
            f"Presolve leaves {rows:,} equations and {columns:,} columns, {bounds:,} variable bounds\n"
            f"Factors  {flops:.1e} operations in each iteration, {size / 1e6:,.0f} MB"
        )

    def _in_columns_of_history(self, step: Step) -> Step:
        """The history keeps its first columns, however many shards there are by now."""
        columns, count = self._columns, len(step.reports[0])
        shares = np.eye(columns)[np.arange(count) * columns // count]
        loads = np.transpose([report.load() for report in step.reports[0]]) @ shares
        figures = step.figures | {name: step.figures[name] @ shares for name in SHARD_TIMES}
        return replace(step, loads=loads, block_parts=np.arange(columns) * count // columns, figures=figures)
