"""The options of a solve."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

from pdcut_dask.model.errors import InputError
from pdcut_dask.model.keywords import as_flag

Method = Literal["auto", "pdcut", "benders", "barrier", "direct"]
Cuts = Literal["exact", "eps"]
Norm = Literal["l1", "l2"]
Scheme = Literal["fast", "plain"]
CUTS, NORMS, SCHEMES = map(get_args, (Cuts, Norm, Scheme))
METHODS = {name: f"pdcut_dask.methods.{name}" for name in get_args(Method)[1:]}
"""The module whose `METHOD` is each one's class."""


@dataclass(frozen=True)
class Options:
    """What `solve` was asked for, checked once."""

    method: str = "auto"
    tol: float = 1e-6
    time_limit: float | None = None
    max_iterations: int | None = None
    cuts: str = "exact"
    feasibility: str = "l1"
    measure_eps: bool = False
    scheme: str = "fast"
    vectors: bool = True
    crossover: bool | None = None

    def __post_init__(self) -> None:
        for name, choices in {
            "method": ("auto", *METHODS),
            "cuts": CUTS,
            "feasibility": NORMS,
            "scheme": SCHEMES,
        }.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        object.__setattr__(self, "vectors", as_flag("vectors", self.vectors))
        if self.crossover is not None:
            object.__setattr__(self, "crossover", as_flag("crossover", self.crossover))
        if self.scheme == "plain" and self.method != "pdcut":
            raise InputError("scheme='plain' is the paper's own, and needs method='pdcut'")
        if self.method in ("barrier", "direct") and (names := self.about_cuts):
            verb = "do" if len(names) > 1 else "does"
            raise InputError(
                f"the method {self.method} makes no cuts, so {' and '.join(names)} {verb} not apply to it"
            )
        if self.measure_eps and self.cuts != "eps":
            raise InputError("measure_eps needs cuts='eps'")
        if not (_is_number(self.tol) and 0 < self.tol < 1):
            raise InputError(f"tol must be a number between 0 and 1, not {self.tol!r}")
        if self.time_limit is not None and not (_is_number(self.time_limit) and self.time_limit >= 0):
            raise InputError(f"time_limit must be a number of seconds from 0, not {self.time_limit!r}")
        if self.max_iterations is not None:
            require_count("max_iterations", self.max_iterations, 1)

    @property
    def about_cuts(self) -> list[str]:
        """The options that are set and that only a cutting-plane method can honour."""
        return [
            name
            for name in ("cuts", "feasibility", "measure_eps")
            if getattr(self, name) != getattr(Options, name)
        ]

    @property
    def collects_vectors(self) -> bool:
        return self.vectors or bool(self.crossover)

    @property
    def seconds(self) -> float:
        return math.inf if self.time_limit is None else self.time_limit


def is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def require_count(name: str, value: Any, least: int) -> None:
    if not is_count(value, least):
        raise InputError(f"{name} must be a whole number from {least}, not {value!r}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
