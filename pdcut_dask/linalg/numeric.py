"""Kernels of a multifrontal factorisation `L S Lᵀ`, where `S` holds signs that are known beforehand.

Dense matrices are flat and by column. A front's *panel* is its columns of `L`, with the diagonal inverted.
"""

from __future__ import annotations

import math

from numpy import uint64

from pdcut_dask.linalg.blas import GEMM, GEMV, LOWER, PLAIN, SYRK, TRANSPOSED, fortran
from pdcut_dask.linalg.compiler import Index, kernel
from pdcut_dask.model.arrays import Floats, Ints

_STRIP = 8
"""So many columns are factored by plain loops, and wider steps by BLAS."""
_WORTH_A_CALL = 600
"""Below so many products, a loop is quicker than a call of BLAS."""
_LOST = 1e-15
"""A pivot below this share of its diagonal entry is rounding."""


@kernel
def _subtract(target: Floats, factor: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] -= factor * source[at]


@kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for at in range(len(one)):
        total += one[at] * other[at]
    return total


@kernel
def factor_panel(
    panel: Floats, rows: int, pivots: int, lead: int, sign: float, scale: Floats, blas: Ints
) -> int:
    """Factor in place, and return how many pivots were lost. Each is raised to just above rounding."""
    lost = 0
    for j in range(pivots):
        column = panel[j * lead + j : j * lead + rows]
        for earlier in range(j - j % _STRIP, j):
            _subtract(column, sign * panel[earlier * lead + j], panel[earlier * lead + j :])
        pivot = sign * column[0]
        if pivot <= _LOST * scale[j]:
            pivot, lost = max(-pivot, 10 * _LOST * scale[j]), lost + 1
        inverse = 1 / math.sqrt(pivot) if pivot > 1e-200 else 0.0
        for at in range(len(column)):
            column[at] *= sign * inverse
        column[0], done = inverse, j + 1
        if done % _STRIP == 0 and done < pivots:
            # The updates of a recursive factorisation: the last 2^k columns act on the next 2^k.
            width = done & -done
            source, target = panel[(done - width) * lead + done :], panel[done * lead + done :]
            shape = rows - done, min(width, pivots - done), width
            fortran(
                blas[GEMM], (PLAIN, TRANSPOSED, *shape, -sign, source, lead, source, lead, 1.0, target, lead)
            )
    return lost


@kernel
def _start_update(update: Floats, rest: int, below: Floats, pivots: int, sign: float, blas: Ints) -> None:
    lead = rest + pivots
    if pivots > 1 and pivots * rest * rest > 2 * _WORTH_A_CALL:
        fortran(blas[SYRK], (LOWER, PLAIN, rest, pivots, -sign, below, lead, 0.0, update, rest))
        return
    for j in range(rest):
        column, source = update[j * rest + j : (j + 1) * rest], below[j:]
        factor = -sign * source[0]
        for at in range(len(column)):
            column[at] = factor * source[at]
        for pivot in range(1, pivots):
            _subtract(column, sign * below[pivot * lead + j], below[pivot * lead + j :])


@kernel
def _extend_add(
    target: Floats, lead: int, shift: int, update: Floats, places: Index, low: int, high: int
) -> None:
    """Add the update's columns whose places are from `low` to below `high`. Places count from `shift`."""
    size = len(places)
    run = size - 1  # From here on the places are consecutive.
    while run > 0 and places[run - 1] + 1 == places[run]:
        run -= 1
    for j in range(size):
        if low <= places[j] < high:
            start, split = (places[j] - shift) * lead - shift, max(j, run)
            source, scattered = update[j * size + j :], places[j:split]
            for at in range(len(scattered)):
                target[uint64(start + scattered[at])] += source[at]
            start += places[split]
            _subtract(target[start : start + size - split], -1.0, source[split - j :])


@kernel
def factor_fronts(
    starts: Ints,
    in_front: Index,
    values: Floats,
    first: Ints,
    signs: Floats,
    child_starts: Ints,
    children: Index,
    row_starts: Ints,
    in_parent: Index,
    parents: Ints,
    panel_starts: Ints,
    update_starts: Ints,
    panels: Floats,
    updates: Floats,
    scale: Floats,
    schur: Floats,
    blas: Ints,
) -> int:
    """Fill the panels, and the lower triangle of `schur`, which starts as zeros. Count the lost pivots."""
    border, lost = len(parents), 0
    width = first[border + 1] - first[border]
    for front in range(border + 1):
        pivots, rest = first[front + 1] - first[front], row_starts[front + 1] - row_starts[front]
        size, sign, panel = pivots + rest, signs[front], schur
        if front < border:
            panel = panels[panel_starts[front] : panel_starts[front + 1]]
            panel[:] = 0.0
        for j in range(pivots):
            column = panel[j * size :]
            for at in range(starts[first[front] + j], starts[first[front] + j + 1]):
                column[in_front[uint64(at)]] += values[uint64(at)]
            scale[first[front] + j] = abs(values[starts[first[front] + j]])
        if front == border:
            break
        own = children[child_starts[front] : child_starts[front + 1]]
        for child in own:
            places = in_parent[row_starts[child] : row_starts[child + 1]]
            _extend_add(panel, size, 0, updates[update_starts[child] :], places, 0, pivots)
        lost += factor_panel(panel, size, pivots, size, sign, scale[first[front] :], blas)
        update = updates[update_starts[front] :]
        _start_update(update, rest, panel[pivots:], pivots, sign, blas)
        for child in own:
            places = in_parent[row_starts[child] : row_starts[child + 1]]
            _extend_add(update, rest, pivots, updates[update_starts[child] :], places, pivots, size)
        if parents[front] == border:
            _extend_add(
                schur, width, 0, update, in_parent[row_starts[front] : row_starts[front + 1]], 0, width
            )
    return lost


