"""Which of a result's columns and rows belong to the first stage, and which to each given block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.errors import UnknownName


@dataclass(frozen=True, eq=False)
class Runs:
    """Block `k` has the indices `order[edges[k] : edges[k + 1]]`, or without an order that range itself."""

    edges: Ints = field(default_factory=lambda: np.zeros(1, int))
    order: Ints | None = None

    @classmethod
    def of_labels(cls, labels: Ints, blocks: int) -> Runs:
        """A negative label is that of no block."""
        order = np.argsort(labels, kind="stable")
        return cls(np.searchsorted(labels[order], np.arange(blocks + 1)), order)

    def __getitem__(self, block: int) -> Ints:
        places = np.arange(self.edges[block], self.edges[block + 1])
        return places if self.order is None else self.order[places]

    def owners(self, size: int) -> Ints:
        """Return the block of each index, or −1."""
        blocks = np.searchsorted(self.edges, np.arange(size), side="right") - 1
        blocks[blocks == len(self.edges) - 1] = -1
        return blocks if self.order is None else blocks[np.argsort(self.order)]


@dataclass(frozen=True, eq=False)
class Paths:
    """Each scenario's columns and rows, the first stage's too, by its own model's names."""

    names: Sequence[str]
    columns: Runs
    rows: Runs
    col_names: Sequence[str]
    row_names: Sequence[str]
    """These go with the `order` of the runs."""

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    def of(self, name: str, axis: str) -> tuple[Ints, Sequence[str]]:
        runs, names = (self.columns, self.col_names) if axis == "column" else (self.rows, self.row_names)
        number = self.numbers[name]
        return runs[number], names[runs.edges[number] : runs.edges[number + 1]]


@dataclass(frozen=True, eq=False)
class Breakdown:
    links: Ints
    """The columns of no one block."""
    names: Sequence[str] = ()
    columns: Runs = field(default_factory=Runs)
    rows: Runs = field(default_factory=Runs)
    costs: Floats = field(default_factory=lambda: np.zeros(0))
    """Each block's own, not weighted. They are NaN without a point."""
    probabilities: Floats | None = None
    paths: Paths | None = None
    """Unless each scenario is a block, and calls the first stage's rows as the others do."""
    shifts: Floats | None = None
    """As in `Sketch.shifts_at`."""

    @cached_property
    def is_a_tree(self) -> bool:
        return self.paths is not None and list(self.paths.names) != list(self.names)

    def number_of(self, name: Any) -> int:
        if (number := self._numbers.get(str(name))) is None:
            names = self.paths.names if self.paths else self.names
            some = ", ".join(map(repr, names[:5])) + ", …" * (len(names) > 5)
            raise UnknownName(f"there is no block {name!r}; the problem has {some or 'no given blocks'}")
        return number

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}


def layout(given: int, method: str, made: int) -> str:
    """Return words such as `122 blocks in 2 parts`. Blocks are the model's, and parts a method's."""

    def counted(number: int, noun: str) -> str:
        return f"{number:,} {noun}{'s' * (number != 1)}" * (number > 0)

    if method == "barrier" or (method == "pdcut" and given > made):
        return " in ".join(filter(None, [counted(given, "block"), counted(made, "part")]))
    return counted(given or made * (method != "direct"), "block")


def by_block(values: Floats, names: Sequence[str], probabilities: Floats | None, name: str) -> Any:
    """Return a DataArray along `block`."""
    import xarray as xr

    chances = {} if probabilities is None else {"probability": ("block", probabilities)}
    return xr.DataArray(values, {"block": texts(names), **chances}, "block", name)


def texts(names: Sequence[str]) -> Any:
    return np.array(list(names), dtype=object if len(names) else str)
