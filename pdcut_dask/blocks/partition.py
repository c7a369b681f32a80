"""Cuts an LP in two, with few linking variables."""

from __future__ import annotations

import heapq

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.dense import without_dense_lines
from pdcut_dask.model.arrays import Ints, Mask, Matrix, entry_rows
from pdcut_dask.model.naming import NO_BLOCK

SHARE_OF_A = 1 / 3
"""Side A has `x` free in both of its LPs, so its simplex works as long as that of a B twice its size."""
_EFFORT = 400_000
"""The entries that all tries together may visit."""
_MOST_TRIES = 12
_IMBALANCE = (30, 200, 400)
"""How much heavier than half the larger side may be, in thousandths."""
_CORES = (0.7, 0.97)
"""The share of each side that a separator leaves alone. Along a chain all are as small, and only skew it."""


def bisect(matrix: Matrix, effort: float = _EFFORT) -> tuple[Ints, Ints]:
    """Give each row and each column side 0 or 1, or NO_BLOCK if it is to link them.

    Rows and columns are the vertices of one graph. METIS cuts few edges; a maximum flow then finds the
    fewest vertices that separate the sides, each of which costs one linking variable.
    """
    rows = matrix.shape[0]
    if not matrix.nnz:
        return np.zeros(rows, int), np.zeros(matrix.shape[1], int)
    graph = bipartite_graph(matrix)
    weights = np.diff(graph.indptr)
    tries = int(np.clip(effort // matrix.nnz, 1, _MOST_TRIES))
    rest, *dense = without_dense_lines(matrix)
    is_dense = np.concatenate(dense)
    # METIS counts a dense line's every edge, though it costs one link, and would cut round it instead.
    graphs = [bipartite_graph(rest), graph] if is_dense.any() and rest.nnz else [graph]
    candidates = []
    for turn in range(tries):
        seed, which = divmod(turn, len(graphs))
        cut, sizes = graphs[which], np.diff(graphs[which].indptr)
        sides = metis(cut, sizes, 2, seed, _IMBALANCE[seed % len(_IMBALANCE)])
        for core in _CORES if not seed else _CORES[:1]:
            labels = _separate(cut, sizes, sides, core)
            candidates.append(labels if cut is graph else _with_dense(graph, labels, is_dense, sizes == 0))
    # A dense matrix has no small separator. Letting every row link still gives two real sides.
    second_half = np.arange(matrix.shape[1]) >= cut_at_share(weights[rows:], SHARE_OF_A)
    candidates.append(np.r_[np.full(rows, NO_BLOCK), second_half])
    best = min(candidates, key=lambda labels: _cost(labels, weights, rows))
    # Side 0 takes in the linking rows and the rows on linking columns alone, so it should be the lighter.
    if weights[best == 0].sum() > weights[best == 1].sum():
        best = np.where(best == NO_BLOCK, NO_BLOCK, 1 - best)
    return best[:rows], best[rows:]


def _with_dense(graph: Matrix, labels: Ints, is_dense: Mask, alone: Mask) -> Ints:
    """Give a dense line the side that all its neighbours have, or none. Those that are `alone` have 0."""
    labels = np.where(is_dense, NO_BLOCK, np.where(alone, 0, labels))
    for side in (0, 1):
        labels[is_dense & (graph @ (labels != side).astype(np.int32) == 0)] = side
    return labels


def cut_into(matrix: Matrix, blocks: int) -> tuple[Ints, Ints]:
    """Like `bisect`, for up to so many blocks: the largest piece is cut in two until there are enough."""
    rows, columns = np.zeros(matrix.shape[0], int), np.zeros(matrix.shape[1], int)
    pieces, made = [(-matrix.nnz, 0, np.arange(len(rows)), np.arange(len(columns)), matrix)], 1
    while pieces and made < blocks:
        _, label, own_rows, own_columns, piece = heapq.heappop(pieces)
        row_sides, col_sides = bisect(piece, _EFFORT * piece.nnz / max(matrix.nnz, 1) / np.log2(blocks))
        if made > 1 and not ((col_sides == 0).any() and (col_sides == 1).any()):
            continue
        labels = np.array([label, made, NO_BLOCK])
        rows[own_rows], columns[own_columns], made = labels[row_sides], labels[col_sides], made + 1
        for side in (0, 1):
            in_rows, in_columns = np.flatnonzero(row_sides == side), np.flatnonzero(col_sides == side)
            if (half := piece[in_rows][:, in_columns]).nnz:
                heapq.heappush(
                    pieces, (-half.nnz, int(labels[side]), own_rows[in_rows], own_columns[in_columns], half)
                )
    return rows, columns


def group_in_two(row_blocks: Ints, matrix: Matrix, share: float) -> Ints:
    """Group the blocks into sides 0 and 1 of like work, keeping neighbours in the given order together."""
    in_block = row_blocks != NO_BLOCK
    sizes = np.bincount(row_blocks[in_block], 1 + np.diff(matrix.indptr)[in_block])
    return np.where(in_block, row_blocks >= cut_at_share(sizes, share), NO_BLOCK)


def cut_at_share(sizes: Ints, share: float) -> int:
    """Return how many of the items go to the first side. The second gets at least one."""
    before = np.cumsum(sizes)[:-1]
    return 1 + int(np.abs(before - share * sizes.sum()).argmin()) if len(before) else 0


def bipartite_graph(matrix: Matrix) -> Matrix:
    """Return the graph whose vertices are the rows, then the columns, and whose edges are the entries."""
    pattern = sp.csr_array((np.ones(matrix.nnz, np.int8), matrix.indices, matrix.indptr), matrix.shape)
    return sp.block_array([[None, pattern], [pattern.T, None]], format="csr")


def metis(graph: Matrix, weights: Ints, parts: int, seed: int = 0, imbalance: int = 30) -> Ints:
    """Give each vertex a part, so that the parts weigh about the same and few edges join them."""
    try:
        import pymetis
    except ImportError:  # Equal runs of a band order cut more edges, but any cut gives the right answer.
        order, found = (
            sp.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True),
            np.zeros(len(weights), int),
        )
        sizes = weights[order] + 1e-9
        found[order] = (np.cumsum(sizes) - sizes / 2) * parts / sizes.sum()
        return found
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    options = pymetis.Options(seed=seed, ufactor=imbalance)
    cut = pymetis.part_graph(
        parts, adjacency, vweights=weights.astype(np.int64), recursive=True, options=options
    )
    return np.array(cut.vertex_part)


def _cost(labels: Ints, weights: Ints, rows: int) -> float:
    """Weigh the number of links against the entries in the smaller side's own columns."""
    smaller = min(weights[rows:][labels[rows:] == side].sum() for side in (0, 1))
    return (1 + np.count_nonzero(labels == NO_BLOCK)) / np.sqrt(smaller + 1e-9)


def _separate(graph: Matrix, weights: Ints, sides: Ints, core: float) -> Ints:
    """Return the sides with the smallest separator that lies near their border marked NO_BLOCK."""
    size, tails, heads = len(sides), entry_rows(graph), graph.indices
    border = np.unique(tails[sides[tails] != sides[heads]])
    if not len(border):
        return sides
    depth = sp.csgraph.dijkstra(graph, indices=border, unweighted=True, min_only=True)
    cores = [np.flatnonzero(_core(sides == side, depth, weights, core)) for side in (0, 1)]
    # Vertex v enters at v and leaves at size + v; only that passage has a finite capacity.
    source, sink, vertices = 2 * size, 2 * size + 1, np.arange(size)
    starts = np.r_[vertices, size + tails, np.full(len(cores[0]), source), size + cores[1]]
    ends = np.r_[size + vertices, heads, cores[0], np.full(len(cores[1]), sink)]
    capacities = np.where(np.arange(len(starts)) < size, 1, size).astype(np.int32)
    network = sp.csr_array((capacities, (starts.astype(np.int32), ends.astype(np.int32))), (sink + 1,) * 2)
    residual = network - sp.csgraph.maximum_flow(network, source, sink).flow
    residual.eliminate_zeros()
    reached = np.zeros(sink + 1, bool)
    reached[sp.csgraph.breadth_first_order(residual, source, return_predecessors=False)] = True
    entered, left = reached[:size], reached[size:source]
    labels = np.where(left, 0, np.where(entered, NO_BLOCK, 1))
    return np.where(np.isinf(depth), sides, labels)


def _core(side: Mask, depth: Ints, weights: Ints, share: float) -> Mask:
    """Return the vertices of a side that lie deepest and make up this share of its weight."""
    vertices = np.flatnonzero(side & np.isfinite(depth))
    order = vertices[np.lexsort((weights[vertices], -depth[vertices]))]
    core = np.zeros(len(side), bool)
    core[order[: 1 + np.searchsorted(np.cumsum(weights[order]), share * weights[order].sum())]] = True
    return core
