"""A linopy model as a Problem, and the answer back in the model."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.files.cleaning import NEGLIGIBLE_ENTRY, with_infinities
from pdcut_dask.model.arrays import Floats, Mask, Matrix
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP, if_any
from pdcut_dask.model.naming import number_blocks
from pdcut_dask.model.objective import product_refused
from pdcut_dask.model.options import require_count
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.modellers.linopy_labels import MASKED, Cells, Names
from pdcut_dask.modellers.linopy_parts import require_known
from pdcut_dask.modellers.linopy_slices import positions, slice_labels, slices
from pdcut_dask.modellers.numbers import require_numbers

if TYPE_CHECKING:
    import linopy

_ENDINGS = {
    Status.OPTIMAL: ("ok", "optimal"),
    Status.INFEASIBLE: ("warning", "infeasible"),
    Status.UNBOUNDED: ("warning", "unbounded"),
    Status.TIME_LIMIT: ("warning", "time_limit"),
    Status.ITERATION_LIMIT: ("warning", "iteration_limit"),
    Status.INTERRUPTED: ("aborted", "user_interrupt"),
    Status.NUMERICAL_ERROR: ("error", "internal_solver_error"),
}
"""linopy's status and termination condition. `ok` promises a solution."""
_USUAL_DIMENSIONS = ("scenario", "snapshot")


