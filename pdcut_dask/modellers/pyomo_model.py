"""One scenario's Pyomo model as a first stage and a block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import REST, Block, block
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP, as_lp, if_any

_HARMLESS = "Block BuildAction BuildCheck Constraint Expression ExternalFunction Objective Param Port"
_HARMLESS += " RangeSet Set SetOf Suffix Var"


class PyomoModel:
    """The columns are the first stage's variables, and then the others. A fixed one has no entries."""

    def __init__(self, model: Any, first_stage: Sequence[str] | None) -> None:
        if getattr(model, "ctype", None) is not pyo.Block or not model.is_constructed():
            raise InputError(f"the creator must return a ConcreteModel, not {type(model).__name__}")
        _require_known(model)
        node, self._top = _first_node(model), model.model()
        shared = _first_stage(model, node, first_stage)
        self.node = node.name if node and first_stage is None else None
        self.listed = [variable.name for variable in shared] if self.node else []
        """The first stage in the order in which mpi-sppy pairs it with that of other scenarios."""
        self._variables = list({id(each): each for each in shared}.values())
        self._width, self._places = len(self._variables), {id(v): at for at, v in enumerate(self._variables)}
        for variable in model.component_data_objects(pyo.Var, active=True):
            self._place(variable)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the model has {len(objectives)} active objectives, but needs one")
        self.maximize, self.probability = objectives[0].sense == pyo.maximize, _probability(model)
        columns, costs, self._constant = self._linear(objectives[0], objectives[0].expr)
        self._read_rows(list(model.component_data_objects(pyo.Constraint, active=True)))
        self._cost = np.bincount(np.array(columns, int), costs, len(self._variables)).astype(float)
        self._col_names = [variable.name for variable in self._variables]
        self._col_bounds = np.array([_bounds(variable) for variable in self._variables]).T
        self._integer = np.array([_is_integer(variable) for variable in self._variables])

    def first_stage(self) -> LP:
        rows, width = np.flatnonzero(~self._is_own), self._width
        lp = as_lp(
            self._cost[:width],
            self._matrix[rows][:, :width],
            *self._row_bounds[:, rows],
            *self._col_bounds[:, :width],
        )
        names = [self._row_names[row] for row in rows], self._col_names[:width]
        integer = if_any(self._integer[:width])
        return replace(lp, maximize=self.maximize, row_names=names[0], col_names=names[1], integer=integer)

    def block(self, name: str, probability: float, shared_cost: Floats) -> Block:
        """Whatever the objective has beyond `shared_cost·x` and the second stage's costs gets a column."""
        rows, width = np.flatnonzero(self._is_own), self._width
        A, B, cost = self._matrix[rows][:, width:], self._matrix[rows][:, :width], self._cost[width:]
        row_bounds, col_bounds = self._row_bounds[:, rows], self._col_bounds[:, width:]
        row_names, col_names = [self._row_names[row] for row in rows], self._col_names[width:]
        if (extra := self._cost[:width] - shared_cost).any() or self._constant:
            A, B, cost = sp.block_diag([A, [[1.0]]]), sp.vstack([B, -extra[None]]), np.r_[cost, 1.0]
            row_bounds, col_bounds = (
                np.c_[row_bounds, [self._constant] * 2],
                np.c_[col_bounds, [-np.inf, np.inf]],
            )
            row_names, col_names = [*row_names, REST], [*col_names, REST]
        labels: dict[str, Any] = {"name": name, "row_names": row_names, "col_names": col_names}
        made = block(cost, A, B, *row_bounds, *col_bounds, probability=probability, **labels)
        return replace(made, integer=if_any(np.r_[self._integer[width:], False][: made.columns]))

    def _place(self, variable: Any) -> int:
        if id(variable) not in self._places:
            if variable.model() is not self._top and not variable.fixed:  # Other scenarios may share it.
                raise InputError(f"the variable {variable.name} is no component of the scenario's model")
            self._places[id(variable)] = len(self._variables)
            self._variables.append(variable)
        return self._places[id(variable)]

    def _linear(self, owner: Any, expression: Any) -> tuple[list[int], list[float], float]:
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise InputError(f"{owner.name} is nonlinear")
        return list(map(self._place, terms.linear_vars)), list(terms.linear_coefs), float(terms.constant)

    def _read_rows(self, constraints: Sequence[Any]) -> None:
        columns, entries, starts = list[int](), list[float](), [0]
        self._row_bounds, self._is_own = np.zeros((2, len(constraints))), np.zeros(len(constraints), bool)
        for row, constraint in enumerate(constraints):
            try:
                body, bounds = constraint.body, _bounds(constraint)
            except ValueError as error:  # As for a variable on both outer sides of a range.
                raise InputError(" ".join(str(error).split())) from error
            places, values, constant = self._linear(constraint, body)
            columns += places
            entries += values
            starts.append(len(columns))
            self._row_bounds[:, row] = np.subtract(bounds, constant)
            # A factor that is zero in this scenario must not move the row to the first stage.
            self._is_own[row] = max(places, default=0) >= self._width or any(
                self._place(variable) >= self._width for variable in identify_variables(body)
            )
        self._matrix = sp.csr_array(
            (np.array(entries, float), np.array(columns, int), starts),
            (len(constraints), len(self._variables)),
        )
        self._row_names = [constraint.name for constraint in constraints]


