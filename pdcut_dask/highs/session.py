"""An LP that stays loaded in HiGHS, with its basis, while its data change."""

from __future__ import annotations

import time
from typing import Any

import highspy
import numpy as np
from highspy import _core

from pdcut_dask.highs.meter import Meter
from pdcut_dask.model.arrays import Floats, Ints, Matrix
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.lp import LP

ModelStatus = highspy.HighsModelStatus
_ROWWISE, _MINIMISE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
_INTERRUPTS = (
    highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt,
    highspy.cb.HighsCallbackType.kCallbackIpmInterrupt,
)


class Session:
    """Array-in, array-out access to one HiGHS instance. It always minimises and ignores the offset."""

    def __init__(self, lp: LP, meter: Meter) -> None:
        self.meter = meter
        # The compiled class: highspy.Highs adds a reference cycle, which would keep big models alive.
        self.highs: Any = _core._Highs()
        self._options: dict[str, Any] = {}
        self.configure(output_flag=False, small_matrix_value=1e-12, threads=1)
        self.highs.setCallback(_interrupt_if_stopped, meter)
        for kind in _INTERRUPTS:
            self.highs.startCallback(kind)
        matrix = lp.matrix
        self._accept(
            self.highs.passModel(
                *(lp.columns, lp.rows, matrix.nnz, _ROWWISE, _MINIMISE, 0.0),
                *(lp.cost, lp.col_lower, lp.col_upper, lp.row_lower, lp.row_upper),
                *(matrix.indptr, matrix.indices, matrix.data, np.zeros(lp.columns, np.int32)),
            )
        )

    def configure(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                self._accept(self.highs.setOptionValue(name, value))
                self._options[name] = value

    def run(self, pivots: int = 2**31 - 1) -> Any:
        """Run HiGHS once, within the meter's time, and return its model status."""
        highs, meter = self.highs, self.meter
        if (seconds := meter.seconds_left()) <= 0:
            raise Stopped
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # Its clock is cumulative.
        highs.setOptionValue("simplex_iteration_limit", pivots)
        start = time.perf_counter()
        if highs.run() == highspy.HighsStatus.kError and self._has_met_a_pool():
            highs.run()
            highs.setOptionValue("threads", 1)
        meter.lp_seconds += time.perf_counter() - start
        meter.pivots += max(self.info("simplex_iteration_count"), 0)
        status = highs.getModelStatus()
        if status in (ModelStatus.kTimeLimit, ModelStatus.kInterrupt):
            raise Stopped
        return status

    def _has_met_a_pool(self) -> bool:
        """HiGHS refuses one thread if other code has given this thread a pool. Then take that as it is."""
        # A refusal leaves the status of the run before.
        if refused := self.highs.getModelStatus() != ModelStatus.kSolveError:
            self.highs.setOptionValue("threads", 0)
        return bool(refused)

    def info(self, name: str) -> Any:
        """Return one of HiGHS's counts, or 0 if the last run left none."""
        status, value = self.highs.getInfoValue(name)
        return value if status == highspy.HighsStatus.kOk else 0

    @property
    def rows(self) -> int:
        return self.highs.getNumRow()

    @property
    def columns(self) -> int:
        return self.highs.getNumCol()

    def objective(self) -> float:
        return self.highs.getObjectiveValue()

    def infeasibility(self) -> float:
        """Return the largest violation of a bound or a row, however far within the tolerance."""
        return self.info("max_primal_infeasibility")

    def values(self) -> Floats:
        return np.array(self.highs.getSolution().col_value, dtype=float)

    def duals(self) -> Floats:
        return np.array(self.highs.getSolution().row_dual, dtype=float)

    def basic_variables(self) -> Ints:
        """Return the basis in its order: a column by its index, and a row by −1 − its index."""
        return self.highs.getBasicVariables()[1] if self.highs.getNumNz() else np.zeros(0, int)

    def basis_inverse_row(self, place: int) -> Floats:
        return self.highs.getBasisInverseRow(place)[1]

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._accept(self.highs.changeCoeff(*entry))

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._accept(self.highs.changeColsCost(len(columns), columns, costs))

    def set_col_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._accept(self.highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._accept(self.highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_bounds(self, lp: LP) -> None:
        """Give the first rows and columns the bounds of `lp`."""
        self.set_row_bounds(np.arange(lp.rows), lp.row_lower, lp.row_upper)
        self.set_col_bounds(np.arange(lp.columns), lp.col_lower, lp.col_upper)

    def add_rows(self, rows: Matrix, lower: Floats, upper: Floats) -> None:
        entries = (rows.nnz, rows.indptr, rows.indices, rows.data)
        self._accept(self.highs.addRows(len(lower), lower, upper, *entries))

    def add_columns(self, costs: Floats, columns: Matrix, lower: Floats, upper: Floats) -> None:
        """Add one column for each row of `columns`."""
        entries = (columns.nnz, columns.indptr, columns.indices, columns.data)
        self._accept(self.highs.addCols(len(costs), costs, lower, upper, *entries))

    def delete_rows(self, rows: Ints) -> None:
        self._accept(self.highs.deleteRows(len(rows), rows))

    def delete_columns(self, columns: Ints) -> None:
        self._accept(self.highs.deleteCols(len(columns), columns))

    def basis(self) -> Any:
        """Return an opaque copy of the basis, or None."""
        basis = self.highs.getBasis()
        return basis if basis.valid else None

    def extend_basis(self, other: Session, basic: Ints) -> None:
        """Start from the basis of an LP that has only the first rows and columns.

        The further rows bind, and as many `basic` columns enter.
        """
        if basis := other.basis():
            at_bound = highspy.HighsBasisStatus.kLower
            columns = basis.col_status + [at_bound] * (self.columns - other.columns)
            for column in basic.tolist():
                columns[column] = highspy.HighsBasisStatus.kBasic
            basis.col_status, basis.alien = columns, True
            basis.row_status = basis.row_status + [at_bound] * (self.rows - other.rows)
            self.start_from(basis)

    def set_basis(self, basis: Any) -> None:
        self.highs.setBasis(basis)

    def start_from(self, basis: Any) -> None:
        """Forget all of the last solve, and take the basis of an LP of the same shape, if there is one."""
        self.highs.clearSolver()
        if basis is not None:
            self.set_basis(basis)

    @staticmethod
    def _accept(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise NumericalTrouble("HiGHS refused a number that is too large or not finite")


def release_threads() -> None:
    """Leave this thread without a HiGHS scheduler, so that other tasks can have any number of threads."""
    _core._Highs.resetGlobalScheduler(True)


def _interrupt_if_stopped(kind: Any, message: str, output: Any, control: Any, meter: Meter) -> None:
    control.user_interrupt = meter.stopped
