"""The formula for a cut: the paper's eq. 10, for all scenarios of a block at once."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.variation import changes_of, table
from pdcut_dask.cuts.facts import Fact, Kind
from pdcut_dask.model.arrays import Floats, entry_rows, times
from pdcut_dask.model.block import Block
from pdcut_dask.model.duality import beyond, support, with_right_signs

_NOISE = 1e-13
"""A slope below this share of its terms is rounding, and would only make the master ill-conditioned."""


def cuts_from(block: Block, y: Floats, *, with_cost: bool = True) -> tuple[Floats, Floats, Floats]:
    """Return each scenario's slope, constant and largest wrong sign, from its row of multipliers alone.

    It serves optimal duals, those of a solve that stopped early, and Farkas rays. Costs are not weighted.
    """
    reduced = (table(block, "cost") if with_cost else 0.0) - _times(y, block, "A")
    on_rows, wrong_rows = _support(y, block, "row")
    on_columns, wrong_columns = _support(reduced, block, "col")
    slopes = beyond(-_times(y, block, "B"), _NOISE * _times(np.abs(y), block, "B", np.abs))
    return slopes, on_rows + on_columns, np.maximum(wrong_rows, wrong_columns)


def cut_from(block: Block, y: Floats, kind: Kind) -> Fact:
    """Return the cut of a block with one scenario. A feasibility cut's largest entry gets size one."""
    y = with_right_signs(y, block.row_lower, block.row_upper)
    (slope,), (constant,), _ = cuts_from(block, y[None], with_cost=kind == Kind.CUT)
    scale = (np.abs(slope).max(initial=0.0) or 1.0) if kind == Kind.FEASIBILITY_CUT else 1.0
    return Fact(kind, block.links, slope / scale, float(constant) / scale, y / scale)


def _times(y: Floats, block: Block, name: str, of: np.ufunc = np.positive) -> Floats:
    matrix = getattr(block, name)
    product = times(y, matrix, of(matrix.data))
    if change := changes_of(block).get(name):
        count, places = len(change.places), change.places
        spread = sp.csr_array(
            (np.ones(count), matrix.indices[places], np.arange(count + 1)), (count, matrix.shape[1])
        )
        product += (y[:, entry_rows(matrix)[places]] * (of(change.values) - of(matrix.data[places]))) @ spread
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