def _require_known(model: Any) -> None:
    kinds = {kind.__name__: kind for kind in model.collect_ctypes(active=True)}
    if odd := kinds.keys() - set(_HARMLESS.split()):
        name = next(model.component_objects(kinds[min(odd)], active=True)).name
        raise InputError(f"the model's component {name} is of the kind {min(odd)}, which no LP has")
    for suffix in model.component_objects(pyo.Suffix, active=True) if "Suffix" in kinds else ():
        if suffix.local_name == "sosno" and len(suffix):
            raise InputError(f"the suffix {suffix.name} declares special ordered sets, which no LP has")
    if getattr(getattr(model, "_mpisppy_data", None), "has_variable_probability", False):
        raise InputError("the model has mpi-sppy's variable probabilities, but a scenario can have only one")


def _first_node(model: Any) -> Any:
    nodes = getattr(model, "_mpisppy_node_list", None) or []
    if len(nodes) > 1:
        raise InputError(f"the model has {len(nodes) + 1} stages, but only two are read from Pyomo")
    return nodes[0] if nodes else None


def _first_stage(model: Any, node: Any, names: Sequence[str] | None) -> list[Any]:
    """As in mpi-sppy's extensive form, surrogates are not shared, and the supplementary variables are."""
    variables = []
    if node and names is None:
        surrogates = getattr(node, "surrogate_vardatas", ())
        variables = [each for each in node.nonant_vardata_list if not (surrogates and each in surrogates)]
    for name in names or ():
        if getattr(found := model.find_component(name), "ctype", None) is not pyo.Var:
            raise InputError(f"the model has no variable {name!r}, which first_stage names")
        variables += found.values() if found.is_indexed() else [found]
    if not (variables := [*variables, *getattr(node, "nonant_ef_suppl_vardata_list", ())]):
        raise InputError("the first stage is unknown; pass first_stage, or call mpi-sppy's attach_root_node")
    return variables


def _is_integer(variable: Any) -> bool:
    if variable.fixed or variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(f"the domain of {variable.name} is neither continuous nor a range of integers")
    return True


def _probability(model: Any) -> Any:
    given = getattr(model, "_mpisppy_probability", None)
    return None if given is None or (isinstance(given, str) and given == "uniform") else pyo.value(given)


def _bounds(component: Any) -> tuple[float, float]:
    if getattr(component, "fixed", False):
        if component.value is None:
            raise InputError(f"{component.name} is fixed, but has no value")
        return component.value, component.value
    lower, upper = component.lb, component.ub
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
