"""The open nodes of the search tree."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints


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

    def within(self, box: Floats, root: Floats, *, deeper: bool = False) -> Node:
        places = np.flatnonzero(box != root).astype(np.int32)
        return replace(self, depth=self.depth + deeper, places=places, values=box.flat[places])


class OpenNodes:
    """They leave in the order of their bounds."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self._heap = sorted(nodes)

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0].bound if self._heap else math.inf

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
        places, values = (np.split(fields[name], np.cumsum(fields["sizes"]))[:-1] for name in ("places", "sides"))
        columns = fields["value"].tolist(), fields["depths"].tolist(), places, values
        return cls(Node(*each) for each in zip(*columns, strict=True))
