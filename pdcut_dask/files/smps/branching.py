"""Samples of more than two stages. A node with a single sampled future would know that future."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pdcut_dask.files.smps.slots import Slots
from pdcut_dask.files.smps.tree import Level, pick
from pdcut_dask.files.words import quoted
from pdcut_dask.model.arrays import Floats, Ints

FEWEST_PATHS = 30
"""Paths that are drawn one by one are kept if so many pass through each node whose future is uncertain."""


def branches(slots: Slots, outcomes: Sequence[float], scenarios: int) -> list[int]:
    """Return how many children to give each node, for each stage after the first.

    The stages share the scenarios evenly, but none takes more than it has `outcomes`.
    """
    counts, left = [1] * len(outcomes), scenarios
    uncertain = [stage for stage, number in enumerate(outcomes) if number > 1]
    for done, stage in enumerate(sorted(uncertain, key=lambda stage: (outcomes[stage], -stage))):
        even_share = math.floor(left ** (1 / (len(uncertain) - done)) + 1e-9)
        counts[stage] = int(min(outcomes[stage], even_share))
        left //= counts[stage]
    if foreseen := [stage for stage in uncertain if counts[stage] == 1]:
        slots.foresight = (
            f"the sample is too small to branch in period {quoted(slots.periods.names[foreseen[0] + 1])}, "
            f"whose data are then known in advance; to branch in all, it needs 2^{len(uncertain)} scenarios"
        )
        slots.file.warn(slots.foresight)
    return counts


def spread(rng: np.random.Generator, nodes: int, children: int) -> Floats:
    """Draw numbers from [0, 1), one in each of a node's equal slices, so that few children still differ."""
    slices = rng.permuted(np.tile(np.arange(children), (nodes, 1)), axis=1)
    return np.minimum((slices + rng.random(slices.shape)) / children, np.nextafter(1.0, 0.0)).ravel()


def thinned(slots: Slots, levels: Sequence[Level], scenarios: int, rng: np.random.Generator) -> list[Level]:
    """Return a part of the tree, from the root down, that has at most this many scenarios."""
    widest = [int(np.bincount(level.parents[level.chances > 0]).max()) for level in levels[1:]]
    fits = np.count_nonzero(levels[-1].chances) <= scenarios
    sample, kept = [levels[0]], np.zeros(1, int)
    for level, most in zip(levels[1:], widest if fits else branches(slots, widest, scenarios), strict=True):
        starts, stops = (np.searchsorted(level.parents, kept, side) for side in ("left", "right"))
        families = [_children(level.chances[a:b], most, rng) for a, b in zip(starts, stops, strict=True)]
        parents = np.repeat(np.arange(len(kept)), [len(places) for places, _ in families])
        places, chances = map(np.concatenate, zip(*families, strict=True))
        kept = starts[parents] + places
        sample.append(Level(parents, chances, level.values[kept]))
    return sample


def _children(chances: Floats, most: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    if len(possible := np.flatnonzero(chances)) <= most:
        return possible, chances[possible]
    drawn, times = np.unique(pick(chances, spread(rng, 1, most)), return_counts=True)
    return drawn, times / most
