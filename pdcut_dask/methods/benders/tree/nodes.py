"""The plain data of the search tree: its integer links, its nodes, and what is asked of a search."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Decomposition
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.proof.integers import whole_bounds


@dataclass(frozen=True, eq=False)
class Lattice:
    """The integer links. A decision gives each a whole number, in the user's units; an `x` is scaled."""

    links: Ints
    units: Floats
    """Powers of two, so that whole numbers survive the way there and back."""
    box: Floats
    """A row of lower bounds, and one of upper bounds."""

    @classmethod
    def of(cls, given: Decomposition) -> Lattice:
        links, units = given.integers, given.units.links[given.integers]
        bounds = whole_bounds(given.linking.lower[links] * units, given.linking.upper[links] * units)
        return cls(links, units, np.array(bounds))

    @property
    def is_empty(self) -> bool:
        return bool((self.box[0] > self.box[1]).any())

    def values_in(self, x: Floats) -> Floats:
        return x[self.links] * self.units

    def decision_in(self, x: Floats) -> Floats:
        return np.round(self.values_in(x)) + 0.0

    def placed(self, values: Floats, x: Floats) -> Floats:
        """Return a copy of `x` whose integer links have these values."""
        x = x.copy()
        x[self.links] = values / self.units
        return x


@dataclass(frozen=True, eq=False)
class Node:
    """A box of the integer variables, as those of its sides that differ from the root's."""

    bound: float = -math.inf
    depth: int = 0
    places: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    """Into the flattened box, whose first row holds the lower bounds."""
    values: Floats = field(default_factory=lambda: np.zeros(0))

    def __lt__(self, other: Node) -> bool:
        """Among equals the shallow go first, so that a search without bounds does not run off."""
        return (self.bound, self.depth) < (other.bound, other.depth)

    def box(self, root: Floats) -> Floats:
        box = root.copy()
        box.flat[self.places] = self.values
        return box

    def child(self, box: Floats, root: Floats) -> Node:
        places = np.flatnonzero(box != root).astype(np.int32)
        return Node(self.bound, self.depth + 1, places, box.flat[places])


@dataclass(frozen=True, eq=False)
class NodeBatch:
    """What the client asks of a stretch of the search."""

    nodes: Sequence[Node]
    others: float
    """The least bound of the open nodes that were not sent."""
    best: float
    """The incumbent's value."""
    cutoff: float
    """A node whose bound reaches it is closed."""
    accuracy: float
    """By how much a node's value may fall short of what all known cuts would give."""
    solved: int
    """How many nodes have been solved before."""
    most_candidates: int
    visits: int
    """How often one decision may be a candidate. With 0 there are no candidates, only subproblems."""
    affords_subproblem: bool
    """Whether a decision may get its subproblem solved although the search could go on without it."""


class OpenNodes:
    """They leave in the order of their bounds."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self._heap = sorted(nodes)

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0].bound if self._heap else math.inf

    @property
    def depth(self) -> int:
        return self._heap[0].depth if self._heap else 0

    def add(self, *nodes: Node) -> None:
        for node in nodes:
            heapq.heappush(self._heap, node)

    def take(self, most: float = math.inf) -> list[Node]:
        return [heapq.heappop(self._heap) for _ in range(int(min(most, len(self._heap))))]

    def drop_from(self, cutoff: float) -> float:
        """Drop the nodes whose bound is the cutoff or more, and return the least such bound."""
        least = min((node.bound for node in self._heap if node.bound >= cutoff), default=math.inf)
        self._heap = sorted(node for node in self._heap if node.bound < cutoff)
        return least

    def to_fields(self, *more: Node) -> dict[str, Any]:
        nodes = [*self._heap, *more]
        return {
            "value": np.array([node.bound for node in nodes], float),
            "depths": np.array([node.depth for node in nodes], np.int64),
            "sizes": np.array([len(node.places) for node in nodes], np.int64),
            "places": np.concatenate([np.zeros(0, np.int32), *(node.places for node in nodes)]),
            "sides": np.concatenate([np.zeros(0), *(node.values for node in nodes)]),
        }

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> OpenNodes:
        places, values = (
            np.split(fields[name], np.cumsum(fields["sizes"]))[:-1] for name in ("places", "sides")
        )
        columns = fields["value"].tolist(), fields["depths"].tolist(), places, values
        return cls(Node(*each) for each in zip(*columns, strict=True))
