"""Evaluates the like-shaped scenarios of a block with one matrix and one solver, each from its own basis."""

from __future__ import annotations

import time
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from pdcut_dask.blocks.variation import BOUNDS, changes_of, representative, select
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.mirror import NEGLIGIBLE
from pdcut_dask.highs.session import ModelStatus, Session
from pdcut_dask.highs.solver import LOOSE, SCENARIO_SETTINGS, fewest_pivots, most_pivots
from pdcut_dask.linalg.loading import load_kernels
from pdcut_dask.model.arrays import Floats, Ints, Packed, entry_rows
from pdcut_dask.model.block import Block, Change
from pdcut_dask.model.duality import homogeneous, recession
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.lp import LP

_HIGHS_OVERHEAD, _WORTH_LOADING = 400, 200_000
"""In rows and columns: what a call of HiGHS costs, and the work that repays loading the kernels."""
PIVOTS_PER_SOLVE = 5.0
"""What its factorisation counts as."""
_MOST_ROWS = 2000
"""The kernels visit every row in each pivot. On larger LPs HiGHS, which does not, catches up."""
_INFEASIBLE_SCENARIOS = 3
"""After so many, the rest are skipped: `x` is ruled out anyway."""


class SolveStatus(IntEnum):
    SKIPPED = 0
    SOLVED = 1
    STOPPED_EARLY = 2
    """These three have the kernels' numbers."""
    FAILED = 3
    """Infeasible, unbounded or beyond HiGHS. An oracle has to look at the scenario by itself."""


class Solutions:
    """One entry for each scenario. Costs are not weighted."""

    def __init__(self, block: Block, values: bool) -> None:
        self.states = np.zeros(block.count, np.int8)
        self.objectives, self.seconds, self.pivots = np.zeros((3, block.count))
        self.y, self.z = np.zeros((block.count, block.rows)), np.zeros((block.count * values, block.columns))
        self.bases: Packed | None = None
        """If the kernels have solved all, the bases from which `duals_of` gives `y` again."""


def wants_kernels(block: Block, share: float = 1.0) -> bool:
    """The block lies in this `share` of a problem, whose rest is taken to be alike."""
    work = block.count / share * (_HIGHS_OVERHEAD + block.rows + block.columns)
    return block.count > 1 and work >= _WORTH_LOADING and 0 < block.rows <= _MOST_ROWS and block.columns > 0


def load_simplex(meter: Meter) -> bool:
    """Say whether its kernels had to be compiled."""
    return load_kernels("scenarios.simplex", meter.seconds_left)


