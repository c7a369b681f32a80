"""Refuses the numbers that no solver can use, by the modeller's names."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdcut_dask.model.arrays import INFINITE_BOUND, LARGEST_ENTRY, Floats, Mask, entry_rows
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP


def require_numbers(lp: LP) -> None:
    def refuse(what: str, bad: Mask, values: Floats, name: Any) -> None:
        if bad.any():
            at = int(bad.argmax())
            raise InputError(f"{what} of {name(at)} is {values[at]:g}, which cannot be used")

    def entry(at: int) -> str:
        return f"{lp.col_name(lp.matrix.indices[at])} in {lp.row_name(entry_rows(lp.matrix)[at])}"

    refuse("the cost", ~(np.abs(lp.cost) < INFINITE_BOUND), lp.cost, lp.col_name)
    if lp.quadratic is not None:
        refuse("the quadratic term", ~(np.abs(lp.quadratic) < INFINITE_BOUND), lp.quadratic, lp.col_name)
    refuse("the coefficient", ~(np.abs(lp.matrix.data) < LARGEST_ENTRY), lp.matrix.data, entry)
    refuse("the lower bound", ~(lp.col_lower < np.inf), lp.col_lower, lp.col_name)
    refuse("the upper bound", ~(lp.col_upper > -np.inf), lp.col_upper, lp.col_name)
    refuse("the right-hand side", ~(lp.row_lower < np.inf), lp.row_lower, lp.row_name)
    refuse("the right-hand side", ~(lp.row_upper > -np.inf), lp.row_upper, lp.row_name)
