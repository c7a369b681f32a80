"""The parts of a linopy model that we read. Any other is refused, also one that a later linopy adds."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

from pdcut_dask.model.errors import InputError
from pdcut_dask.modellers.linopy_labels import MASKED

_CONTAINERS = {"_variables", "_constraints", "_objective", "_expressions", "_solver"}
_RECORDS = {"_piecewise_formulations", "_sos_reformulation_state"}
"""These only note which variables and constraints stand for something else."""
_VARIABLE_FIELDS = {"labels", "lower", "upper", "scaling"}
_CONSTRAINT_FIELDS = {"labels", "coeffs", "vars", "sign", "rhs", "scaling"}
_NOT_LINEAR = {"semi_continuous": "semi-continuous", "sos_type": "SOS"}


def require_known(model: Any) -> None:
    try:
        import linopy
    except ImportError as error:
        raise InputError("solve_linopy needs linopy: pip install 'linopy>=0.10'") from error
    if not isinstance(model, linopy.Model):
        raise InputError(
            f"solve_linopy needs a linopy.Model, not {type(model).__name__}; "
            "a PyPSA network makes one with optimize.create_model()"
        )
    slots = {slot for kind in type(model).__mro__ for slot in vars(kind).get("__slots__", ())}
    for slot in sorted(slots - _CONTAINERS - _RECORDS - {"__weakref__"}):
        if _holds_parts(getattr(model, slot, None)):
            raise InputError(f"the model has {slot.lstrip('_')}, which are no part of a linear program")
    if odd := set(model.variables.dataset_attrs) - _VARIABLE_FIELDS:
        raise InputError(f"the model's variables have the unknown field {min(odd)!r}")
    for name, variable in model.variables.items():
        if (kind := _odd_kind(variable.attrs)) and (variable.labels != MASKED).any():
            raise InputError(
                f"the variable {name!r} is {kind}, but only continuous, integer and binary ones are taken"
            )
    for name, constraint in model.constraints.items():
        if constraint.is_indicator:
            if constraint.ncons:
                raise InputError(
                    f"the constraint {name!r} is an indicator constraint, but only linear ones are taken; "
                    "write it with a big M"
                )
        elif odd := set(constraint.data_attrs) - _CONSTRAINT_FIELDS:
            raise InputError(f"the constraint {name!r} has the unknown field {min(odd)!r}")
    if not (model.objective.is_linear or model.is_quadratic):
        raise InputError("the objective is neither linear nor quadratic")


def _odd_kind(attributes: Mapping[str, Any]) -> str | None:
    """linopy marks a kind of variable with a flag. Other attributes may be the user's notes."""
    for name, value in attributes.items():
        if value if name in _NOT_LINEAR else value is True and name not in ("binary", "integer"):
            return _NOT_LINEAR.get(name, f"marked {name!r}")
    return None


def _holds_parts(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_holds_parts, value.values() if isinstance(value, dict) else value))
    return type(value).__module__.startswith("linopy.") and not (isinstance(value, Sized) and not len(value))
