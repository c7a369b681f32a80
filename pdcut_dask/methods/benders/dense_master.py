"""The master for many cut clusters on few links, where every cut is dense."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from pdcut_dask.cuts.facts import Fact, Facts, Kind
from pdcut_dask.cuts.pool import Pool
from pdcut_dask.cuts.primal_master import Multipliers, PrimalMaster, new_cuts
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.solver import TIGHT, Verdict
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.cut_model import CutModel, Optimum
from pdcut_dask.model.arrays import Floats, Ints, Mask, scatter
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.duality import overshoot
from pdcut_dask.model.errors import Stopped

Box = tuple[Floats, Floats]
_MIXED = -1
"""The serial number of the cut that stands for all clusters whose weights are settled."""


def suits_dense_master(root: Block, links: int, clusters: int) -> bool:
    is_narrow = root.columns + links <= tuned.DENSE_COLUMNS and root.rows <= 2 * tuned.DENSE_COLUMNS
    return is_narrow and clusters * links >= tuned.DENSE_FROM


class DenseMaster:
    """An interior-point method finds the optimum, and how each cluster weighs its cuts there.

    Bounds and verdicts come from HiGHS, on the few clusters whose weights are in doubt and one mix of the
    cuts of all others. Any mix of cuts is a cut, so that LP is a relaxation whatever the weights are.
    """

    def __init__(self, root: Block, linking: Linking, clusters: int, meter: Meter, unit: float) -> None:
        self._root, self._linking, self._clusters = root, linking, clusters
        self._meter, self._unit = meter, unit
        self._pool = Pool(len(linking), tuned.DENSE_PATIENCE, room=len(linking) + clusters)
        self._lp = lp = root.joint_lp(linking)
        self._lines = np.r_[lp.matrix.toarray(), np.eye(lp.columns)]
        self._sides = np.r_[lp.row_lower, lp.col_lower], np.r_[lp.row_upper, lp.col_upper]
        self._is_fixed = self._sides[0] == self._sides[1]
        equations = self._lines[self._is_fixed]
        self._moves = scipy.linalg.null_space(equations) if len(equations) else None
        self._mending = np.linalg.pinv(equations)
        self._costs_count, self._progress, self.bound = True, -math.inf, -math.inf
        self._radii: Floats | None = None
        self._inner: Fact | None = None
        self.aim(np.clip(0.0, linking.lower, linking.upper), math.inf, 0.0)

    def aim(self, centre: Floats, value: float, accuracy: float) -> None:
        """Hear of the best point, its value, and the gap that ends the run."""
        self._centre, self._to_beat, self._accuracy = centre, value, accuracy

    def learn(self, facts: Facts, at: Floats | None = None) -> Ints:
        """As `PrimalMaster.learn`."""
        offered = np.r_[self._pool.facts.serials, facts.serials]
        self._pool.drop_idle(self._progress)
        self._pool.admit(new_cuts(facts, self._pool.facts, self._clusters, at))
        held = self._pool.facts
        cuts = np.flatnonzero(held.kinds == Kind.CUT)
        self._cuts = cuts[np.argsort(held.owners[cuts], kind="stable")]
        self._slopes, self._owners = held.vectors[self._cuts].toarray(), held.owners[self._cuts]
        self._is_complete = len(np.unique(self._owners)) == self._clusters
        return np.setdiff1d(offered, held.serials)

    def forget_cuts(self) -> None:
        """Keep only the feasibility cuts."""
        self._pool.drop(self._pool.facts.kinds == Kind.CUT)

    def ignore_costs(self) -> None:
        self._costs_count = False

    def solve(self, box: Box | None = None, *, for_bound: bool = False) -> Verdict:
        """Far from the end, the point is an interior one: it is a better trial, and comes sooner."""
        self._inner, self.bound, self._has_duals = None, -math.inf, False
        found = self._interior(box) if self._costs_count and len(self._cuts) else None
        if found and box and self._is_far_from_end(found.value):
            self._inner = self._fact(found.w)
            self.bound = self._progress = found.value if self._is_complete else -math.inf
            self._note_use(found.weights)
            return Verdict.OPTIMAL
        weights = found.weights if found else 1.0 * (np.diff(self._owners, append=-1) != 0)
        most, is_open = tuned.IN_DOUBT * (self._lp.columns + 1), np.zeros(self._clusters, bool)
        while True:
            verdict = self._by_simplex(box, weights, most, is_open)
            if verdict == Verdict.INFEASIBLE or for_bound or not self._costs_count or is_open.all():
                return verdict
            if verdict == Verdict.UNBOUNDED or not found:
                is_open[:] = True
                continue
            vertex, value = self._exact.proposal(), self._exact.value
            if self.model_at(vertex) <= value + tuned.DENSE_MARGIN * self._allowed(value, exactly=True):
                return verdict
            opened = int(np.count_nonzero(is_open))
            more = most // 2 + opened
            # Without a box, only the bound is wanted.
            if not box or min(opened + more, self._clusters) > tuned.MOST_OPEN:
                self._inner = self._fact(found.w)
                return verdict
            # A point that lies within the solvers' tolerance of a kink would send each scenario to HiGHS.
            errors = np.where(is_open, -np.inf, self._errors_of_mix(vertex.vector))
            is_open[np.argsort(-errors)[:more]] = True

    def find_bound(self, note: Callable[[], None]) -> None:
        self.solve(for_bound=True)
        note()

    def presses_on_box(self) -> bool:
        return not self._has_duals or self._exact.presses_on_box()

    def proposal(self) -> Fact:
        return self._inner or self._exact.proposal()

    def multipliers(self) -> Multipliers:
        found, held = self._exact.multipliers(), self._pool.facts
        places, weights = found.cuts.serials, np.zeros(len(held))
        weights[self._cuts] = self._mixed * found.weights[places == _MIXED].sum()
        weights[places[places != _MIXED]] = found.weights[places != _MIXED]
        return Multipliers(found.root, held, weights)

    def _is_far_from_end(self, value: float) -> bool:
        return tuned.ROUGH_BEYOND * self._accuracy < self._to_beat - value < math.inf

    def _allowed(self, value: float, *, exactly: bool = False) -> float:
        """Return how far a solve may end from its optimum, if that is about this value."""
        gain = self._to_beat - value if math.isfinite(self._to_beat) else 0.0
        share = tuned.ROUGH_SHARE if self._is_far_from_end(value) and not exactly else tuned.FINE_SHARE
        rounding = tuned.INTERIOR_ROUNDING * max(abs(value), self._unit)
        return max(share * gain, tuned.FINE_SHARE * self._accuracy, rounding)

    def _interior(self, box: Box | None) -> Optimum | None:
        """Its point has the root's columns and `x`."""
        if self._meter.seconds_left() <= 0:
            raise Stopped
        held, own, moves = self._pool.facts, self._root.columns, self._moves
        lower, upper = (sides.copy() for sides in self._sides)
        origin = np.r_[np.clip(0.0, self._root.col_lower, self._root.col_upper), self._centre]
        size, columns = np.abs(origin).max(initial=0) or 1.0, slice(self._lp.rows, None)
        far, reach = tuned.FAR * size, np.full(len(origin), size)
        reach[own:] = size if self._radii is None else tuned.BEYOND_BOX * self._radii
        low, high = origin - far, origin + far
        if box:
            low[own:], high[own:] = box
            reach[own:] = self._radii = (box[1] - box[0]) / 2
        lower[columns], upper[columns] = np.maximum(lower[columns], low), np.minimum(upper[columns], high)
        origin += self._mending @ (self._sides[0] - self._lines @ origin)[self._is_fixed]
        fences = held[held.kinds == Kind.FEASIBILITY_CUT]
        has_lower, has_upper = (np.isfinite(sides) & ~self._is_fixed for sides in (lower, upper))
        on_x = np.eye(len(origin))[own:]
        rows = np.r_[self._lines[has_lower], -self._lines[has_upper], -(fences.vectors @ on_x)]
        sides = np.r_[lower[has_lower], -upper[has_upper], fences.constants] - rows @ origin
        cost, slopes = self._lp.cost, np.pad(self._slopes, [(0, 0), (own, 0)]) if own else self._slopes
        constants, offset = held.constants[self._cuts] + slopes @ origin, float(cost @ origin)
        if moves is not None:
            cost, slopes, rows, reach = (
                cost @ moves,
                slopes @ moves,
                rows @ moves,
                np.sqrt(reach**2 @ moves**2),
            )
        if not len(reach):
            return None
        with np.errstate(all="ignore"):
            model = CutModel(cost, slopes, constants, self._owners)
            found = model.minimum(rows, sides, reach, lambda value: self._allowed(offset + value))
        if not found:
            return None
        point = origin + (found.w if moves is None else moves @ found.w)
        if overshoot(self._lines @ point, *self._sides).max() > TIGHT:  # Nearly dependent equations do that.
            return None
        return Optimum(point, offset + found.value, found.weights)

    def _fact(self, values: Floats) -> Fact:
        values = np.clip(values, self._lp.col_lower, self._lp.col_upper)
        z, x = np.split(values, [self._root.columns])
        return Fact(Kind.POINT, self._root.links, x, float(self._lp.cost @ values), z)

    def model_at(self, point: Fact) -> float:
        values = self._pool.facts.constants[self._cuts] + self._slopes @ point.vector
        starts = np.flatnonzero(np.diff(self._owners, prepend=-1))
        return point.constant + float(np.maximum.reduceat(values, starts).sum())

    def _errors_of_mix(self, x: Floats) -> Floats:
        """Return by how much each cluster's highest cut exceeds those that HiGHS has had."""
        values, (highest, had) = (
            self._pool.facts.constants[self._cuts] + self._slopes @ x,
            np.full((2, self._clusters), -np.inf),
        )
        scatter(np.maximum, highest, self._owners, values)
        scatter(np.maximum, had, self._owners[self._is_given], values[self._is_given])
        mixed = np.bincount(self._owners, self._mixed * values, self._clusters)
        return highest - np.where(np.isfinite(had), had, mixed)

    def _by_simplex(self, box: Box | None, weights: Floats, most: int, is_open: Mask) -> Verdict:
        """Solve with all cuts of the open clusters, and the used ones of at `most` so many in doubt."""
        held, owners = self._pool.facts, self._owners
        is_used = weights >= tuned.LEAST_WEIGHT
        weights = weights * is_used / np.bincount(owners, weights * is_used)[owners]
        doubt = (1 - np.bincount(owners, weights**2, self._clusters)) * (
            np.bincount(owners, is_used, self._clusters) > 1
        )
        free = np.argsort(-doubt, kind="stable")[: min(most, np.count_nonzero(doubt > 0))]
        free = np.union1d(free, np.flatnonzero(is_open & (np.bincount(owners, None, self._clusters) > 1)))
        numbers = np.full(self._clusters, -1)
        numbers[free] = 1 + np.arange(len(free))
        is_free = numbers[owners] > 0
        self._mixed, self._is_given = weights * ~is_free, is_free & (is_used | is_open[owners])
        places = np.r_[self._cuts[self._is_given], np.flatnonzero(held.kinds != Kind.CUT)]
        mix = Facts(
            np.array([Kind.CUT], np.int8),
            np.zeros(1, int),
            np.array([_MIXED]),
            np.array([self._mixed @ held.constants[self._cuts]]),
            sp.csr_array((self._mixed @ self._slopes)[None]),
        )
        own = replace(held.at(places), owners=numbers[held.owners[places]].clip(0), serials=places)
        count = 1 + len(free) + (not self._is_complete)
        exact = self._exact = PrimalMaster(self._root, self._linking, count, self._meter, unit=self._unit)
        exact.learn(Facts.join([mix, own]))
        if not self._costs_count:
            exact.ignore_costs()
        verdict, self.bound, self._has_duals = exact.solve(box), exact.bound, True
        if verdict == Verdict.OPTIMAL and self._costs_count:
            self._progress = exact.bound if self._is_complete else self._progress
            self._note_use(self.multipliers().weights[self._cuts])
        return verdict

    def _note_use(self, weights: Floats) -> None:
        """A cluster keeps its heaviest cut, and feasibility cuts all stay."""
        used, heaviest = np.ones(len(self._pool.facts), bool), np.zeros(self._clusters)
        scatter(np.maximum, heaviest, self._owners, weights)
        used[self._cuts] = weights >= tuned.USEFUL_WEIGHT * heaviest[self._owners]
        self._pool.note_use(used)
