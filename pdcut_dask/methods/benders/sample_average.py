"""The method itself on ever larger samples of the scenarios. Its point is where the real run starts.

All batches take part within one task each. They talk to the first, which holds the master, from worker to
worker: these iterations are far shorter than a round trip through Dask's scheduler.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.communicator import Communicator
from pdcut_dask.blocks.decomposition import Intake
from pdcut_dask.blocks.variation import changes_of, scenario_counts, select, weights_of
from pdcut_dask.cuts.facts import Facts, Kind
from pdcut_dask.cuts.store import Store
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.highs.meter import Meter
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.master import Master
from pdcut_dask.methods.benders.stabilisation import Trial
from pdcut_dask.methods.benders.start import best_for
from pdcut_dask.methods.benders.trust_region import TrustRegion
from pdcut_dask.methods.protocol import Call, PartSolver, Report
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Block, Linking, Variation
from pdcut_dask.model.errors import NumericalTrouble
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.packing import pack


@dataclass(frozen=True, eq=False)
class SampleAverage:
    """One batch's part in it. Neither the samples nor their clusters depend on the number of batches."""

    batch: Callable[[StoreClient, Sequence[Block], int, Ints], PartSolver]
    """Makes a batch of these blocks, given its first cluster and the sizes of its clusters."""
    blocks: Sequence[Block]
    root: Block
    """Both are in the method's units."""
    linking: Linking
    communicator: Communicator
    meter: Meter

    def start(self) -> TrustRegion | None:
        """Return a region around the best point of the last sample; None if the samples have no point."""
        peers, own = self.communicator, np.concatenate([weights_of(block) for block in self.blocks])
        found = peers.gather((own, self.blocks[0].rows))
        edges, draws = peers.broadcast(found and _plan([weights for weights, _ in found], found[0][1]))
        samples = [_drawn(self.blocks, edges[peers.rank], *draw) for draw in draws]
        x = None
        if samples and (few := peers.gather(samples[0])):
            with suppress(NumericalTrouble):
                x = best_for(
                    [self.root, *(block for some in few for block in some)], self.linking, self.meter
                )
        if (x := peers.broadcast(x)) is None:
            return None
        for sample, (chosen, _) in zip(samples[1:], draws[1:], strict=True):
            x = self._solve(sample, np.searchsorted(chosen, edges), TrustRegion(x))
        return TrustRegion.near(x)

    def _solve(self, sample: Sequence[Block], edges: Ints, region: TrustRegion) -> Floats:
        """Return the best point. `edges` are where each batch's scenarios begin in the sample."""
        peers, width = self.communicator, len(self.linking)
        count = min(edges[-1], tuned.SAMPLE_CLUSTERS)
        of_batches = np.split(np.arange(edges[-1]) * count // edges[-1], edges[1:-1])
        sharers = np.bincount(np.concatenate([np.unique(clusters) for clusters in of_batches]))
        clusters, sizes = np.unique(of_batches[peers.rank], return_counts=True)
        (own, client), (shared, masters_client) = _new_store(width), _new_store(width)
        batch = self.batch(client, sample, int(clusters[0]), sizes) if sample else None
        master = (
            None
            if peers.rank
            else Master(masters_client, [self.root], Intake(width), Options(), self.linking)
        )
        trial: Trial | None = region.first_trial()
        iteration = 0
        while trial:
            iteration, reports, read = iteration + 1, [], len(own.since("", 0))
            if batch:
                call = Call(0, "", "evaluate", (trial.x, trial.along, False, False, np.zeros(0, int)))
                reports.append(batch.perform(call, (iteration, 0, 0), self.meter.seconds_left()))
                client.forget_all()
            found = peers.gather((reports, own.since("", read)))
            if master:
                facts = [Facts.from_bytes(data) for _, entries in found for _, data in entries]
                shared.append("", (iteration, 0, 0), _summed([Facts.none(width), *facts], sharers).to_bytes())
                reports = [report for some, _ in found for report in some]
                trial, region = self._advance(master, trial, region, count, iteration, reports)
            trial = peers.broadcast(trial)
        return peers.broadcast(region.centre)

    def _advance(
        self,
        master: Master,
        trial: Trial,
        region: TrustRegion,
        count: int,
        iteration: int,
        found: list[Report],
    ) -> tuple[Trial | None, TrustRegion]:
        accuracy = tuned.SAMPLE_GAP * abs(region.value) if np.isfinite(region.value) else 0.0
        call = Call(0, "", "advance", (trial, region, count, 0, accuracy, False, None, 0, True))
        advance = master.perform(call, (iteration, 1, 0), self.meter.seconds_left(), found).answer
        if not (advance and all(report.answer for report in found)) or advance.ray or advance.farkas:
            return None, region
        trial, region = advance.trial, advance.stabilisation
        is_solved = np.isfinite(region.value) and region.value - trial.predicted <= accuracy
        return None if is_solved or iteration == tuned.SAMPLE_ITERATIONS else trial, region


def _plan(weights: Sequence[Floats], rows: int) -> tuple[Ints, list[tuple[Ints, Floats]]]:
    """Return where each batch's scenarios begin, and the scenarios and weights of each sample.

    They are drawn by their weights, and together weigh as much as all do.
    """
    edges, whole = np.cumsum([0, *map(len, weights)]), np.concatenate(weights)
    sizes, draws = [min(len(whole) // tuned.SAMPLE_GROWTH, tuned.LARGEST_SAMPLE)], []
    while sizes[0] >= tuned.SAMPLE_GROWTH**2:
        sizes.insert(0, sizes[0] // tuned.SAMPLE_GROWTH)
    order = np.random.default_rng(0).permutation(len(whole))
    ends = np.cumsum(whole[order])
    for size in [1 + tuned.FIRST_SAMPLE_ROWS // (1 + rows), *sizes] if ends[-1] else []:
        marks = (np.arange(size) + 0.5) * ends[-1] / size
        chosen, times = np.unique(order[np.searchsorted(ends, marks)], return_counts=True)
        draws.append((chosen, times * ends[-1] / size))
    return edges, draws


def _drawn(blocks: Sequence[Block], first: int, chosen: Ints, weights: Floats) -> list[Block]:
    """Return those of the chosen scenarios that lie in these blocks, which begin with the `first`."""
    starts, sample = first + np.cumsum([0, *scenario_counts(blocks)]), []
    edges = np.searchsorted(chosen, starts)
    for at in np.flatnonzero(np.diff(edges)).tolist():
        run = slice(edges[at], edges[at + 1])
        block = select(blocks[at], chosen[run] - starts[at])
        sample.append(replace(block, variation=Variation(weights[run], changes_of(block))))
    return sample


def _new_store(width: int) -> tuple[Store, StoreClient]:
    (store := Store()).open("", pack(History([], []).to_fields()), {})
    return store, StoreClient(store, "", width)


def _summed(tables: Sequence[Facts], sharers: Ints) -> Facts:
    """Add up the cuts of each cluster, if all batches that share it have given theirs."""
    facts = Facts.join(tables)
    cuts = facts[facts.kinds == Kind.CUT]
    owners, first, places, counts = np.unique(cuts.owners, True, True, True)
    adder = sp.csr_array((np.ones(len(cuts)), (places, np.arange(len(cuts)))), (len(owners), len(cuts)))
    sums = Facts(cuts.kinds[first], owners, cuts.serials[first], adder @ cuts.constants, adder @ cuts.vectors)
    return Facts.join([sums[counts == sharers[owners]], facts[facts.kinds != Kind.CUT]])
