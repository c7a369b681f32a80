"""The entries of a result that are shown by name: the first stage, and those that carry a ray."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.result import Result


@dataclass(frozen=True)
class Entries:
    """A vector of a result, with the names of its axis."""

    key: str
    heading: str
    axis: str
    values: Floats
    names: Sequence[str] | None

    def largest(self, count: int) -> list[tuple[str, float]]:
        return self._at(self._top(count))

    def leading(self, count: int) -> list[tuple[str, float]]:
        """Return all entries, or the largest if there are too many, in their own order."""
        return self._at(
            np.arange(len(self.values)) if len(self.values) <= count else np.sort(self._top(count))
        )

    def _top(self, count: int) -> Ints:
        used = np.flatnonzero(self.values)
        return used[np.argsort(-np.abs(self.values[used]), kind="stable")[:count]]

    def _at(self, places: Ints) -> list[tuple[str, float]]:
        names = self.names
        return [
            (f"{self.axis[0]}{at}" if names is None else names[at], self.values[at] + 0.0)
            for at in places.tolist()
        ]


def first_stage(result: Result) -> Entries | None:
    if result.primal_ray is not None or not (found := result._named_x()) or not found[0]:
        return None
    parts = result._breakdown
    is_list = parts is not None and parts.columns.order is None and len(parts.names) > 0
    return Entries("x", "First stage" if is_list else "Linking variables", "column", found[1], found[0])
