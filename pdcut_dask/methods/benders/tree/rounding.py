"""Mixed-integer rounding of cuts (Marchand and Wolsey, 2001; for Benders cuts, Bodur and Luedtke, 2017)."""

from __future__ import annotations

import numpy as np

from pdcut_dask.model.arrays import Floats, Mask

_DIVISORS = 4
_SAFETY, _LEAST_REMAINDER = 1e-9, 1e-6
"""As shares of a row's terms: what is taken off its right-hand side, and the least that is worth rounding."""


def rounded(entries: Floats, sides: Floats, point: Floats, box: Floats) -> tuple[Floats, Floats, Mask]:
    """Round each row `s + entries·u ≥ side`, where `s ≥ 0`, and `u` is whole and within the box.

    Return rows of the same form that ask as much of `s` at the point as was found, and which could be rounded.
    """
    (lower, upper), rows = box, np.arange(len(sides))
    best_entries, best_sides, best = entries.copy(), sides.copy(), np.full(len(sides), -np.inf)
    free = np.isinf(box).all(axis=0)
    usable, inside = ~entries[:, free].any(axis=1), (point > lower + 1e-6) & (point < upper - 1e-6)
    sizes = np.abs(entries)
    chosen = np.argsort(-sizes * inside * (1e-3 + np.abs(point - np.round(point))), axis=1)[:, :_DIVISORS]
    divisors = [*sizes[rows[:, None], chosen].T, sizes.max(axis=1)]
    for from_upper in (upper - point < point - lower, (upper - point < 1e-6) | np.isinf(lower)):
        signs, origin = np.where(from_upper, -1.0, 1.0), np.where(free, 0.0, np.where(from_upper, upper, lower))
        terms = np.abs(sides) + sizes @ np.abs(origin)
        slopes, rest = entries * signs, sides - entries @ origin - _SAFETY * terms
        for divisor in divisors:
            divisor = np.where(divisor > 0, divisor, 1.0)
            times, remainder = np.divmod(rest, divisor)
            wholes, parts = np.divmod(slopes, divisor[:, None])
            new = remainder[:, None] * wholes + np.minimum(parts, remainder[:, None])
            side = remainder * (times + 1)
            asked = side - new @ (signs * (point - origin))
            better = usable & (remainder > _LEAST_REMAINDER * terms) & (np.abs(times) < 1e6) & (asked > best)
            best[better], best_entries[better] = asked[better], new[better] * signs
            best_sides[better] = side[better] + best_entries[better] @ origin
    return best_entries, best_sides, np.isfinite(best)
