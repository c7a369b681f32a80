"""The vector work of an iteration, fused so that each array is read once.

Columns are `starts`, `rows` and `entries`, the sparse ones first. Column `j` has the sides `2j` and `2j + 1`;
one that it lacks has a dual of 0. Rows and dense columns share the *system's* vectors, where `ties` point.
A dense column is tied to itself, with θ = 0 and γ = 1, so that the same loops serve it. The changes `u` of
the slacks and `v` of their duals are relative, and `u + v` is the target.
"""

from __future__ import annotations

from pdcut_dask.interior.parameters import SANE_PRICE, WIDEST_RELAXATION
from pdcut_dask.linalg.compiler import Index, kernel
from pdcut_dask.model.arrays import Floats, Ints


@kernel
def residuals(
    starts: Index,
    rows: Index,
    entries: Floats,
    ties: Index,
    slopes: Floats,
    sparse: int,
    cost: Floats,
    bounds: Floats,
    floors: Floats,
    side_floors: Floats,
    fines: Floats,
    share: float,
    mu: float,
    usual_price: float,
    x: Floats,
    slacks: Floats,
    duals: Floats,
    system: Floats,
    residual: Floats,
    terms: Floats,
    reduced: Floats,
    prices: Floats,
    inverses: Floats,
    offsides: Floats,
) -> tuple[float, float, float, float, float, float, float]:
    """Fill the last six, of which `residual` starts as the right-hand side and `terms` as zeros.

    Return the cost, the columns' part of the dual objective, the complementarity, the sizes of
    the values, what violations could cost, and the worst of a side and of a sign. Each counts against its
    floor plus this `share` of its terms. A unit of a side's violation costs its column's `fines`.
    """
    primal = dual = complementarity = sizes = doubt = off_side = off_sign = 0.0
    for j in range(len(x)):
        value, rest, price, tie = x[j], cost[j], abs(cost[j]), ties[j]
        for at in range(starts[j], starts[j + 1]):
            row, entry = rows[at], entries[at]
            rest -= entry * system[row]
            price += abs(entry * system[row])
            residual[row] -= entry * value
            terms[row] += abs(entry * value)
        primal += cost[j] * value
        sizes += abs(value)
        pull, pull_size, unpaid = 0.0, 0.0, rest
        # Where rows force a column to its side, the slack vanishes and its dual μ/slack runs away. Moved out
        # by μ/price, the side keeps its dual below that price. A column with a lower dual stays inside.
        relaxation = min(mu / (SANE_PRICE * usual_price + 10 * abs(cost[j])), WIDEST_RELAXATION)
        for side in range(2 * j, 2 * j + 2):
            sign, z = 1.0 - 2.0 * (side - 2 * j), duals[side]
            limit = bounds[side] + slopes[side] * system[tie]
            off = limit - sign * value + slacks[side] if z > 0 else 0.0
            inverses[side] = inverse = 1 / slacks[side] if z > 0 else 0.0
            offsides[side] = (off - relaxation) * inverse
            off_side = max(off_side, (off - slacks[side]) / (side_floors[j] + share * abs(value)))
            complementarity += slacks[side] * z
            doubt += max(off - slacks[side], 0.0) * fines[j] if z > 0 else 0.0
            rest -= sign * z
            pull += slopes[side] * z
            pull_size += abs(slopes[side] * z)
            if slopes[side] != 0 or j >= sparse:
                unpaid -= sign * z
                dual += bounds[side] * z
        prices[j] = price
        if j < sparse:
            # As in the final check, a plain bound takes up whatever reduced cost presses on it.
            side = 2 * j + (unpaid < 0)
            if duals[side] > 0 and slopes[side] == 0:
                dual += bounds[side] * abs(unpaid)
            else:
                doubt += abs(unpaid * value)
                off_sign = max(off_sign, abs(unpaid) / (floors[j] + abs(cost[j]) + share * price))
            reduced[j] = rest
        else:
            pull, pull_size = rest, price
        residual[tie] += pull
        terms[tie] += pull_size
    return primal, dual, complementarity, sizes, doubt, off_side, off_sign