class LinopyModel:
    """The LP of a linopy model: its unmasked variables and constraints, in their order."""

    def __init__(self, model: linopy.Model, *, relax: bool = False) -> None:
        require_known(model)
        self._model = model
        self._columns = {
            name: Cells(variable.labels, np.flatnonzero(variable.labels.values != MASKED))
            for name, variable in model.variables.items()
        }
        self._rows: dict[str, Cells] = {}
        if not any(map(len, self._columns.values())):
            raise InputError("the model has no variables")
        self.lp = self._read() if relax else replace(self._read(), integer=self._integer())
        require_numbers(self.lp)

    def problem(self, over: Hashable, blocks: int | None) -> Problem:
        """Return the problem whose blocks are slices of the dimension `over`, or of the first that suits."""
        if blocks is not None:
            require_count("blocks", blocks, 1)
        if over is None:
            arrays = [cells.labels for cells in self._rows.values() if len(cells)]
            found = [name for name in _USUAL_DIMENSIONS if any(name in {*a.dims, *a.coords} for a in arrays)]
            if not found:
                return Problem(self.lp, "linopy model", wanted_blocks=blocks)
            with suppress(InputError):  # There may be too few scenarios.
                if len((problem := self.problem(found[0], blocks)).block_names) > 1:
                    return problem
            over = found[-1]
        position, keys = positions(over, self._rows.values(), self._columns.values())
        numbers, names = number_blocks(slices(over, position, self.lp.matrix, blocks), self.lp.rows)
        labels = slice_labels(position, numbers, keys)
        return Problem(self.lp, "linopy model", numbers, names, block_labels=labels, row_positions=position)

    def fill(self, result: Result) -> None:
        """Set the model's status, and its solution, duals and objective value if they are optimal.

        As under linopy's own solvers, an integer model also gets the incumbent at a limit.
        """
        model, at_limit = self._model, result.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
        set_status(model, result.status)
        if result.col_value is None or result.objective is None:
            return
        if not (result.status == Status.OPTIMAL or (at_limit and self.lp.integer is not None)):
            return
        model.status, duals = "ok", np.full(self.lp.rows, np.nan) if at_limit else result.row_dual
        assert duals is not None
        model.objective.set_value(result.objective)
        for name, values in _spread(self._columns, result.col_value):
            model.variables[name].solution = values
        for name, values in _spread(self._rows, duals):
            model.constraints[name].dual = values

    def _read(self) -> LP:
        cost, quadratic = self._objective()
        matrices, lower, upper = [sp.csr_array((0, len(cost)))], [np.zeros(0)], [np.zeros(0)]
        for name, constraint in self._model.constraints.items():
            self._rows[name], matrix, low, high = self._read_constraint(constraint)
            matrices.append(matrix)
            lower.append(low)
            upper.append(high)
        matrix = sp.csr_array(sp.vstack(matrices, format="csr"))
        matrix.sum_duplicates()
        matrix.data[np.abs(matrix.data) <= NEGLIGIBLE_ENTRY] = 0.0
        matrix.eliminate_zeros()
        return LP(
            cost,
            matrix,
            np.concatenate(lower),
            np.concatenate(upper),
            with_infinities(self._of_variables("lower")),
            with_infinities(self._of_variables("upper")),
            maximize=self._model.objective.sense == "max",
            row_names=Names(self._rows),
            col_names=Names(self._columns),
            quadratic=quadratic,
        )

    def _read_constraint(self, constraint: Any) -> tuple[Cells, Matrix, Floats, Floats]:
        # Unlike `model.matrices`, this is in the user's units, whatever scaling the model asks for.
        matrix, labels, rhs, sign = constraint.to_matrix_with_rhs(self._model.variables.label_index)
        has_no_lower, has_no_upper = sign == "<", sign == ">"
        if (odd := sign[~(has_no_lower | has_no_upper | (sign == "="))]).size:
            raise InputError(f"the constraint {constraint.name!r} has the unknown sign {str(odd[0])!r}")
        rhs = with_infinities(rhs)
        lower, upper = np.where(has_no_lower, -np.inf, rhs), np.where(has_no_upper, np.inf, rhs)
        # As in linopy, a constraint without a finite side is no row.
        if not (kept := (lower != -np.inf) | (upper != np.inf)).all():
            matrix, labels, lower, upper = (
                matrix[np.flatnonzero(kept)],
                labels[kept],
                lower[kept],
                upper[kept],
            )
        return Cells(constraint.labels, labels - constraint.range[0]), matrix, lower, upper

    def _objective(self) -> tuple[Floats, Floats | None]:
        """Return `cost` and `quadratic`. A term has two factors if the objective is quadratic."""
        objective, columns = self._model.objective, self._model.variables.label_index.vlabels
        coefficients = objective.coeffs
        factors = objective.vars.transpose(..., *coefficients.dims).values.reshape(-1, coefficients.size)
        values, labels = coefficients.values.ravel(), factors.max(axis=0, initial=MASKED)
        degrees = (factors != MASKED).sum(axis=0)
        for at in np.flatnonzero((degrees == 2) & (factors[0] != factors[-1]) & (values != 0))[:1]:
            names = (Names(self._columns)[int((columns == label).argmax())] for label in factors[:, at])
            raise InputError(product_refused(*names))
        cost, squares = (
            np.bincount(labels[chosen], values[chosen], columns.max() + 1)[columns].astype(float)
            for chosen in (degrees == 1, degrees == 2)
        )
        return cost, if_any(2 * squares)

    def _integer(self) -> Mask | None:
        kinds = (self._model.variables[name].attrs for name in self._columns)
        is_integer = [bool(kind.get("integer") or kind.get("binary")) for kind in kinds]
        return if_any(np.repeat(is_integer, [len(cells) for cells in self._columns.values()]))

    def _of_variables(self, field: str) -> Floats:
        variables = self._model.variables
        parts = (cells.take(variables[name].data[field]) for name, cells in self._columns.items())
        return np.concatenate([np.zeros(0), *parts])


def set_status(model: linopy.Model, status: Status) -> None:
    model.status, model.termination_condition = _ENDINGS[status]
    model.solver_model = None  # The solver of an earlier solve would describe another answer.


def _spread(arrays: Mapping[str, Cells], vector: Floats) -> Iterator[tuple[str, Any]]:
    start = 0
    for name, cells in arrays.items():
        yield name, cells.spread(vector[start : start + len(cells)])
        start += len(cells)
