"""Gives a result the names of its problem, and its breakdown by block."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdcut_dask.blocks.locating import locate_in_list, locate_in_rows
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.breakdown import Breakdown, Runs
from pdcut_dask.model.lp import LP
from pdcut_dask.model.naming import LINK, column_blocks
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result
from pdcut_dask.model.sketch import ListNames, Sketch, edges_of, probabilities_of


def label(result: Result, problem: Problem, sketches: Sequence[Sketch]) -> None:
    """`sketches` are those of the problem's `blocks`, unless the run ended before they were built."""
    result.name = problem.name
    result.message = "; ".join(filter(None, [result.message, problem.note]))
    if not problem.blocks:
        result.col_names, result.row_names = problem.lp.col_names, problem.lp.row_names
        _label_whole(result, problem)
        if result._proof and result.dual_ray is not None:
            result._proof.row_sides, result._proof.col_sides = sides_of(problem.lp)
    elif sketches:
        _label_list(result, problem, sketches)


def sides_of(lp: LP) -> tuple[Floats, Floats]:
    return np.c_[lp.row_lower, lp.row_upper], np.c_[lp.col_lower, lp.col_upper]


def _label_whole(result: Result, problem: Problem) -> None:
    if problem.row_blocks is None:
        return
    lp, count, point = problem.lp, len(problem.block_names), result.col_value
    locate_in_rows(result, lp, problem.row_blocks, problem.block_names)
    owners = column_blocks(lp.matrix, problem.row_blocks)
    if problem.linking_columns is not None:
        owners[problem.linking_columns] = LINK
    own = owners >= 0
    costs = (
        np.full(count, np.nan)
        if point is None
        else np.bincount(owners[own], lp.cost_terms(point)[own], count)
    )
    runs = Runs.of_labels(owners, count), Runs.of_labels(problem.row_blocks, count)
    names = problem.block_labels or problem.block_names
    result._breakdown = Breakdown(np.flatnonzero(~own), names, *runs, costs.astype(float))


def _label_list(result: Result, problem: Problem, sketches: Sequence[Sketch]) -> None:
    first, names = problem.lp, problem.block_names
    columns = edges_of(first.columns, [len(sketch.cost) for sketch in sketches], sketches)
    rows = edges_of(first.rows, [sketch.rows for sketch in sketches], sketches)
    locate_in_list(result, first, np.c_[np.diff(rows), np.diff(columns)], names)
    costs = np.full(len(names), np.nan)
    if result._block_costs is not None:
        costs = result._block_costs
    elif result.col_value is not None:
        ends = columns[np.cumsum([0] + [sketch.count for sketch in sketches])]
        shares = np.split(result.col_value, ends)[1:]
        costs = np.concatenate([sketch.costs_at(z) for sketch, z in zip(sketches, shares, strict=False)])
    links = np.arange(first.columns)
    result._breakdown = Breakdown(links, names, Runs(columns), Runs(rows), costs, probabilities_of(sketches))
    if problem.whole_names:
        result.row_names, result.col_names = problem.whole_names
        return
    for axis, edges in (("row_names", rows), ("col_names", columns)):
        given = [getattr(owner, axis) for owner in (first, *sketches)]
        if any(own is not None for own in given):
            setattr(result, axis, ListNames(axis[0], given, edges, names))
