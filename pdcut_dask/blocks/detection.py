"""Finds the blocks of a bare LP from its pattern of entries alone."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.chains import MOST_JOINTS, block_rows
from pdcut_dask.blocks.dense import without_dense_lines
from pdcut_dask.blocks.partition import bipartite_graph, metis
from pdcut_dask.model.arrays import Ints, Matrix, entry_rows
from pdcut_dask.model.naming import NO_BLOCK

_FEW_PIECES = 4
_SMALL_ROWS = 40
"""Pieces with fewer rows are packed together, as each solve has a fixed cost."""
_WHOLE_ROWS, _MOST_PIECES = 10_000, 1000
"""HiGHS solves a component of so many rows again in milliseconds. More pieces share their cuts anyway."""


def find_blocks(matrix: Matrix) -> Ints:
    """Give each row a block, numbered from 0 without gaps, or NO_BLOCK.

    The few dense columns and rows are taken out. What is left falls into components. Those that are too
    large are cut at narrow places, and those that are too small are packed together.
    """
    rest = without_dense_lines(matrix)[0]
    inside, blocks = np.flatnonzero(np.diff(rest.indptr)), np.full(matrix.shape[0], NO_BLOCK)
    if not len(inside):
        return blocks
    graph = bipartite_graph(rest)
    pieces = sp.csgraph.connected_components(graph, directed=False)[1]
    size = block_rows(len(inside))
    pieces = _cut_large(graph, pieces, inside, size)
    blocks[inside] = _pack_small(_join_interleaved(_renumbered(pieces[inside])), size)
    return blocks


def find_blocks_beside(continuous: Matrix) -> Ints:
    """Do the same for what is left of a model without its integer columns.

    A tree evaluates many points, and a continuous link multiplies them. So whole components are preferred.
    """
    inside, blocks = np.flatnonzero(np.diff(continuous.indptr)), np.full(continuous.shape[0], NO_BLOCK)
    if not len(inside):
        return blocks
    pieces = _renumbered(
        sp.csgraph.connected_components(bipartite_graph(continuous), directed=False)[1][inside]
    )
    if np.bincount(pieces).max() > max(_WHOLE_ROWS, len(inside) / _FEW_PIECES):
        return find_blocks(continuous)
    blocks[inside] = pieces if pieces.max() < _MOST_PIECES else _pack_small(pieces, block_rows(len(inside)))
    return blocks


def _cut_large(graph: Matrix, pieces: Ints, inside: Ints, size: int) -> Ints:
    """Cut the components that hold a good part of all rows into slices of about `size` rows."""
    heights = np.bincount(pieces[inside], minlength=pieces.max() + 1)
    pieces, count = pieces.copy(), len(heights)
    for piece in np.flatnonzero((heights * _FEW_PIECES > len(inside)) & (heights >= 2 * size)):
        vertices, slices = np.flatnonzero(pieces == piece), int(heights[piece] // size)
        part = graph[vertices][:, vertices]
        pieces[vertices] = count + _coarsened(part, metis(part, np.diff(part.indptr), slices, imbalance=100))
        count += slices
    return pieces


def _coarsened(graph: Matrix, labels: Ints) -> Ints:
    """Join neighbouring slices if too many entries lie between them."""
    ends = labels[entry_rows(graph)], labels[graph.indices]
    between, slices = ends[0] != ends[1], int(labels.max()) + 1
    together = int(np.ceil(np.count_nonzero(between) / 2 / MOST_JOINTS))
    if together < 2:
        return labels
    edges = (np.ones(np.count_nonzero(between)), (ends[0][between], ends[1][between]))
    fewer = min(max(slices // together, 2 * _FEW_PIECES), slices)
    return metis(sp.csr_array(edges, (slices, slices)), np.ones(slices, int), fewer)[labels]


def _join_interleaved(pieces: Ints) -> Ints:
    """Join pieces whose rows are mixed with each other's, as a scenario's are, if that leaves many."""
    last = np.zeros(pieces.max() + 1, int)
    last[pieces] = np.arange(len(pieces))
    ends = np.maximum.accumulate(last[pieces]) == np.arange(len(pieces))
    joined = np.r_[0, np.cumsum(ends)[:-1]]
    largest = np.bincount(joined).max()
    return joined if largest <= max(2 * np.bincount(pieces).max(), len(pieces) // 100) else pieces


def _pack_small(pieces: Ints, size: int) -> Ints:
    """Add small pieces to the large one before them; if most rows are in small ones, make packs of those."""
    heights = np.bincount(pieces)
    small = heights < min(_SMALL_ROWS, size)
    if 2 * heights[small].sum() > len(pieces):
        packs = np.where(small, np.cumsum(heights * small) // size, len(pieces) + np.arange(len(heights)))
    else:
        packs = np.maximum(np.cumsum(~small), 1)
    return _renumbered(packs[pieces])


def _renumbered(labels: Ints) -> Ints:
    """Number the labels from 0 in the order of their first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
