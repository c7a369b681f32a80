"""The barrier method in the client: the parts, the next step to ask for, and a copy of the iterate."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Units, digest
from pdcut_dask.blocks.split import Prepared
from pdcut_dask.interior.figures import Copy, Figures, Progress
from pdcut_dask.interior.form import Iterate
from pdcut_dask.interior.partition import Partition, narrowest
from pdcut_dask.interior.work import Work
from pdcut_dask.methods.barrier.part import BarrierPart
from pdcut_dask.methods.barrier.referee import BarrierReferee, Search
from pdcut_dask.methods.barrier.stage import Aim, Stage
from pdcut_dask.methods.method import Method
from pdcut_dask.methods.protocol import Call, Demand, Graph, Part, Report, Runner, Step, ask_all
from pdcut_dask.methods.watchdog import within
from pdcut_dask.model.errors import Stopped, TooLarge
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.packing import section
from pdcut_dask.model.problem import Problem

logger = logging.getLogger("pdcut_dask")

_STEPS_PER_COPY = 5
"""A lost worker costs at most so many iterations. A copy takes under a tenth of one."""
_ENTRIES_PER_PART = 20_000
"""A smaller part takes less time for a step than for its exchanges."""
_SECONDS_TO_SAVE = 3.0
"""How long a checkpoint waits for the iterate, before it takes the last copy."""
_BRIEF_SECONDS = 5.0
"""An embedded cluster would add half as much again."""


class Barrier(Method):
    """All parts take each step together. The client sees their figures, and the iterate now and then."""

    name = "barrier"

    def __init__(
        self,
        problem: Problem,
        options: Options,
        *,
        withhold: bool = True,
        layout: dict[str, Any] | None = None,
    ) -> None:
        """The problem is a whole LP. A resumed run has its checkpoint's layout; in old ones it is empty."""
        self._problem, self.options, self.parts = problem, options, []
        self.layout = {"thorough": True} if layout is None else layout
        self.block_names, self.search, self._cut_for = [], Search(), 1
        self.begin(Aim.OPTIMUM, Prepared(problem.lp, withhold=withhold))
        given, scaling = problem.linking_columns, self.stage.prepared.scaling
        self._followed = self.stage.dense_columns() if given is None else given
        value = self.stage.prepared.sense * scaling.standard.value
        self.units = Units(value, 0.0, scaling.columns[self._followed])
        self.work = Work.of(self.stage.form)

    @property
    def demand(self) -> Demand:
        most = max(self.work.entries // _ENTRIES_PER_PART, 2)
        return Demand(most, 2, in_threads=True, is_brief=self.work.seconds() < _BRIEF_SECONDS)

    def count_work_exactly(self) -> None:
        """Replace the quick estimate by a symbolic factorisation in this process."""
        from pdcut_dask.interior.newton import Structure

        analysis = Structure(Partition(self.stage.form, 1, None).piece(0)).analysis
        self.work = replace(self.work, flops=analysis.flops)

    def begin(self, aim: Aim, prepared: Prepared) -> None:
        """Turn to another LP, from its start."""
        self.stage, self.withholds = (
            Stage(
                prepared,
                aim,
                self.options.tol,
                self._problem.linking_columns,
                thorough="thorough" in self.layout,
            ),
            prepared.scaling.standard.withholds,
        )
        self.goal, self.parts, self._analysed = self.stage.goal, [], False
        self.figures: Figures | None = None
        self._copies: list[Copy] = []
        self._steps, self._must_restore = 0, False

    def describe(self) -> list[str]:
        (rows, columns), border = self.stage.form.matrix.shape, self._partition
        parts = f"{len(self.parts):,} part{'s' * (len(self.parts) > 1)}"
        return [
            f"Method   barrier: {parts}; their border has {len(border.joints):,} rows "
            f"and {len(border.links):,} columns",
            f"Presolve leaves {rows:,} equations and {columns:,} columns, "
            f"{np.count_nonzero(self.stage.form.slopes):,} variable bounds",
        ]

    def new_history(self) -> History:
        names = [self._problem.lp.col_name(column) for column in self._followed]
        return History(names, self.block_names, interior=True)

    def arrange(self, runner: Runner, seconds: float) -> None:
        if not self.parts:
            deadline, count = (
                time.monotonic() + seconds,
                len(self.block_names) or self._room(runner, seconds),
            )
            self.parts = within(deadline - time.monotonic(), lambda: self._cut(count, not self.block_names))
            self._cut_for, self.block_names = (
                count,
                self.block_names or [f"part {index}" for index in range(len(self.parts))],
            )
        runner.assign(self.parts)
        self._runner = runner

    def prepare(self, runner: Runner, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self.arrange(runner, seconds)
        if (
            self._steps
            and not self.demand.is_brief
            and (room := self._room(runner, seconds)) >= 2 * self._cut_for
        ):
            self._cut_anew(room, deadline)
        runner.rebalance(lambda: self._before_a_move(deadline - time.monotonic()))
        if self._analysed:
            return
        started = time.monotonic()
        if any(ask_all(runner, self.parts, deadline - started, "compile")):
            logger.info(f"Kernels  compiled in {time.monotonic() - started:.0f} s; later runs load them")
        estimates = ask_all(runner, self.parts, deadline - time.monotonic(), "analyse")
        if short := runner.shortfall([estimate.bytes for estimate in estimates]):
            need, memory = np.divide(short, 1e9)
            raise TooLarge(
                f"the barrier method's factors need about {need:.3g} GB on a worker that has {memory:.3g}",
                "try more workers, workers with more memory, or the method benders",
            )
        flops, size = np.sum([(each.flops, each.bytes) for each in estimates], axis=0)
        logger.info(f"Factors  {flops:.1e} operations in each iteration, {size / 1e6:,.0f} MB")
        self._analysed = True

    def iteration(self) -> Graph:
        # Also straight after a loss, or a run that loses a part again and again would stand still.
        send_copy = self._runner.may_lose_parts and (self._must_restore or not self._steps % _STEPS_PER_COPY)
        calls = []
        for index, part in enumerate(self.parts):
            share = self._copies[index] if self._must_restore and self._copies else None
            arguments = self.goal, self._steps, share, send_copy
            calls.append(Call(index, part.name, "step", arguments, together=True))
        return [calls]

    def absorb(self, reports: list[list[Report]]) -> Step | None:
        answers: list[Progress] = [report.answer for report in reports[0] if report.answer]
        if not answers:
            logger.info("A part has lost its iterate. Going on from the last copy.")
            self._go_back()
            return None
        self._steps, self._must_restore, self.figures = self._steps + 1, False, answers[0].figures
        self._keep([answer.copy for answer in answers])
        x, p = np.full(len(self._followed), math.nan), np.zeros(len(self._followed))
        for answer, places in zip(answers, self._shown, strict=True):
            x[places] = answer.values
            p[places] += answer.prices
        x = np.where(np.isnan(x), self._fixed, x)
        value = self.units.value if self.stage.aim == Aim.OPTIMUM else math.nan
        figures = {
            "primal_objective": value * (self.figures.primal + self.goal.offset),
            "dual_objective": value * (self.figures.dual + self.goal.offset),
            "primal_residual": self.figures.primal_residual,
            "dual_residual": self.figures.dual_residual,
        }
        # The history keeps the columns of the first parts, however many there are by now.
        columns, count = len(self.block_names), len(answers)
        shares = np.eye(columns)[np.arange(count) * columns // count]
        loads = np.transpose([report.load() for report in reports[0]]) @ shares
        return Step(x, p, loads, np.arange(columns) * count // columns, figures=figures)

    def iterate(self, seconds: float) -> Iterate | None:
        """Return the newest iterate that can be had."""
        runner = self._runner
        if self._steps and not (self._copies and self._copies[0].steps == self._steps) and runner.ready():
            self._keep(ask_all(runner, self.parts, seconds, "copy"))
        return self._joined() if self._copies else None

    def referee(self, runner: Runner, patience: Callable[[], float]) -> BarrierReferee:
        return BarrierReferee(self, patience)

    def fingerprint(self, runner: Runner, seconds: float) -> str:
        return digest(replace(self._problem.lp, leeway=None))

    def state(self) -> dict[str, Any]:
        state = {
            "aim": self.stage.aim.name,
            **{f"search/{name}": v for name, v in self.search.fields().items()},
        }
        with suppress(Stopped):
            self.iterate(_SECONDS_TO_SAVE)
        if self._copies:
            copy = self._copies[0]
            state.update(form=self.stage.fingerprint(), steps=copy.steps, damping=copy.damping)
            state.update({f"iterate/{name}": vector for name, vector in vars(self._joined()).items()})
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        self.search = Search(**section(state, "search/"))
        if (aim := Aim[state["aim"]]) != self.stage.aim:
            self.begin(aim, self.stage.prepared)
        if state.get("form") == self.stage.fingerprint():
            self.parts, whole = (
                self.parts or self._cut(len(self.block_names), False),
                Iterate(**section(state, "iterate/")),
            )
            self._share_out(Copy(state["steps"], state["damping"], whole))
        elif "form" in state:
            logger.warning("The checkpoint's iterate is of another presolve, so the steps start anew.")

    def _room(self, runner: Runner, seconds: float) -> int:
        return min(max(runner.threads(seconds), 1 + runner.may_grow), self.demand.most)

    def _cut_anew(self, count: int, deadline: float) -> None:
        """Go on from the present iterate with more parts, for workers that have joined."""
        if whole := self.iterate(deadline - time.monotonic()):
            logger.info(f"Cutting the LP anew, for {count:,} threads.")
            copy = replace(self._copies[0], iterate=whole)
            self.parts = within(deadline - time.monotonic(), lambda: self._cut(count, True))
            self._cut_for, self._analysed = count, False
            self._share_out(copy)
            self._runner.assign(self.parts)

    def _share_out(self, whole: Copy) -> None:
        shares = (self._partition.share(whole.iterate, index) for index in range(len(self.parts)))
        self._copies = [replace(whole, iterate=share) for share in shares]
        self._go_back()

    def _before_a_move(self, seconds: float) -> None:
        """A part that moves leaves its iterate behind, so it goes on from a fresh copy."""
        self.iterate(seconds)
        self._go_back()

    def _go_back(self) -> None:
        self._steps, self._must_restore = self._copies[0].steps if self._copies else 0, True

    def _keep(self, shares: list[Copy | None]) -> None:
        """Keep the shares, if all are there and of one step."""
        found = [
            share for share in shares if share and np.isfinite(share.iterate.x.sum() + share.iterate.y.sum())
        ]
        if len(found) == len(shares) and len({share.steps for share in found}) == 1:
            self._copies = found

    def _joined(self) -> Iterate:
        return self._partition.joined([copy.iterate for copy in self._copies])

    def _cut(self, count: int, may_be_fewer: bool) -> list[Part]:
        """Cut the form into so many parts, or fewer if their border would cost more than they save."""
        stage, blocks = self.stage, self._problem.row_blocks
        blocks = None if blocks is None else blocks[stage.rows]
        partition = narrowest(stage.form, count, blocks)
        if may_be_fewer:
            joints, links = len(partition.joints) / count, len(partition.links)
            seconds = [self.work.seconds(n, links + n * joints) for n in range(min(count, 2), count + 1)]
            best = min(count, 2) + int(np.argmin(seconds))
            if self.work.seconds() + _BRIEF_SECONDS < self.work.seconds(best, links + best * joints):
                best = 1
            partition = partition if best == count else narrowest(stage.form, best, blocks)
        self._partition, parts, self._shown = partition, [], []
        self._fixed = stage.fixed()[self._followed]
        places = np.full(len(stage.form.cost), -1)
        if stage.aim == Aim.OPTIMUM:
            numbers = np.full(self._problem.lp.columns, -1)
            numbers[self._followed] = np.arange(len(self._followed))
            places[: len(stage.columns)] = numbers[stage.columns]
        for index, columns in enumerate(partition.columns):
            shown = np.flatnonzero(places[columns] >= 0)
            self._shown.append(places[columns][shown])
            parts.append(Part(f"part_{index}", BarrierPart, (), (partition.piece(index), shown)))
        return parts
