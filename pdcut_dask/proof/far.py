"""Rows that hold values beyond the reach, whose rounding could hide a contradiction.

Rounding excuses such a value once, not once in each of its rows: one correction must mend them all.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from pdcut_dask.model.arrays import Floats, Ints, Matrix

_ROUNDS = 4
"""Each adds the inequalities that the last correction has broken."""


class FarRows(NamedTuple):
    lengths: Ints
    entries: Floats
    """Those on far values, row after row."""
    columns: Floats
    """For each entry its column's value, and the least and the most by which that may move.

    Equal ones move together, so a column that several blocks share needs no name.
    """
    rest: Floats
    """What the other values add to each row."""
    lower: Floats
    upper: Floats
    tolerance: Floats


def far_violation(found: Sequence[FarRows]) -> float:
    """Return the largest violation beyond its tolerance that is left after the correction, or 0.

    The search for the correction need not be trusted: its result is evaluated.
    """
    if not found:
        return 0.0
    rows = FarRows(*map(np.concatenate, zip(*found, strict=True)))
    columns, numbers = np.unique(rows.columns, axis=0, return_inverse=True)
    (values, least, most), starts = columns.T, np.r_[0, np.cumsum(rows.lengths)]
    matrix = sp.csr_array((rows.entries, numbers.ravel(), starts), (len(rows.rest), len(values)))
    short, spare = (_exact_distance(matrix, values, rows.rest, side) for side in (rows.lower, rows.upper))
    movable, change, is_tight = least < most, np.zeros(len(short)), rows.lower == rows.upper
    matrix = matrix[:, movable]
    for _ in range(_ROUNDS):
        excess = np.maximum(short - change, change - spare)
        if (excess <= rows.tolerance).all():
            return 0.0
        is_tight |= excess > 0
        wanted = np.where(np.abs(short) < np.abs(spare), short, spare)[is_tight]
        move = lsqr(matrix[is_tight], wanted, atol=0, btol=0, conlim=0, iter_lim=100 + 2 * len(values))[0]
        change = matrix @ np.clip(move, least[movable], most[movable])
    return float(excess.max())


def _exact_distance(matrix: Matrix, values: Floats, rest: Floats, sides: Floats) -> Floats:
    """Return `sides − rest − matrix·values`, rounded once."""
    (a, b), (c, d) = _halves(-matrix.data), _halves(values[matrix.indices])
    terms = np.c_[a * c, a * d, b * c, b * d].ravel().tolist()
    rows = zip(sides, rest, pairwise((4 * matrix.indptr.astype(np.int64)).tolist()), strict=True)
    return np.array([math.fsum([side, -other, *terms[start:end]]) for side, other, (start, end) in rows])


def _halves(numbers: Floats) -> tuple[Floats, Floats]:
    """Veltkamp's splitting: the product of two such halves is exact."""
    spread = (2.0**27 + 1) * numbers
    high = spread - (spread - numbers)
    return high, numbers - high
