"""A warm solver whose every verdict can be relied on, or that says it has failed."""

from __future__ import annotations

from enum import Enum
from typing import Any

import numpy as np

from pdcut_dask.highs import rays
from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.mirror import NEGLIGIBLE, MirroredSession
from pdcut_dask.highs.session import ModelStatus
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.errors import NumericalTrouble
from pdcut_dask.model.lp import LP

TIGHT, LOOSE = 1e-9, 1e-7
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_EQUILIBRATE, _BY_LARGEST_ENTRY = 2, 4
_DEVEX = 1
"""Steepest edge would work out a weight for every row after each change of the LP."""
_FEASIBLE = 2
_MAGNIFICATION = 2.0**20
"""Takes a tolerance of 1e-9 down to rounding."""
_PRESOLVE_FROM_ROWS = 500


def _tolerances(value: float) -> dict[str, Any]:
    return {"primal_feasibility_tolerance": value, "dual_feasibility_tolerance": value}


_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "off", "simplex_strategy": _DUAL_SIMPLEX},
    {"presolve": "on", "simplex_strategy": _DUAL_SIMPLEX, "simplex_scale_strategy": _BY_LARGEST_ENTRY},
    {"presolve": "off", "simplex_strategy": _PRIMAL_SIMPLEX, "simplex_scale_strategy": 0},
    {"presolve": "off", "simplex_strategy": _DUAL_SIMPLEX, **_tolerances(LOOSE)},
    {"presolve": "on", "solver": "ipm", **_tolerances(LOOSE)},
    {"presolve": "on", "simplex_strategy": _DUAL_SIMPLEX, **_tolerances(10 * LOOSE)},
)
"""Tried in turn, each from a cold start."""


SCENARIO_SETTINGS = {"presolve": "off", "simplex_dual_edge_weight_strategy": _DEVEX, **_tolerances(TIGHT)}
"""For many small solves that are checked together."""


def fewest_pivots(rows: int) -> int:
    """A solve this short is finished: stopping it would save less than a further iteration costs."""
    return 4 + rows // 32


def most_pivots(rows: int, columns: int) -> int:
    """A cycling simplex would otherwise use up the whole time limit."""
    return min(10_000 + 50 * (rows + columns), 10**9)


