"""Corrects multipliers by the least that turns their faint reduced costs into zeros.

A reduced cost of 1e-12 that meets a bound of 1e10 costs the dual objective 0.01. The corrections of the
blocks are tied together by the links, through a Schur complement of the size of the links concerned.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pdcut_dask.model.arrays import Floats, Ints, Mask, times
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.duality import beyond, wrong_signs
from pdcut_dask.model.sparse import largest_in_rows
from pdcut_dask.proof.check import FAINT, Audit, Vectors
from pdcut_dask.proof.rule import FEASIBILITY

_ZERO = 1e-11
"""A reduced cost below this share of its terms is a zero that rounding has spoilt, whatever its sign."""
_GONE = 1e-6
"""A multiplier that a correction shrinks to this share was meant to be zero."""
_PRUNINGS = 30
_DAMPING = 1e-15
"""Degenerate LPs have more zeros than multipliers, so the system must bear dependent equations."""


class Polish:
    """The correction of one block's multipliers, each in proportion to its size."""

    def __init__(self, block: Block, own: Vectors, links: Ints, linking_rows: int = 0) -> None:
        """`links` are those whose reduced costs are to vanish. The linking rows are left alone."""
        y = self._y = own.multipliers
        assert y is not None
        cost = np.zeros(block.columns) if own.row_dual is None else block.gradient(own.col_value)
        spread = sp.csr_array(np.equal.outer(block.links, links).astype(float))
        is_own = np.arange(block.rows) < block.rows - linking_rows
        self._dust = y - pruned(y * ~(_is_dust(y, block) & is_own), block, cost, linking_rows)
        self._dust_on_links, y = self._dust @ block.B @ spread, y - self._dust
        reduced, terms = cost - times(y, block.A), np.abs(cost) + times(np.abs(y), abs(block.A))
        chosen = _meant_to_vanish(reduced, terms, block.col_lower, block.col_upper, own.col_value)
        self._rows = rows = np.flatnonzero(y * is_own)
        weigh = sp.diags_array(np.abs(y[rows]))
        own_part = weigh @ block.A[rows][:, chosen] @ sp.diags_array(1 / terms[chosen])
        self._on_links = (weigh @ block.B[rows] @ spread).toarray()
        damping = -_DAMPING * sp.eye_array(own_part.shape[1])
        system = sp.block_array([[sp.eye_array(len(rows)), own_part], [own_part.T, damping]], format="csc")
        sides = np.zeros((system.shape[0], 1 + len(links)))
        sides[len(rows) :, 0], sides[: len(rows), 1:] = reduced[chosen] / terms[chosen], self._on_links
        self._steps = (splu(system).solve(sides) if len(sides) else sides)[: len(rows)]
        """The block's own correction, then a direction for each link that leaves its own columns alone."""

    def on_links(self) -> Floats:
        """Return what each step adds to `y·B` at the links, with a column for each step."""
        added = self._on_links.T @ self._steps
        added[:, 0] -= self._dust_on_links
        return added

    def apply(self, weights: Floats) -> None:
        """Correct the multipliers in place, with these weights of the links' directions."""
        assert self._y is not None
        self._y -= self._dust
        y = self._y[self._rows]
        self._y[self._rows] = beyond(y + np.abs(y) * (self._steps @ np.r_[1.0, weights]), _GONE * np.abs(y))


class LinkPolish:
    """Finds the weights with which the blocks' corrections also serve the links."""

    def __init__(self, linking: Linking, audit: Audit, x: Floats | None, *, dual_ray: bool) -> None:
        cost = np.zeros(len(linking)) if dual_ray else linking.gradient(x)
        reduced, terms = cost - audit.push.total, np.abs(cost) + audit.push.terms
        self.links = np.flatnonzero(_meant_to_vanish(reduced, terms, linking.lower, linking.upper, x))
        self._reduced, self._terms = reduced[self.links], terms[self.links]

    def weights(self, on_links: Floats) -> Floats:
        """`on_links` is the sum over all blocks."""
        scale = 1 / self._terms
        system = on_links[:, 1:] * scale * scale[:, None] + _DAMPING * np.eye(len(scale))
        return scale * np.linalg.lstsq(system, scale * (self._reduced - on_links[:, 0]))[0]


def pruned(y: Floats, block: Block, cost: Floats, linking_rows: int = 0) -> Floats:
    """Return the multipliers without those that give a reduced cost a wrong sign, with little against them.

    An interior point leaves such remains where an LP's optimal points reach out without end.
    """
    y, matrix, sizes = y.copy(), block.A, abs(block.A)
    for _ in range(_PRUNINGS):
        reduced, terms = cost - times(y, matrix), np.abs(cost) + times(np.abs(y), sizes)
        is_wrong = wrong_signs(reduced, block.col_lower, block.col_upper) > FAINT * terms
        entries = np.flatnonzero(is_wrong[matrix.indices])
        rows = np.searchsorted(matrix.indptr, entries, side="right") - 1
        is_cause = y[rows] * matrix.data[entries] * reduced[matrix.indices[entries]] < 0
        if not len(rows := rows[is_cause & (rows < block.rows - linking_rows)]):
            break
        y[rows] = 0.0
    return y


def transposed(block: Block) -> Block:
    """Return a block whose dual rays are the directions that this one's rows allow."""
    lower = np.where(np.isinf(block.row_upper), 0.0, -np.inf)
    upper = np.where(np.isinf(block.row_lower), 0.0, np.inf)
    matrix = sp.csr_array(-block.A.T)
    no_links = sp.csr_array((block.columns, 0))
    sides = np.zeros(block.columns)
    return Block(np.zeros(block.rows), matrix, no_links, np.zeros(0, int), sides, sides, lower, upper)


def _is_dust(y: Floats, block: Block) -> Mask:
    """Mark the multipliers that should be zero. A correction in proportion would never get them there."""
    sizes = np.abs(y) * np.maximum(largest_in_rows(abs(block.A)), largest_in_rows(abs(block.B)))
    return sizes < _ZERO * (np.quantile(sizes[sizes > 0], 0.75) if sizes.any() else 0.0)


def _meant_to_vanish(reduced: Floats, terms: Floats, lower: Floats, upper: Floats, at: Floats | None) -> Mask:
    at = np.clip(0.0, lower, upper) if at is None else at
    room = np.abs(np.where(reduced > 0, lower, upper) - at) / (1 + np.abs(at))
    faint = np.abs(reduced) <= np.where(room > FEASIBILITY, FAINT, _ZERO) * terms + FEASIBILITY * (room > 1e3)
    return faint & (terms > 0) & (lower < upper)
