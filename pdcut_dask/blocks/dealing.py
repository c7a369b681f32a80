"""Deals a problem out into shards. This is all that the client does to its matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.bounds import BoundRewrite
from pdcut_dask.blocks.dense import dense_columns, dense_lines
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.blocks.partition import bipartite_graph, metis
from pdcut_dask.blocks.variation import scenarios_between
from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, entry_rows, marks, scatter
from pdcut_dask.model.lp import LP
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.sketch import Sketch, edges_of
from pdcut_dask.model.sparse import reduce_rows, select_entries

_SHARED = -1
_WIDE = 2
"""The cut of a grid is about the root of its size. So many times that, for each shard, is suspect."""
_UNEVEN = 1.1
"""The given order of the rows is kept if no shard then has more than this times its share of the entries."""


@dataclass(frozen=True, eq=False)
class Shard:
    """What one worker gets of a problem's `lp`. Its linking rows and columns are the last."""

    lp: LP
    rank: int
    count: int
    linking_rows: Ints
    links: Ints
    """For each: its number among all linking rows or all links, and the first and last shard to touch it."""
    given_links: Ints | None
    """The columns that the user calls linking."""
    numbers: Ints | None
    """Each column's number in the problem's `lp`, if listed blocks refer to those."""

    def with_blocks(self, blocks: Sequence[Any]) -> Shard:
        """Return the shard with its listed blocks written out, after its own rows and columns."""
        if self.numbers is None:
            return self
        first, places = self.lp, np.zeros(self.numbers.max(initial=0) + 1, int)
        places[self.numbers] = np.arange(first.columns)
        lp = whole_lp(Problem(first), [replace(block, links=places[block.links]) for block in blocks])
        if self.count == 1:
            return replace(self, lp=lp, numbers=None)
        own_rows, own = first.rows - len(self.linking_rows), first.columns - len(self.links)
        lp = lp.with_rows(np.r_[:own_rows, first.rows : lp.rows, own_rows : first.rows])
        order = np.r_[:own, first.columns : lp.columns, own : first.columns]
        columns = {name: getattr(lp, name)[order] for name in ("cost", "col_lower", "col_upper")}
        lp = replace(lp, matrix=lp.matrix[:, order], quadratic=lp.quadratic_of(order), **columns)
        return replace(self, lp=lp, given_links=np.flatnonzero(order < first.columns), numbers=None)


class Partition:
    """The shard of each row and column of an LP, or _SHARED."""

    def __init__(
        self,
        lp: LP,
        count: int,
        row_shards: Ints,
        col_shards: Ints,
        uses: Sequence[Ints] = (),
        fixed: Mask | None = None,
    ) -> None:
        """Rows follow their columns, and shared columns that only one shard touches become its own.

        `uses` are the columns that each shard's listed blocks touch.
        """
        matrix, self.count, self.uses = lp.matrix, count, uses
        shards = col_shards[matrix.indices]
        is_shared, last = shards == _SHARED, reduce_rows(np.maximum, matrix, shards, _SHARED)
        first = reduce_rows(np.minimum, matrix, np.where(is_shared, count, shards), count)
        self.row_first = np.where(last == _SHARED, row_shards, first)
        """A linking row's entries on links are in its first shard."""
        on_shared = select_entries(matrix, is_shared)
        rows, columns = entry_rows(on_shared), on_shared.indices
        self.col_first, self.col_last = np.where(col_shards == _SHARED, count, col_shards), col_shards.copy()
        for rank, used in enumerate(uses):
            self._touch(used, np.full(len(used), rank, col_shards.dtype))
        is_placed = self.row_first[rows] != _SHARED
        self._touch(columns[is_placed], self.row_first[rows[is_placed]])
        # A row on shared columns alone goes where one of them is already.
        homeless = np.flatnonzero(self.row_first == _SHARED)
        firsts = self.col_first[(on_shared := on_shared[homeless]).indices] % count
        self.row_first[homeless] = reduce_rows(np.minimum, on_shared, firsts, 0)
        self._touch(on_shared.indices, self.row_first[homeless][entry_rows(on_shared)])
        self.col_first, self.row_last = self.col_first % count, np.maximum(last, self.row_first)
        self.linking_rows = np.flatnonzero(self.row_first < self.row_last)
        self.links = np.flatnonzero(self.col_first < self.col_last)
        self.lasting_links = self.links if fixed is None else self.links[~fixed[self.links]]
        """Those that the presolve will not drop as `fixed`."""

    def widest_front(self, count: int) -> float:
        """Return about how many lines would meet in a merge, had the LP been cut like this into so many."""
        ends = (
            (self.row_first, self.row_last, self.linking_rows),
            (self.col_first, self.col_last, self.lasting_links),
        )
        first, last = (np.concatenate([each[end][each[2]] for each in ends]) for end in (0, 1))
        across = np.cumsum(np.bincount(first, None, self.count) - np.bincount(last, None, self.count)).max()
        everywhere = np.count_nonzero(last - first > self.count / 2) if self.count > 2 else 0
        # A merge has the cut between its two runs, and the cuts at their outer ends.
        return float(everywhere + min(count - 1, 3) * max(across - everywhere, 0))

    def _touch(self, columns: Ints, ranks: Ints) -> None:
        scatter(np.minimum, self.col_first, columns, ranks)
        scatter(np.maximum, self.col_last, columns, ranks)