class Verdict(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


class Solver(MirroredSession):
    """Solves an LP again and again, each time from the last basis.

    `primal` marks an LP whose costs change, so that its last basis stays primal feasible.
    """

    ray: Floats
    """The proof of the last infeasible or unbounded verdict."""
    doubt = 0.0
    """What it may cost to mend the rows that the last point violates."""

    def __init__(self, lp: LP, meter: Meter, *, primal: bool = False, **settings: Any) -> None:
        super().__init__(lp, meter)
        self._essential = lp.columns
        self._primal, self._warm, self._retried = primal, False, False
        self._settings = {
            "solver": "simplex",
            "presolve": "on" if lp.rows >= _PRESOLVE_FROM_ROWS else "off",
            "simplex_strategy": _DUAL_SIMPLEX,
            "simplex_dual_edge_weight_strategy": _DEVEX,
            "simplex_scale_strategy": _EQUILIBRATE,
            **_tolerances(TIGHT),
            **settings,
        }
        self.configure(**self._settings)

    def solve(self, *, prove_infeasible: bool = True) -> Verdict:
        """Solve, retrying with other scalings and algorithms until a verdict holds."""
        return self.solve_once(prove_infeasible=prove_infeasible) or self._retry(prove_infeasible)

    def solve_once(self, *, prove_infeasible: bool = False) -> Verdict | None:
        """Solve from the last basis. Return None if no verdict holds."""
        if self._retried:
            self.start_from(self.basis())  # What HiGHS has cached may belong to another scaling.
        self._warm, self._retried = True, False
        return self._attempt(prove_infeasible)

    def solve_until(self, target: float) -> bool:
        """Pivot only until the objective passes the target, and say whether it stopped there.

        The dual simplex then leaves feasible `duals`, and the primal one feasible `values`. Otherwise
        `solve` must follow, and goes on from where this ended.
        """
        if not (self._warm and self.rows) or self._retried:
            return False
        pivots = self.meter.pivots
        stopped = self._descend_to(target) if self._primal else self._climb_to(target)
        if stopped:
            self.meter.early_stops += 1
            self.meter.early_pivots += self.meter.pivots - pivots
        return stopped

    def _climb_to(self, target: float) -> bool:
        # A solve that found no point may have left no basis. HiGHS would begin each stretch from cold.
        if not (np.isfinite(target) and self.basis()):
            return False
        if self.run(fewest_pivots(self.rows)) != ModelStatus.kIterationLimit:
            return False
        # Perturbed costs would leave the duals infeasible, and make HiGHS run past the bound.
        self.configure(objective_bound=target, dual_simplex_cost_perturbation_multiplier=0.0)
        try:
            status = self.run(most_pivots(self.rows, self.columns))
        finally:
            self.configure(objective_bound=np.inf, dual_simplex_cost_perturbation_multiplier=1.0)
        if status != ModelStatus.kObjectiveBound or self.info("dual_solution_status") != _FEASIBLE:
            return False
        self._duals = super().duals()
        return self.dual_bound(self._duals) >= target - LOOSE * (1 + abs(target))

    def _descend_to(self, target: float) -> bool:
        """HiGHS's primal simplex knows no target, so look at it after ever longer stretches."""
        self.configure(simplex_strategy=_PRIMAL_SIMPLEX, primal_simplex_bound_perturbation_multiplier=0.0)
        try:
            # It can also stall for long, and the dual simplex then takes over.
            left = 100 + 2 * self.rows
            stretch = fewest_pivots(self.rows) if np.isfinite(target) else left
            while left > 0 and self.run(min(stretch, left)) == ModelStatus.kIterationLimit:
                if super().objective() <= target and self.info("primal_solution_status") == _FEASIBLE:
                    self._values, self.doubt = self.inside(super().values())
                    return self.is_feasible(self._values)
                left, stretch = left - stretch, stretch + stretch // 2
            return False
        finally:
            self.configure(simplex_strategy=_DUAL_SIMPLEX, primal_simplex_bound_perturbation_multiplier=1.0)

    def objective(self) -> float:
        """Return the value of the last point, with its doubt: an upper bound."""
        return float(self.lp.cost @ self._values) + self.doubt

    def reached(self) -> float:
        """Return HiGHS's own objective after a `run`, unchecked."""
        return super().objective()

    def lower_bound(self) -> float:
        """Return what the last multipliers prove."""
        return self.dual_bound(self._duals, self._values)

    def values(self) -> Floats:
        return self._values

    def duals(self) -> Floats:
        return self._duals

    def _retry(self, prove_infeasible: bool) -> Verdict:
        if self.highs.getModelStatus() == ModelStatus.kOptimal:
            # Its values have drifted from a basis that may well be right: factorise that anew.
            self.meter.retries += 1
            self.start_from(self.basis())
            if verdict := self._attempt(prove_infeasible):
                return verdict
        self._retried = True
        try:
            for retry in _RETRIES:
                self.meter.retries += 1
                self.highs.clearSolver()
                self.configure(**{**self._settings, **retry})
                if verdict := self._attempt(prove_infeasible):
                    return verdict
        finally:
            self.configure(**self._settings)
        raise NumericalTrouble(f"HiGHS failed on an LP of {self.rows:,} rows, whatever the settings")

    def _attempt(self, prove_infeasible: bool) -> Verdict | None:
        if not self.columns:
            return self._without_columns()
        status = self.run(most_pivots(self.rows, self.columns))
        if status == ModelStatus.kOptimal or (status == ModelStatus.kUnknown and self._nearly_optimal()):
            values, self._duals = super().values(), super().duals()
            if not self.is_optimal(values, self._duals):
                return None
            self._refine(values)
            return Verdict.OPTIMAL
        if status == ModelStatus.kInfeasible:
            if not prove_infeasible:
                return Verdict.INFEASIBLE
            verdict, ray = Verdict.INFEASIBLE, rays.dual_ray(self)
        elif status == ModelStatus.kUnbounded:
            verdict, ray = Verdict.UNBOUNDED, rays.primal_ray(self, self._essential)
        else:
            return None
        if ray is None:
            return None
        self.ray = ray
        return verdict

    def _refine(self, values: Floats) -> None:
        """Keep the point, within its bounds. Improve it if a penalty makes HiGHS's tolerance too dear."""
        cost = self.lp.cost
        self._values, self.doubt = self.inside(values)
        loss = self.doubt + np.abs(cost) @ np.abs(self._values - values)
        if loss <= NEGLIGIBLE * (1 + abs(cost @ values)):
            return
        with self.magnified(values, _MAGNIFICATION):
            if self.run(most_pivots(self.rows, self.columns)) != ModelStatus.kOptimal:
                return
            values, duals = values + super().values() / _MAGNIFICATION, super().duals()
        if self.is_optimal(values, duals):
            (self._values, self.doubt), self._duals = self.inside(values), duals

    def _without_columns(self) -> Verdict:
        """Judge an LP that HiGHS would only call empty."""
        lp, self._values, self._duals = self.lp, np.zeros(0), np.zeros(self.rows)
        self.run()
        self.ray = (lp.row_lower > TIGHT) - 1.0 * (lp.row_upper < -TIGHT)
        return Verdict.INFEASIBLE if self.ray.any() else Verdict.OPTIMAL

    def _nearly_optimal(self) -> bool:
        """Say whether a basis that missed the tight tolerances meets the usual ones."""
        info = self.highs.getInfo()
        solved = (
            info.valid and info.basis_validity and info.primal_solution_status and info.dual_solution_status
        )
        return bool(solved) and max(info.max_primal_infeasibility, info.max_dual_infeasibility) <= LOOSE
