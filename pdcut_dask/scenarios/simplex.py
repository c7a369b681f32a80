"""The kernels' arrays for one pattern, and the way from tables of numbers to solutions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.linalg.compiler import Bytes, as_index
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.block import Change
from pdcut_dask.model.lp import LP
from pdcut_dask.scenarios.basis import AT_LOWER, BASIC, Inverse, Lines
from pdcut_dask.scenarios.kernels import NO_BASIS, UPDATES, Scenarios, solve_all
from pdcut_dask.scenarios.pivots import NO_BOUND, Tableau

_NOISE = 1e-7
_FILL = 100
"""Entries for each row that the factors may have."""


@dataclass(frozen=True, eq=False)
class Solved:
    """An entry or a row for each scenario. Only `states` and `pivots` mean anything for an unsolved one."""

    states: Ints
    pivots: Ints
    objectives: Floats
    violations: Floats
    y: Floats
    z: Floats


class Simplex:
    """It gives no verdict but `SOLVED`, and whoever calls it checks even that."""

    def __init__(self, lp: LP) -> None:
        rows, width, matrix = lp.rows, lp.columns + lp.rows, lp.matrix
        numbered = sp.csr_array((np.arange(1.0, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
        by_row = sp.hstack([numbered, (matrix.nnz + 1) * sp.eye_array(rows)], format="csr").sorted_indices()
        by_column, entries = by_row.tocsc(), by_row.nnz
        sources = np.r_[by_column.data, by_row.data].astype(int) - 1
        self._numbers = np.r_[np.r_[matrix.data, 1.0][sources], lp.cost, np.zeros(rows + 2 * width)]
        ends = np.cumsum([entries, entries, width, width])
        in_columns, in_rows, self._cost, lower, upper = np.split(self._numbers, ends)
        self._entry_places = np.argsort(sources, kind="stable")[: 2 * matrix.nnz].reshape(-1, 2)
        starts = ends[1], ends[2], ends[3], ends[3] + lp.columns, ends[2] + lp.columns
        self._starts = dict(
            zip(("cost", "col_lower", "col_upper", "row_lower", "row_upper"), starts, strict=True)
        )
        self._tableau = Tableau(
            Lines(as_index(by_column.indptr), as_index(by_column.indices), in_columns),
            Lines(as_index(by_row.indptr), as_index(by_row.indices), in_rows),
            lower,
            upper,
            status=np.repeat([AT_LOWER, BASIC], [lp.columns, rows]).astype(np.int8),
            **_zeros(float, width, "cost reduced values pivot_row"),
            **_zeros(np.uint32, width + 1, "touched"),
            **_zeros(float, rows, "basic_values basic_lower basic_upper weights inverse_row pivot_column"),
        )
        factors, room = 2 * rows + UPDATES + 3, entries + (_FILL + UPDATES) * rows
        self._inverse = Inverse(
            **_zeros(np.uint32, factors, "pivots sequence"),
            **_zeros(float, factors, "scales"),
            **_zeros(np.uint32, factors + 1, "starts"),
            **_zeros(np.uint32, room, "places"),
            **_zeros(float, room, "values"),
            **_zeros(np.int64, 1, "size"),
            **_zeros(np.uint32, rows, "basic upper"),
            **_zeros(np.int64, rows, "in_rows"),
            **_zeros(np.int64, width, "in_columns"),
            **_zeros(np.uint32, width, "queue"),
        )
        self._noise = _NOISE * (1 + np.abs(self._cost)) * np.random.default_rng(0).uniform(1, 2, width)

    def no_bases(self, count: int) -> Bytes:
        return np.full((count, len(self._cost)), NO_BASIS, np.int8)

    def packed(self, bases: Bytes) -> Packed:
        """Keep only which variables are basic, which is all that the multipliers depend on."""
        return np.packbits(bases == BASIC, axis=1)

    def unpacked(self, packed: Packed) -> Bytes:
        bases = np.unpackbits(packed, axis=1, count=len(self._cost)).view(np.int8) * np.int8(BASIC)
        bases[~packed.any(axis=1)] = NO_BASIS
        return bases

    def solve(
        self,
        bases: Bytes,
        bounds: LP,
        changes: Mapping[str, Change],
        *,
        most: int,
        early: int | None = None,
        failures: int,
        values: bool = False,
    ) -> Solved:
        """Solve with these shared bounds, and each scenario's changes to the arrays of a `Block`.

        `bases` has a row for each scenario, which is updated.
        """
        lp, count = self._tableau, len(bases)
        lp.lower[:] = np.r_[bounds.col_lower, -bounds.row_upper].clip(-NO_BOUND, NO_BOUND)
        lp.upper[:] = np.r_[bounds.col_upper, -bounds.row_lower].clip(-NO_BOUND, NO_BOUND)
        places, tables = [np.zeros(0, int)], [np.zeros((count, 0))]
        for name, change in changes.items():
            if name == "A":
                places += list(self._entry_places[change.places].T)
                tables += [change.values] * 2
            else:
                places.append(self._starts[name] + change.places)
                tables.append((-change.values if "row" in name else change.values).clip(-NO_BOUND, NO_BOUND))
        found = Solved(
            np.zeros(count, np.int8),
            np.zeros(count, np.int64),
            np.zeros(count),
            np.zeros(count),
            np.zeros((count, bounds.rows)),
            np.zeros((count * values, bounds.columns)),
        )
        data = self._numbers, self._cost, as_index(np.concatenate(places)), np.hstack(tables).ravel()
        noise = self._noise * (early is None)  # Shifted costs would leave an early stop's duals infeasible.
        table = Scenarios(*data, bases.ravel(), noise, *(array.ravel() for array in vars(found).values()))
        solve_all(lp, self._inverse, table, most, 2 * most if early is None else early, failures)
        return found


def _zeros(kind: type, size: int, names: str) -> dict[str, Any]:
    return {name: np.zeros(size, kind) for name in names.split()}
