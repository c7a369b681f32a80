"""The numbers of a Pyomo model. They stay in lists, as arrays would cost more than a small model does."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.repn import generate_standard_repn

from pdcut_dask.files.cleaning import with_infinities
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP, if_any
from pdcut_dask.model.objective import product_refused
from pdcut_dask.modellers.numbers import require_numbers

_HARMLESS = {
    *("Block", "BooleanVar", "BuildAction", "BuildCheck", "Constraint", "ContinuousSet", "Expression"),
    *("ExternalFunction", "Objective", "Param", "Port", "RangeSet", "Set", "SetOf", "Suffix", "Var"),
}
_CURES = {"DerivativeVar": "; discretise it first", "Integral": "; discretise it first"}


class Row(NamedTuple):
    name: str
    columns: list[int]
    entries: list[float]
    lower: float
    upper: float


class PyomoModel:
    """Its columns are the `leading` variables, and then those that it uses. A fixed one has no entries."""

    def __init__(self, model: Any, leading: Iterable[Any] = ()) -> None:
        _require_known(model)
        self.variables = list({id(each): each for each in leading}.values())
        self.places = {id(each): at for at, each in enumerate(self.variables)}
        self.objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(self.objectives) > 1:
            raise InputError(f"the model has {len(self.objectives)} active objectives, but needs one")
        self.maximize, self.constant = any(each.sense == pyo.maximize for each in self.objectives), 0.0
        self.costs, self.squares = dict[int, float](), dict[int, float]()
        for objective in self.objectives:
            self._read_objective(objective)
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.rows = list(map(self._row_of, self.constraints))

    def lp(self) -> LP:
        columns, entries, starts = flattened(self.rows)
        shape = len(self.rows), len(self.variables)
        matrix = sp.csr_array((np.array(entries, float), np.array(columns, int), starts), shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        sides = [(row.lower, row.upper) for row in self.rows], list(map(bounds_of, self.variables))
        row_sides, col_sides = (
            with_infinities(np.array(each, float).reshape(-1, 2).T.copy()) for each in sides
        )
        cost, quadratic = (np.array(dense(each, 0, shape[1]), float) for each in (self.costs, self.squares))
        lp = LP(
            *(
                cost,
                matrix,
                row_sides[0],
                row_sides[1],
                col_sides[0],
                col_sides[1],
                self.constant,
                self.maximize,
            ),
            row_names=[row.name for row in self.rows],
            col_names=[each.name for each in self.variables],
            integer=if_any(np.array(list(map(is_integer, self.variables)), bool)),
            quadratic=if_any(quadratic),
        )
        require_numbers(lp)
        if not math.isfinite(self.constant):
            raise InputError(f"the objective's constant is {self.constant}, which cannot be used")
        return lp

    def place(self, variable: Any) -> int:
        if (at := self.places.get(id(variable))) is None:
            at = self.places[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return at

    def _read_objective(self, objective: Any) -> None:
        terms = _terms_of(objective, objective.expr, quadratic=True)
        self.costs = dict(zip(map(self.place, terms.linear_vars), terms.linear_coefs, strict=True))
        self.constant = float(terms.constant)
        for (one, other), factor in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            if one is not other and factor:
                raise InputError(product_refused(one.name, other.name))
            self.squares[self.place(one)] = self.squares.get(self.place(one), 0.0) + 2 * factor

    def _row_of(self, constraint: Any) -> Row:
        try:
            lower, body, upper = _sides_of(constraint)
        except ValueError as error:  # As for a variable on both outer sides of a range.
            raise InputError(" ".join(str(error).split())) from error
        terms = _terms_of(constraint, body, quadratic=False)
        constant = float(terms.constant)  # One of NumPy's unsigned integers would wrap around.
        lower = -math.inf if lower is None else lower - constant
        upper = math.inf if upper is None else upper - constant
        return Row(
            constraint.name, list(map(self.place, terms.linear_vars)), list(terms.linear_coefs), lower, upper
        )


def require_model(model: Any, subject: str) -> None:
    if getattr(model, "ctype", None) is not pyo.Block or not model.is_constructed():
        raise InputError(f"{subject} a ConcreteModel, not {type(model).__name__}")


def flattened(rows: Sequence[Row]) -> tuple[list[int], list[float], list[int]]:
    """Return the columns, the entries, and where each row's begin."""
    columns, entries, starts = list[int](), list[float](), [0]
    for row in rows:
        columns += row.columns
        entries += row.entries
        starts.append(len(columns))
    return columns, entries, starts


def dense(values: dict[int, float], start: int, stop: int) -> list[float]:
    return [values.get(at, 0.0) for at in range(start, stop)]


def is_integer(variable: Any) -> bool:
    if variable.fixed or variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(f"the domain of {variable.name} is neither continuous nor a range of integers")
    return True


def bounds_of(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"{variable.name} is fixed, but has no value")
        return variable.value, variable.value
    lower, upper = variable.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _sides_of(constraint: Any) -> tuple[Any, Any, Any]:
    if hasattr(constraint, "to_bounded_expression"):  # From Pyomo 6.8 on, each of the three calls this.
        return constraint.to_bounded_expression(True)
    return constraint.lb, constraint.body, constraint.ub


def _terms_of(owner: Any, expression: Any, *, quadratic: bool) -> Any:
    terms = generate_standard_repn(expression, quadratic=quadratic)
    if terms.nonlinear_expr is not None:
        raise InputError(f"{owner.name} is nonlinear")
    return terms


def _require_known(model: Any) -> None:
    kinds = {kind.__name__: kind for kind in model.collect_ctypes(active=True)}
    for odd in sorted(kinds.keys() - _HARMLESS):
        for component in model.component_objects(kinds[odd], active=True):
            cure = _CURES.get(odd, "")
            raise InputError(
                f"the model's component {component.name} is of the kind {odd}, which no LP has{cure}"
            )
    for suffix in model.component_objects(pyo.Suffix, active=True) if "Suffix" in kinds else ():
        if suffix.local_name == "sosno" and len(suffix):
            raise InputError(f"the suffix {suffix.name} declares special ordered sets, which no LP has")
