"""A quick estimate of the method's time, from the pattern alone and without a kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.dense import dense_lines
from pdcut_dask.blocks.partition import bipartite_graph
from pdcut_dask.interior.form import Form
from pdcut_dask.model.arrays import entry_rows

ITERATIONS = 50
_FLOPS_PER_SECOND = 2e10
_SECONDS_PER_ENTRY = 1e-7
"""The vector work and the solves of one iteration, for each entry of the matrix."""
_SECONDS_PER_BORDER_ENTRY = 2e-8
"""What one part's Schur complement takes to reach the scheduler and come back summed."""
_BAND_OVER_DISSECTION = 5
"""The energy networks take a third to a tenth of a band's arithmetic."""


@dataclass(frozen=True)
class Work:
    rows: int
    """Variable bounds included."""
    entries: int
    flops: float
    """Of one factorisation."""

    @classmethod
    def of(cls, form: Form) -> Work:
        """Eliminate the rows along a band: each then meets the rows in the wavefront and the dense lines."""
        sizes = len(form.rhs) + int(np.count_nonzero(form.slopes)), form.matrix.nnz
        matrix = form.matrix[:, ~form.dense].tocsr()
        long = dense_lines(np.diff(matrix.indptr))
        matrix, dense = matrix[~long], long.sum()
        if not matrix.nnz:
            return cls(*sizes, 0.0)
        order = sp.csgraph.reverse_cuthill_mckee(bipartite_graph(matrix), symmetric_mode=True)
        count = matrix.shape[0]
        turns = np.empty(count, int)
        turns[order[order < count]] = np.arange(count)
        met, first, opened = turns[entry_rows(matrix)], np.full(matrix.shape[1], count), turns.copy()
        np.minimum.at(first, matrix.indices, met)
        np.minimum.at(opened, entry_rows(matrix), first[matrix.indices])
        fronts = np.cumsum(np.bincount(opened, minlength=count) - 1) + 1.0 + dense
        if len(columns := np.flatnonzero(form.dense)):
            fronts += _dense_in_front(form, columns, np.flatnonzero(~long), turns)
        return cls(*sizes, float(fronts @ fronts) / _BAND_OVER_DISSECTION)

    def seconds(self, parts: int = 1, border: float = 0.0) -> float:
        own = (self.entries * _SECONDS_PER_ENTRY + self.flops / _FLOPS_PER_SECOND) / parts
        shared = border**3 / 3 / _FLOPS_PER_SECOND + parts * border**2 * _SECONDS_PER_BORDER_ENTRY
        return ITERATIONS * (own + shared)


def _dense_in_front(form: Form, columns: np.ndarray, rows: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Count at each turn the dense columns that have met a row, and have another to come."""
    targets = np.where(form.dense, np.arange(len(form.dense)), form.ties)[entry_rows(form.matrix.T)]
    turn_of = np.full(len(form.rhs), -1)
    turn_of[rows] = turns
    met = turn_of[form.matrix.indices]
    counted = (targets >= 0) & (met >= 0)
    first, last = np.full(len(form.dense), len(turns)), np.full(len(form.dense), -1)
    np.minimum.at(first, targets[counted], met[counted])
    np.maximum.at(last, targets[counted], met[counted])
    columns = columns[last[columns] >= 0]
    changes = np.bincount(first[columns], minlength=len(turns)) - np.bincount(
        last[columns], minlength=len(turns)
    )
    return np.cumsum(changes)
