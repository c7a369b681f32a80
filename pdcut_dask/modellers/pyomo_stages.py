"""One scenario's Pyomo model, with its variables and rows sorted into stages as mpi-sppy has them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from pdcut_dask.model.errors import InputError
from pdcut_dask.model.origin import Node
from pdcut_dask.modellers.pyomo_model import PyomoModel, Row, bounds_of, is_integer, require_model


class Scenario(PyomoModel):
    """Its first `width` columns are the first stage's, in the `order` of their names if there is one."""

    def __init__(self, model: Any, first_stage: Sequence[str] | None, order: Mapping[str, int]) -> None:
        require_model(model, "the creator must return")
        if getattr(getattr(model, "_mpisppy_data", None), "has_variable_probability", False):
            raise InputError(
                "the model has mpi-sppy's variable probabilities, but a scenario can have only one"
            )
        root, *inner = getattr(model, "_mpisppy_node_list", None) or [None]
        shared = _first_stage(model, root, first_stage)
        listed = [variable.name for variable in shared]
        self.root = root.name if root and first_stage is None else None
        self.listed = listed if self.root else []
        """The first stage in the order in which mpi-sppy pairs it with that of other scenarios."""
        named = dict(sorted(zip(listed, shared, strict=True), key=lambda pair: order.get(pair[0], 0)))
        self.width, self.probability = len(named), _probability(model)
        own = model.component_data_objects(pyo.Var, active=True)
        # One with crossed bounds becomes a column only if it is used.
        bounds = {id(each): (each, bounds_of(each)) for each in own}
        usable = (each for each, (lower, upper) in bounds.values() if not lower > upper)
        super().__init__(model, [*named.values(), *usable])
        if not self.objectives:
            raise InputError("the model has 0 active objectives, but needs one")
        self.nodes = tuple(map(self._node_of, inner))
        self.first_rows, self.own_rows = list[Row](), list[Row]()
        for constraint, row in zip(self.constraints, self.rows, strict=True):
            (self.own_rows if self._is_own(constraint, row) else self.first_rows).append(row)
        for variable in self.variables:  # Other scenarios may share one from elsewhere.
            if id(variable) not in bounds and variable.model() is not model.model() and not variable.fixed:
                raise InputError(f"the variable {variable.name} is no component of the scenario's model")
        self.names = [*named, *(each.name for each in self.variables[self.width :])]
        self.bounds = [bounds[id(v)][1] if id(v) in bounds else bounds_of(v) for v in self.variables]
        self.integer = list(map(is_integer, self.variables))

    def _is_own(self, constraint: Any, row: Row) -> bool:
        """A factor that is zero in this scenario must not move the row to the first stage."""
        return max(row.columns, default=0) >= self.width or any(
            self.place(variable) >= self.width for variable in identify_variables(constraint.body)
        )

    def _node_of(self, node: Any) -> Node:
        places = (None if each is None else self.place(each) for each in _shared_at(node))
        columns = (at if at is None else at - self.width if at >= self.width else -1 - at for at in places)
        return Node(str(node.name), tuple(columns))


def _shared_at(node: Any) -> list[Any]:
    """As in mpi-sppy's extensive form, surrogates are not shared, and the supplementary variables are."""
    surrogates = getattr(node, "surrogate_vardatas", ())
    listed = [None if surrogates and each in surrogates else each for each in node.nonant_vardata_list]
    return [*listed, *getattr(node, "nonant_ef_suppl_vardata_list", ())]


def _first_stage(model: Any, root: Any, names: Sequence[str] | None) -> list[Any]:
    variables: list[Any] = []
    for name in names or ():
        if getattr(found := model.find_component(name), "ctype", None) is not pyo.Var:
            raise InputError(f"the model has no variable {name!r}, which first_stage names")
        variables += found.values() if found.is_indexed() else [found]
    if root and names is None:
        variables = [each for each in _shared_at(root) if each is not None]
    else:
        variables += getattr(root, "nonant_ef_suppl_vardata_list", ())
    if not variables:
        raise InputError("the first stage is unknown; pass first_stage, or call mpi-sppy's attach_root_node")
    return variables


def _probability(model: Any) -> float | None:
    given = getattr(model, "_mpisppy_probability", None)
    if given is None or (isinstance(given, str) and given == "uniform"):
        return None
    if not 0 <= (probability := float(pyo.value(given))) < float("inf"):
        raise InputError(f"its probability is {probability:g}, but must be a number from 0")
    return probability
