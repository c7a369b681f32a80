"""The two-block method in the client: what to ask each side next."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Decomposition
from pdcut_dask.blocks.members import count_entries, is_lazy, member_shapes, members_between
from pdcut_dask.blocks.partition import SHARE_OF_A, cut_at_share
from pdcut_dask.blocks.split import Split, split_in_two
from pdcut_dask.cuts.epsilon import required_depth
from pdcut_dask.methods.cutting import CuttingMethod, Repeats, Solution
from pdcut_dask.methods.pdcut.interior_scheme import InteriorScheme
from pdcut_dask.methods.pdcut.sides import MasterAnswer, Query, SideA, SideB, dual_solution, primal_solution
from pdcut_dask.methods.protocol import Call, Graph, Part, Report, Runner, Step, ask_all
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.options import Options
from pdcut_dask.model.packing import section
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Status

logger = logging.getLogger("pdcut_dask")

A, B = 0, 1
_ELASTIC_ENTRIES = 10_000
"""A smaller LP is solved from cold in less time than an iteration takes on a cluster."""
_INTERIOR_ENTRIES = 50_000
"""From here on, the barrier method saves more than the second that its kernels take to load."""
_ENTRIES_PER_SQUARED_LINK = 20
"""With more links, its three times as many iterations cost more than its solves save."""


class TwoBlock(CuttingMethod):
    """A prices at `p` while B evaluates at `x`. Then A's master gives the next `x`, and B's the next `p`.

    Large sides with few links solve their masters alone, by the barrier method.
    """

    name = "pdcut"

    def __init__(self, decomposition: Decomposition, options: Options) -> None:
        super().__init__(decomposition, options)
        linking, blocks = decomposition.linking, [decomposition.root, *decomposition.blocks]
        self.block_names, self._entries = ("A", "B"), None if is_lazy(blocks) else count_entries(blocks)
        self._cut_sides(cut_at_share(np.ones(len(decomposition.block_names)), _share(self._entries, options)))
        self._x = Query(np.clip(0.0, linking.lower, linking.upper))
        self._p = Query(np.zeros(len(linking)))
        self.point: Solution | None = None
        self.duals: Solution | None = None
        self.ray: Solution | None = None
        self._repeats = Repeats()
        self._interior: InteriorScheme | None = None
        self._is_elastic = self._is_prepared = False

    @staticmethod
    def split(problem: Problem, options: Options) -> Split:
        return split_in_two(problem, _share(problem.lp.matrix.nnz, options))

    @staticmethod
    def count_blocks(given: int) -> int:
        return 2

    @staticmethod
    def row_blocks(split: Split) -> tuple[Ints, Sequence[str]]:
        return split.layout["rows"] + 1, ("A", "B")  # A is the root.

    def describe(self) -> list[str]:
        lines = [f"Method   pdcut: parallel primal-dual cuts, {self.links_in_words}"]
        for part in self.parts:
            if not is_lazy(part.blocks):
                rows, columns = member_shapes(part.blocks).sum(axis=0) if part.blocks else (0, 0)
                lines.append(f"Side {part.name}   {rows:,} rows, {columns:,} columns")
        return lines

    @property
    def lower(self) -> float:
        return self.duals.value if self.duals else -math.inf

    @property
    def upper(self) -> float:
        return self.point.value if self.point else math.inf

    def prepare(self, runner: Runner, seconds: float) -> None:
        super().prepare(runner, seconds)
        if self._is_prepared or self.options.scheme == "plain":
            return
        entries = self._entries or sum(ask_all(runner, self.parts, seconds, "entries"))
        self._is_prepared, self._is_elastic = (
            True,
            entries >= _ELASTIC_ENTRIES and self.options.feasibility == "l1",
        )
        if entries >= max(_INTERIOR_ENTRIES, _ENTRIES_PER_SQUARED_LINK * len(self._x.vector) ** 2):
            self._interior = self._interior or InteriorScheme()
        if self._interior and self._interior.is_useful:
            logger.info("Masters  by the barrier method, as the sides are large and their links few")
            if any(ask_all(runner, self.parts, seconds, "compile")):
                logger.info("Kernels  compiled; later runs load them")

    def iteration(self) -> Graph:
        if (scheme := self._interior) and scheme.is_useful:
            linking = self.decomposition.linking
            # B is taken to pay half of what x costs, so each side starts as if the other were like itself.
            order = scheme.order(self.units, self.options, -linking.cost / 2)
            step = "solve_interior_master"
            return [
                [Call(A, "primal_master_A", step, (order,)), Call(B, "dual_master_B", step, (order, linking))]
            ]
        bounds = (self.options, self.lower, self.upper)
        return (
            (
                Call(A, "block_A", "price", (self._p, required_depth(*bounds, pricing=True))),
                Call(B, "block_B", "evaluate", (self._x, required_depth(*bounds), self._is_elastic)),
            ),
            (
                Call(A, "primal_master_A", "solve_master", (self.edition,)),
                Call(B, "dual_master_B", "solve_master", (self.edition,)),
            ),
        )

    def absorb(self, reports: list[list[Report]]) -> Step:
        loads = [sum(report.load() for report in side) for side in zip(*reports, strict=True)]
        step = Step(self._x.iterate(), self._p.iterate(), np.transpose(loads), np.array([A, B]))
        primal, dual = (report.answer or MasterAnswer() for report in reports[-1])
        self._x, self._p = primal.query or self._x, dual.query or self._p
        if primal.solution and (self.afresh or primal.solution.value >= self.lower):
            self.duals = primal.solution
        if dual.solution and (self.afresh or dual.ray or dual.solution.value <= self.upper):
            self.point = dual.solution
        self.afresh = False
        if primal.ray or dual.ray:
            self.ray = primal.ray or dual.ray
            step.claim = Status.INFEASIBLE if primal.ray else Status.UNBOUNDED
        if not ((scheme := self._interior) and scheme.is_useful):
            step.stalled = self._repeats.include(np.r_[self._x.vector, self._p.vector])
        elif not scheme.follow(primal.reading, dual.reading, len(self._x.vector)):
            logger.info("The barrier method gets no further with the masters. The simplex method takes over.")
        return step

    def start_from(self, x: Floats, bases: Packed | None) -> None:
        self._x = Query(self.scaled(x))

    def start_afresh(self) -> None:
        super().start_afresh()
        self._repeats = Repeats()
        if self._interior:
            self._interior.is_useful = False

    def solutions(self) -> dict[str, Solution | None]:
        return {"point": self.point, "duals": self.duals, "dual_ray": self.ray, "primal_ray": self.ray}

    def state(self) -> dict[str, Any]:
        state = {"x": self._x.vector, "x_along": self._x.along, "p": self._p.vector, "p_along": self._p.along}
        state["in_a"] = self._in_a
        if self._interior:
            state.update({f"interior/{name}": value for name, value in vars(self._interior).items()})
        if self.point:
            state.update(upper=self.upper, best_x=self.point.shares[A].question)
        if self.duals:
            state.update(lower=self.lower, best_p=self.duals.shares[A].question)
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        self._x, self._p = Query(state["x"], state["x_along"]), Query(state["p"], state["p_along"])
        in_a = state.get("in_a", cut_at_share(np.ones(len(self.decomposition.block_names)), SHARE_OF_A))
        if in_a != self._in_a:
            self._cut_sides(in_a)
        if self.options.scheme != "plain" and (saved := section(state, "interior/")):
            self._interior = InteriorScheme(**saved)
        if "upper" in state:
            self.point = primal_solution(state["upper"], state["best_x"])
        if "lower" in state:
            self.duals = dual_solution(state["lower"], state["best_p"])

    def _cut_sides(self, in_a: int) -> None:
        """Give A the root and so many blocks."""
        given, self._in_a = self.decomposition, in_a
        of_a = [given.root, *members_between(given.blocks, 0, in_a)]
        of_b = members_between(given.blocks, in_a, len(given.block_names))
        self.parts = [
            Part("A", SideA, of_a, (given.intake, self.options, given.linking)),
            Part("B", SideB, of_b, (given.intake, self.options)),
        ]


def _share(entries: int | None, options: Options) -> float:
    """The barrier method takes as long on either side, if they are of one size."""
    is_large = entries is None or entries >= _INTERIOR_ENTRIES
    return 1 / 2 if is_large and options.scheme != "plain" else SHARE_OF_A
