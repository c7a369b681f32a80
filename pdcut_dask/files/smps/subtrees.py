"""From a tree to blocks. A scenario is a second-stage node with all that follows it, depth first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.files.smps.stages import StageModel
from pdcut_dask.files.text import TextFile
from pdcut_dask.model.arrays import Floats, Ints, Matrix
from pdcut_dask.model.block import Block, Change, Variation
from pdcut_dask.model.lp import if_any

MOST_BLOCKS = 50_000
"""Scenarios that are unlike their neighbours cannot be built in bulk."""
_VECTORS = ("cost", "row_lower", "row_upper", "col_lower", "col_upper")


@dataclass(frozen=True, eq=False)
class Walk:
    """All nodes, depth first from the root."""

    stages: Ints
    nodes: Ints
    """Counted within their stage."""

    @classmethod
    def through(cls, stages: Sequence[StageModel]) -> Walk:
        levels = [stage.level for stage in stages]
        sizes = [np.ones(len(levels[-1]), int)]
        for level in levels[:0:-1]:
            sizes.insert(0, 1 + np.bincount(level.parents, sizes[0]).astype(int))
        walk, places = cls(np.zeros(sizes[0][0], int), np.zeros(sizes[0][0], int)), np.zeros(1, int)
        for number, level in enumerate(levels[1:], 1):
            before = _starts(sizes[number])[:-1]
            eldest = np.searchsorted(level.parents, np.arange(len(places)))
            places = (places + 1 - before[eldest])[level.parents] + before
            walk.stages[places], walk.nodes[places] = number, np.arange(len(level))
        return walk


def make_blocks(file: TextFile, stages: Sequence[StageModel], walk: Walk) -> list[Block]:
    """Return a block for each run of scenarios that have one shape and the same finite bounds."""
    edges = np.r_[np.flatnonzero(walk.stages == 1), len(walk.stages)]
    sizes, traits = np.diff(edges), walk.stages.copy()
    for number, stage in enumerate(stages):
        traits[walk.stages == number] += len(stages) * stage.finiteness()
    # A scenario is like the one before if each node is like the node one scenario's length earlier.
    unlike = traits[1:] != traits[np.maximum(np.arange(1, len(traits)) - np.repeat(sizes, sizes), 0)]
    firsts = np.flatnonzero(np.logical_or.reduceat(unlike, edges[:-1] - 1) | (np.diff(sizes, prepend=0) != 0))
    if len(firsts) > MOST_BLOCKS:
        raise file.error(
            f"the {len(sizes):,} scenarios change in shape or in which bounds are finite {len(firsts):,} "
            f"times, over the limit of {MOST_BLOCKS:,}; solve fewer with --sample N or sample=N"
        )
    shares = [np.ones(1), np.ones(len(sizes))]
    for stage in stages[2:]:
        shares.append(shares[-1][stage.level.parents] * stage.level.chances)

    shapes: dict[bytes, _Shape] = {}
    blocks = []
    for first, stop in zip(firsts, [*firsts[1:], len(sizes)], strict=True):
        order = walk.stages[edges[first] : edges[first + 1]]
        if (key := order.tobytes()) not in shapes:
            shapes[key] = _Shape(stages, order)
        nodes = walk.nodes[edges[first] : edges[stop]].reshape(stop - first, -1)
        blocks.append(shapes[key].block(nodes, shares))
    return blocks


def _starts(sizes: Ints) -> Ints:
    return np.r_[0, np.cumsum(sizes)]


class _Shape:
    """A scenario whose nodes have these stages. Each of its arrays is those of its nodes, end to end."""

    def __init__(self, stages: Sequence[StageModel], order: Ints) -> None:
        self._stages = stages
        self._at = {number: np.flatnonzero(order == number) for number in range(1, len(stages))}
        self._starts = {
            name: _starts(np.array([len(stage.arrays[name]) for stage in stages])[order])
            for name in (*_VECTORS, "A", "B")
        }
        self._links = np.unique(np.concatenate([stage.patterns["B"].columns for stage in stages[1:]]))
        self._indices = {"A": self._own_columns(), "B": self._linking_columns()}
        self._indptr = {
            name: _starts(self._joined("row_lower", [stage.patterns[name].row_sizes for stage in stages]))
            for name in "AB"
        }

    def block(self, nodes: Ints, shares: Sequence[Floats]) -> Block:
        """`nodes` has a row for each scenario. `shares` has each node's probability, given its top node."""
        arrays, changes = dict[str, Any](), {}
        for name in self._starts:
            array = arrays[name] = self._joined(name, [stage.arrays[name] for stage in self._stages])
            parts = []
            for number, at in self._at.items():
                stage, chosen = self._stages[number], nodes[:, at]
                places, values = stage.changes[name].places, stage.changes[name].values[chosen]
                if name == "cost" and number > 1:
                    places, values = _weighted(stage.arrays[name], places, values, shares[number][chosen])
                    array[self._places(name, number)] *= shares[number][chosen[0], None]
                places, values = self._places(name, number, places).ravel(), values.reshape(len(nodes), -1)
                array[places] = values[0]
                varies = (values != values[0]).any(axis=0)
                parts.append(Change(places[varies], values if varies.all() else values[:, varies]))
            if len((change := _in_order(parts)).places):
                changes[name] = change
        return Block(
            A=self._matrix("A", arrays.pop("A"), len(arrays["cost"])),
            B=self._matrix("B", arrays.pop("B"), len(self._links)),
            links=self._links,
            variation=Variation(self._stages[1].level.chances[nodes[:, 0]], changes),
            link_names=None,
            integer=if_any(self._joined("cost", [stage.integer for stage in self._stages])),
            **arrays,
        )

    def _places(self, name: str, number: int, within: Ints | None = None) -> Ints:
        """Return where a stage's entries are in the scenario's array, with a row for each of its nodes."""
        within = np.arange(len(self._stages[number].arrays[name])) if within is None else within
        return self._starts[name][self._at[number], None] + within

    def _joined(self, name: str, by_stage: Sequence[np.ndarray]) -> np.ndarray:
        joined = np.empty(self._starts[name][-1], by_stage[1].dtype)
        for number in self._at:
            joined[self._places(name, number)] = by_stage[number]
        return joined

    def _linking_columns(self) -> Ints:
        columns = self._joined("B", [stage.patterns["B"].columns for stage in self._stages])
        return np.searchsorted(self._links, columns)

    def _own_columns(self) -> Ints:
        columns = np.empty(self._starts["A"][-1], int)
        for number, at in self._at.items():
            pattern = self._stages[number].patterns["A"]
            used = np.union1d(pattern.stages, [number])
            # Depth first, a node's ancestor in a stage is that stage's last node so far.
            earlier = [self._at[stage] for stage in used.tolist()]
            ancestors = np.column_stack(
                [each[np.searchsorted(each, at, side="right") - 1] for each in earlier]
            )
            offsets = self._starts["cost"][ancestors]
            columns[self._places("A", number)] = (
                offsets[:, np.searchsorted(used, pattern.stages)] + pattern.columns
            )
        return columns

    def _matrix(self, name: str, data: Floats, width: int) -> Matrix:
        indptr = self._indptr[name]
        return sp.csr_array((data, self._indices[name], indptr), (len(indptr) - 1, width))


def _weighted(cost: Floats, places: Ints, values: Floats, shares: Floats) -> tuple[Ints, Floats]:
    """Weight random costs by scenario and node. If the scenarios' weights differ, so do all their costs."""
    if (shares != shares[0]).any():
        others = np.setdiff1d(np.flatnonzero(cost), places)
        fixed = np.broadcast_to(cost[others], (*shares.shape, len(others)))
        places, values = np.r_[places, others], np.concatenate([values, fixed], axis=2)
    return places, values * shares[..., None]


def _in_order(parts: Sequence[Change]) -> Change:
    places = np.concatenate([part.places for part in parts])
    values = parts[0].values if len(parts) == 1 else np.hstack([part.values for part in parts])
    if (np.diff(places) < 0).any():
        order = np.argsort(places)
        places, values = places[order], values[:, order]
    return Change(places, np.ascontiguousarray(values))