class Dealing:
    """The shards of a problem, each with its listed blocks, and where their rows and columns belong."""

    def __init__(self, problem: Problem, sketches: Sequence[Sketch], partition: Partition | None) -> None:
        """Without a partition, the whole problem is one shard."""
        lp, count = problem.lp, partition.count if partition else 1
        given = np.arange(lp.columns) if problem.blocks else problem.linking_columns
        scenarios = _first_scenarios(sketches, count)
        self.blocks: list[list[Any]] = [
            scenarios_between(problem.blocks, *run) for run in pairwise(scenarios)
        ]
        self.shards: list[Shard] = []
        self.rows: list[Ints] = []
        self.columns: list[Ints] = []
        """Each shard's, by their numbers in the user's LP: its own, its blocks', then the linking ones."""
        self.linking_rows, self.links = np.zeros((2, 0), int)
        if partition:
            self.linking_rows, self.links = partition.linking_rows, partition.links
        row_edges = edges_of(lp.rows, [sketch.rows for sketch in sketches], sketches)[scenarios]
        col_edges = edges_of(lp.columns, [len(sketch.cost) for sketch in sketches], sketches)[scenarios]
        for rank, (piece, rows, columns, linking_rows, links) in enumerate(_pieces(lp, partition)):
            marked = None if given is None else np.flatnonzero(np.isin(columns, given))
            numbers = columns if problem.blocks else None
            self.shards.append(Shard(piece, rank, count, linking_rows, links, marked, numbers))
            self.rows.append(_with_listed(rows, len(linking_rows), row_edges[rank : rank + 2]))
            self.columns.append(_with_listed(columns, len(links), col_edges[rank : rank + 2]))

    def orders(self) -> tuple[Ints | None, Ints | None]:
        """Return `col_order` and `row_order` as in `Frame`."""
        if len(self.shards) == 1:
            return None, None
        pairs = zip(self.shards, self.columns, self.rows, strict=True)
        own = [(c[: len(c) - len(s.links)], r[: len(r) - len(s.linking_rows)]) for s, c, r in pairs]
        columns, rows = zip(*own, strict=True)
        return np.concatenate([self.links, *columns]), np.concatenate([*rows, self.linking_rows])


def partition_of(problem: Problem, sketches: Sequence[Sketch], count: int) -> Partition:
    """Follow the given blocks, unless their border is wide and METIS finds a narrower one."""
    lp = problem.lp
    if problem.blocks:
        blocks = np.searchsorted(
            np.cumsum([s.count for s in sketches]), np.arange(len(problem.block_names)), "right"
        )
        runs = (np.unique(blocks[a:b]) for a, b in pairwise(_first_scenarios(sketches, count)))
        uses = [np.unique(np.concatenate([sketches[block].links for block in run])) for run in runs]
        times, col_shards = np.zeros((2, lp.columns), np.int32)
        for rank, used in enumerate(uses):
            times[used] += 1
            col_shards[used] = rank
        col_shards[times != 1] = _SHARED
        return Partition(lp, count, np.full(lp.rows, _SHARED, np.int32), col_shards, uses)
    linking = None if problem.linking_columns is None else marks(problem.linking_columns, lp.columns)
    dense = dense_columns(lp, linking)
    sparse = select_entries(lp.matrix, ~dense[lp.matrix.indices])

    found = []
    if (in_order := _in_order(problem, sparse, count)) is not None:
        found.append(Partition(lp, count, in_order, _following(in_order, sparse, dense)))
    if not found or len(found[0].linking_rows) > count * _WIDE * np.sqrt(lp.rows):
        # The presolve will drop the fixed columns, so they must not make a row a linking one.
        bounded = BoundRewrite(lp).lp
        is_fixed = bounded.col_lower == bounded.col_upper
        sparse = select_entries(bounded.matrix, ~dense[bounded.matrix.indices])
        row_shards, col_shards = _by_metis(sparse, count)
        # METIS cuts few entries, not few rows. Either its rows or its columns may give far fewer of those.
        for columns in (_following(row_shards, sparse, dense), np.where(dense, _SHARED, col_shards)):
            found.append(
                Partition(lp, count, row_shards, np.where(is_fixed, _SHARED, columns), fixed=is_fixed)
            )
    return min(found, key=lambda each: len(each.linking_rows) + len(each.lasting_links))


def _following(row_shards: Ints, sparse: Matrix, dense: Mask) -> Ints:
    """Give each column the last shard of its rows."""
    col_shards = np.where(dense, _SHARED, 0).astype(np.int32)
    scatter(np.maximum, col_shards, sparse.indices, np.repeat(row_shards, np.diff(sparse.indptr)))
    return col_shards


