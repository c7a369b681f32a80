"""A whole linear program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, as_bounds, as_costs, as_matrix
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.objective import Objective, as_quadratic, scaled


@dataclass(frozen=True, eq=False, repr=False)
class LP(Objective):
    """Optimise `cost·v + offset` over `row_lower ≤ matrix v ≤ row_upper`, `col_lower ≤ v ≤ col_upper`.

    With `quadratic`, the objective also has `½ Σ quadratic_j v_j²`. A column with such a term is *curved*.

    Whoever builds one has cleaned the arrays: float64, no NaN, ±inf for a missing bound, and a matrix
    with no stored zero and no entry twice.
    """

    cost: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    col_lower: Floats
    col_upper: Floats
    offset: float = 0.0
    maximize: bool = False
    row_names: Sequence[str] | None = None
    col_names: Sequence[str] | None = None
    integer: Mask | None = None
    """The columns that must take whole values; None if there is none. An LP solver does not look at it."""
    quadratic: Floats | None = None

    @property
    def sense(self) -> float:
        return -1.0 if self.maximize else 1.0

    @property
    def integers(self) -> Ints:
        return np.zeros(0, int) if self.integer is None else np.flatnonzero(self.integer)

    @property
    def rows(self) -> int:
        return len(self.row_lower)

    @property
    def columns(self) -> int:
        return len(self.cost)

    @property
    def bounds(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.row_lower, self.row_upper, self.col_lower, self.col_upper

    def minimisation(self) -> LP:
        """Return the LP with the costs of the minimisation. Its `maximize` and `offset` stay the user's."""
        return (
            replace(self, cost=-self.cost, quadratic=scaled(self.quadratic, -1.0)) if self.maximize else self
        )

    def with_rows(self, rows: Ints) -> LP:
        lower, upper = self.row_lower[rows], self.row_upper[rows]
        return replace(self, matrix=self.matrix[rows], row_lower=lower, row_upper=upper, row_names=None)

    def without_rows(self, gone: Mask) -> LP:
        """Return the LP in which these rows are free."""
        lower, upper = np.where(gone, -np.inf, self.row_lower), np.where(gone, np.inf, self.row_upper)
        return replace(self, row_lower=lower, row_upper=upper)

    def row_name(self, row: int) -> str:
        return f"r{row}" if self.row_names is None else str(self.row_names[row])

    def col_name(self, column: int) -> str:
        return f"c{column}" if self.col_names is None else str(self.col_names[column])

    def require_convex(self) -> None:
        if self.quadratic is not None and (bad := self.sense * self.quadratic < 0).any():
            raise not_convex(self.col_name(int(bad.argmax())), self.maximize)

    def __repr__(self) -> str:
        return f"LP({self.rows:,} rows, {self.columns:,} columns, {self.matrix.nnz:,} non-zeros)"


def if_any(vector: Any) -> Any:
    return vector if vector.any() else None


def not_convex(name: str, maximize: bool) -> InputError:
    sign, sense = ("positive", "maximised") if maximize else ("negative", "minimised")
    return InputError(
        f"the quadratic term of {name!r} is {sign} in an objective that is {sense}; "
        "only convex problems are solved"
    )


def as_lp(
    c: Any, A: Any, row_lower: Any, row_upper: Any, col_lower: Any, col_upper: Any, quadratic: Any = None
) -> LP:
    """Return cleaned copies of the arrays that a user passes in."""
    cost = as_costs("c", c)
    matrix = as_matrix("A", A, columns=len(cost), like="one for each entry of c")
    return LP(
        cost,
        matrix,
        as_bounds("row_lower", row_lower, matrix.shape[0], -np.inf),
        as_bounds("row_upper", row_upper, matrix.shape[0], np.inf),
        as_bounds("col_lower", col_lower, len(cost), -np.inf),
        as_bounds("col_upper", col_upper, len(cost), np.inf),
        quadratic=as_quadratic(quadratic, len(cost)),
    )
