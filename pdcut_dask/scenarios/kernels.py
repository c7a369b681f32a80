"""Solves one LP after another, each from its own last basis or else from that of the one before."""

from __future__ import annotations

from typing import NamedTuple

from pdcut_dask.linalg.compiler import Bytes, Index, kernel
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.scenarios.basis import (
    AT_LOWER,
    AT_UPPER,
    AT_ZERO,
    BASIC,
    Inverse,
    backward,
    factorise,
    forward,
    has_room,
)
from pdcut_dask.scenarios.pivots import (
    DONE,
    NO_BOUND,
    NO_STEP,
    PIVOTED,
    TOLERANCE,
    Tableau,
    dual_pivot,
    primal_pivot,
    worst_sign,
)

UNSOLVED, SOLVED, STOPPED_EARLY = range(3)
NO_BASIS = -1
UPDATES = 40
"""The pivots between factorisations."""
_ROUNDS = 6
"""Of the dual and then the primal method. An LP that needs more is too ill-conditioned for these kernels."""


class Scenarios(NamedTuple):
    """Tables are flat, with a row for each scenario."""

    numbers: Floats
    """The entries, true costs and bounds are all views of this."""
    cost: Floats
    places: Index
    changes: Floats
    """Each scenario's values for these places of `numbers`."""
    bases: Bytes
    noise: Floats
    """How much to add to each reduced cost, so that no two ratios tie."""
    states: Bytes
    pivots: Ints
    objectives: Floats
    violations: Floats
    y: Floats
    z: Floats
    """May be empty."""


@kernel
def _price(lp: Tableau, inverse: Inverse, y: Floats) -> None:
    for row in range(len(y)):
        y[row] = lp.cost[inverse.basic[row]]
    backward(inverse, y)
    for column in range(len(lp.cost)):
        lp.reduced[column] = lp.cost[column]
    for row in range(len(y)):
        amount = y[row]
        if amount != 0.0:
            for entry in range(lp.rows.starts[row], lp.rows.starts[row + 1]):
                lp.reduced[lp.rows.places[entry]] -= amount * lp.rows.values[entry]


@kernel
def _residuals(lp: Tableau, left: Floats) -> None:
    left[:] = 0.0
    for column in range(len(lp.values)):
        value = lp.values[column]
        if value != 0.0:
            for entry in range(lp.columns.starts[column], lp.columns.starts[column + 1]):
                left[lp.columns.places[entry]] -= value * lp.columns.values[entry]


@kernel
def _place(lp: Tableau, inverse: Inverse, may_flip: int) -> float:
    """Put each variable that is not basic on a bound, solve for the others, and return the worst excess."""
    for column in range(len(lp.status)):
        state, lower, upper = lp.status[column], lp.lower[column], lp.upper[column]
        if state != BASIC:
            if upper >= NO_BOUND:
                state = AT_LOWER if lower > -NO_BOUND else AT_ZERO
            elif lower <= -NO_BOUND:
                state = AT_UPPER
            elif state == AT_ZERO or (may_flip and abs(lp.reduced[column]) > TOLERANCE):
                state = AT_LOWER if lp.reduced[column] > 0 else AT_UPPER
        lp.status[column] = state
        lp.values[column] = lower if state == AT_LOWER else upper if state == AT_UPPER else 0.0
    _residuals(lp, lp.basic_values)
    forward(inverse, lp.basic_values)
    worst = 0.0
    for row in range(len(inverse.basic)):
        lp.basic_lower[row], lp.basic_upper[row] = lp.lower[inverse.basic[row]], lp.upper[inverse.basic[row]]
        worst = max(
            worst, lp.basic_lower[row] - lp.basic_values[row], lp.basic_values[row] - lp.basic_upper[row]
        )
    return worst