def _in_order(problem: Problem, sparse: Matrix, count: int) -> Ints | None:
    positions = problem.row_blocks if problem.row_positions is None else problem.row_positions
    if positions is None:
        return None
    sizes = np.bincount(positions + 1, 1 + np.diff(sparse.indptr))[1:]
    shards = ((np.cumsum(sizes) - sizes / 2) * count / sizes.sum()).astype(np.int32)
    is_even = np.bincount(shards, sizes).max() <= _UNEVEN * sizes.sum() / count
    return np.r_[shards, np.int32(_SHARED)][positions] if is_even else None


def _by_metis(sparse: Matrix, count: int) -> tuple[Ints, Ints]:
    """Rows of one entry follow their column, and dense rows will link anyway. So the graph needs neither."""
    lengths = np.diff(sparse.indptr)
    rows = np.flatnonzero((lengths > 1) & ~dense_lines(lengths))
    shards = np.full(len(lengths), _SHARED, np.int32)
    if len(rows) < 2 * count:
        shards = (np.arange(len(lengths)) * count // max(len(lengths), 1)).astype(np.int32)
        return shards, _following(shards, sparse, np.zeros(sparse.shape[1], bool))
    graph = bipartite_graph(sparse[rows])
    shards[rows], columns = np.split(metis(graph, np.diff(graph.indptr), count).astype(np.int32), [len(rows)])
    return shards, columns


def _pieces(lp: LP, partition: Partition | None) -> list[tuple[LP, Ints, Ints, Ints, Ints]]:
    """Return each shard's LP, the numbers of its rows and columns, and its linking rows and links."""
    if partition is None:
        bare, none = replace(lp, row_names=None, col_names=None, integer=None), np.zeros((0, 3), int)
        return [(bare, np.arange(lp.rows), np.arange(lp.columns), none, none)]
    p, pieces, place = partition, [], np.zeros(lp.columns, np.int32)
    row_shards, col_shards, linking = p.row_first.copy(), p.col_first.copy(), lp.matrix[p.linking_rows]
    row_shards[p.linking_rows] = col_shards[p.links] = _SHARED
    holders = col_shards[linking.indices]
    holders = np.where(holders == _SHARED, p.row_first[p.linking_rows][entry_rows(linking)], holders)
    for rank in range(p.count):
        rows, columns = np.flatnonzero(row_shards == rank), np.flatnonzero(col_shards == rank)
        held = select_entries(linking, holders == rank)
        linking_rows = np.flatnonzero(np.diff(held.indptr))
        matrix = sp.vstack([lp.matrix[rows], held[linking_rows]], format="csr")
        is_touched = np.zeros(lp.columns, bool)
        is_touched[matrix.indices] = True
        is_touched[p.uses[rank] if p.uses else []] = True
        links = np.flatnonzero(is_touched[p.links])
        rows, columns = np.r_[rows, p.linking_rows[linking_rows]], np.r_[columns, p.links[links]]
        place[columns] = np.arange(len(columns))
        matrix = sp.csr_array((matrix.data, place[matrix.indices], matrix.indptr), (len(rows), len(columns)))
        matrix.sort_indices()  # SciPy would do so on the worker, where the arrays may be read-only.
        bounds = lp.row_lower[rows], lp.row_upper[rows], lp.col_lower[columns], lp.col_upper[columns]
        piece = LP(
            lp.cost[columns], matrix, *bounds, lp.offset, lp.maximize, quadratic=lp.quadratic_of(columns)
        )
        of_rows = np.c_[
            linking_rows, np.c_[p.row_first[p.linking_rows], p.row_last[p.linking_rows]][linking_rows]
        ]
        of_links = np.c_[links, np.c_[p.col_first[p.links], p.col_last[p.links]][links]]
        pieces.append((piece, rows, columns, of_rows, of_links))
    return pieces


def _first_scenarios(sketches: Sequence[Sketch], count: int) -> Ints:
    """Return where each shard's scenarios begin, and their number. Without blocks, all are 0."""
    sizes = np.repeat([1.0 + sketch.entries for sketch in sketches], [sketch.count for sketch in sketches])
    return balanced(sizes, count) if sketches else np.zeros(count + 1, int)


def balanced(sizes: Any, count: int, shares: Floats | None = None) -> Ints:
    """Return the edges of so many runs of items, none empty. Their sizes are alike, or as these shares."""
    middles, steps = np.cumsum(sizes) - sizes / 2, np.arange(count + 1)
    ends = steps if shares is None else np.r_[0, np.cumsum(shares)]
    edges = np.searchsorted(middles, ends * sizes.sum() / ends[-1])
    edges[-1] = len(sizes)
    return steps + np.maximum.accumulate(np.clip(edges - steps, 0, len(sizes) - count))


def _with_listed(numbers: Ints, linking: int, edges: Ints) -> Ints:
    own = len(numbers) - linking
    return np.r_[numbers[:own], edges[0] : edges[1], numbers[own:]].astype(np.int32)
