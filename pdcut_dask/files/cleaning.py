"""The checks and conventions for numbers that all model files share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdcut_dask.files.text import TextFile
from pdcut_dask.model.arrays import INFINITE_BOUND, LARGEST_ENTRY, Floats, Ints, Mask, Matrix

NEGLIGIBLE_ENTRY = 1e-9
"""HiGHS drops a matrix entry of this size or less."""
SEVERAL_OBJECTIVES = "multiple objectives are not supported"
USER_CUTS = "user cuts are read as ordinary rows, as in Gurobi; CPLEX leaves them out of the LP"


def check_coefficients(file: TextFile, values: Floats, lines: Ints, in_objective: Mask | bool) -> None:
    size = np.abs(values)
    file.refuse_any(size >= INFINITE_BOUND, lines, "a coefficient is infinite (1e20 or more)")
    too_large = (size >= LARGEST_ENTRY) & np.logical_not(in_objective)
    file.refuse_any(too_large, lines, "a matrix entry is too large (1e15 or more)")


def with_infinities(bounds: Floats) -> Floats:
    return np.where(np.abs(bounds) >= INFINITE_BOUND, np.copysign(np.inf, bounds), bounds)


def check_bounds(file: TextFile, lower: Floats, upper: Floats, lines: Ints) -> None:
    file.refuse_any(lower >= INFINITE_BOUND, lines, "no value can meet a lower bound of +infinity")
    file.refuse_any(upper <= -INFINITE_BOUND, lines, "no value can meet an upper bound of -infinity")


def drop_negligible_entries(file: TextFile, matrix: Matrix) -> None:
    negligible = np.abs(matrix.data) <= NEGLIGIBLE_ENTRY
    if dropped := np.count_nonzero(matrix.data[negligible]):
        file.warn(f"matrix entries of size 1e-9 or less are dropped, as in HiGHS ({dropped:,} of them)")
    matrix.data[negligible] = 0.0
    matrix.eliminate_zeros()


def warn_of_negative_upper_bounds(file: TextFile, lower: Floats, upper: Floats, names: Sequence[str]) -> None:
    if (crossed := (lower == 0) & (upper < 0)).any():
        file.warn(
            f"column {names[crossed.argmax()]!r} has a negative upper bound and keeps its lower bound of 0, "
            "as in HiGHS, so the LP is infeasible; give it a lower bound"
        )
