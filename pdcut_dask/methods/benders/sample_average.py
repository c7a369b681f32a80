"""The method itself on a sample of the scenarios, within one task. Its point is where the real run starts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pdcut_dask.blocks.decomposition import Intake
from pdcut_dask.blocks.variation import changes_of, scenario_counts, select, weights_of
from pdcut_dask.cuts.store import Store
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.highs.meter import Meter
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.master import Master
from pdcut_dask.methods.benders.start import best_for
from pdcut_dask.methods.benders.trust_region import TrustRegion
from pdcut_dask.methods.protocol import Call, PartSolver
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block, Linking, Variation
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.packing import pack


def sample_average_start(
    kind: Callable[..., PartSolver],
    blocks: Sequence[Block],
    factor: float,
    root: Block,
    linking: Linking,
    meter: Meter,
) -> Floats | None:
    """Return the best `x` of ever larger samples, if there are enough scenarios.

    `kind` makes a batch. The blocks are in the method's units, and stand for `factor` times as many.
    """
    scenarios = int(scenario_counts(blocks).sum())
    if scenarios < tuned.SAMPLED_FROM or not any(weights_of(block).any() for block in blocks):
        return None
    sizes = [min(scenarios // tuned.SAMPLE_GROWTH, tuned.LARGEST_SAMPLE)]
    while sizes[0] >= tuned.SAMPLE_GROWTH**2:
        sizes.insert(0, sizes[0] // tuned.SAMPLE_GROWTH)
    few = _drawn(blocks, 1 + tuned.FIRST_SAMPLE_ROWS // (1 + blocks[0].rows), factor)
    if (x := best_for([root, *few], linking, meter)) is not None:
        for size in sizes:
            x = _solve(kind, _drawn(blocks, size, factor), root, linking, x, meter)
    return x


def _drawn(blocks: Sequence[Block], size: int, factor: float) -> list[Block]:
    """Draw scenarios by their weights. Together they weigh `factor` times as much as all did."""
    weights = np.concatenate([weights_of(block) for block in blocks])
    order = np.random.default_rng(0).permutation(len(weights))
    marks = (np.arange(size) + 0.5) * weights.sum() / size
    draws = np.bincount(order[np.searchsorted(np.cumsum(weights[order]), marks)], minlength=len(weights))
    sample = []
    for block, times in zip(blocks, np.split(draws, np.cumsum(scenario_counts(blocks))[:-1]), strict=True):
        if len(chosen := np.flatnonzero(times)):
            block, shares = select(block, chosen), times[chosen] * factor * weights.sum() / size
            sample.append(replace(block, variation=Variation(shares, changes_of(block))))
    return sample


def _solve(
    kind: Callable[..., PartSolver],
    sample: Sequence[Block],
    root: Block,
    linking: Linking,
    x: Floats,
    meter: Meter,
) -> Floats:
    """Return the best point that some iterations find from `x` on."""
    store, intake, scenarios = Store(), Intake(len(linking)), int(scenario_counts(sample).sum())
    store.open("", pack(History([], []).to_fields()), {})
    clusters = min(scenarios, tuned.SAMPLE_CLUSTERS)
    sizes = np.diff(np.arange(clusters + 1) * scenarios // clusters)
    batch = kind(StoreClient(store, "", len(x)), sample, intake, Options(), linking, 0, sizes)
    master = Master(StoreClient(store, "", len(x)), [root], intake, Options(), linking)
    rule = TrustRegion(x)
    trial, dropped = rule.first_trial(), np.zeros(0, int)
    for iteration in range(1, tuned.SAMPLE_ITERATIONS + 1):
        call = Call(0, "", "evaluate", (trial.x, trial.along, False, False, dropped))
        found = batch.perform(call, (iteration, 0, 0), meter.seconds_left())
        accuracy = tuned.SAMPLE_GAP * abs(rule.value) if np.isfinite(rule.value) else 0.0
        call = Call(0, "", "advance", (trial, rule, clusters, 0, accuracy, False))
        advance = master.perform(call, (iteration, 1, 0), meter.seconds_left(), [found]).answer
        if not (found.answer and advance) or advance.ray or advance.farkas:
            break
        trial, rule, dropped = advance.trial, advance.stabilisation, advance.dropped
        if np.isfinite(rule.value) and rule.value - trial.predicted <= accuracy:
            break
    return rule.centre