@kernel
def factor_dense(matrix: Floats, positive: int, pivots: int, scale: Floats, blas: Ints) -> int:
    """Eliminate the first pivots of a lower triangle in place, so many of them positive. Count the lost."""
    size, lost = len(scale), 0
    for first, count, sign in ((0, positive, 1.0), (positive, pivots - positive, -1.0)):
        panel, rest = matrix[first * size + first :], size - first - count
        lost += factor_panel(panel, size - first, count, size, sign, scale[first:], blas)
        if rest and count:
            corner = panel[count * size + count :]
            fortran(blas[SYRK], (LOWER, PLAIN, rest, count, -sign, panel[count:], size, 1.0, corner, size))
    return lost


@kernel
def pack_corner(matrix: Floats, size: int, first: int, packed: Floats) -> None:
    """Copy the lower triangle from this row and column on, column after column."""
    at = 0
    for j in range(first, size):
        source, target = matrix[j * size + j : (j + 1) * size], packed[at:]
        for i in range(len(source)):
            target[i] = source[i]
        at += len(source)


@kernel
def add_packed(matrix: Floats, size: int, packed: Floats, places: Ints) -> None:
    at = 0
    for j in range(len(places)):
        for i in range(j, len(places)):
            matrix[min(places[i], places[j]) * size + max(places[i], places[j])] += packed[at + i - j]
        at += len(places) - j


@kernel
def forward_dense(matrix: Floats, positive: int, pivots: int, vector: Floats) -> None:
    size = len(vector)
    for j in range(pivots):
        value = vector[j] * matrix[j * size + j]
        _subtract(vector[j + 1 :], value, matrix[j * size + j + 1 :])
        vector[j] = value if j < positive else -value


@kernel
def backward_dense(matrix: Floats, pivots: int, vector: Floats) -> None:
    size = len(vector)
    for j in range(pivots - 1, -1, -1):
        vector[j] = (vector[j] - _dot(vector[j + 1 :], matrix[j * size + j + 1 :])) * matrix[j * size + j]


@kernel
def forward(
    first: Ints,
    signs: Floats,
    row_starts: Ints,
    rows: Index,
    panel_starts: Ints,
    panels: Floats,
    vector: Floats,
    work: Floats,
    blas: Ints,
) -> None:
    """Apply `S L⁻¹` in place, which leaves the border's right-hand side at the end."""
    for front in range(len(first) - 2):
        own, below = vector[first[front] : first[front + 1]], rows[row_starts[front] : row_starts[front + 1]]
        pivots, rest, panel = len(own), len(below), panels[panel_starts[front] :]
        size, large = pivots + rest, pivots * rest > _WORTH_A_CALL // 4
        for j in range(pivots):
            own[j] = value = own[j] * panel[j * size + j]
            _subtract(own[j + 1 :], value, panel[j * size + j + 1 :])
            if not large:
                column = panel[j * size + pivots :]
                for at in range(rest):
                    vector[below[at]] -= value * column[at]
        if large:
            fortran(blas[GEMV], (PLAIN, rest, pivots, 1.0, panel[pivots:], size, own, 1, 0.0, work, 1))
            for at in range(rest):
                vector[below[at]] -= work[at]
        if signs[front] < 0:
            for j in range(pivots):
                own[j] = -own[j]


@kernel
def backward(
    first: Ints,
    row_starts: Ints,
    rows: Index,
    panel_starts: Ints,
    panels: Floats,
    vector: Floats,
    work: Floats,
    blas: Ints,
) -> None:
    """Apply `L⁻ᵀ` in place, once the border's solution stands at the end."""
    for front in range(len(first) - 3, -1, -1):
        own, below = vector[first[front] : first[front + 1]], rows[row_starts[front] : row_starts[front + 1]]
        pivots, rest, panel = len(own), len(below), panels[panel_starts[front] :]
        size, large = pivots + rest, pivots * rest > _WORTH_A_CALL // 4
        if large:
            for at in range(rest):
                work[at] = vector[below[at]]
            fortran(blas[GEMV], (TRANSPOSED, rest, pivots, -1.0, panel[pivots:], size, work, 1, 1.0, own, 1))
        for j in range(pivots - 1, -1, -1):
            value = own[j] - _dot(own[j + 1 :], panel[j * size + j + 1 :])
            if not large:
                column = panel[j * size + pivots :]
                for at in range(rest):
                    value -= column[at] * vector[below[at]]
            own[j] = value * panel[j * size + j]
