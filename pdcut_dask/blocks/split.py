"""A whole LP taken apart into a root and blocks, and the way back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks import partition
from pdcut_dask.blocks.decomposition import Decomposition, Intake, Parts, Units
from pdcut_dask.blocks.detection import find_blocks, find_blocks_beside
from pdcut_dask.blocks.prepared import Prepared
from pdcut_dask.blocks.scaling import Relaxation, version1_factors
from pdcut_dask.blocks.shares import Shares
from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, entry_rows
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.lp import LP
from pdcut_dask.model.naming import LINK, NO_BLOCK, column_blocks
from pdcut_dask.model.problem import Problem
from pdcut_dask.proof.answer import Amendments, Answer, joined
from pdcut_dask.proof.check import Vectors


class Split(Decomposition):
    """The root holds the rows of no block and the rows on `x` alone, with the columns only they use."""

    def __init__(self, prepared: Prepared, row_blocks: Ints, col_blocks: Ints, names: Sequence[str]) -> None:
        self._prepared, self.block_names, blocks = prepared, names, len(names)
        self.layout = {
            "rows": row_blocks.astype(np.int32),
            "columns": col_blocks.astype(np.int32),
            "names": list(names),
        }
        shares = Shares(prepared.lp, row_blocks, col_blocks)
        lp, row_blocks, col_blocks = shares.lp, shares.row_blocks, shares.col_blocks
        on_own_columns = np.bincount(entry_rows(lp.matrix), col_blocks[lp.matrix.indices] >= 0, lp.rows) > 0
        row_blocks = np.where(on_own_columns, row_blocks, NO_BLOCK)
        needed = np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)
        self._shape = lp.matrix.shape
        self._links = np.flatnonzero(col_blocks == LINK)
        self._rows = _by_label(np.where(needed, row_blocks, LINK), blocks)
        self._columns = _by_label(col_blocks, blocks)
        self.linking = Linking(lp.cost[self._links], lp.col_lower[self._links], lp.col_upper[self._links])
        self.root, *self.blocks = self._cut_out(lp, col_blocks == LINK)

        original, own = prepared.original, self._links[self._links < prepared.lp.columns]
        self.link_names = [original.col_name(column) for column in own] + [
            f"{original.row_name(row)}/share {block}"
            for row, block in zip(shares.rows, shares.blocks, strict=True)
        ]
        self.lp, scaling = original, prepared.scaling
        self._own_links, self._shares = own, (shares.rows, shares.blocks)
        self.units = self._units(scaling.rows, scaling.columns, scaling.standard.value)
        self.intake, self.withholds = Intake(len(self._links)), prepared.withholds
        self.integers = np.searchsorted(self._links, original.integers)

    def version1_units(self) -> Units:
        return self._units(*version1_factors(self._prepared.unscaled))

    def links_at(self, point: Floats) -> Floats:
        lp, (rows, blocks) = self._prepared.original, self._shares
        owners, own = self.layout["columns"], np.setdiff1d(np.arange(lp.columns), self._own_links)
        by_block = sp.csr_array(
            (point[own], (own, owners[own].clip(-1) + 1)), (lp.columns, len(self.blocks) + 1)
        )
        shares = (lp.matrix[rows] @ by_block)[np.arange(len(rows)), blocks + 1] if len(rows) else []
        return np.r_[point[self._own_links], shares]

    def _units(self, rows: Floats, columns: Floats, value: float) -> Units:
        links = np.r_[columns[self._own_links], 1 / rows[self._shares[0]]]
        return Units(self.lp.sense * value, self.lp.offset, links)

    def answer(self, parts: Parts) -> Answer:
        pieces, prepared = parts.pieces(Amendments(), None), self._prepared
        shared, own, lp = pieces[0].border, joined(piece.vectors for piece in pieces), prepared.lp

        def values(z: Floats | None, x: Floats | None) -> Floats | None:
            if z is None:
                return None
            whole = np.zeros(self._shape[1])
            whole[self._links], whole[np.concatenate(self._columns)] = x, z
            return whole[: lp.columns]

        def duals(y: Floats | None) -> Floats | None:
            if y is None:
                return None
            whole = np.zeros(self._shape[0])
            whole[np.concatenate(self._rows)] = y
            return whole[: lp.rows]

        point, ray = values(own.col_value, shared.col_value), values(own.primal_ray, shared.primal_ray)
        vectors = Vectors(point, duals(own.row_dual), duals(own.dual_ray), ray)
        return prepared.answer(vectors, None if self.lp is prepared.original else self.lp)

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


def split_in_two(
    problem: Problem, share: float = partition.SHARE_OF_A, relaxation: Relaxation = Relaxation()
) -> Split:
    """Return side A as the root and side B as the one block. Of given blocks, A gets this share."""
    prepared = Prepared(problem.lp, relaxation)
    matrix = prepared.lp.matrix
    if problem.row_blocks is None:
        rows, columns = partition.bisect(matrix)
        columns = np.where(columns == NO_BLOCK, LINK, columns)
    else:
        rows = partition.group_in_two(problem.row_blocks, matrix, share)
        columns = column_blocks(matrix, rows)
    if problem.linking_columns is not None:
        columns[problem.linking_columns] = LINK
    rows, columns = (np.where(sides == 1, 0, np.minimum(sides, NO_BLOCK)) for sides in (rows, columns))
    return Split(prepared, rows, columns, ["B"])


def split_in_many(problem: Problem, relaxation: Relaxation = Relaxation()) -> Split:
    """Keep the user's blocks. Cut a bare LP into as many as were asked for, or else find its own.

    Every integer column becomes a link.
    """
    prepared, integer = Prepared(problem.lp, relaxation), problem.lp.integer
    matrix, names, rows = prepared.lp.matrix, problem.block_names, problem.row_blocks
    if integer is not None:
        matrix = sp.csr_array(matrix * ~integer)
        matrix.eliminate_zeros()
    if rows is None and not problem.wanted_blocks:
        found = find_blocks(matrix) if integer is None else find_blocks_beside(matrix)
        rows = found if found.max(initial=0) > 0 or integer is not None else None
        names = names if integer is None else [str(block) for block in range(found.max(initial=0) + 1)]
    if rows is None:
        rows, columns = partition.cut_into(matrix, problem.wanted_blocks or 2)
        columns = np.where(columns == NO_BLOCK, LINK, columns)
    else:
        columns = column_blocks(matrix, rows)
    names = names or [str(block) for block in range(max(rows.max(initial=1), columns.max(initial=1)) + 1)]
    if problem.linking_columns is not None:
        columns[problem.linking_columns] = LINK
    columns[problem.lp.integers] = LINK
    return Split(prepared, rows, columns, names)


def split_as_before(problem: Problem, layout: Mapping[str, Any], relaxation: Relaxation) -> Split:
    """Repeat the split that has this layout."""
    return Split(Prepared(problem.lp, relaxation), layout["rows"], layout["columns"], layout["names"])


def _by_label(labels: Ints, blocks: int) -> list[Ints]:
    """Return the indices labelled NO_BLOCK, then those of each block."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(NO_BLOCK, blocks)))[1:]


def _select(matrix: Matrix, chosen: Mask, columns: Ints, width: int) -> Matrix:
    starts = np.r_[0, np.cumsum(chosen)][matrix.indptr].astype(np.int32)
    return sp.csr_array((matrix.data[chosen], columns.astype(np.int32), starts), (matrix.shape[0], width))
