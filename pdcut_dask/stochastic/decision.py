"""A first-stage decision as a user passes it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdcut_dask.model.arrays import Floats, as_costs
from pdcut_dask.model.duality import overshoot
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Result
from pdcut_dask.proof.integers import is_whole
from pdcut_dask.proof.rule import FEASIBILITY


def as_decision(x: Any, first: LP) -> Floats:
    """Take values by name if they have names, and else in order. Refuse any that break the first stage."""
    if isinstance(x, Result) and (x := x.x) is None:
        raise InputError("x is a result without a point")
    if hasattr(x, "dims") and len(x.dims) == 1 and x.dims[0] in x.coords:
        x = x.to_series()
    names = [first.col_name(column) for column in range(first.columns)]
    if isinstance(x, Mapping) or (
        hasattr(x, "to_dict") and getattr(x, "ndim", 0) == 1 and hasattr(x, "index")
    ):
        given = {str(name): value for name, value in x.items()}
        if missing := [name for name in names if name not in given]:
            is_numbered = list(given) == list(map(str, range(len(given))))
            if isinstance(x, Mapping) or not (is_numbered or first.col_names is None):
                raise InputError(f"x has no value for {missing[0]!r}")
        x = list(given.values()) if missing else [given[name] for name in names]
    x = as_costs("x", x, first.columns)
    inexact = np.abs(x)
    inexact[first.integers] = 0.0  # Or a big M would hide any violation.
    for what, name, values, terms, bounds in (
        ("bounds of", first.col_name, x, np.abs(x), first.bounds[2:]),
        (
            "first-stage row",
            first.row_name,
            first.matrix @ x,
            abs(first.matrix) @ inexact,
            first.bounds[:2],
        ),
    ):
        if (bad := (excess := overshoot(values, *bounds)) > FEASIBILITY * (1 + terms)).any():
            raise InputError(f"x breaks the {what} {name(int(bad.argmax()))}, by {excess[bad.argmax()]:.3g}")
    x = np.clip(x, first.col_lower, first.col_upper)
    for column in first.integers[~is_whole(x[first.integers])][:1]:
        raise InputError(f"x gives the integer variable {first.col_name(column)} the value {x[column]:.10g}")
    x[first.integers] = np.round(x[first.integers])
    return x


def is_decision(x: Floats, first: LP) -> bool:
    try:
        as_decision(x, first)
    except InputError:
        return False
    return True