class ScenarioSolver:
    """Many small scenarios go to the compiled simplex method. HiGHS gets any others, and what that leaves."""

    def __init__(self, block: Block, meter: Meter, share: float = 1.0) -> None:
        self._block, self._meter, changes = block, meter, changes_of(block)
        self._lp, self._dearest = block.own_lp(), float(np.abs(representative(block).cost).max())
        self._highs_bases = np.full(block.count, None)
        self._simplex = None
        if wants_kernels(block, share):
            load_simplex(meter)
            from pdcut_dask.scenarios.simplex import Simplex

            self._simplex = Simplex(self._lp)
            self._bases = self._simplex.no_bases(block.count)

        def places(*names: str) -> Ints:
            found = [changes[name].places for name in names if name in changes]
            return np.unique(np.concatenate([np.zeros(0, np.int32), *found])).astype(np.int32)

        self._rows = np.union1d(places("row_lower", "row_upper"), entry_rows(block.B)[places("B")]).astype(
            np.int32
        )
        self._columns = places("col_lower", "col_upper")

    def solve(
        self, scenarios: slice, x: Floats, *, along: bool, inexact: bool = False, values: bool = False
    ) -> Solutions:
        """Solve these scenarios at `x`, or along it. If `inexact`, a long solve stops early."""
        block = select(self._block, scenarios)
        lp, shift = recession(self._lp) if along else self._lp, block.B @ x
        lp = replace(lp, row_lower=lp.row_lower - shift, row_upper=lp.row_upper - shift)
        changes, found = _in_objective(block), Solutions(block, values)
        for name, bounds in zip(("row_lower", "row_upper"), self._row_bounds(block, x, along), strict=True):
            changes[name] = Change(self._rows, bounds)
        for name in ("col_lower", "col_upper"):
            changes[name] = Change(self._columns, _varying(block, name, self._columns, along))
        self._by_kernels(scenarios, lp, changes, inexact, found)
        if not found.states.all():
            self._by_highs(scenarios, lp, changes, inexact, found)
        return found

    def duals_of(self, scenarios: slice, bases: Packed) -> Floats:
        assert self._simplex
        changes = _in_objective(select(self._block, scenarios))
        return self._simplex.solve(
            self._simplex.unpacked(bases), self._lp, changes, most=1, early=0, failures=0
        ).y

    def bases(self, scenarios: slice) -> Packed | None:
        return self._simplex.packed(self._bases[scenarios]) if self._simplex else None

    def start_from(self, bases: Packed) -> None:
        if self._simplex and bases.shape == (len(self._bases), -(-self._bases.shape[1] // 8)):
            self._bases = self._simplex.unpacked(bases)

    @cached_property
    def _session(self) -> Session:
        session = Session(self._lp, self._meter)
        session.configure(**SCENARIO_SETTINGS)
        return session

    def _by_kernels(
        self, scenarios: slice, lp: LP, changes: dict[str, Change], inexact: bool, found: Solutions
    ) -> None:
        if not self._simplex:
            return
        if self._meter.seconds_left() <= 0:
            raise Stopped
        clock, bases = time.perf_counter(), self._bases[scenarios]
        solved = self._simplex.solve(
            bases,
            lp,
            changes,
            most=most_pivots(lp.rows, lp.columns),
            early=fewest_pivots(lp.rows) if inexact else None,
            failures=_INFEASIBLE_SCENARIOS + len(bases) // 20,
            values=len(found.z) > 0,
        )
        spoilt = (solved.states == SolveStatus.SOLVED) & self._is_too_dear(
            solved.violations, solved.objectives
        )
        found.states, found.objectives = solved.states * ~spoilt, solved.objectives
        found.y, found.z, found.pivots = solved.y, solved.z, solved.pivots.astype(float)
        found.bases = self._simplex.packed(bases) if found.states.all() else None
        seconds, work = time.perf_counter() - clock, solved.pivots + PIVOTS_PER_SOLVE
        found.seconds = seconds * work / work.sum()
        self._meter.pivots += int(solved.pivots.sum())
        self._meter.lp_seconds += seconds

    def _by_highs(
        self, scenarios: slice, lp: LP, changes: dict[str, Change], inexact: bool, found: Solutions
    ) -> None:
        session, meter, bases, matrix = self._session, self._meter, self._highs_bases[scenarios], lp.matrix
        session.set_bounds(lp)
        session.configure(dual_simplex_cost_perturbation_multiplier=0.0 if inexact else 1.0)
        short, long, infeasible = fewest_pivots(lp.rows), most_pivots(lp.rows, lp.columns), 0
        cost, entries, values = changes.get("cost"), changes.get("A"), len(found.z) > 0
        row_lower, row_upper, col_lower, col_upper = (changes[name].values for name in BOUNDS)
        if entries:
            entry_places = entry_rows(matrix)[entries.places], matrix.indices[entries.places]
        for scenario in np.flatnonzero(found.states == SolveStatus.SKIPPED).tolist():
            if infeasible == _INFEASIBLE_SCENARIOS:
                break
            clock, pivots = time.perf_counter(), meter.pivots
            session.set_row_bounds(self._rows, row_lower[scenario], row_upper[scenario])
            if len(self._columns):
                session.set_col_bounds(self._columns, col_lower[scenario], col_upper[scenario])
            if cost:
                session.set_costs(cost.places, cost.values[scenario])
            if entries:
                session.set_entries(*entry_places, entries.values[scenario])
            if warm := bases[scenario] is not None:
                session.set_basis(bases[scenario])
            status = session.run(short if inexact and warm else long)
            is_optimal = status == ModelStatus.kOptimal
            if is_optimal and self._is_too_dear(session.infeasibility(), session.objective()):
                found.states[scenario] = SolveStatus.FAILED
            elif is_optimal or (inexact and warm and status == ModelStatus.kIterationLimit):
                found.states[scenario] = SolveStatus.SOLVED if is_optimal else SolveStatus.STOPPED_EARLY
                found.objectives[scenario], found.y[scenario] = session.objective(), session.duals()
                bases[scenario] = session.basis()
                if values:
                    found.z[scenario] = session.values()
            else:
                found.states[scenario] = SolveStatus.FAILED
                infeasible += status == ModelStatus.kInfeasible and not values
                if status != ModelStatus.kInfeasible:
                    session.start_from(None)
            found.seconds[scenario] += time.perf_counter() - clock
            found.pivots[scenario] += meter.pivots - pivots

    def _is_too_dear(self, violation: Any, objective: Any) -> Any:
        return (violation > LOOSE) | (violation * self._dearest > NEGLIGIBLE * (1 + abs(objective)))

    def _row_bounds(self, block: Block, x: Floats, along: bool) -> tuple[Floats, Floats]:
        """Return each scenario's bounds on the varying rows, with `x` moved over."""
        shift = np.tile((block.B @ x)[self._rows], (block.count, 1))
        if change := changes_of(block).get("B"):
            places, matrix = change.places, block.B
            extra = (change.values - matrix.data[places]) * x[matrix.indices[places]]
            np.add.at(shift.T, np.searchsorted(self._rows, entry_rows(matrix)[places]), extra.T)
        lower, upper = (
            _varying(block, name, self._rows, along) - shift for name in ("row_lower", "row_upper")
        )
        return lower, upper


def _varying(block: Block, name: str, places: Ints, along: bool) -> Floats:
    bounds = np.tile(getattr(block, name)[places], (block.count, 1))
    if change := changes_of(block).get(name):
        bounds[:, np.searchsorted(places, change.places)] = change.values
    return homogeneous(bounds) if along else bounds


def _in_objective(block: Block) -> dict[str, Change]:
    """Return the changes that bear on the multipliers of a basis."""
    return {name: change for name, change in changes_of(block).items() if name in ("cost", "A")}
