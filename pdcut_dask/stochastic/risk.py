"""Conditional value at risk as a linear program (Rockafellar and Uryasev, 2000), block by block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.variation import changes_of, scenario_shapes
from pdcut_dask.cluster.delayed_blocks import with_checked_blocks
from pdcut_dask.model.arrays import Ints, Mask
from pdcut_dask.model.block import Block, Change, Variation
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.naming import LazyNames, claim
from pdcut_dask.model.problem import Problem
from pdcut_dask.stochastic.outcome import require_share
from pdcut_dask.stochastic.rewrites import assembled, entries_of, moved
from pdcut_dask.stochastic.session import NO_PROBABILITIES, require_scenarios

_ROWS, _COLUMNS = ["cvar_floor", "cvar_excess"], ["cvar"]


def with_cvar(problem: Problem, alpha: float = 0.9, weight: float = 0.5) -> Problem:
    """Return the problem with the objective `(1 − weight)·mean + weight·CVaR` of the total cost.

    The first stage gets the column `cvar_threshold` after its own, and each block the column `cvar`.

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
    blocks = [rewrite(each) if isinstance(each, Block) else each.rewritten(rewrite) for each in given]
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
    names = None
    if problem.whole_names:
        rows, columns = np.vstack([first.matrix.shape, scenario_shapes(given)]).T
        names = (
            _Extended(problem.whole_names[0], rows, [], _ROWS, problem.block_names),
            _Extended(problem.whole_names[1], columns, [threshold], _COLUMNS, problem.block_names),
        )
    return replace(problem, lp=lp, blocks=blocks, whole_names=names, link_names=None)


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
