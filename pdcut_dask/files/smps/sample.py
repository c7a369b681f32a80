"""A large sample of two stages, as a recipe. Each worker draws its own scenarios from the one seed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pdcut_dask.files.smps.factors import Marginal, drawn_paths
from pdcut_dask.files.smps.slots import Slots
from pdcut_dask.files.smps.stages import StageModel
from pdcut_dask.files.smps.subtrees import Walk, make_blocks
from pdcut_dask.files.smps.tree import Level, from_paths
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Block, DrawnChange, Variation
from pdcut_dask.model.errors import FileError

_NUMBERS_AT_ONCE = 2**19
"""A sample of fewer numbers travels as it is. A larger one is drawn in runs of so many."""


@dataclass(frozen=True, eq=False)
class Sample:
    slots: Slots
    marginals: list[Marginal]
    count: int
    seed: int
    relax: bool

    def outline(self) -> tuple[list[StageModel], Block] | None:
        """Return the stages of a few scenarios and the block of all, or None if they must be spelt out.

        Every scenario is checked here. Those are kept that hold the least or the greatest of some number.
        """
        slots, width = self.slots, len(self.slots.all)
        if len(slots.periods) != 2 or self.count * width <= max(_NUMBERS_AT_ONCE, 4 * width**2):
            return None
        kept = np.zeros((0, width))
        try:
            for _, paths in self._runs(slice(0, self.count)):
                changes = self._second_stage(paths := np.r_[kept, paths]).changes.values()
                ends = [find(change.values, axis=0) for change in changes for find in (np.argmin, np.argmax)]
                kept = paths[np.unique(np.concatenate([[0], *ends]))]
        except FileError:
            return None  # Only the whole sample knows the number of the scenario at fault.
        levels = from_paths(slots, kept, [], np.ones(len(kept)))
        stages = [StageModel(slots, number, level, self.relax) for number, level in enumerate(levels)]
        block, *unlike = make_blocks(slots.file, stages, Walk.through(stages))
        if unlike or not block.variation:
            return None
        drawn = {
            name: DrawnChange(few, partial(self.table, name, few.places), slice(0, self.count))
            for name, few in block.variation.changes.items()
        }
        return stages, replace(block, variation=Variation(np.full(self.count, 1 / self.count), drawn))

    def table(self, name: str, places: Ints, scenarios: slice) -> Floats:
        """Return these scenarios' values for the places of one of the block's arrays."""
        values = np.empty((scenarios.stop - scenarios.start, len(places)))
        for start, paths in self._runs(scenarios):
            stage, rows = self._second_stage(paths), values[start : start + len(paths)]
            change, rows[:] = stage.changes[name], stage.arrays[name][places]
            _, here, there = np.intersect1d(places, change.places, return_indices=True)
            rows[:, here] = change.values[:, there]
        return values

    def _runs(self, scenarios: slice) -> Iterator[tuple[int, Floats]]:
        size, rng = -(-_NUMBERS_AT_ONCE // len(self.slots.all)), np.random.default_rng(self.seed)
        rng.bit_generator.advance(int(scenarios.start) * len(self.marginals))  # type: ignore[attr-defined]
        for start in range(0, count := scenarios.stop - scenarios.start, size):
            yield start, drawn_paths(self.slots, self.marginals, min(size, count - start), rng)[0]

    def _second_stage(self, paths: Floats) -> StageModel:
        level = Level(np.zeros(len(paths), int), np.ones(len(paths)), paths[:, self.slots.stages() == 1])
        return StageModel(self.slots, 1, level, self.relax)