@kernel
def weigh(
    ties: Index,
    slopes: Floats,
    sparse: int,
    x: Floats,
    duals: Floats,
    inverses: Floats,
    prices: Floats,
    quadratic: Floats,
    usual_size: float,
    usual_price: float,
    regularisation: float,
    mu: float,
    theta: Floats,
    gamma: Floats,
    diagonal: Floats,
) -> None:
    """Eliminate the sides: `dx = θ (aᵀdy − g) + γ dx_tie`. The rest goes to the tie's diagonal."""
    for j in range(len(x)):
        low, high = duals[2 * j] * inverses[2 * j], duals[2 * j + 1] * inverses[2 * j + 1]
        below, above, per_size = slopes[2 * j], slopes[2 * j + 1], 1 / (abs(x[j]) + usual_size)
        added = regularisation * (prices[j] + usual_price) * per_size
        if low + high == 0:
            added += 0.1 * mu * per_size**2
        if len(quadratic) and quadratic[j]:
            added = max(added, quadratic[j])
        if j < sparse:
            theta[j] = weight = 1 / (low + high + added)
            gamma[j] = weight * (low * below - high * above)
            # A sum of squares, where the plain Schur complement would cancel.
            squares = low * high * (below + above) ** 2 + added * (low * below**2 + high * above**2)
            diagonal[ties[j]] -= weight * squares
        else:
            diagonal[ties[j]] -= low + high + added


@kernel
def assemble(
    starts: Index,
    rows: Index,
    entries: Floats,
    ties: Index,
    sparse: int,
    row_starts: Ints,
    row_entries: Index,
    row_columns: Index,
    theta: Floats,
    gamma: Floats,
    diagonal: Floats,
    lower_starts: Ints,
    lower_rows: Index,
    work: Floats,
    values: Floats,
) -> None:
    """Fill the lower triangle of `[A θ Aᵀ, A γ; ·, 0]` and the diagonal. `work` starts and ends as zeros.

    A row lists its entries. A dense column lists, of each column tied to it, the first entry below itself.
    """
    for row in range(len(lower_starts) - 1):
        for place in range(row_starts[row], row_starts[row + 1]):
            own, j = row_entries[place], row_columns[place]
            if ties[j] > row:
                work[ties[j]] += entries[own] * gamma[j]
            if j < sparse or ties[j] == row:
                weight = gamma[j] if ties[j] == row else entries[own] * theta[j]
                for at in range(own, starts[j + 1]):
                    work[rows[at]] += weight * entries[at]
        work[row] += diagonal[row]
        below, column = lower_rows[lower_starts[row] : lower_starts[row + 1]], values[lower_starts[row] :]
        for at in range(len(below)):
            column[at], work[below[at]] = work[below[at]], 0.0


@kernel
def right_side(
    starts: Index,
    rows: Index,
    entries: Floats,
    ties: Index,
    slopes: Floats,
    theta: Floats,
    gamma: Floats,
    duals: Floats,
    targets: Floats,
    reduced: Floats,
    offsides: Floats,
    with_residuals: int,
    own: Floats,
    system: Floats,
) -> None:
    """Add the columns' share to the system's right-hand side, and keep `−θ g` as their `own` change."""
    for j in range(len(own)):
        low, high, g = targets[2 * j], targets[2 * j + 1], 0.0
        if with_residuals:
            low, high, g = low + offsides[2 * j], high + offsides[2 * j + 1], reduced[j]
        low, high = low * duals[2 * j], high * duals[2 * j + 1]
        g += high - low
        own[j] = change = -theta[j] * g
        system[ties[j]] += slopes[2 * j] * low + slopes[2 * j + 1] * high + gamma[j] * g
        for at in range(starts[j], starts[j + 1]):
            system[rows[at]] -= entries[at] * change


