"""Mixed-integer rounding of cuts (Marchand and Wolsey, 2001; for Benders cuts, Bodur and Luedtke, 2017)."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.highs.solver import LOOSE
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.tree.cut_pool import NO_CLUSTER, Cuts
from pdcut_dask.methods.benders.tree.nodes import Lattice
from pdcut_dask.model.arrays import Floats, Ints, Mask, entry_rows
from pdcut_dask.model.duality import ROUNDING

_SAFETY, _LEAST_REMAINDER = 1e-9, 1e-6
"""As shares of a row's terms: what is taken off its right-hand side, and the least that is worth rounding."""


def tightened(cuts: Cuts, least_values: Floats, box: Floats, integers: Ints) -> Cuts:
    """Flatten each slope whose one step takes its cut below the cluster's least value. That tames a big M."""
    slopes, most, rows = cuts.slopes.copy(), cuts.least_in(box[::-1]), entry_rows(cuts.slopes)
    fall = np.maximum(most - np.r_[least_values, 0.0][cuts.clusters], 0.0) + LOOSE * (1 + np.abs(most))
    steep = np.flatnonzero((np.abs(slopes.data) > fall[rows]) & np.isin(slopes.indices, integers))
    old, rows = slopes.data[steep], rows[steep]
    slopes.data[steep] = new = np.sign(old) * fall[rows]
    shifts = (old - new) * box[(old > 0).astype(int), slopes.indices[steep]]
    noise = ROUNDING * np.abs(shifts)
    return Cuts(cuts.clusters, cuts.constants + np.bincount(rows, shifts - noise, len(cuts)), slopes)


def violated_roundings(cuts: Cuts, least_values: Floats, u: Floats, thetas: Floats, lattice: Lattice) -> Cuts:
    """Return the best rounding for each cluster, and those of feasibility cuts. They hold in the root's box.

    The slack of one cut, the base, is not negative, and another cut of its cluster asks something of it.
    A cluster's least value can be the base too, and zero is that of all feasibility cuts.
    """
    spread, point = sp.eye_array(len(u), format="csr")[lattice.links], u[lattice.links]
    is_continuous = 1 - spread.sum(axis=0)
    cuts = cuts[np.flatnonzero(abs(cuts.slopes) @ is_continuous == 0)]
    known = np.r_[np.flatnonzero(np.isfinite(least_values)), NO_CLUSTER]
    clusters, constants = np.r_[cuts.clusters, known], np.r_[cuts.constants, np.r_[least_values, 0.0][known]]
    slopes = np.vstack([cuts.slopes[:, lattice.links].toarray(), np.zeros((len(known), len(point)))])
    slack = np.r_[thetas, 0.0][clusters] - constants - slopes @ point
    rows, bases = _pairs(clusters, slack, len(cuts))
    # Rounding magnifies an error, so take off what a solve tolerates and what the constants may hold.
    noise = LOOSE + _SAFETY * (np.abs(constants[rows]) + np.abs(constants[bases]))
    entries, sides, is_new = rounded(
        slopes[bases] - slopes[rows], constants[rows] - constants[bases] - noise, point, lattice.box
    )
    excess, clusters = sides - entries @ point - slack[bases], clusters[rows]
    slopes, constants = slopes[bases] - entries, constants[bases] + sides
    found = np.flatnonzero(is_new & (excess > tuned.LEAST_VIOLATION * np.abs(slopes).max(axis=1) + LOOSE))
    found = found[np.argsort(-excess[found])]
    found = np.union1d(
        found[np.unique(clusters[found], return_index=True)[1]], found[clusters[found] == NO_CLUSTER]
    )
    return Cuts(clusters[found], constants[found], sp.csr_array(slopes[found]) @ spread).normalised()


def _pairs(clusters: Ints, slack: Floats, cuts: int) -> tuple[Ints, Ints]:
    """Pair the tightest cuts of each cluster with their bases. After `cuts` come the constants, zero last."""
    pairs, order = [], np.lexsort((slack, clusters))
    for own in np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1):
        if clusters[own[0]] == NO_CLUSTER:
            pairs += [(row, len(clusters) - 1) for row in own[own < cuts][: tuned.MOST_ROUNDED].tolist()]
        else:
            some = [*own[own < cuts][: tuned.BASES].tolist(), *own[own >= cuts].tolist()]
            pairs += [(row, base) for row in some[:2] for base in some if row != base]
    rows, bases = np.array(pairs, int).reshape(-1, 2).T
    return rows, bases


def rounded(entries: Floats, sides: Floats, point: Floats, box: Floats) -> tuple[Floats, Floats, Mask]:
    """Round each row `s + entries·u ≥ side`, where `s ≥ 0`, and `u` is whole and within the box.

    Return rows of the same form that ask most of `s` at the point, and which rows could be rounded.
    """
    (lower, upper), rows = box, np.arange(len(sides))
    best_entries, best_sides, best = entries.copy(), sides.copy(), np.full(len(sides), -np.inf)
    free = np.isinf(box).all(axis=0)
    usable, inside = ~entries[:, free].any(axis=1), (point > lower + 1e-6) & (point < upper - 1e-6)
    sizes = np.abs(entries)
    chosen = np.argsort(-sizes * inside * (1e-3 + np.abs(point - np.round(point))), axis=1)[
        :, : tuned.DIVISORS
    ]
    divisors = [*sizes[rows[:, None], chosen].T, sizes.max(axis=1)]
    for from_upper in (upper - point < point - lower, (upper - point < 1e-6) | np.isinf(lower)):
        signs = np.where(from_upper, -1.0, 1.0)
        origin = np.where(free, 0.0, np.where(from_upper, upper, lower))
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
