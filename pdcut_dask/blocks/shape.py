"""What the client knows of a problem without holding its blocks. Methods estimate their work from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.dense import dense_columns, dense_lines
from pdcut_dask.blocks.integers import has_integers
from pdcut_dask.blocks.partition import bipartite_graph
from pdcut_dask.blocks.scaling import Survey
from pdcut_dask.blocks.split import Split, split_in_many
from pdcut_dask.blocks.variation import is_lazy, scenarios_between, stack
from pdcut_dask.model.arrays import entry_rows, scatter
from pdcut_dask.model.lp import LP
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.sketch import Sketch
from pdcut_dask.model.sparse import reduce_rows, select_entries

_SAMPLED_ENTRIES = 100_000
"""An ordering of so many takes the client about a hundredth of a second."""
_BAND_OVER_DISSECTION = 12
"""After the presolve, nested dissection needs only a part of a band's arithmetic."""


@dataclass(frozen=True, eq=False)
class Shape:
    problem: Problem
    sketches: Sequence[Sketch] = ()
    surveys: Sequence[Survey] = ()
    """They cover the blocks that the workers have built."""

    @classmethod
    def of(cls, problem: Problem) -> Shape:
        """The problem's blocks, if it has any, are in hand."""
        return cls(problem, list(map(Sketch.of, problem.blocks)))

    @cached_property
    def is_lazy(self) -> bool:
        return is_lazy(self.problem.blocks)

    @cached_property
    def has_integers(self) -> bool:
        return has_integers(self.problem)

    @cached_property
    def is_curved(self) -> bool:
        return self.problem.lp.quadratic is not None or any(s.quadratic is not None for s in self.sketches)

    @cached_property
    def entries(self) -> int:
        return self.problem.lp.matrix.nnz + sum(sketch.count * sketch.entries for sketch in self.sketches)

    @cached_property
    def columns(self) -> int:
        return self.problem.lp.columns + sum(sketch.count * len(sketch.cost) for sketch in self.sketches)

    @cached_property
    def rows(self) -> int:
        """Those of one entry are only bounds."""
        listed = sum(sketch.count * sketch.rows for sketch in self.sketches)
        return listed + int(np.count_nonzero(np.diff(self.problem.lp.matrix.indptr) > 1))

    @cached_property
    def split(self) -> Split:
        """The many blocks of a whole LP."""
        return split_in_many(self.problem)

    @cached_property
    def flops(self) -> float:
        """About those of one factorisation of the normal equations; 0 if no block is in hand."""
        problem, share = self.problem, min(_SAMPLED_ENTRIES / max(self.entries, 1), 1.0)
        if self.is_lazy:
            return 0.0
        if problem.blocks:
            sample = stack(
                scenarios_between(problem.blocks, 0, max(int(share * len(problem.block_names)), 1))
            )
            lp, links = sample.joint_lp(), np.arange(sample.columns + len(sample.links)) >= sample.columns
            return _wavefront_flops(lp, dense_columns(lp, links)) * self.entries / max(lp.matrix.nnz, 1)
        lp = problem.lp
        if (positions := problem.row_positions) is not None and share < 1:
            lp = lp.with_rows(np.flatnonzero((positions >= 0) & (positions <= share * positions.max())))
        return _wavefront_flops(lp, dense_columns(lp)) * self.entries / max(lp.matrix.nnz, 1)

    def has_independent_blocks(self, least: int) -> bool:
        """Say whether so many blocks hang on a few links alone, and are more than bounds on dispatch."""
        if self.sketches:
            uses = np.zeros(self.problem.lp.columns, int)
            for sketch in self.sketches:
                uses[sketch.links] += sketch.count
            return len(self.problem.block_names) >= least and not np.isin(uses, (1, 2)).any()
        matrix = self.problem.lp.matrix
        if 2 * np.count_nonzero(np.diff(matrix.indptr) <= 2) > matrix.shape[0]:
            return False
        rest = matrix[:, ~dense_lines(np.bincount(matrix.indices, minlength=matrix.shape[1]))]
        pieces = sp.csgraph.connected_components(bipartite_graph(rest), directed=False)[1]
        return bool(np.bincount(pieces).max() * least <= len(pieces))


def _wavefront_flops(lp: LP, dense: np.ndarray) -> float:
    """Eliminate the rows along a band: each then meets the rows in the wavefront and the dense lines."""
    sparse, on_dense = (select_entries(lp.matrix, dense[lp.matrix.indices] == kind) for kind in (False, True))
    long = dense_lines(lengths := np.diff(sparse.indptr))
    matrix = sparse[(lengths > 1) & ~long]
    if not (count := matrix.shape[0]):
        return 0.0
    order = sp.csgraph.reverse_cuthill_mckee(bipartite_graph(matrix), symmetric_mode=True)
    turns, first = np.argsort(order[order < count]), np.full(lp.columns, count)
    scatter(np.minimum, first, matrix.indices, turns[entry_rows(matrix)])
    opened = reduce_rows(np.minimum, matrix, first[matrix.indices], count)
    fronts = np.cumsum(np.bincount(opened, minlength=count) - 1) + 1.0 + long.sum()
    # A dense column is in the front from the first row that it meets to the last.
    met = np.where(long, count, reduce_rows(np.minimum, sparse, first[sparse.indices], count))[
        entry_rows(on_dense)
    ]
    begins, ends = np.full(lp.columns, count), np.full(lp.columns, -1)
    scatter(np.minimum, begins, on_dense.indices[met < count], met[met < count])
    scatter(np.maximum, ends, on_dense.indices[met < count], met[met < count])
    fronts += np.cumsum(
        np.bincount(begins[ends >= 0], None, count) - np.bincount(ends[ends >= 0], None, count)
    )
    return float(fronts @ fronts) / _BAND_OVER_DISSECTION