@kernel
def complete(
    starts: Index,
    rows: Index,
    entries: Floats,
    ties: Index,
    slopes: Floats,
    theta: Floats,
    gamma: Floats,
    inverses: Floats,
    targets: Floats,
    offsides: Floats,
    with_residuals: int,
    system: Floats,
    dx: Floats,
    u: Floats,
    v: Floats,
) -> None:
    """Turn the system's solution into a direction. `dx` starts as the columns' own change."""
    for j in range(len(dx)):
        push, tied = 0.0, system[ties[j]]
        for at in range(starts[j], starts[j + 1]):
            push += entries[at] * system[rows[at]]
        dx[j] = change = dx[j] + theta[j] * push + gamma[j] * tied
        low = (change - slopes[2 * j] * tied) * inverses[2 * j]
        high = (-change - slopes[2 * j + 1] * tied) * inverses[2 * j + 1]
        if with_residuals:
            low, high = low - offsides[2 * j], high - offsides[2 * j + 1]
        u[2 * j], u[2 * j + 1] = low, high
        v[2 * j], v[2 * j + 1] = targets[2 * j] - low, targets[2 * j + 1] - high


@kernel
def image(
    starts: Index,
    rows: Index,
    entries: Floats,
    ties: Index,
    slopes: Floats,
    sparse: int,
    duals: Floats,
    dx: Floats,
    dy: Floats,
    v: Floats,
    system: Floats,
) -> None:
    """Add what a direction does to the rows, and to the reduced costs of the dense columns."""
    for j in range(len(dx)):
        low, high = duals[2 * j] * v[2 * j], duals[2 * j + 1] * v[2 * j + 1]
        pull = -slopes[2 * j] * low - slopes[2 * j + 1] * high
        for at in range(starts[j], starts[j + 1]):
            system[rows[at]] += entries[at] * dx[j]
        if j >= sparse:
            pull = low - high
            for at in range(starts[j], starts[j + 1]):
                pull += entries[at] * dy[rows[at]]
        system[ties[j]] += pull


@kernel
def after_step(
    slacks: Floats, duals: Floats, u: Floats, v: Floats
) -> tuple[float, float, float, float, float]:
    """Return the steepest relative falls, and three sums that give any step's complementarity."""
    primal = dual = with_u = with_v = with_both = 0.0
    for side in range(len(u)):
        product = slacks[side] * duals[side]
        primal, dual = max(primal, -u[side]), max(dual, -v[side])
        with_u += product * u[side]
        with_v += product * v[side]
        with_both += product * u[side] * v[side]
    return primal, dual, with_u, with_v, with_both


@kernel
def steepest(u: Floats, extra: Floats, weights: Floats, falls: Floats) -> None:
    """Find the steepest relative fall of `u + weight·extra`, for each weight."""
    falls[:] = 0.0
    for start in range(0, len(u), 1024):
        some, more = u[start : start + 1024], extra[start:]
        for which in range(len(weights)):
            fall, weight = falls[which], weights[which]
            for side in range(len(some)):
                fall = max(fall, -some[side] - weight * more[side])
            falls[which] = fall


@kernel
def mehrotra_targets(
    slacks: Floats, duals: Floats, u: Floats, v: Floats, sigma_mu: float, share: float, targets: Floats
) -> None:
    for side in range(len(u)):
        product = slacks[side] * duals[side]
        targets[side] = sigma_mu / product - share * u[side] * v[side] if product > 0 else 0.0


@kernel
def gondzio_targets(
    slacks: Floats,
    duals: Floats,
    u: Floats,
    v: Floats,
    primal: float,
    dual: float,
    sigma_mu: float,
    targets: Floats,
) -> None:
    """Aim to bring the products that steps of these lengths would leave within a decade of σμ."""
    for side in range(len(u)):
        product = slacks[side] * duals[side]
        after = product * (1 + primal * u[side]) * (1 + dual * v[side])
        change = max(min(max(after, 0.1 * sigma_mu), 10 * sigma_mu) - after, -10 * sigma_mu)
        targets[side] = change / product if product > 0 else 0.0


@kernel
def add(target: Floats, weight: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] += weight * source[at]


@kernel
def grow(target: Floats, length: float, rates: Floats) -> None:
    for at in range(len(target)):
        target[at] *= 1 + length * rates[at]
