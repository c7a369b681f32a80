"""Where the blocks lie in the user's LP, and a walk through that LP that never builds an extensive form."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdcut_dask.blocks.bounds import BoundRewrite
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.blocks.variation import chunks, scenario_shapes, select, spelt_out
from pdcut_dask.methods.auto import Choice, choose
from pdcut_dask.model.arrays import Floats, Ints, Matrix, entry_rows, scatter
from pdcut_dask.model.block import Block, whole_block
from pdcut_dask.model.naming import LINK, NO_BLOCK, column_blocks
from pdcut_dask.model.options import Options
from pdcut_dask.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Extent:
    """The rows or the columns of the user's LP."""

    names: Sequence[str]
    border: int
    """How many are in no block."""
    sizes: Ints
    """How many are in each block."""
    linking: Ints
    """Those of the border that tie blocks together, the densest first."""
    blocks: Ints | None = None
    """The block of each, negative in the border. None if the border comes first and each block in turn."""

    def __len__(self) -> int:
        return self.border + int(self.sizes.sum())


@dataclass(frozen=True, eq=False)
class Outline:
    problem: Problem
    choice: Choice
    block_names: Sequence[str]
    rows: Extent
    columns: Extent
    links: int
    """The linking variables of a solve, with those that stand in for linking rows."""


class Slab(NamedTuple):
    """Consecutive rows and columns of the user's LP, from the given ones on."""

    block: Block
    row: int
    column: int

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Return the row, the column and the value of each non-zero."""
        A, B = self.block.A, self.block.B
        rows = self.row + np.r_[entry_rows(A), entry_rows(B)].astype(np.int64)
        columns = np.r_[self.column + A.indices.astype(np.int64), self.block.links[B.indices]]
        values = np.r_[A.data, B.data]
        return rows[values != 0], columns[values != 0], values[values != 0]


def outline(problem: Problem) -> Outline:
    """The problem is one that was read from a file, so it has names, and any `blocks` are built."""
    return _of_blocks(problem) if problem.blocks else _of_whole(problem)


def slabs(problem: Problem) -> Iterator[Slab]:
    lp = problem.lp
    yield Slab(whole_block(lp), 0, 0)
    row, column = lp.rows, lp.columns
    for block in problem.blocks:
        for chunk in chunks(block):
            part = spelt_out(select(block, chunk))
            yield Slab(part, row, column)
            row, column = row + part.rows, column + part.columns


def _of_blocks(problem: Problem) -> Outline:
    assert problem.whole_names is not None
    first, (row_names, col_names) = problem.lp, problem.whole_names
    heights, widths = scenario_shapes(problem.blocks).T
    rows = Extent(row_names, first.rows, heights, np.zeros(0, int))
    columns = Extent(col_names, first.columns, widths, np.arange(first.columns))
    return Outline(
        problem, choose(Shape.of(problem), Options()), problem.block_names, rows, columns, first.columns
    )


def _of_whole(problem: Problem) -> Outline:
    lp, choice = problem.lp, choose(shape := Shape(problem), Options())
    assert lp.row_names is not None and lp.col_names is not None
    split = shape.split
    rows, columns, count = split.layout["rows"], split.layout["columns"], len(split.block_names)
    # The split was made without the rows that are only bounds. Those link nothing.
    kept = BoundRewrite(lp).lp.matrix
    heights, widths = np.diff(kept.indptr), np.bincount(kept.indices, minlength=lp.columns)
    linking_rows = (rows == NO_BLOCK) & (_last_block(kept, columns) >= 0)
    # Fixed columns and one-entry rows are shown with the block they are in, or they would crowd the border.
    owners = np.maximum(column_blocks(lp.matrix, rows), NO_BLOCK)
    columns = np.where((widths == 0) & (columns == NO_BLOCK), owners, columns)
    if problem.row_blocks is None:
        rows = np.where(np.diff(lp.matrix.indptr) == 1, _last_block(lp.matrix, columns), rows)

    def axis(names: Sequence[str], blocks: Ints, linking: Ints, entries: Ints) -> Extent:
        sizes = np.bincount(blocks[blocks >= 0], minlength=count)
        densest_first = linking[np.argsort(-entries[linking], kind="stable")]
        return Extent(names, len(blocks) - int(sizes.sum()), sizes, densest_first, blocks)

    return Outline(
        problem,
        choice,
        split.block_names,
        axis(lp.row_names, rows, np.flatnonzero(linking_rows), heights),
        axis(lp.col_names, columns, np.flatnonzero(columns == LINK), widths),
        len(split.linking),
    )


def _last_block(matrix: Matrix, col_blocks: Ints) -> Ints:
    """Return the highest block among each row's columns, or NO_BLOCK."""
    last = np.full(matrix.shape[0], NO_BLOCK, col_blocks.dtype)
    scatter(np.maximum, last, entry_rows(matrix), col_blocks[matrix.indices])
    return last
