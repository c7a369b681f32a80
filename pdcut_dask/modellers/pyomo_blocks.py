"""Each scenario's Pyomo model as a block, on the first stage of the first scenario."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from pdcut_dask.model.block import Block
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP
from pdcut_dask.model.sketch import SUM_TOLERANCE
from pdcut_dask.modellers.scenario_names import flaw_of

if TYPE_CHECKING:
    from pdcut_dask.modellers.pyomo_model import PyomoModel


class Reader:
    """Calls a creator, and reads its models."""

    def __init__(
        self,
        creator: Callable[..., Any],
        keywords: dict[str, Any],
        names: Sequence[Any],
        first_stage: Sequence[str] | None,
    ) -> None:
        self._creator, self._keywords, self._names, self._first_stage = creator, keywords, names, first_stage
        self._order: Sequence[str] | None = None

    def model(self, index: int) -> PyomoModel:
        if not find_spec("pyomo"):
            raise InputError(
                "from_pyomo needs Pyomo, also on the workers; install it with: pip install pyomo"
            )
        from pdcut_dask.modellers.pyomo_model import PyomoModel

        model = PyomoModel(self._creator(self._names[index], **self._keywords), self._first_stage)
        if index == 0:
            self._order = model.listed
        return model

    def block(self, index: int, pattern: Pattern) -> Block:
        model = self.model(index)
        made = pattern.block(model, index, str(self._names[index]))
        # Only the first scenario as this process builds it can tell another order from that of a set.
        if model.listed != pattern.listed and model.listed != (self._order or self.model(0).listed):
            raise InputError(
                f"it lists the first stage's variables in another order than {pattern.name!r}, and mpi-sppy "
                "pairs them by position; list them in one order, or pass first_stage"
            )
        return made


@dataclass(frozen=True, eq=False)
class Pattern:
    """The first scenario, with which all must agree."""

    name: str
    first: LP
    node: str | None
    listed: Sequence[str]
    has_probability: bool
    count: int
    probabilities: Sequence[float] | None
    """Those that came with the names."""

    @classmethod
    def of(cls, model: PyomoModel, names: Sequence[Any], numbers: list[float] | None) -> Pattern:
        has_one = model.probability is not None
        if numbers and (flaw := flaw_of(numbers)):
            if not has_one:
                raise InputError(
                    f"the values of names are the probabilities, but {flaw}; "
                    "correct them, or pass list(names) for equally likely scenarios"
                )
            numbers = None  # The models have the probabilities, and these are other data.
        return cls(str(names[0]), model.first_stage(), model.node, model.listed, has_one, len(names), numbers)

    def block(self, model: PyomoModel, index: int, name: str) -> Block:
        own = model.first_stage()
        if model.node != self.node:
            raise InputError(f"its first node is {model.node!r}, but that of {self.name!r} is {self.node!r}")
        if difference := _difference(own, self.first):
            raise InputError(f"its first stage differs from that of {self.name!r}: {difference}")
        order = _places(own.col_names, self.first.col_names)
        made = model.block(name, self._probability(model, index), self.first.cost[np.argsort(order)])
        return replace(made, B=made.B[:, order].sorted_indices())

    def _probability(self, model: PyomoModel, index: int) -> float:
        own = model.probability
        if self.probabilities is not None:
            given = self.probabilities[index]
            if own is not None and not math.isclose(own, given, rel_tol=SUM_TOLERANCE):
                raise InputError(
                    f"names gives it the probability {given:.10g}, but its _mpisppy_probability is "
                    f"{own:.10g}; remove that, or pass list(names)"
                )
            return given
        if (own is not None) != self.has_probability:
            ours, theirs = ("no", "one") if own is None else ("a", "none")
            raise InputError(f"it has {ours} probability, but {self.name!r} has {theirs}")
        return 1 / self.count if own is None else own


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
