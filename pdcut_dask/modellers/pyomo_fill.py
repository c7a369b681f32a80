"""A result, back in a scenario's Pyomo model."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from pdcut_dask.model.errors import InputError
from pdcut_dask.model.result import Result
from pdcut_dask.modellers.pyomo_model import require_model


def fill(result: Result, model: Any, block: Any) -> None:
    """Nothing is written unless the names fit."""
    require_model(model, "fill needs")
    if result.col_value is None or result.col_names is None:
        cause = "it was solved with vectors=False" if result._decision else f"its status is {result.status}"
        raise InputError(
            f"the result has no {'values' if result.col_value is None else 'names'} to fill in: {cause}"
        )
    name, parts = None if block is None else str(block), result._breakdown
    if name and parts and parts.paths and name not in parts.paths.numbers:
        parts.number_of(name)
        raise InputError(f"{name!r} is a node of the tree; block must name the model's scenario")
    places, names = result._lines_of(name, "column", whole=True)
    values = dict(zip(names, result.col_value[places].tolist(), strict=True))
    variables = {each.name: each for each in model.component_data_objects(pyo.Var, active=True)}
    # An unused variable with crossed bounds has no value.
    lacking = [
        key for key, each in variables.items() if key not in values and not (each.fixed or _is_void(each))
    ]
    if name is not None and lacking:
        raise InputError(
            f"the block {name!r} has no variable {lacking[0]}; is the model that of another scenario?"
        )
    if not values.keys() & variables.keys():
        raise InputError("the model has none of the result's variables")
    for key, variable in variables.items():
        if key in values and not variable.fixed:
            variable.set_value(values[key], skip_validation=True)
    if getattr(suffix := model.component("dual"), "ctype", None) is pyo.Suffix:
        suffix.clear()
        if result.row_dual is not None:
            places, names = result._lines_of(name, "row", whole=True)
            duals = dict(zip(names, result.row_dual[places].tolist(), strict=True))
            rows = model.component_data_objects(pyo.Constraint, active=True)
            suffix.update((row, duals[row.name]) for row in rows if row.name in duals)


def _is_void(variable: Any) -> bool:
    return None not in variable.bounds and variable.lb > variable.ub
