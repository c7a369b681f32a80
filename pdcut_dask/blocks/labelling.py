"""Gives a result the names of its problem, and its breakdown by block."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdcut_dask.blocks.locating import locate_in_list, locate_in_rows
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.breakdown import Breakdown, Paths, Runs
from pdcut_dask.model.lp import LP
from pdcut_dask.model.naming import LINK, column_blocks
from pdcut_dask.model.origin import Path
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
    costs, shifts = np.full(len(names), np.nan), None
    if result._block_costs is not None:
        costs = result._block_costs
    elif result.col_value is not None:
        ends = columns[np.cumsum([0] + [sketch.count for sketch in sketches])]
        shares = list(zip(sketches, np.split(result.col_value, ends)[1:], strict=False))
        costs = np.concatenate([sketch.own_costs_at(z) for sketch, z in shares])
        shifts = np.concatenate([sketch.shifts_at(z) for sketch, z in shares])
    runs, chances = (Runs(columns), Runs(rows)), probabilities_of(sketches)
    paths = _paths(problem, sketches, columns, rows)
    result._breakdown = Breakdown(np.arange(first.columns), names, *runs, costs, chances, paths, shifts)
    if problem.whole_names:
        result.row_names, result.col_names = problem.whole_names
        return
    for axis, edges in (("row_names", rows), ("col_names", columns)):
        if any(getattr(owner, axis) is not None for owner in (first, *sketches)):
            given = [getattr(sketch, axis) for sketch in sketches for _ in range(sketch.count)]
            setattr(result, axis, ListNames(axis[0], [getattr(first, axis), *given], edges, names))


def _paths(problem: Problem, sketches: Sequence[Sketch], lefts: Ints, tops: Ints) -> Paths | None:
    if not any(s.origin and (s.origin.paths or s.origin.first_rows) for s in sketches):
        return None
    first, names, columns, rows, col_names, row_names = problem.lp, [], [], [], [], []
    for at, sketch in enumerate(each for each in sketches for _ in range(each.count)):
        assert sketch.origin and sketch.col_names is not None and sketch.row_names is not None
        own = np.arange(len(sketch.cost)), sketch.col_names, np.arange(sketch.rows), sketch.row_names
        for path in sketch.origin.paths or [Path(problem.block_names[at], *own, sketch.origin.first_rows)]:
            shared = dict(enumerate(path.first_rows or first.row_names or ()))
            held = np.array([row for row, name in shared.items() if name is not None], int)
            names.append(path.name)
            columns.append(np.r_[: first.columns, lefts[at] + path.columns])
            rows.append(np.r_[held, tops[at] + path.rows])
            col_names += [*(first.col_names or ()), *path.col_names]
            row_names += [*(name for name in shared.values() if name is not None), *path.row_names]
    runs = (Runs(np.cumsum([0, *map(len, each)]), np.concatenate(each)) for each in (columns, rows))
    return Paths(names, next(runs), next(runs), col_names, row_names)
