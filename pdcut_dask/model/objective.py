"""The objective `cost·v + ½ Σ quadratic_j v_j²` of some columns. Without such terms, `quadratic` is None."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints, Mask, as_costs


class Objective:
    """For any class that has these two arrays."""

    cost: Floats
    quadratic: Floats | None

    @property
    def curved(self) -> Mask:
        return np.zeros(len(self.cost), bool) if self.quadratic is None else self.quadratic != 0

    def gradient(self, at: Floats | None) -> Floats:
        return self.cost if self.quadratic is None or at is None else self.cost + self.quadratic * at

    def cost_terms(self, at: Floats) -> Floats:
        return (self.cost if self.quadratic is None else self.cost + self.quadratic * at / 2) * at

    def quadratic_of(self, columns: Ints | slice) -> Floats | None:
        return None if self.quadratic is None else self.quadratic[columns]


def scaled(quadratic: Floats | None, factor: Floats | float) -> Floats | None:
    return None if quadratic is None else quadratic * factor


def joined_quadratic(parts: Sequence[Objective]) -> Floats | None:
    """Return that of columns that stand side by side."""
    if all(part.quadratic is None for part in parts):
        return None
    return np.concatenate([0 * part.cost if part.quadratic is None else part.quadratic for part in parts])


def as_quadratic(given: Any, size: int) -> Floats | None:
    terms = as_costs("quadratic", 0.0 if given is None else given, size)
    return terms if terms.any() else None


def product_refused(one: str, other: str) -> str:
    return (
        f"the quadratic term {one} * {other} is a product of two variables, but only squares are taken; "
        "give the sum that is squared a variable of its own"
    )
