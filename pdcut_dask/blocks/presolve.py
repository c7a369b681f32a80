"""Takes out of a minimisation what leaves it without an interior, or only makes it larger.

It never judges an LP: a row or column that shows it infeasible or unbounded is left in.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.border import NO_BORDER, Border
from pdcut_dask.blocks.bounds import BoundRewrite
from pdcut_dask.blocks.parallel_rows import ParallelRows
from pdcut_dask.blocks.substitution import Substitution, Totals, doubletons, free_columns
from pdcut_dask.model.arrays import Floats, Mask, entry_rows, marks
from pdcut_dask.model.duality import SOLVE_ROUNDING, overshoot
from pdcut_dask.model.lp import LP
from pdcut_dask.model.sparse import largest_in_columns, largest_in_rows

_PASSES = 20
_WORTH_A_PASS = 1e-3
"""Passes stop once they take out a smaller share of the entries than this."""
_FAINT = 1e-6
"""To meet a row through so small a share of its largest entry, a capacity would have to be absurd."""


class Rewrite(Protocol):
    lp: LP

    def values(self, x: Floats) -> Floats: ...

    def invert(self, y: Floats, *, ray: bool) -> Floats: ...


class Presolve:
    """`values` and `invert` take a point and multipliers of `lp` back. Objectives stay the same.

    The shards of an LP presolve it together, and each one's `lp.offset` is its part of the constant.
    """

    def __init__(self, lp: LP, border: Border = NO_BORDER, *, thorough: bool = True) -> None:
        """Only if `thorough` does it look for rows that depend on each other, and for free capacities."""
        kinds: list[Callable[[LP, Border], Rewrite]] = [Fixing, free_columns]
        kinds += [FreeCapacities, ParallelRows, doubletons] * thorough
        kinds += [Totals] * ((communicator := border.communicator).count > 1)
        self._rewrites: list[Rewrite] = []
        self.lp, self.border = lp, border
        self.rows, self.columns = np.arange(lp.rows), np.arange(lp.columns)
        """The number that each row and each column had."""
        self._restrict()
        for _ in range(_PASSES):
            entries = self.lp.matrix.nnz
            for kind in kinds:
                if communicator.any((rewrite := kind(self.lp, self.border)).lp is not self.lp):
                    self._apply(rewrite)
                    self._apply(BoundRewrite(self.lp, self.border))
                    self._restrict()
            before, after = communicator.sum(np.array([entries, self.lp.matrix.nnz], float))
            if after >= (1 - _WORTH_A_PASS) * before:
                break

    def values(self, x: Floats) -> Floats:
        for rewrite in reversed(self._rewrites):
            x = rewrite.values(x)
        return x

    def invert(self, y: Floats, *, ray: bool, at: Floats | None = None) -> Floats:
        """`at` is the point, for the gradient. No rule changes a curved column, unless it fixes it."""
        at = None if self.lp.quadratic is None else at
        for rewrite in reversed(self._rewrites):
            if isinstance(rewrite, BoundRewrite | Fixing):
                y = rewrite.invert(y, ray=ray, at=at)
            else:
                y = rewrite.invert(y, ray=ray)
            if at is not None and isinstance(rewrite, Restriction):
                at = rewrite.values(at)
        return y

    def multipliers(self, y: Floats) -> Floats:
        """Undo `invert`."""
        for rewrite in self._rewrites:
            if isinstance(rewrite, Restriction | ParallelRows | Substitution):
                y = rewrite.multipliers(y)
        return y

    def _apply(self, rewrite: Rewrite) -> None:
        self._rewrites.append(rewrite)
        self.lp = rewrite.lp

    def _restrict(self) -> None:
        self._apply(restriction := Restriction(self.lp, self.border))
        rows, columns = self.border.rows, self.border.columns
        self.border = Border(rows.among(restriction.rows), columns.among(restriction.columns))
        self.rows, self.columns = self.rows[restriction.rows], self.columns[restriction.columns]


class LinkedPresolve:
    """Presolves an LP whose last columns will get further entries, costs and bounds. They stay the last."""

    def __init__(self, lp: LP, links: int) -> None:
        # A free twin of each link, in three equations, leaves no rule anything to do with either.
        own, free, matrix = lp.columns - links, np.full(2 * links, np.inf), lp.matrix
        guards = np.ones((3 * (links > 0), links))
        guarded = LP(
            np.r_[lp.cost, np.zeros(links)],
            sp.block_array(
                [
                    [matrix[:, :own], matrix[:, own:], matrix[:, own:]],
                    [None, sp.csr_array(guards), sp.csr_array(guards)],
                ],
                format="csr",
            ),
            np.r_[lp.row_lower, np.zeros(len(guards))],
            np.r_[lp.row_upper, np.zeros(len(guards))],
            np.r_[lp.col_lower[:own], -free],
            np.r_[lp.col_upper[:own], free],
        )
        self._bounds, self._shape, self._links = BoundRewrite(guarded), lp.matrix.shape, links
        self._presolve = presolve = Presolve(self._bounds.lp, thorough=False)
        left, self._guards = presolve.lp, len(guards)
        rows, columns = left.rows - len(guards), left.columns - links
        self.lp = LP(
            left.cost[:columns],
            left.matrix[:rows, :columns],
            *(left.row_lower[:rows], left.row_upper[:rows]),
            np.r_[left.col_lower[: columns - links], lp.col_lower[own:]],
            np.r_[left.col_upper[: columns - links], lp.col_upper[own:]],
            left.offset,
        )

    def values(self, x: Floats) -> Floats:
        return self._presolve.values(np.r_[x, np.zeros(self._links)])[: self._shape[1]]

    def multipliers(self, y: Floats) -> Floats:
        y = self._presolve.invert(np.r_[y, np.zeros(self._guards)], ray=False)
        return self._bounds.invert(y, ray=False)[: self._shape[0]]


class Restriction:
    """Drops the rows that say nothing and the fixed columns, which `BoundRewrite` has emptied."""

    def __init__(self, lp: LP, border: Border) -> None:
        holds_zero = (lp.row_lower <= SOLVE_ROUNDING) & (lp.row_upper >= -SOLVE_ROUNDING)
        self._kept = (np.diff(lp.matrix.indptr) > 0) | ~holds_zero
        border.rows.max(self._kept)
        rows, moving = np.flatnonzero(self._kept), lp.col_lower != lp.col_upper
        self.rows = rows
        self.columns = np.flatnonzero(moving)
        self._fixed = np.where(moving, 0.0, lp.col_lower)
        matrix, columns = lp.matrix, self.columns
        numbers = (np.cumsum(moving, dtype=matrix.indices.dtype) - 1)[matrix.indices]
        starts = np.r_[matrix.indptr[rows], matrix.indptr[-1]]
        constants = lp.cost_terms(self._fixed)
        self.lp = LP(
            lp.cost[columns],
            sp.csr_array((matrix.data, numbers, starts), (len(rows), len(columns))),
            *(lp.row_lower[rows], lp.row_upper[rows], lp.col_lower[columns], lp.col_upper[columns]),
            lp.offset + float(constants.sum() - constants[border.columns.foreign].sum()),
            quadratic=lp.quadratic_of(columns),
        )

    def values(self, x: Floats) -> Floats:
        whole = self._fixed.copy()
        whole[self.columns] = x
        return whole

    def invert(self, y: Floats, *, ray: bool) -> Floats:
        whole = np.zeros(len(self._kept))
        whole[self._kept] = y
        return whole

    def multipliers(self, y: Floats) -> Floats:
        return y[self.rows]


class Fixing:
    """Fixes the columns of forcing rows, and those that gain by going to a bound. Frees idle rows.

    A forcing row holds only with all its columns at a bound, so its multiplier could grow without end.
    """

    def __init__(self, lp: LP, border: Border) -> None:
        self._before, self._border, self.lp = lp, border, lp
        matrix, row_of = lp.matrix, entry_rows(lp.matrix)
        columns, rising = matrix.indices, matrix.data > 0
        ends = lp.col_lower[columns], lp.col_upper[columns]
        least, most = np.where(rising, *ends), np.where(rising, *ends[::-1])
        self._sides, loose = np.zeros(lp.rows), np.ones(lp.rows, bool)
        for sign, at, limit, other in (
            (-1, least, lp.row_upper, lp.row_lower),
            (1, most, lp.row_lower, lp.row_upper),
        ):
            terms = matrix.data * at
            activity, noise = (1.0 * np.bincount(row_of, each, lp.rows) for each in (terms, np.abs(terms)))
            border.rows.sum(activity, noise)
            with np.errstate(invalid="ignore"):
                self._sides[np.isfinite(activity) & (np.abs(activity - limit) <= SOLVE_ROUNDING * noise)] = (
                    sign
                )
            loose &= sign * activity <= sign * other

        def forced() -> tuple[Mask, Mask]:
            push = self._sides[row_of] * matrix.data
            down, up = (marks(columns[chosen], lp.columns) for chosen in (push < 0, push > 0))
            border.columns.max(down, up)
            return down, up

        down, up = forced()
        if border.communicator.any((down & up).any()):
            border.rows.max(is_torn := marks(row_of[(down & up)[columns]], lp.rows))
            self._sides[is_torn] = 0
            down, up = forced()
        free = ~(down | up | lp.curved)
        floors, ceilings = ((np.isfinite(limit) & ~loose)[row_of] for limit in (lp.row_lower, lp.row_upper))
        held_up = marks(columns[np.where(rising, floors, ceilings)], lp.columns)
        held_down = marks(columns[np.where(rising, ceilings, floors)], lp.columns)
        border.columns.max(held_up, held_down)
        may_fall, may_rise = free & (lp.cost >= 0) & ~held_up, free & (lp.cost <= 0) & ~held_down
        idle = may_fall & may_rise
        down |= may_fall & ~idle & np.isfinite(lp.col_lower)
        up |= may_rise & ~idle & np.isfinite(lp.col_upper)
        fixed, gone = down | up | idle, loose | (self._sides != 0)
        self._forces = border.communicator.any(self._sides.any())
        if fixed.any() or gone.any():
            at = np.select([down, up], [lp.col_lower, lp.col_upper], np.clip(0.0, lp.col_lower, lp.col_upper))
            self.lp = replace(
                lp.without_rows(gone),
                col_lower=np.where(fixed, at, lp.col_lower),
                col_upper=np.where(fixed, at, lp.col_upper),
            )

    def values(self, x: Floats) -> Floats:
        return x

    def invert(self, y: Floats, *, ray: bool, at: Floats | None = None) -> Floats:
        """Give each forcing row the least multiplier that holds its columns at their bounds."""
        if self._forces:
            lp, rows, least = self._before, np.flatnonzero(self._sides), np.zeros(len(y))
            reduced = self._border.reduced_costs(lp.gradient(at) * (not ray), y @ lp.matrix)
            forcing = lp.matrix[rows]
            needed = self._sides[rows][entry_rows(forcing)] * reduced[forcing.indices] / forcing.data
            least[rows] = np.maximum(largest_in_rows(forcing, needed), 0.0)
            self._border.rows.max(least)
            y = np.where(self._sides != 0, self._sides * least, y)
        return y


class FreeCapacities:
    """Drops the rows that a column can meet at no cost and without limit. It then takes the least that does.

    Such a column would grow without end, and leave the multipliers no interior.
    """

    def __init__(self, lp: LP, border: Border) -> None:
        self._before, self._border, self.lp = lp, border, lp
        columns = np.flatnonzero(
            (lp.cost == 0) & ~lp.curved & np.isinf(lp.col_upper) & np.isfinite(lp.col_lower)
        )
        entries = lp.matrix[:, columns]
        rows, sizes = entry_rows(entries), np.abs(entries.data)
        is_limit = np.isfinite(np.where(entries.data > 0, lp.row_upper[rows], lp.row_lower[rows]))
        is_limit |= marks(border.rows.places, lp.rows)[rows]
        largest = np.zeros(lp.columns)
        largest[columns] = largest_in_columns(entries, sizes)
        border.columns.max(largest)
        owners = columns[entries.indices]
        border.columns.max(
            is_held := marks(owners[is_limit | (sizes < _FAINT * largest[owners])], lp.columns)
        )
        self._columns = columns[~is_held[columns]]
        if len(self._columns):
            gone = np.diff(lp.matrix[:, self._columns].indptr) > 0
            self.lp = replace(
                lp.without_rows(gone),
                col_upper=np.where(marks(self._columns, lp.columns), lp.col_lower, lp.col_upper),
            )

    def values(self, x: Floats) -> Floats:
        lp, x = self._before, x.copy()
        entries, missing = lp.matrix[:, self._columns], overshoot(lp.matrix @ x, lp.row_lower, lp.row_upper)
        with np.errstate(invalid="ignore"):
            x[self._columns] += largest_in_columns(
                entries, missing[entry_rows(entries)] / np.abs(entries.data)
            )
        self._border.columns.max(x)
        return x

    def invert(self, y: Floats, *, ray: bool) -> Floats:
        return y
