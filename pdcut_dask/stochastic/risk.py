"""Conditional value at risk as a linear program (Rockafellar and Uryasev, 2000), block by block."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.variation import changes_of, scenario_shapes
from pdcut_dask.cluster.delayed_blocks import rewritten, with_checked_blocks
from pdcut_dask.model.arrays import Floats, Ints, Mask
from pdcut_dask.model.block import Block, Change, Variation
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.naming import LazyNames, claim
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.model.sketch import SUM_TOLERANCE
from pdcut_dask.stochastic.outcome import require_share
from pdcut_dask.stochastic.questions import evaluate
from pdcut_dask.stochastic.rewrites import assembled, entries_of, moved
from pdcut_dask.stochastic.session import NO_PROBABILITIES, require_scenarios

_ROWS, _COLUMNS = ["cvar_floor", "cvar_excess"], ["cvar"]
_MOST_WEIGHT = 0.99
"""From here on the objective hardly minds the good scenarios, so their costs need solves of their own."""


def with_cvar(problem: Problem, alpha: float = 0.9, weight: float = 0.5) -> Problem:
    """Return the problem with the objective `(1 − weight)·mean + weight·CVaR` of the total cost.

    The first stage gets the column `cvar_threshold` after its own, and each block the column `cvar`. In a
    result, the threshold is the value at risk of the total cost, and `block_cost` is as without CVaR.

    Parameters
    ----------
    problem
        It needs scenarios with probabilities.
    alpha
        CVaR is the mean of the worst `1 − alpha` of the outcomes.
    weight
        From 0, for the mean alone, to 1.
    """
    require_scenarios("with_cvar", problem, two_stages=True)
    require_share("alpha", alpha, zero=True)
    require_share("weight", weight, zero=True, one=True)
    first, width = problem.lp, problem.lp.columns
    rewrite = partial(_averse, width, -1.0 if first.maximize else 1.0, float(alpha), float(weight))
    given = with_checked_blocks(problem).blocks
    links = [first.col_name(column) for column in range(width)]
    threshold = claim("cvar_threshold", set(links))
    lp = replace(
        first,
        cost=np.r_[first.cost, 0.0],
        matrix=sp.csr_array(
            (first.matrix.data, first.matrix.indices, first.matrix.indptr), (first.rows, width + 1)
        ),
        col_lower=np.r_[first.col_lower, -np.inf],
        col_upper=np.r_[first.col_upper, np.inf],
        col_names=[*links, threshold],
        integer=_and_one_more(first.integer),
        quadratic=None if first.quadratic is None else np.r_[first.quadratic, 0.0],
    )
    names, lens = None, _Totals(problem, float(alpha), float(weight))
    if problem.whole_names:
        rows, columns = np.vstack([first.matrix.shape, scenario_shapes(given)]).T
        names = (
            _Extended(problem.whole_names[0], rows, [], _ROWS, problem.block_names),
            _Extended(problem.whole_names[1], columns, [threshold], _COLUMNS, problem.block_names),
        )
    return replace(
        problem, lp=lp, blocks=rewritten(given, rewrite), whole_names=names, link_names=None, lens=lens
    )


@dataclass(frozen=True)
class _Totals:
    """The LP's threshold leaves the first stage's cost out, and need not be the least that is optimal."""

    problem: Problem
    alpha: float
    weight: float

    def show(self, result: Result, options: Mapping[str, Any]) -> None:
        first, parts, point = self.problem.lp, result._breakdown, result.col_value
        assert parts and parts.probabilities is not None and parts.shifts is not None and point is not None
        x, risks = point[: first.columns], parts.columns.edges[1:] - 1
        certain, costs = self._certain(x), np.full(len(risks), np.nan)
        if self.weight < _MOST_WEIGHT:
            costs = (parts.costs - self.weight * point[risks]) / (1 - self.weight)
        else:
            with suppress(TimeoutError, RuntimeError):
                costs = evaluate(self.problem, x, **options).costs.values - certain - parts.shifts
        result._breakdown, totals = (
            replace(parts, costs=costs),
            first.sense * (certain + parts.shifts + costs),
        )
        point[np.r_[first.columns, risks]] += certain
        if np.isfinite(totals).all() and result.status == Status.OPTIMAL:
            order = np.argsort(totals)[parts.probabilities[np.argsort(totals)] > 0]
            shares = np.cumsum(parts.probabilities[order]) / parts.probabilities.sum()
            at_risk = totals[order[np.searchsorted(shares, self.alpha - SUM_TOLERANCE**2)]]
            point[first.columns] = first.sense * at_risk
            point[risks] = first.sense * (at_risk + (totals - at_risk).clip(0) / (1 - self.alpha))

    def undo(self, x: Floats) -> Floats:
        width = self.problem.lp.columns
        return x - self._certain(x[:width]) * (np.arange(len(x)) == width)

    def _certain(self, x: Floats) -> float:
        return self.problem.lp.offset + float(self.problem.lp.cost_terms(x).sum())


def _averse(width: int, sense: float, alpha: float, weight: float, block: Block) -> Block:
    """Add `v ≥ t` and `v ≥ t + (cost·z − t) / (1 − alpha)`. At the best `t`, the mean of `v` is the CVaR.

    The first stage's cost is the same in all scenarios, so it can stay outside.
    """
    if block.variation is None:
        raise InputError(f"with_cvar {NO_PROBABILITIES}")
    if block.quadratic is not None:
        name = (block.col_names or LazyNames(block.columns))[int(block.curved.argmax())]
        raise InputError(
            f"with_cvar needs linear costs in the blocks, but the variable {name!r} has a quadratic term"
        )
    changes, rows, columns, links = changes_of(block), block.rows, block.columns, len(block.links)
    cost = changes.get("cost")
    priced = np.union1d(np.flatnonzero(block.cost), cost.places if cost else np.zeros(0, int))
    both, twice = rows + np.arange(2), np.ones(2, int)
    on_z = np.full(len(priced), rows + 1), priced, -block.cost[priced]
    on_v = both, columns * twice, np.array([1.0, 1 - alpha])
    A, (of_a, of_z, _) = assembled([entries_of(block.A), on_z, on_v], (rows + 2, columns + 1))
    on_t = both, links * twice, np.array([-1.0, alpha])
    B, (of_b, _) = assembled([entries_of(block.B), on_t], (rows + 2, links + 1))
    in_row = cost and Change(np.searchsorted(priced, cost.places), -cost.values)
    changes.update(moved((changes.get("A"), of_a), (in_row, of_z)))
    if change := changes.get("B"):
        changes["B"] = Change(of_b[change.places], change.values)
    if cost:
        changes["cost"] = Change(cost.places, (1 - weight) * cost.values)
    lower, upper = sorted([0.0, sense * np.inf])
    return Block(
        np.r_[(1 - weight) * block.cost, weight],
        A,
        B,
        np.r_[block.links, width],
        np.r_[block.row_lower, lower, lower],
        np.r_[block.row_upper, upper, upper],
        np.r_[block.col_lower, -np.inf],
        np.r_[block.col_upper, np.inf],
        Variation(block.variation.weights, changes),
        name=block.name,
        row_names=None if block.row_names is None else [*block.row_names, *_ROWS],
        col_names=None if block.col_names is None else [*block.col_names, *_COLUMNS],
        integer=_and_one_more(block.integer),
        origin=block.origin,
    )


def _and_one_more(integer: Mask | None) -> Mask | None:
    return None if integer is None else np.r_[integer, False]


class _Extended(LazyNames):
    """The old names, with more after those of the first stage and of each block. `sizes` count the old."""

    def __init__(
        self,
        old: Sequence[str],
        sizes: Ints,
        first: Sequence[str],
        each: Sequence[str],
        blocks: Sequence[str],
    ) -> None:
        self._old, self._sizes, self._first, self._each, self._blocks = old, sizes, first, each, blocks
        self._old_starts = np.r_[0, np.cumsum(sizes)]
        self._starts = self._old_starts + np.r_[0, len(first) + len(each) * np.arange(len(sizes))]
        super().__init__(int(self._starts[-1]))

    def _added(self, at: Any) -> Sequence[str]:
        return [f"{name}@{self._blocks[at - 1]}" for name in self._each] if at else self._first

    def _name(self, index: int) -> str:
        at = np.searchsorted(self._starts, index, side="right") - 1
        within, size = index - self._starts[at], self._sizes[at]
        return (
            self._old[int(self._old_starts[at] + within)] if within < size else self._added(at)[within - size]
        )

    def __iter__(self) -> Iterator[str]:
        old = iter(self._old)
        for at, size in enumerate(self._sizes.tolist()):
            yield from islice(old, size)
            yield from self._added(at)
