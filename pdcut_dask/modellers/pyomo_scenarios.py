"""A problem from a function that makes each scenario's Pyomo model, as for mpi-sppy."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import dask
import numpy as np

from pdcut_dask.model.block import Block
from pdcut_dask.model.errors import InputError, concerning
from pdcut_dask.model.lp import LP
from pdcut_dask.model.problem import Problem

if TYPE_CHECKING:
    from pdcut_dask.modellers.pyomo_model import PyomoModel

_ONE_AT_A_TIME = threading.Lock()
"""Pyomo keeps state in its modules."""


def from_pyomo(
    creator: Callable[..., Any], names: Iterable[Any], first_stage: Any, keywords: dict[str, Any]
) -> Problem:
    if not callable(creator):
        raise InputError(f"scenario_creator must be a function of a name, not {type(creator).__name__}")
    if isinstance(names, str | set) or not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError("names must be a list with the name of each scenario")
    name, times = Counter(texts := list(map(str, names))).most_common(1)[0]
    if times > 1:
        raise InputError(f"{times} scenarios have the name {name!r}; each needs its own")
    if first_stage is not None:
        first_stage = [str(each) for each in ([first_stage] if isinstance(first_stage, str) else first_stage)]
    recipe = _Recipe(creator, keywords, first_stage, texts[0], len(texts))
    with concerning(f"scenario {texts[0]!r}"), _ONE_AT_A_TIME:
        model = recipe.model(names[0])
        recipe = replace(recipe, first=model.first_stage(), has_probability=model.probability is not None)
    assert recipe.first
    shared = dask.delayed(recipe, traverse=False)  # So that the creator's data travel once.
    blocks = [
        dask.delayed(scenario)(
            shared, dask.delayed(name, traverse=False) if isinstance(name, tuple) else name
        )
        for name in names
    ]
    return Problem(
        recipe.first, getattr(creator, "__name__", "Pyomo model"), block_names=texts, blocks=blocks
    )


@dataclass(frozen=True, eq=False)
class _Recipe:
    creator: Callable[..., Any]
    keywords: dict[str, Any]
    first_stage: Sequence[str] | None
    first_name: str
    count: int
    first: LP | None = None
    has_probability: bool = False
    """These two are those of the first scenario, with which all must agree."""

    def model(self, name: Any) -> PyomoModel:
        if not find_spec("pyomo"):
            raise InputError(
                "from_pyomo needs Pyomo, also on the workers; install it with: pip install pyomo"
            )
        from pdcut_dask.modellers.pyomo_model import PyomoModel

        return PyomoModel(self.creator(name, **self.keywords), self.first_stage)


def scenario(recipe: _Recipe, name: Any) -> Block:
    """The task that builds one."""
    assert recipe.first
    with concerning(f"scenario {str(name)!r}"), _ONE_AT_A_TIME:
        model = recipe.model(name)
        own = model.first_stage()
        if difference := _difference(own, recipe.first):
            raise InputError(f"its first stage differs from that of {recipe.first_name!r}: {difference}")
        if (has_one := model.probability is not None) != recipe.has_probability:
            ours, theirs = ("a", "none") if has_one else ("no", "one")
            raise InputError(f"it has {ours} probability, but {recipe.first_name!r} has {theirs}")
        order = _places(own.col_names, recipe.first.col_names)
        probability = model.probability if has_one else 1 / recipe.count
        made = model.block(str(name), probability, recipe.first.cost[np.argsort(order)])
    return replace(made, B=made.B[:, order].sorted_indices())


def _places(names: Sequence[str] | None, wanted: Sequence[str] | None) -> list[int]:
    """A Pyomo set may be in another order in another process."""
    places = {name: place for place, name in enumerate(names or ())}
    return [places[name] for name in wanted or ()]


def _difference(one: LP, other: LP) -> str:
    """Costs may differ, as a block can make up for that."""
    if one.maximize != other.maximize:
        return "one is minimised, and the other maximised"
    for kind, axis in (("variable", "col_names"), ("constraint", "row_names")):
        if odd := set(getattr(one, axis)) ^ set(getattr(other, axis)):
            return f"only one has the {kind} {min(odd)}"
    if odd := {*map(one.col_name, one.integers)} ^ {*map(other.col_name, other.integers)}:
        return f"{min(odd)} is integer in only one"
    rows, columns = _places(one.row_names, other.row_names), _places(one.col_names, other.col_names)
    bounds = zip(one.bounds, other.bounds, (rows, rows, columns, columns), strict=True)
    differs = [~np.isclose(ours[order], theirs, rtol=1e-12, atol=0) for ours, theirs, order in bounds]
    if (bad := differs[2] | differs[3]).any():
        return f"the bounds of {other.col_name(int(bad.argmax()))} are not the same"
    apart = abs(one.matrix[rows][:, columns] - other.matrix).sum(axis=1) > 1e-12 * abs(other.matrix).sum(
        axis=1
    )
    if (bad := differs[0] | differs[1] | apart).any():
        return f"the constraint {other.row_name(int(bad.argmax()))} is not the same"
    return ""
