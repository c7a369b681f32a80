"""Blocks that stand for many like-shaped scenarios: slicing, spelling out and gathering them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats, Ints, Matrix
from pdcut_dask.model.block import Block, Change, Variation, joined_integers
from pdcut_dask.model.objective import joined_quadratic, scaled

BOUNDS = ("row_lower", "row_upper", "col_lower", "col_upper")
_FEW_BLOCKS = 32
_CHUNK_ENTRIES = 2**19


def is_lazy(blocks: Sequence[Any]) -> bool:
    return not all(isinstance(block, Block) for block in blocks)


def scenario_shapes(blocks: Sequence[Block]) -> Ints:
    """Return the number of rows and of columns of each scenario."""
    return np.repeat([(block.rows, block.columns) for block in blocks], scenario_counts(blocks), axis=0)


def scenario_counts(blocks: Sequence[Any]) -> Ints:
    """A block that is still to be built has one scenario."""
    return np.array([block.count if isinstance(block, Block) else 1 for block in blocks], dtype=np.int64)


def count_entries(blocks: Sequence[Block]) -> int:
    return sum(block.count * (block.A.nnz + block.B.nnz) for block in blocks)


def weights_of(block: Block) -> Floats:
    return np.ones(1) if block.variation is None else block.variation.weights


def changes_of(block: Block) -> dict[str, Change]:
    return {} if block.variation is None else dict(block.variation.changes)


def select(block: Block, chosen: slice | Ints) -> Block:
    """Return the block with only these scenarios."""
    if block.variation is None:
        return block
    changes = {name: change.of(chosen) for name, change in changes_of(block).items()}
    return replace(block, variation=Variation(block.variation.weights[chosen], changes))


def runs_between(blocks: Sequence[Any], start: int, stop: int) -> Iterator[tuple[int, slice]]:
    """Yield each block's index with those of its scenarios that have these numbers, counted through all."""
    ends = np.cumsum(scenario_counts(blocks))
    for index in range(int(np.searchsorted(ends, start, side="right")), len(blocks)):
        first = int(ends[index - 1]) if index else 0
        if max(first, start) >= stop:
            break
        yield index, slice(max(start - first, 0), min(stop, int(ends[index])) - first)


def scenarios_between(blocks: Sequence[Any], start: int, stop: int) -> list[Any]:
    return [
        block
        if not isinstance(block := blocks[index], Block) or run == slice(0, block.count)
        else select(block, run)
        for index, run in runs_between(blocks, start, stop)
    ]


