"""The `names` of `from_pyomo`, and the probabilities that a mapping gives with them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from pdcut_dask.model.errors import InputError
from pdcut_dask.model.sketch import SUM_TOLERANCE


def names_and_numbers(names: Any) -> tuple[list[Any], list[float] | None]:
    """Return the names, and the numbers that they are mapped to, if they are. NaN stands for no number."""
    numbers = None
    if isinstance(names, Mapping):
        numbers = list(map(_number, names.values()))
    elif isinstance(names, pd.Series) and names.dtype.kind == "f" and not flaw_of(list(map(_number, names))):
        names, numbers = names.index, list(map(_number, names))  # Any other is a column of names.
    if isinstance(names, str | set) or not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError("names must be a list with the name of each scenario")
    name, times = Counter(map(str, names)).most_common(1)[0]
    if times > 1:
        raise InputError(f"{times} scenarios have the name {name!r}; each needs its own")
    return names, None if numbers is None or all(map(math.isnan, numbers)) else numbers


def flaw_of(numbers: list[float]) -> str:
    """Return why these are no probabilities, or nothing."""
    if not all(number >= 0 for number in numbers):
        return "one is negative, or no number"
    return f"they sum to {sum(numbers):.10g}, not 1" * (abs(sum(numbers) - 1) > SUM_TOLERANCE)


def _number(value: Any) -> float:
    try:
        return math.nan if getattr(value, "ndim", 0) else float(value)
    except (TypeError, ValueError):
        return math.nan
