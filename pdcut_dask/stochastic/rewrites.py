"""New blocks from old ones, with what varies between their scenarios kept as it is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.variation import BOUNDS, changes_of, weights_of
from pdcut_dask.model.arrays import Floats, Ints, Matrix, entry_rows
from pdcut_dask.model.block import REST, Block, Change, Variation, joined_integers
from pdcut_dask.model.lp import LP
from pdcut_dask.model.objective import joined_quadratic

Entries = tuple[Ints, Ints, Floats]


def entries_of(matrix: Matrix, row: int = 0, columns: Ints | None = None) -> Entries:
    """Return its entries, moved down to this row and over to these columns."""
    return (
        row + entry_rows(matrix),
        matrix.indices if columns is None else columns[matrix.indices],
        matrix.data,
    )


def assembled(parts: Sequence[Entries], shape: tuple[int, int]) -> tuple[Matrix, list[Ints]]:
    """Return the matrix of all the entries, zeros too, and where each part's are in its `data`."""
    rows, columns, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.lexsort((columns, rows))
    matrix = sp.csr_array(
        (values[order], columns[order], np.searchsorted(rows[order], np.arange(shape[0] + 1))), shape
    )
    return matrix, np.split(np.argsort(order), np.cumsum([len(part[0]) for part in parts])[:-1])


def moved(*sources: tuple[Change | None, Ints]) -> dict[str, Change]:
    """Return the changes to `A` that these make, each with the new places of its array's entries."""
    found = [(places[change.places], change.values) for change, places in sources if change]
    if not found:
        return {}
    places, values = (np.hstack(each) for each in zip(*found, strict=True))
    return {"A": Change(np.sort(places), values[:, np.argsort(places)])}


def with_own_first_stage(block: Block, first: LP) -> Block:
    """Return a block without links, in which each scenario has a copy of the first stage, and weight 1."""
    changes, shape = changes_of(block), (block.rows + first.rows, block.columns + first.columns)
    x = block.columns + np.arange(first.columns)
    parts = (
        entries_of(block.A),
        entries_of(block.B, 0, x[block.links]),
        entries_of(first.matrix, block.rows, x),
    )
    matrix, (of_a, of_b, _) = assembled(parts, shape)
    changes.update(moved((changes.pop("A", None), of_a), (changes.pop("B", None), of_b)))
    vectors = {name: np.r_[getattr(block, name), getattr(first, name)] for name in ("cost", *BOUNDS)}
    vectors["quadratic"] = joined_quadratic([block, first])
    variation = Variation(np.ones(block.count), changes)
    nothing, integer = sp.csr_array((shape[0], 0)), joined_integers([block, first])
    return Block(A=matrix, B=nothing, links=np.zeros(0, int), variation=variation, integer=integer, **vectors)


def as_it_has_it(first: LP, block: Block) -> LP:
    """Return the first stage without the rows and bounds that only other scenarios have."""
    if not (origin := block.origin) or not origin.has_its_own_first_stage:
        return first
    lacks = np.array([name is None for name in origin.first_rows or [""] * first.rows], bool)
    is_own = np.isin(np.arange(first.columns), origin.own_bounds)
    lower, upper = np.where(is_own, -np.inf, first.col_lower), np.where(is_own, np.inf, first.col_upper)
    return replace(first.without_rows(lacks), col_lower=lower, col_upper=upper)


def weighted_sum(block: Block, width: int) -> dict[str, Floats | Matrix]:
    """Return each array's sum over the scenarios. All get the row and the column REST, used or not."""
    weights, changes, sums = weights_of(block), changes_of(block), {}
    for name in ("cost", "A", "B", *BOUNDS):
        array = getattr(block, name).copy()
        numbers = array.data if name in "AB" else array
        numbers *= weights.sum()
        if change := changes.get(name):
            numbers[change.places] = weights[weights > 0] @ change.values[weights > 0]
        sums[name] = array
    sums["quadratic"] = weights.sum() * (0 * block.cost if block.quadratic is None else block.quadratic)
    sums["B"] = sp.csr_array(
        (sums["B"].data, block.links[block.B.indices], block.B.indptr), (block.rows, width)
    )
    if not has_rest(block.col_names):
        sums["A"] = sp.block_diag([sums["A"], [[weights.sum()]]], format="csr")
        sums["B"].resize(block.rows + 1, width)
        last = zip(
            ("cost", "quadratic", *BOUNDS), (weights.sum(), 0.0, 0.0, 0.0, -np.inf, np.inf), strict=True
        )
        sums.update({name: np.r_[sums[name], end] for name, end in last})
    return sums


def has_rest(names: Sequence[str] | None) -> bool:
    return names is not None and len(names) > 0 and names[-1] == REST


def constant_stage(first: LP, x: Floats) -> LP:
    """Return a first stage that is `x`, at no cost."""
    nothing = np.zeros(0)
    return replace(
        first,
        cost=0 * x,
        matrix=first.matrix[:0],
        row_lower=nothing,
        row_upper=nothing,
        col_lower=x,
        col_upper=x,
        integer=None,
        quadratic=None,
    )
