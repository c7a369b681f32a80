"""The two-block method in the client: the paper's loop, and what to ask each side next."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdcut_dask.blocks.partition import SHARE_OF_A, cut_at_share
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.blocks.split import Split, split_in_two
from pdcut_dask.blocks.variation import count_entries, is_lazy, scenario_shapes, scenarios_between
from pdcut_dask.cuts.epsilon import required_depth
from pdcut_dask.methods.cutting import CuttingMethod, Solution
from pdcut_dask.methods.method import Estimate, Judgement
from pdcut_dask.methods.pdcut import parameters as tuned
from pdcut_dask.methods.pdcut.interior_scheme import InteriorScheme
from pdcut_dask.methods.pdcut.sides import MasterAnswer, Query, SideA, SideB, dual_solution, primal_solution
from pdcut_dask.methods.protocol import LOADS, Call, Graph, Part, Report, calls_to
from pdcut_dask.methods.termination import CutStep, Termination
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.breakdown import layout
from pdcut_dask.model.options import Options
from pdcut_dask.model.packing import section
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Status

logger = logging.getLogger("pdcut_dask")

A, B = 0, 1


class TwoBlock(CuttingMethod):
    """A prices at `p` while B evaluates at `x`. Then A's master gives the next `x`, and B's the next `p`.

    Large sides with few links solve their masters alone, by the barrier method.
    """

    name = "pdcut"

    block_names = ("A", "B")
    point: Solution | None = None
    duals: Solution | None = None
    ray: Solution | None = None
    _interior: InteriorScheme | None = None
    _is_elastic = False

    def run(self) -> Judgement | str:
        self._choose_scheme()
        termination = Termination(self)
        while True:
            self.driver.runner.rebalance(lambda: None)
            step = self._absorb(self.driver.iterate(self._graph()))
            self.check_withheld_point()
            self.driver.record(step)
            if ending := termination.test(step):
                return ending

    @staticmethod
    def estimate(shape: Shape, options: Options, to_beat: float) -> Estimate:
        """It is chosen for two blocks, where iterations are wanted and no other method will do."""
        if shape.has_integers or to_beat < math.inf:
            return Estimate()
        blocks = len(shape.problem.block_names) or 2
        return Estimate(0.0, f"the problem has {blocks:,} block{'s' * (blocks > 1)}")

    def split(self, problem: Problem) -> Split:
        return split_in_two(
            problem, share_of_a(self.driver.shape, self.options), self.driver.attempt.relaxation
        )

    @staticmethod
    def count_blocks(given: int) -> int:
        return 2

    @staticmethod
    def row_blocks(split: Split) -> tuple[Ints, Sequence[str]]:
        return split.layout["rows"] + 1, ("A", "B")  # A is the root.

    def set_up(self) -> None:
        linking = self.decomposition.linking
        self._x, self._p = Query(np.clip(0.0, linking.lower, linking.upper)), Query(np.zeros(len(linking)))
        saved = self.driver.attempt.saved
        share = SHARE_OF_A if saved else share_of_a(self.driver.shape, self.options)
        in_a = cut_at_share(np.ones(len(self.decomposition.block_names)), share)
        self._cut_sides(saved.state.get("in_a", in_a) if saved else in_a)
        given, links = len(self.driver.shape.problem.block_names), self.links_in_words
        if given > self.blocks:
            links = f"{layout(given, self.name, self.blocks)}, with a border of {self.linking:,} columns"
        logger.info(f"Method   pdcut: parallel primal-dual cuts, {links}")
        for part in self.parts:
            if not is_lazy(part.blocks):
                rows, columns = scenario_shapes(part.blocks).sum(axis=0) if part.blocks else (0, 0)
                logger.info(f"Side {part.name}   {rows:,} rows, {columns:,} columns")

    @property
    def lower(self) -> float:
        return self.duals.value if self.duals else -math.inf

    @property
    def upper(self) -> float:
        return self.point.value if self.point else math.inf

    def _choose_scheme(self) -> None:
        if self.options.scheme == "plain":
            return
        given, shape = self.decomposition, self.driver.shape
        entries = shape.entries if shape.is_lazy else count_entries([given.root, *given.blocks])
        self._is_elastic = entries >= tuned.ELASTIC_ENTRIES and self.options.feasibility == "l1"
        if entries >= max(tuned.INTERIOR_ENTRIES, tuned.ENTRIES_PER_SQUARED_LINK * self.linking**2):
            self._interior = self._interior or InteriorScheme()
        if self._interior and self._interior.is_useful:
            logger.info("Masters  by the barrier method, as the sides are large and their links few")
            if any(self.driver.ask(calls_to(self.parts, "compile"))):
                logger.info("Kernels  compiled; later runs load them")

    def _graph(self) -> Graph:
        if (scheme := self._interior) and scheme.is_useful:
            linking = self.decomposition.linking
            # B is taken to pay half of what x costs, so each side starts as if the other were like itself.
            targets = scheme.targets(self.units, self.options, -linking.cost / 2)
            step, self.is_interior = "solve_interior_master", True
            return [
                [
                    Call(A, "primal_master_A", step, (targets,)),
                    Call(B, "dual_master_B", step, (targets, linking)),
                ]
            ]
        bounds = (self.options, self.lower, self.upper)
        return (
            (
                # min f_A(x) + p·x  gives a point of A, or a ray.
                Call(A, "block_A", "price", (self._p, required_depth(*bounds, pricing=True))),
                # f_B(x) gives a cut on B, or a feasibility cut.
                Call(B, "block_B", "evaluate", (self._x, required_depth(*bounds), self._is_elastic)),
            ),
            (
                # min f_A(x) + the highest of B's cuts  gives the next x, and a lower bound.
                Call(A, "primal_master_A", "solve_master", (self.edition,)),
                # min f_B(x) + the hull of A's points  gives the next p, and an upper bound.
                Call(B, "dual_master_B", "solve_master", (self.edition,)),
            ),
        )

    def _absorb(self, reports: list[list[Report]]) -> CutStep:
        units = self.units
        loads = np.transpose([sum(report.load() for report in side) for side in zip(*reports, strict=True)])
        loads[LOADS.index("epsilon")] *= abs(units.value)
        step = CutStep(reports, units.point(self._x.iterate()), units.prices(self._p.iterate()), loads)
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
            step.question = np.r_[self._x.vector, self._p.vector]
        elif not scheme.follow(primal.value, dual.value, len(self._x.vector)):
            logger.info("The barrier method gets no further with the masters. The simplex method takes over.")
        return step

    def start_from(self, x: Floats, bases: Packed | None) -> None:
        self._x = Query(x)

    def start_afresh(self) -> None:
        super().start_afresh()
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

    def take_up(self, state: Mapping[str, Any]) -> None:
        self._x, self._p = Query(state["x"], state["x_along"]), Query(state["p"], state["p_along"])
        if self.options.scheme != "plain" and (saved := section(state, "interior/")):
            self._interior = InteriorScheme(**saved)
        if "upper" in state:
            self.point = primal_solution(state["upper"], state["best_x"])
        if "lower" in state:
            self.duals = dual_solution(state["lower"], state["best_p"])

    def _cut_sides(self, in_a: int) -> None:
        """Give A the root and so many blocks."""
        given, self._in_a = self.decomposition, in_a
        of_a = [given.root, *scenarios_between(given.blocks, 0, in_a)]
        of_b = scenarios_between(given.blocks, in_a, len(given.block_names))
        self.parts = [
            Part("A", SideA, of_a, (given.intake, self.options, given.linking)),
            Part("B", SideB, of_b, (given.intake, self.options)),
        ]
        self.driver.runner.assign(self.parts)


def share_of_a(shape: Shape, options: Options) -> float:
    """The barrier method takes as long on either side, if they are of one size."""
    is_large = shape.is_lazy or shape.entries >= tuned.INTERIOR_ENTRIES
    return 1 / 2 if is_large and options.scheme != "plain" else SHARE_OF_A
