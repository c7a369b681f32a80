"""Some scenarios on their worker, each solved by itself."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Intake
from pdcut_dask.blocks.given import take_in
from pdcut_dask.blocks.scaling import Relaxation, Scaling
from pdcut_dask.blocks.variation import chunks, gather_alike, negated, select, spelt_out, weights_of
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.methods.protocol import PartSolver
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Status
from pdcut_dask.model.sketch import Sketch, sketches_of
from pdcut_dask.proof.check import Vectors
from pdcut_dask.proof.rejections import Rejected
from pdcut_dask.proof.rule import FEASIBILITY
from pdcut_dask.proof.verdict import judge_whole
from pdcut_dask.scenarios.solver import ScenarioSolver, Solutions, SolveStatus
from pdcut_dask.solving.route import solve_directly
from pdcut_dask.stochastic.rewrites import as_it_has_it, weighted_sum, with_own_first_stage


class Appraiser(PartSolver):
    def __init__(self, store: StoreClient, blocks: Sequence[Any], width: int, tol: float) -> None:
        super().__init__(store)
        self._blocks, self._width, self._tol = take_in(blocks, Intake(width)), width, tol

    def sketches(self) -> list[Sketch]:
        return sketches_of(self._blocks)

    def sums(self) -> dict[str, Any]:
        """Return the sum of each array, weighted by the probabilities; nothing if those are all 0."""
        total: dict[str, Any] = {}
        for block in (block for block in self._blocks if weights_of(block).any()):
            total = added(total, weighted_sum(block, self._width))
        return total

    def optima(self, first: LP, is_decided: bool) -> Floats:
        """Return each scenario's optimum with this first stage for itself, or NaN if none is proved."""
        found = []
        for block in gather_alike(self._blocks):
            alone = with_own_first_stage(block, first if is_decided else as_it_has_it(first, block))
            found.append(self._minima(negated(alone) if first.maximize else alone))
        return np.concatenate(found) * (-1.0 if first.maximize else 1.0)

    def _minima(self, block: Block) -> Floats:
        minima = np.full(block.count, np.nan)
        if block.count > 1 and block.rows and block.integer is None and block.quadratic is None:
            scaling = Scaling.of_whole(block, Relaxation(withholds=False))
            solver = ScenarioSolver(scaling.block, self.meter)
            for run in chunks(block):
                found = solver.solve(run, np.zeros(0), along=False, values=True)
                minima[run] = self._proved(select(block, run), scaling, found)
        for scenario in np.flatnonzero(np.isnan(minima)).tolist():
            minima[scenario] = self._minimum(spelt_out(select(block, slice(scenario, scenario + 1))).own_lp())
        return minima

    def _proved(self, block: Block, scaling: Scaling, found: Solutions) -> Floats:
        """Check the solved scenarios as one LP, whose gap bounds each one's, and return their values."""
        minima, solved = np.full(block.count, np.nan), np.flatnonzero(found.states == SolveStatus.SOLVED)
        if len(solved):
            block, vectors = select(block, solved), Vectors(found.z[solved].ravel(), found.y[solved].ravel())
            with suppress(Rejected):
                lp, tol = spelt_out(block).own_lp(), self._tol / len(solved)
                point = judge_whole(lp, Status.OPTIMAL, scaling.invert(vectors), tol, polish=False).col_value
                assert point is not None
                minima[solved] = Sketch.of(block).costs_at(point)
        return minima

    def _minimum(self, lp: LP) -> float:
        """A decision may have lost its last digits, unless it is a whole number, as beside a big M."""
        at = np.where(lp.col_lower == lp.col_upper, np.abs(lp.col_lower), 0.0)
        room = FEASIBILITY * (abs(lp.matrix) @ (at * (at != np.round(at))))
        for attempt in (lp, replace(lp, row_lower=lp.row_lower - room, row_upper=lp.row_upper + room)):
            result = solve_directly(attempt, self._tol, self.meter.seconds_left())
            if result.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
                raise Stopped
            if result.status == Status.OPTIMAL and result.objective is not None:
                return result.objective
        return {Status.INFEASIBLE: np.inf, Status.UNBOUNDED: -np.inf}.get(result.status, np.nan)


def added(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    return {name: one[name] + other[name] for name in one} if one and other else one or other