def chunks(block: Block, among: slice = slice(None), share: float = 1.0) -> list[slice]:
    """Return runs of scenarios that are small enough to be handled as dense tables."""
    size = max(int(share * _CHUNK_ENTRIES) // (1 + block.rows + block.columns + len(block.links)), 1)
    first, stop, _ = among.indices(block.count)
    return [slice(start, min(start + size, stop)) for start in range(first, stop, size)]


def table(block: Block, name: str) -> Floats:
    """Return one of the block's arrays with a row for each scenario; the costs are not weighted."""
    shared = getattr(block, name)
    shared = shared.data if name in "AB" else shared
    if (change := changes_of(block).get(name)) is None:
        return np.broadcast_to(shared, (block.count, len(shared)))
    rows = np.tile(shared, (block.count, 1))
    rows[:, change.places] = change.values
    return rows


def representative(block: Block) -> Block:
    """Return a plain block with the scenarios' largest numbers and tightest bounds; costs not weighted."""
    arrays = {}
    for name, change in changes_of(block).items():
        arrays[name] = array = getattr(block, name).copy()
        if name in BOUNDS:
            array[change.places] = change.extremes.max(0) if "lower" in name else change.extremes.min(0)
        else:
            (array.data if name in "AB" else array)[change.places] = np.abs(change.extremes).max(0)
    return replace(block, variation=None, **arrays)


def as_read(blocks: Sequence[Block]) -> Iterator[Block]:
    """Yield one for each model that a block was read from, so that no checkpoint depends on their merging."""
    for block in blocks:
        if block.origin is None or block.variation is None:
            yield block
            continue
        for scenario in range(block.count):
            one, arrays = select(block, slice(scenario, scenario + 1)), dict[str, Any]()
            for name in changes_of(one):
                arrays[name] = getattr(one, name).copy()
                (arrays[name].data if name in "AB" else arrays[name])[:] = table(one, name)[0]
            yield replace(one, variation=Variation(weights_of(one), {}), **arrays)


def spelt_out(block: Block) -> Block:
    """Return the scenarios as one plain block, with their costs weighted."""
    if block.variation is None:
        return block
    count = block.count
    bounds: dict[str, Any] = {name: table(block, name).flatten() for name in BOUNDS}

    def repeated(name: str, shift: int, width: int) -> Matrix:
        matrix = getattr(block, name)
        columns = (matrix.indices + shift * np.arange(count)[:, None]).ravel()
        starts = np.r_[0, np.cumsum(np.tile(np.diff(matrix.indptr), count))]
        return sp.csr_array((table(block, name).flatten(), columns, starts), (count * block.rows, width))

    return Block(
        (table(block, "cost") * block.variation.weights[:, None]).ravel(),
        repeated("A", block.columns, count * block.columns),
        repeated("B", 0, len(block.links)),
        block.links,
        integer=None if block.integer is None else np.tile(block.integer, count),
        quadratic=None
        if block.quadratic is None
        else np.outer(block.variation.weights, block.quadratic).ravel(),
        **bounds,
    )


def stack(blocks: Sequence[Block], links: Ints | None = None) -> Block:
    """Return all scenarios as one plain block, over the given linking variables or those that they use."""
    blocks = [spelt_out(block) for block in blocks]
    links = np.unique(np.concatenate([block.links for block in blocks])) if links is None else links
    if len(blocks) == 1 and np.array_equal(blocks[0].links, links):
        return blocks[0]

    def widened(block: Block) -> Matrix:
        places = np.searchsorted(links, block.links)[block.B.indices]
        return sp.csr_array((block.B.data, places, block.B.indptr), (block.rows, len(links)))

    vectors: dict[str, Any] = {
        name: np.concatenate([getattr(block, name) for block in blocks]) for name in ("cost", *BOUNDS)
    }
    vectors["quadratic"] = joined_quadratic(blocks)
    own = sp.csr_array(sp.block_diag([block.A for block in blocks], format="csr"))
    shared = sp.vstack([widened(block) for block in blocks], format="csr")
    return Block(A=own, B=shared, links=links, integer=joined_integers(blocks), **vectors)


def negated(block: Block) -> Block:
    block, changes = replace(block, quadratic=scaled(block.quadratic, -1.0)), changes_of(block)
    if block.variation is None or "cost" not in changes:
        return replace(block, cost=-block.cost)
    changes["cost"] = Change(changes["cost"].places, -changes["cost"].values)
    return replace(block, cost=-block.cost, variation=Variation(block.variation.weights, changes))


def gather_alike(blocks: Sequence[Block]) -> list[Block]:
    """Merge each run of single blocks that share their matrix `A` and their links into one block."""
    runs: list[list[Block]] = []
    for block in blocks:
        if runs and _alike(runs[-1][0], block):
            runs[-1].append(block)
        else:
            runs.append([block])
    # A few large blocks do better with a solver each, which keeps its factors and can bear infeasibility.
    return [
        block
        for run in runs
        for block in (run if len(run) <= max(1, min(run[0].rows // 200, _FEW_BLOCKS)) else [_merged(run)])
    ]


def _alike(one: Block, other: Block) -> bool:
    def traits(block: Block) -> list[np.ndarray]:
        patterns = [
            block.links,
            block.A.indptr,
            block.A.indices,
            block.A.data,
            block.B.indptr,
            block.B.indices,
            *(np.zeros(0) if each is None else each for each in (block.integer, block.quadratic)),
        ]
        return patterns + [np.isfinite(getattr(block, name)) for name in BOUNDS]

    single = all(block.count == 1 and not changes_of(block) for block in (one, other))
    single = single and not any(
        block.origin and block.origin.has_its_own_first_stage for block in (one, other)
    )
    return single and one.A.nnz > 0 and all(map(np.array_equal, traits(one), traits(other)))


def _merged(run: Sequence[Block]) -> Block:
    changes = {}
    for name in ("cost", "B", *BOUNDS):
        rows = np.concatenate([table(block, name) for block in run])
        if len(places := np.flatnonzero((rows != rows[0]).any(axis=0))):
            changes[name] = Change(places, rows[:, places])
    return replace(run[0], variation=Variation(np.concatenate([weights_of(block) for block in run]), changes))
