"""The formula for a cut: for one block, and for many members of a block at once."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.cuts.facts import Fact, Kind
from pdcut_dask.model.arrays import Floats, entry_rows, times
from pdcut_dask.model.block import Block
from pdcut_dask.model.duality import support, with_right_signs
from pdcut_dask.structure.members import changes_of, table

_NOISE = 1e-13


def cut_from(block: Block, y: Floats, kind: Kind) -> Fact:
    """Build a cut from row multipliers alone (the paper's eq. 10).

    The same formula serves optimal duals, duals of a solve that stopped early, and Farkas rays.
    """
    y = with_right_signs(y, block.row_lower, block.row_upper)
    reduced = (block.cost if kind == Kind.CUT else 0.0) - times(y, block.A)
    constant = support(y, block.row_lower, block.row_upper) + support(
        reduced, block.col_lower, block.col_upper
    )
    terms = np.repeat(y, np.diff(block.B.indptr)) * block.B.data
    slope, size = (np.bincount(block.B.indices, some, len(block.links)) for some in (-terms, np.abs(terms)))
    slope = np.where(np.abs(slope) <= _NOISE * size, 0.0, slope)
    scale = (np.abs(slope).max(initial=0.0) or 1.0) if kind == Kind.FEASIBILITY_CUT else 1.0
    return Fact(kind, block.links, slope / scale, float(constant) / scale, y / scale)


def cuts_from(block: Block, y: Floats, *, with_cost: bool = True) -> tuple[Floats, Floats, Floats]:
    """Return each member's slope, constant and largest wrong sign, from its row of multipliers.

    It is `cut_from` for a stack of multipliers. The costs are not weighted.
    """
    reduced = -_times(y, block, "A")
    if with_cost:
        reduced += table(block, "cost")
    on_rows, wrong_rows = _support(y, block, "row")
    on_columns, wrong_columns = _support(reduced, block, "col")
    slopes = -_times(y, block, "B")
    slopes[np.abs(slopes) < _NOISE * np.abs(slopes).max(initial=0)] = 0.0
    return slopes, on_rows + on_columns, np.maximum(wrong_rows, wrong_columns)


def _times(y: Floats, block: Block, name: str) -> Floats:
    matrix = getattr(block, name)
    product = y @ matrix
    if change := changes_of(block).get(name):
        count, places = len(change.places), change.places
        spread = sp.csr_array(
            (np.ones(count), matrix.indices[places], np.arange(count + 1)), (count, matrix.shape[1])
        )
        product += (y[:, entry_rows(matrix)[places]] * (change.values - matrix.data[places])) @ spread
    return product


def _support(multipliers: Floats, block: Block, axis: str) -> tuple[Floats, Floats]:
    total, wrong = np.zeros((2, len(multipliers)))
    for side, sign in (("lower", 1.0), ("upper", -1.0)):
        name = f"{axis}_{side}"
        bounds, change = getattr(block, name).copy(), changes_of(block).get(name)
        if change:
            bounds[change.places] = np.where(np.isfinite(change.values[0]), 0.0, change.values[0])
            pressing = sign * np.maximum(sign * multipliers[:, change.places], 0.0)
            total += support(pressing, change.values, change.values)
        if len(counted := np.flatnonzero(np.isfinite(bounds) & (bounds != 0))):
            total += sign * np.maximum(sign * multipliers[:, counted], 0.0) @ bounds[counted]
        if (missing := np.isinf(bounds)).any():
            chosen = multipliers if missing.all() else multipliers[:, missing]
            wrong = np.maximum(wrong, chosen.max(axis=1) if sign > 0 else -chosen.min(axis=1))
    return total, wrong
