"""What the client must know of listed blocks to label an answer. It may never see the blocks themselves."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints, Mask
from pdcut_dask.model.block import Block, Change, rest_in
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.naming import LazyNames
from pdcut_dask.model.origin import Origin

logger = logging.getLogger("pdcut_dask")

SUM_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Sketch:
    name: str | None
    row_names: Sequence[str] | None
    col_names: Sequence[str] | None
    rows: int
    entries: int
    """Both are of one scenario."""
    links: Ints
    cost: Floats
    cost_change: Change | None
    probabilities: Floats | None
    integer: Mask | None
    quadratic: Floats | None = None
    origin: Origin | None = None
    constants: Floats | None = None
    """Of each scenario's objective, if it has the column REST."""

    @classmethod
    def of(cls, block: Block) -> Sketch:
        weights, change = None, None
        if block.variation:
            weights, change = block.variation.weights, block.variation.changes.get("cost")
        names = block.name, block.row_names, block.col_names
        shape = block.rows, block.A.nnz + block.B.nnz, block.links
        costs = block.cost, change, weights
        return cls(*names, *shape, *costs, block.integer, block.quadratic, block.origin, _constants(block))

    @property
    def count(self) -> int:
        return 1 if self.probabilities is None else len(self.probabilities)

    def costs_at(self, z: Floats) -> Floats:
        """Return each scenario's cost, given their columns end to end."""
        table, shared = z.reshape(self.count, len(self.cost)), self.cost.copy()
        squares = 0.0 if self.quadratic is None else table**2 @ self.quadratic / 2
        if not (change := self.cost_change):
            return table @ shared + squares
        shared[change.places] = 0.0
        return table @ shared + np.einsum("ij,ij->i", table[:, change.places], change.values) + squares

    def shifts_at(self, z: Floats) -> Floats:
        """Return how much more the first stage costs in each scenario than in the first."""
        if self.constants is None:
            return np.zeros(self.count)
        return z.reshape(self.count, -1)[:, rest_in(self.col_names)] - self.constants

    def own_costs_at(self, z: Floats) -> Floats:
        """Like `costs_at`, but without those."""
        weight = 0.0 if self.constants is None else self.cost[rest_in(self.col_names)]
        return self.costs_at(z) - weight * self.shifts_at(z)


def _constants(block: Block) -> Floats | None:
    if block.origin is None or (row := rest_in(block.row_names)) is None:
        return None
    change = block.variation.changes.get("row_lower") if block.variation else None
    if change and row in change.places:
        return change.values[:, change.places == row].ravel()
    return np.full(block.count, block.row_lower[row])


def sketches_of(blocks: Sequence[Block]) -> list[Sketch]:
    """Equal lists of names become one, so that they travel once."""
    known: dict[tuple[str, ...], tuple[str, ...]] = {}
    sketches = list(map(Sketch.of, blocks))
    for sketch in sketches:
        for axis in ("row_names", "col_names"):
            if (names := getattr(sketch, axis)) is not None:
                object.__setattr__(sketch, axis, known.setdefault(tuple(names), tuple(names)))
    return sketches


def block_names(sketches: Sequence[Sketch]) -> list[str]:
    """Check a list of single blocks as a whole, and return their names. By default they are numbered."""
    names = [str(index) if sketch.name is None else sketch.name for index, sketch in enumerate(sketches)]
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"{times} blocks have the name {name!r}; each needs its own")
    has_one = [sketch.probabilities is not None for sketch in sketches]
    if any(has_one) and not all(has_one):
        lacking, having = names[has_one.index(False)], names[has_one.index(True)]
        raise InputError(f"block {lacking!r} has no probability, but {having!r} has; give all one, or none")
    if (chances := probabilities_of(sketches)) is not None:
        if not (total := chances.sum()):
            raise InputError("the blocks' probabilities are all 0")
        if abs(total - 1) > SUM_TOLERANCE:
            logger.warning(f"The blocks' probabilities sum to {total:.10g}, not 1; they are used as written.")
    return names


def probabilities_of(sketches: Sequence[Sketch]) -> Floats | None:
    known = [sketch.probabilities for sketch in sketches if sketch.probabilities is not None]
    return np.concatenate(known) if known and len(known) == len(sketches) else None


def edges_of(first: int, sizes: Sequence[int], sketches: Sequence[Sketch]) -> Ints:
    """Return where each scenario's rows or columns begin, and where the last one's end."""
    return first + np.r_[0, np.cumsum(np.repeat(sizes, [sketch.count for sketch in sketches]))].astype(int)


class ListNames(LazyNames):
    """The rows or the columns: the first stage's own names, and then `name@block`, as for SMPS."""

    def __init__(
        self, stem: str, names: Sequence[Sequence[str] | None], edges: Ints, blocks: Sequence[str]
    ) -> None:
        """`names` has the first stage's and then each block's. What has none is called by its number."""
        super().__init__(int(edges[-1]))
        self._stem, self._names, self._edges = stem, names, np.r_[0, edges]
        self._suffixes = ["", *(f"@{name}" for name in blocks)]

    def _name(self, index: int) -> str:
        at = int(np.searchsorted(self._edges, index, side="right")) - 1
        names = self._names[at]
        return (
            f"{self._stem}{index}" if names is None else names[index - self._edges[at]] + self._suffixes[at]
        )

    def __iter__(self) -> Iterator[str]:
        for names, suffix, start, end in zip(
            self._names, self._suffixes, self._edges, self._edges[1:], strict=False
        ):
            numbered = (f"{self._stem}{index}" for index in range(start, end))
            yield from numbered if names is None else (name + suffix for name in names)