@kernel
def _shift(lp: Tableau, noise: Floats) -> None:
    for column in range(len(noise)):
        state = lp.status[column]
        if state != BASIC:
            sign = 1.0 if state == AT_LOWER else -1.0 if state == AT_UPPER else 0.0
            reduced = lp.reduced[column]
            lp.reduced[column] = sign * (max(sign * reduced, 0.0) + noise[column])
            lp.cost[column] += lp.reduced[column] - reduced


@kernel
def _renew(lp: Tableau, inverse: Inverse) -> bool:
    """Factorise. The variables change rows, and their weights go with them."""
    for row in range(len(lp.weights)):
        lp.values[inverse.basic[row]] = lp.weights[row]
    lp.pivot_column[:] = 0.0
    if not factorise(lp.columns, lp.rows, lp.status, inverse, lp.pivot_column):
        return False
    for row in range(len(lp.weights)):
        lp.weights[row] = max(lp.values[inverse.basic[row]], 1e-2)
    return True


@kernel
def _solve(
    lp: Tableau, inverse: Inverse, all_: Scenarios, scenario: int, y: Floats, most: int, early: int
) -> int:
    """Stop after `early` pivots of the dual method, and give up after `most`."""
    if not _renew(lp, inverse):
        return UNSOLVED
    lp.weights[:] = 1.0
    updates = 0
    for turn in range(_ROUNDS):
        for column in range(len(lp.cost)):
            lp.cost[column] = all_.cost[column]
        _price(lp, inverse, y)
        if all_.pivots[scenario] >= early:
            return STOPPED_EARLY
        is_dual = _place(lp, inverse, turn == 0) > TOLERANCE
        if is_dual:
            _shift(lp, all_.noise)
        elif worst_sign(lp) < 0:
            return SOLVED
        outcome = PIVOTED
        while outcome != DONE and all_.pivots[scenario] < early:
            if outcome != PIVOTED or updates == UPDATES or not has_room(inverse):
                if not (updates and _renew(lp, inverse) and has_room(inverse)):
                    return UNSOLVED
                _price(lp, inverse, y)
                _place(lp, inverse, 0)
                updates = 0
            outcome = dual_pivot(lp, inverse) if is_dual else primal_pivot(lp, inverse)
            if outcome == NO_STEP or all_.pivots[scenario] > most:
                return UNSOLVED
            all_.pivots[scenario] += outcome == PIVOTED
            updates += outcome == PIVOTED
    return UNSOLVED


@kernel
def solve_all(lp: Tableau, inverse: Inverse, all_: Scenarios, most: int, early: int, failures: int) -> None:
    """Stop once so many scenarios are unsolved. Only a scenario with a basis of its own stops early."""
    rows, width, changed = len(lp.weights), len(lp.status), len(all_.places)
    for scenario in range(len(all_.states)):
        for at in range(changed):
            all_.numbers[all_.places[at]] = all_.changes[scenario * changed + at]
        basis = all_.bases[scenario * width : (scenario + 1) * width]
        y = all_.y[scenario * rows : (scenario + 1) * rows]
        is_warm = basis[0] != NO_BASIS
        if is_warm:
            for column in range(width):
                lp.status[column] = basis[column]
        all_.states[scenario] = _solve(lp, inverse, all_, scenario, y, most, early if is_warm else 2 * most)
        if all_.states[scenario] == UNSOLVED:
            failures -= 1
            if failures == 0:
                return
            continue
        for row in range(rows):
            lp.values[inverse.basic[row]] = lp.basic_values[row]
        _residuals(lp, lp.pivot_column)
        objective = violation = 0.0
        for row in range(rows):
            value = lp.basic_values[row]
            excess = max(lp.basic_lower[row] - value, value - lp.basic_upper[row], 0.0)
            violation = max(violation, excess, abs(lp.pivot_column[row]))
        for column in range(width):
            basis[column] = lp.status[column]
            objective += all_.cost[column] * lp.values[column]
        all_.objectives[scenario], all_.violations[scenario] = objective, violation
        for column in range((width - rows) * (len(all_.z) > 0)):
            all_.z[scenario * (width - rows) + column] = lp.values[column]
