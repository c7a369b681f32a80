"""A whole LP taken apart into a root and blocks, and the way back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, entry_rows
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.lp import LP
from pdcut_dask.model.problem import NO_BLOCK, Problem
from pdcut_dask.structure import partition
from pdcut_dask.structure.bounds import BoundRewrite
from pdcut_dask.structure.scaling import Scaling
from pdcut_dask.structure.shares import LINK, Shares, column_blocks


@dataclass(frozen=True)
class Units:
    """Converts the scaled minimisation that the methods see to the user's terms."""

    value: float
    """Negative for a maximisation."""
    offset: float
    links: Floats

    def bounds(self, lower: float, upper: float) -> tuple[float, float]:
        ends = (self.offset + self.value * lower, self.offset + self.value * upper)
        return ends if self.value > 0 else (ends[1], ends[0])

    def point(self, x: Floats) -> Floats:
        return x * self.links

    def prices(self, p: Floats) -> Floats:
        return p * self.value / self.links


class Prepared:
    """The user's LP as a scaled minimisation, with bounds in place of one-entry rows."""

    def __init__(self, lp: LP) -> None:
        self.original = lp
        self.sense = -1.0 if lp.maximize else 1.0
        self._bounds = BoundRewrite(replace(lp, cost=self.sense * lp.cost))
        self.scaling = Scaling(self._bounds.lp)
        self.lp = self.scaling.lp

    def restore_duals(self, y: Floats, *, ray: bool) -> Floats:
        y = self._bounds.restore_duals(self.scaling.restore_duals(y), ray=ray)
        return y if ray else self.sense * y


class Split:
    """The root holds the rows of no block and the rows on `x` alone, with the columns only they use."""

    def __init__(self, prepared: Prepared, row_blocks: Ints, col_blocks: Ints, blocks: int) -> None:
        self._prepared = prepared
        shares = Shares(prepared.lp, row_blocks, col_blocks)
        lp, row_blocks, col_blocks = shares.lp, shares.row_blocks, shares.col_blocks
        on_own_columns = np.bincount(entry_rows(lp.matrix), col_blocks[lp.matrix.indices] >= 0, lp.rows) > 0
        row_blocks = np.where(on_own_columns, row_blocks, NO_BLOCK)
        needed = np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)
        self._shape = lp.matrix.shape
        self._links = np.flatnonzero(col_blocks == LINK)
        self._rows = _members(np.where(needed, row_blocks, LINK), blocks)
        self._columns = _members(col_blocks, blocks)
        self.linking = Linking(lp.cost[self._links], lp.col_lower[self._links], lp.col_upper[self._links])
        self.root, *self.blocks = self._cut_out(lp, col_blocks == LINK)

        original, own = prepared.original, self._links[self._links < prepared.lp.columns]
        self.link_names = [original.col_name(column) for column in own] + [
            f"{original.row_name(row)}/share {block}"
            for row, block in zip(shares.rows, shares.blocks, strict=True)
        ]
        scaling = prepared.scaling
        link_units = np.r_[scaling.columns[own], 1 / scaling.rows[shares.rows]]
        self.units = Units(prepared.sense * scaling.value, original.offset, link_units)

    def values(self, x: Floats, parts: list[Floats]) -> Floats:
        """Return the user's columns from `x` and the `z` of the root and of each block."""
        whole = np.zeros(self._shape[1])
        whole[self._links] = x
        whole[np.concatenate(self._columns)] = np.concatenate(parts)
        return self._prepared.scaling.restore_values(whole[: self._prepared.lp.columns])

    def duals(self, parts: list[Floats], *, ray: bool) -> Floats:
        """Return the user's row multipliers from those of the root and of each block."""
        whole = np.zeros(self._shape[0])
        whole[np.concatenate(self._rows)] = np.concatenate(parts)
        return self._prepared.restore_duals(whole[: self._prepared.lp.rows], ray=ray)

    def _cut_out(self, lp: LP, is_link: Mask) -> list[Block]:
        place = np.zeros(lp.columns, np.int32)
        for columns in (self._links, *self._columns):
            place[columns] = np.arange(len(columns))
        parts: list[Block] = []
        for rows, columns in zip(self._rows, self._columns, strict=True):
            whole = lp.matrix[rows]
            on_link, places = is_link[whole.indices], place[whole.indices]
            links = np.unique(places[on_link]) if parts else np.arange(len(self._links))
            A = _select(whole, ~on_link, places[~on_link], len(columns))
            B = _select(whole, on_link, np.searchsorted(links, places[on_link]), len(links))
            bounds = (lp.row_lower[rows], lp.row_upper[rows], lp.col_lower[columns], lp.col_upper[columns])
            parts.append(Block(lp.cost[columns], A, B, links, *bounds))
        return parts


def split_in_two(problem: Problem) -> Split:
    """Return side A as the root and side B as the one block."""
    prepared = Prepared(problem.lp)
    matrix = prepared.lp.matrix
    if problem.row_blocks is None:
        rows, columns = partition.bisect(matrix)
        columns = np.where(columns == NO_BLOCK, LINK, columns)
    else:
        rows = partition.group_in_two(problem.row_blocks, matrix)
        columns = column_blocks(matrix, rows)
    if problem.linking_columns is not None:
        columns[problem.linking_columns] = LINK
    rows, columns = (np.where(sides == 1, 0, np.minimum(sides, NO_BLOCK)) for sides in (rows, columns))
    return Split(prepared, rows, columns, blocks=1)


def _members(labels: Ints, blocks: int) -> list[Ints]:
    """Return the indices labelled NO_BLOCK, then those of each block."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(NO_BLOCK, blocks)))[1:]


def _select(matrix: Matrix, chosen: Mask, columns: Ints, width: int) -> Matrix:
    starts = np.r_[0, np.cumsum(chosen)][matrix.indptr].astype(np.int32)
    return sp.csr_array((matrix.data[chosen], columns.astype(np.int32), starts), (matrix.shape[0], width))
