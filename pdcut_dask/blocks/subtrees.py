"""Joins the scenarios below a second-stage node into one block, where they share their nodes' variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pdcut_dask.blocks.variation import stack, weights_of
from pdcut_dask.model.arrays import Floats, Ints, Mask, marks, scatter
from pdcut_dask.model.block import REST, Block, Variation, rest_in
from pdcut_dask.model.duality import crossed
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import if_any
from pdcut_dask.model.origin import Node, Origin, Path


def subtree(name: str, scenarios: Sequence[str], blocks: Sequence[Block]) -> Block:
    """Its probability is the sum of theirs, and its costs are their mean. Every row and bound holds."""
    total = sum(float(weights_of(block).sum()) for block in blocks)
    shares = [weights_of(b) / total if total else np.full(b.count, 1 / len(scenarios)) for b in blocks]
    whole = stack([with_weights(*pair) for pair in zip(blocks, shares, strict=True)])
    each = [block for block in blocks for _ in range(block.count)]
    tops, lefts = (np.cumsum([0, *sizes]) for sizes in zip(*((b.rows, b.columns) for b in each), strict=True))
    rests = np.array([at for at, block in enumerate(each) if rest_in(block.col_names) is not None], int)
    rest_rows, rest_columns = tops[rests + 1] - 1, lefts[rests + 1] - 1

    twins, owners = _shared_columns(scenarios, each, lefts)
    twins[rest_columns] = -1
    kept = np.flatnonzero(twins == np.arange(whole.columns))
    columns, own = np.searchsorted(kept, twins), np.flatnonzero(twins >= 0)
    merge = sp.csr_array((np.ones(len(own)), (own, columns[own])), (whole.columns, len(kept)))
    names = [f"{column}{suffix}" for column, suffix in zip(_names(each, "col"), owners, strict=True)]
    lower, upper = np.full(len(kept), -np.inf), np.full(len(kept), np.inf)
    scatter(np.maximum, lower, columns[own], whole.col_lower[own])
    scatter(np.minimum, upper, columns[own], whole.col_upper[own])
    for at in kept[crossed(lower, upper)][:1]:
        raise InputError(f"no value of {names[at]} meets its bounds in all scenarios below the node {name!r}")

    A = sp.csr_array(whole.A @ merge).sorted_indices()
    is_shared = np.bincount(columns[own], minlength=len(kept)) > 1
    firsts = _first_copies(replace(whole, A=A), abs(A) @ ~is_shared == 0)
    rows = np.flatnonzero((firsts == np.arange(whole.rows)) & ~marks(rest_rows, whole.rows))
    row_names, holders = _names(each, "row"), np.searchsorted(tops, rows, side="right") - 1
    paths = []
    for at, (scenario, block) in enumerate(zip(scenarios, each, strict=True)):
        assert block.origin and block.col_names is not None and block.row_names is not None
        end = -1 if rest_in(block.col_names) is not None else None
        on_rows = np.searchsorted(rows, firsts[tops[at] : tops[at + 1]][:end])
        on_columns = columns[lefts[at] : lefts[at + 1]][:end], block.col_names[:end]
        paths.append(Path(scenario, *on_columns, on_rows, block.row_names[:end], block.origin.first_rows))
    joined = Block(
        *(whole.cost @ merge, A[rows], whole.B[rows], whole.links),
        *(whole.row_lower[rows], whole.row_upper[rows], lower, upper),
        variation=Variation(np.array([total]), {}),
        name=name,
        row_names=[f"{row_names[row]}@{scenarios[at]}" for row, at in zip(rows, holders, strict=True)],
        col_names=[names[column] for column in kept],
        integer=None if whole.integer is None else if_any(whole.integer @ merge > 0),
        quadratic=None if whole.quadratic is None else whole.quadratic @ merge,
        origin=Origin(paths=tuple(paths)),
    )
    weights = np.concatenate(shares)[rests]
    if not len(rests):
        return joined
    return _with_rest(joined, weights @ whole.B[rest_rows], weights @ whole.row_lower[rest_rows])


def with_weights(block: Block, weights: Floats) -> Block:
    assert block.variation
    return replace(block, variation=Variation(weights, block.variation.changes))


def _names(blocks: Sequence[Block], axis: str) -> list[str]:
    return [name for block in blocks for name in getattr(block, f"{axis}_names")]


def _shared_columns(scenarios: Sequence[str], blocks: Sequence[Block], lefts: Ints) -> tuple[Ints, list[str]]:
    """Return for each column the first that is the same variable, and a suffix that says whose it is."""
    owners = [f"@{name}" for name, block in zip(scenarios, blocks, strict=True) for _ in range(block.columns)]
    known: dict[str, tuple[int, Node]] = {}
    pairs = [(0, 0)] * bool(owners)
    for at, block in enumerate(blocks):
        assert block.origin
        for depth, node in reversed(list(enumerate(block.origin.nodes))):
            first, other = known.setdefault(node.name, (at, node))
            if _outline(node) != _outline(other):
                raise InputError(
                    f"the scenarios {scenarios[first]!r} and {scenarios[at]!r} share the node {node.name!r}, "
                    "but give it other numbers or kinds of variables"
                )
            for ours, theirs in zip(node.columns, other.columns, strict=True):
                if ours is not None and theirs is not None and ours >= 0:
                    pairs.append((lefts[at] + ours, lefts[first] + theirs))
                    owners[lefts[at] + ours] = f"@{node.name}" * (depth > 0)
    ends = np.array(pairs, int).reshape(-1, 2).T
    graph = sp.csr_array((np.ones(len(pairs)), tuple(ends)), (len(owners), len(owners)))
    _, firsts, labels = np.unique(
        connected_components(graph, False)[1], return_index=True, return_inverse=True
    )
    return firsts[labels], owners


def _outline(node: Node) -> list[int | None]:
    return [column and min(column, 0) for column in node.columns]


def _first_copies(block: Block, candidates: Mask) -> Ints:
    """Return for each row the first that is the same. Each scenario repeats the rows of its nodes."""
    firsts, seen = np.arange(block.rows), dict[tuple[object, ...], int]()
    for row in np.flatnonzero(candidates).tolist():
        runs = ((matrix, slice(*matrix.indptr[row : row + 2])) for matrix in (block.A, block.B))
        entries = (part[run].tobytes() for matrix, run in runs for part in (matrix.indices, matrix.data))
        firsts[row] = seen.setdefault((block.row_lower[row], block.row_upper[row], *entries), row)
    return firsts


def _with_rest(block: Block, on_links: Floats, constant: float) -> Block:
    return replace(
        block,
        cost=np.r_[block.cost, 1.0],
        A=sp.csr_array(sp.block_diag([block.A, [[1.0]]], format="csr")),
        B=sp.vstack([block.B, sp.csr_array(on_links[None])], format="csr"),
        row_lower=np.r_[block.row_lower, constant],
        row_upper=np.r_[block.row_upper, constant],
        col_lower=np.r_[block.col_lower, -np.inf],
        col_upper=np.r_[block.col_upper, np.inf],
        row_names=[*(block.row_names or ()), REST],
        col_names=[*(block.col_names or ()), REST],
        integer=None if block.integer is None else np.r_[block.integer, False],
        quadratic=None if block.quadratic is None else np.r_[block.quadratic, 0.0],
    )
