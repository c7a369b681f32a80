"""What the client knows of the search tree, and its form in a checkpoint."""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import StrEnum
from typing import Any

import numpy as np

from pdcut_dask.methods.benders.tree.candidates import Candidate
from pdcut_dask.methods.benders.tree.nodes import Lattice, Node, OpenNodes
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.packing import section

_POINTS = {"relaxed_x": "relaxed", "ray_x": "ray", "leaf_x": "fixed", "best_x": "incumbent"}
"""The attributes that hold an `x`, by their names in a checkpoint."""


class Phase(StrEnum):
    RELAXATION = "relaxation"
    GUESS = "guess"
    """Roundings of its best point so far, so that a long relaxation does not hold back all decisions."""
    TREE = "tree"
    SUBPROBLEM = "leaf"
    """The fixed-integer subproblem of one decision: an LP in the continuous links."""
    PRICES = "prices"
    """The same for the incumbent, once the tree is finished."""


class TreeState:
    incumbent: Floats | None = None
    relaxed: Floats | None = None
    ray: Floats | None = None
    fixed: Floats | None = None
    """The `x` of the last subproblem."""

    def __init__(self) -> None:
        self.phase, self.solved = Phase.RELAXATION, 0
        self.open, self.sent = OpenNodes([Node()]), list[Node]()
        self.relaxed_bound, self.floor, self.upper = -math.inf, math.inf, math.inf
        """The floor is the least bound of the closed nodes, and `upper` the incumbent's value."""
        self.candidates, self.settled = list[Candidate](), list[tuple[Floats, float]]()

    @property
    def has_ray(self) -> bool:
        return self.ray is not None

    @property
    def lower(self) -> float:
        if self.has_ray:
            return -math.inf
        least = min(self.open.bound, self.floor, *(node.bound for node in self.sent))
        is_void = least == math.inf and self.incumbent is None
        return self.relaxed_bound if is_void else max(self.relaxed_bound, least)

    @property
    def is_finished(self) -> bool:
        is_unbounded = self.has_ray and self.incumbent is not None
        return self.phase == Phase.TREE and (is_unbounded or not (self.open or self.sent))

    def to_fields(self, links: int) -> dict[str, Any]:
        """A name's last word tells `in_units` how to convert it."""
        own = {key: x for key, name in _POINTS.items() if (x := getattr(self, name)) is not None}
        own |= {f"open_{name}": value for name, value in self.open.to_fields(*self.sent).items()}
        own |= {"relaxed_value": self.relaxed_bound, "floor_value": self.floor, "best_value": self.upper}
        own["candidates_x"] = np.reshape([each.x for each in self.candidates], (-1, links))
        own["are_whole"] = [each.decision is not None for each in self.candidates]
        own["leaves_value"] = np.array([bound for _, bound in self.settled])
        return own | {"stage": str(self.phase), "solved": self.solved}

    def take_up(self, own: Mapping[str, Any], lattice: Lattice) -> None:
        self.phase, self.solved = Phase(own["stage"]), own["solved"]
        self.open = OpenNodes.from_fields(section(own, "open_"))
        self.relaxed_bound = own["relaxed_value"]
        self.floor = own["floor_value"]
        self.upper = own["best_value"]
        for key, name in _POINTS.items():
            setattr(self, name, own.get(key))
        pending = zip(own["candidates_x"], own["are_whole"], strict=True)
        self.candidates = [Candidate(x, lattice.decision_in(x) if whole else None) for x, whole in pending]
        self.settled = [(lattice.decision_in(own["leaf_x"]), bound) for bound in own["leaves_value"].tolist()]
