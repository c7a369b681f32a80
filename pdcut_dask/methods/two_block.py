"""Velichko's parallel primal-dual cuts for two blocks."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from pdcut_dask.methods.accuracy import required_depth
from pdcut_dask.methods.protocol import Call, Graph, Part, Report, Run, Step
from pdcut_dask.methods.sides import MasterAnswer, Query, SideA, SideB, Solution
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.options import Options
from pdcut_dask.model.result import Status
from pdcut_dask.structure.split import Split
from pdcut_dask.structure.verdict import Evidence

A, B = 0, 1
_REMEMBERED_QUERIES = 8


class TwoBlock:
    """A prices at `p` while B evaluates at `x`. Then A's master gives the next `x`, and B's the next `p`."""

    block_names: Sequence[str] = ("A", "B")

    def __init__(self, split: Split, options: Options) -> None:
        linking, self._split, self._options = split.linking, split, options
        self.parts: Sequence[Part] = (
            Part("A", SideA, (options, split.root, linking)),
            Part("B", SideB, (options, split.blocks[0], len(linking))),
        )
        self._x = Query(np.clip(0.0, linking.lower, linking.upper))
        self._p = Query(np.zeros(len(linking)))
        self._edition, self._afresh = 0, False
        self._point: Solution | None = None
        self._duals: Solution | None = None
        self._ray: Solution | None = None
        self._recent: deque[Floats] = deque(maxlen=_REMEMBERED_QUERIES)

    @property
    def lower(self) -> float:
        return self._duals.value if self._duals else -math.inf

    @property
    def upper(self) -> float:
        return self._point.value if self._point else math.inf

    def iteration(self) -> Graph:
        depth = required_depth(self._options, self.lower, self.upper)
        return (
            (Call(A, "block_A", "price", (self._p, depth)), Call(B, "block_B", "evaluate", (self._x, depth))),
            (
                Call(A, "primal_master_A", "solve_master", (self._edition,)),
                Call(B, "dual_master_B", "solve_master", (self._edition,)),
            ),
        )

    def absorb(self, reports: list[list[Report]]) -> Step:
        loads = [sum(report.load() for report in side) for side in zip(*reports, strict=True)]
        step = Step(self._x.iterate(), self._p.iterate(), np.transpose(loads), np.array([A, B]))
        primal, dual = (report.answer or MasterAnswer() for report in reports[1])
        self._x, self._p = primal.query or self._x, dual.query or self._p
        if primal.solution and (self._afresh or primal.solution.value >= self.lower):
            self._duals = primal.solution
        if dual.solution and (self._afresh or dual.ray or dual.solution.value <= self.upper):
            self._point = dual.solution
        self._afresh = False
        if primal.ray or dual.ray:
            self._ray = primal.ray or dual.ray
            step.claim = Status.INFEASIBLE if primal.ray else Status.UNBOUNDED
        asked = np.r_[self._x.vector, self._p.vector]
        step.stalled = any(np.allclose(asked, before, rtol=1e-11, atol=1e-11) for before in self._recent)
        self._recent.append(asked)
        return step

    def evidence(self, claim: Status, run: Run) -> Evidence:
        if claim == Status.INFEASIBLE:
            return Evidence(dual_ray=self._collect_duals(self._ray, run, ray=True))
        evidence = Evidence(self._collect_values(self._point, run, ray=False))
        if claim == Status.UNBOUNDED:
            evidence.primal_ray = self._collect_values(self._ray, run, ray=True)
        elif claim == Status.OPTIMAL:
            evidence.row_dual = self._collect_duals(self._duals, run, ray=False)
        return evidence

    def start_afresh(self) -> None:
        self._edition, self._afresh = self._edition + 1, True
        self._recent.clear()

    def _collect_values(self, solution: Solution | None, run: Run, *, ray: bool) -> Floats | None:
        parts = solution and _ask_both(run, "values", solution, (1, 1), ray)
        return self._split.values(solution.vector, parts) if solution and parts else None

    def _collect_duals(self, solution: Solution | None, run: Run, *, ray: bool) -> Floats | None:
        parts = solution and _ask_both(run, "duals", solution, (1, -1), ray)
        return self._split.duals(parts, ray=ray) if parts else None


def _ask_both(run: Run, step: str, solution: Solution, signs: tuple[int, int], ray: bool) -> list[Floats]:
    calls = [
        Call(side, f"answer_{name}", step, (solution.mixes[side], signs[side] * solution.vector, ray))
        for side, name in enumerate("AB")
    ]
    answers = [report.answer for report in run([calls])[0]]
    return [] if any(answer is None for answer in answers) else answers
