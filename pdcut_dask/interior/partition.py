"""Shares a form among parts. Their border is the *joints*, rows that join parts, and the *links*.

A link is a dense column that meets two parts or a joint. A part eliminates the other dense columns itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.dense import dense_lines
from pdcut_dask.blocks.partition import bipartite_graph, metis
from pdcut_dask.interior.form import Form, Iterate
from pdcut_dask.model.arrays import Ints, entry_rows

_SHARED = -1
_WIDE = 2
"""The cut of a grid is about the root of its size. So many times that, for each part, is suspect."""
_UNEVEN = 1.1
"""Given blocks are kept if no part then has more than this times its share of the entries."""


@dataclass(frozen=True, eq=False)
class Piece:
    """One part's form. Its rows end with all joints, and its columns with its dense ones and all links.

    The first part alone has the border's own data, so that whatever the parts compute on it adds up.
    """

    form: Form
    joints: int
    links: int
    leads: bool


class Partition:
    def __init__(self, form: Form, count: int, row_blocks: Ints | None) -> None:
        matrix, self._form = form.matrix, form
        rows, columns = matrix.indices, entry_rows(matrix.T)
        sparse = ~form.dense[columns]
        row_parts, col_parts = np.zeros(len(form.rhs), int), np.zeros(len(form.cost), int)
        if count > 1:
            sparse_rows, sparse_columns = rows[sparse], columns[sparse]
            row_parts = _row_parts(matrix.shape, sparse_rows, sparse_columns, count, row_blocks)
            np.maximum.at(col_parts, sparse_columns, row_parts[sparse_rows])
            # A row lies in the part of its columns, if they agree.
            row_parts = _common(sparse_rows, col_parts[sparse_columns], row_parts.clip(0))
            tied, on_joint = np.flatnonzero(form.ties >= 0), np.zeros(len(form.cost), bool)
            on_joint[columns[row_parts[rows] == _SHARED]] = True
            met = np.r_[row_parts[rows[~sparse]], np.where(on_joint, _SHARED, col_parts)[tied]]
            col_parts = _common(np.r_[columns[~sparse], form.ties[tied]], met, col_parts)
        self.joints, self.links = np.flatnonzero(row_parts == _SHARED), np.flatnonzero(col_parts == _SHARED)
        self.rows = [np.r_[np.flatnonzero(row_parts == part), self.joints] for part in range(count)]
        self.columns = [
            np.r_[np.flatnonzero(own & ~form.dense), np.flatnonzero(own & form.dense), self.links]
            for own in (col_parts == part for part in range(count))
        ]

    def piece(self, part: int) -> Piece:
        form, rows, columns = self._form, self.rows[part], self.columns[part]
        joints, links = len(rows) - len(self.joints), len(columns) - len(self.links)
        matrix, numbers = form.matrix[:, columns][rows], np.full(len(form.cost) + 1, -1)
        numbers[columns] = np.arange(len(columns))
        cost, rhs, bounds = form.cost[columns], form.rhs[rows], form.bounds[columns]
        if part:
            cost[links:], rhs[joints:], bounds[links:] = 0.0, 0.0, -np.inf
            start = matrix.indptr[links]
            matrix.data[start:][matrix.indices[start:] >= joints] = 0.0
            matrix.eliminate_zeros()
        sides = bounds, form.slopes[columns], numbers[form.ties[columns]]
        checked = form.row_floors[rows], form.col_floors[columns], form.row_penalties[rows]
        own = Form(cost, matrix, rhs, *sides, form.dense[columns], *checked)
        return Piece(own, len(self.joints), len(self.links), not part)

    def share(self, whole: Iterate, part: int) -> Iterate:
        columns = self.columns[part]
        return Iterate(
            whole.x[columns], whole.y[self.rows[part]], whole.slacks[columns], whole.duals[columns]
        )

    def joined(self, shares: list[Iterate]) -> Iterate:
        form = self._form
        whole = Iterate(*map(np.empty_like, (form.cost, form.rhs, form.bounds, form.bounds)))
        for rows, columns, share in reversed(list(zip(self.rows, self.columns, shares, strict=True))):
            whole.x[columns], whole.y[rows] = share.x, share.y
            whole.slacks[columns], whole.duals[columns] = share.slacks, share.duals
        return whole


def narrowest(form: Form, count: int, row_blocks: Ints | None) -> Partition:
    """Follow the given blocks, unless their border is wide and METIS finds a narrower one."""
    found = [Partition(form, count, row_blocks)]
    if row_blocks is not None and len(found[0].joints) > count * _WIDE * np.sqrt(len(form.rhs)):
        found.append(Partition(form, count, None))
    return min(found, key=lambda partition: len(partition.joints) + len(partition.links))


def _row_parts(
    shape: tuple[int, int], rows: Ints, columns: Ints, count: int, row_blocks: Ints | None
) -> Ints:
    """Give each row a part, and the dense rows none, from the entries of the sparse columns."""
    weights = np.bincount(rows, minlength=shape[0])
    if row_blocks is not None and (inside := row_blocks >= 0).any():
        sizes = np.bincount(row_blocks[inside], 1 + weights[inside])
        parts = ((np.cumsum(sizes) - sizes / 2) * count / sizes.sum()).astype(int)
        if np.bincount(parts, sizes).max() <= _UNEVEN * sizes.sum() / count:
            return np.where(inside, parts[row_blocks], _SHARED)
    dense = dense_lines(weights)
    if not (kept := ~dense[rows]).any() or shape[0] < 2 * count:
        return np.arange(shape[0]) * count // max(shape[0], 1)
    graph = bipartite_graph(sp.csr_array((np.ones(kept.sum(), np.int8), (rows[kept], columns[kept])), shape))
    return np.where(dense, _SHARED, metis(graph, np.diff(graph.indptr), count)[: shape[0]])


def _common(owners: Ints, parts: Ints, otherwise: Ints) -> Ints:
    """Return for each owner the one part that is listed for it, or _SHARED if there are several."""
    common = otherwise.copy()
    common[owners] = parts
    common[owners[common[owners] != parts]] = _SHARED
    return common
