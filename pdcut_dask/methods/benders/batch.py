"""Some cut clusters of blocks, as they live on one worker."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from pdcut_dask.blocks.communicator import Communicator, Transport
from pdcut_dask.blocks.decomposition import Intake
from pdcut_dask.blocks.scaling import Scaling
from pdcut_dask.blocks.variation import (
    gather_alike,
    runs_between,
    scenario_counts,
    scenario_shapes,
    scenarios_between,
    stack,
)
from pdcut_dask.cuts.facts import Fact, Kind, Mix
from pdcut_dask.cuts.oracle import Oracle
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.evaluator import Evaluation, Evaluator, Findings
from pdcut_dask.methods.benders.sample_average import SampleAverage
from pdcut_dask.methods.benders.start import start_from_sample
from pdcut_dask.methods.benders.trust_region import TrustRegion
from pdcut_dask.methods.block_solver import BlockSolver, Share, joined_bases
from pdcut_dask.methods.protocol import LOADS
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.options import Options
from pdcut_dask.scenarios.solver import load_simplex, wants_kernels


class Batch(BlockSolver):
    """Its clusters are numbered from `first_cluster`, and have `sizes` of the problem's `scenarios` each."""

    def __init__(
        self,
        store: StoreClient,
        blocks: Sequence[Any],
        intake: Intake,
        options: Options,
        linking: Linking,
        scenarios: int,
        first_cluster: int,
        sizes: Ints,
    ) -> None:
        super().__init__(store, blocks, intake, options)
        self._linking, self._first_cluster, self._sizes = linking, first_cluster, sizes
        counts, clusters = scenario_counts(self.blocks), np.repeat(np.arange(len(sizes)), sizes)
        first_rows = np.r_[0, np.cumsum(np.repeat([block.rows for block in self.blocks], counts))]
        self._first_scenarios = np.r_[0, np.cumsum(sizes)]
        self._cluster_rows = np.diff(first_rows[self._first_scenarios])
        offsets = first_rows[:-1] - first_rows[self._first_scenarios[clusters]]
        runs = starmap(slice, pairwise([0, *np.cumsum(counts)]))
        self._scenarios, self._share = scenarios, counts.sum() / scenarios
        # As bases, a certificate has a bit for each row and column.
        bits = int(scenario_shapes(self.blocks).sum())
        store.capacity = max(store.capacity, tuned.ROUNDS_OF_CERTIFICATES * bits // 8)
        self._evaluators = [
            Evaluator(block, clusters[own], offsets[own], self.meter, options, linking, self._share)
            for block, own in zip(self.blocks, runs, strict=True)
        ]

    def regrouped(self, blocks: list[Block]) -> list[Block]:
        return gather_alike(blocks)

    def meet(self, transport: Transport) -> None:
        self._transport = transport

    def start(self, root: Block, uses: Ints, rank: int, count: int) -> TrustRegion | Floats | None:
        """Return a region around a sample-average start, or else a first `x`.

        This is batch `rank` of `count` that find it together.
        """
        root = Scaling(root, self.intake.standard).block if self.intake.standard else root
        peers, linking = Communicator(rank, count), self._linking
        if count > 1:
            peers.transport = self._transport

        def batch(store: StoreClient, sample: Sequence[Block], first: int, sizes: Ints) -> Batch:
            return Batch(
                store, sample, Intake(len(linking)), Options(), linking, self._scenarios, first, sizes
            )

        is_sampled = self._scenarios >= tuned.SAMPLED_FROM and not uses.any()
        if is_sampled and (
            region := SampleAverage(batch, self.blocks, root, linking, peers, self.meter).start()
        ):
            return region
        return start_from_sample(self.blocks, root, linking, uses, self._scenarios, peers, self.meter)

    def take_bases(self, bases: Packed) -> None:
        for evaluator, own in zip(
            self._evaluators, np.split(bases, np.cumsum(scenario_counts(self.blocks))), strict=False
        ):
            if evaluator.simplex:
                evaluator.simplex.start_from(own)

    def bases(self, scenarios: slice) -> list[Packed | None]:
        runs = runs_between(self.blocks, scenarios.start, scenarios.stop)
        return [solver.bases(run) if (solver := self._evaluators[at].simplex) else None for at, run in runs]

    def all_bases(self) -> Packed | None:
        return joined_bases(self.bases(slice(0, self._first_scenarios[-1])))

    def evaluate(
        self, x: Floats, along: bool, inexact: bool, penalty_only: bool, dropped: Ints
    ) -> Evaluation:
        """Publish a cut for each cluster whose scenarios all gave one, and the feasibility cuts."""
        self.store.forget(dropped)
        evaluation, facts = self._evaluate(x, along, inexact, penalty_only)
        self._publish(facts)
        return evaluation

    def evaluate_all(self, points: Sequence[Floats]) -> list[Evaluation]:
        found = [self._evaluate(x, False, False, False) for x in points]
        self._publish([fact for _, facts in found for fact in facts])
        return [evaluation for evaluation, _ in found]

    def _publish(self, facts: Sequence[tuple[int, Fact]]) -> None:
        self.store.publish(
            [fact for _, fact in facts], [self._first_cluster + cluster for cluster, _ in facts]
        )

    def _evaluate(
        self, x: Floats, along: bool, inexact: bool, penalty_only: bool
    ) -> tuple[Evaluation, list[tuple[int, Fact]]]:
        was_unbounded = self._is_unbounded
        evaluators = self._costless if was_unbounded else self._evaluators
        findings = self._findings(evaluators, x, along, inexact, penalty_only)
        if (unbounded := self._is_unbounded) and not was_unbounded:
            findings = self._findings(self._costless, x, along, False, False)
        if unbounded:
            findings.covered[:] = 0  # Cuts without the costs are not valid.
        terms, complete = defaultdict(list), (findings.covered == self._sizes).tolist()
        for cluster, term in findings.cuts:
            if complete[cluster]:
                terms[cluster].append(term)
        cuts, slope = [(cluster, _sum(some)) for cluster, some in terms.items()], np.zeros(len(x))
        for _, cut in cuts:
            slope[cut.links] += cut.vector
        slope = slope if all(complete) else x * np.nan
        exact = not findings.loads[LOADS.index("early_stops")].any()
        evaluation = Evaluation(findings.value, findings.feasible, unbounded, exact, slope, findings.loads)
        return evaluation, cuts + findings.feasibility_cuts

    @property
    def _is_unbounded(self) -> bool:
        return any(evaluator.ray for evaluator in self._evaluators)

    @cached_property
    def _costless(self) -> list[Evaluator]:
        """Once a scenario is unbounded, only feasibility matters. Each further ray would take five solves."""
        return [evaluator.without_costs() for evaluator in self._evaluators]

    def _findings(
        self, evaluators: Sequence[Evaluator], x: Floats, along: bool, inexact: bool, penalty_only: bool
    ) -> Findings:
        findings = Findings(np.zeros((len(LOADS), len(self._sizes))), np.zeros(len(self._sizes), int))
        for evaluator in evaluators:
            evaluator.evaluate(x, along, inexact, penalty_only, findings)
        return findings

    def compile(self) -> bool:
        return any(wants_kernels(block, self._share) for block in self.blocks) and load_simplex(self.meter)

    def piece_runs(self) -> list[slice]:
        sizes = np.add.reduceat(scenario_shapes(self.blocks).sum(axis=1), self._first_scenarios[:-1])
        firsts = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // tuned.NUMBERS_PER_PIECE, prepend=-1))
        return list(starmap(slice, pairwise(self._first_scenarios[np.r_[firsts, -1]].tolist())))

    def values(self, share: Share, scenarios: slice, *, along: bool) -> Floats:
        runs, x = runs_between(self.blocks, scenarios.start, scenarios.stop), share.question
        if self._is_unbounded and along and not x.any():
            return np.concatenate([self._evaluators[at].own_ray(run) for at, run in runs])
        evaluators = self._costless if self._is_unbounded and not along else self._evaluators
        return np.concatenate([z for at, run in runs for z in evaluators[at].values(run, x, along)])

    def duals(self, share: Share, scenarios: slice, *, along: bool) -> Floats:
        """`share.question` holds the cluster of each fact in the mix, and the slope of each cluster."""
        (owners, slopes), found = share.question, []
        order = np.argsort(owners, kind="stable")
        edges = np.searchsorted(owners[order], self._first_cluster + np.arange(len(self._sizes) + 1))
        for cluster in range(*np.searchsorted(self._first_scenarios, [scenarios.start, scenarios.stop])):
            own, rows = order[edges[cluster] : edges[cluster + 1]], int(self._cluster_rows[cluster])
            y = self.store.combine(share.mix and Mix(share.mix.serials[own], share.mix.weights[own]), rows)
            if y is None:
                block = stack(scenarios_between(self.blocks, *self._first_scenarios[cluster : cluster + 2]))
                prices = -slopes[[cluster]].toarray()[0, block.links]
                y = Oracle(block, self.meter, self.options).duals_for(prices, along=along)
            found.append(y)
        return np.concatenate(found)


def _sum(terms: Sequence[Fact]) -> Fact:
    if len(terms) == 1:
        return terms[0]
    links, places = np.unique(np.concatenate([term.links for term in terms]), return_inverse=True)
    vector = np.bincount(places, np.concatenate([term.vector for term in terms]), len(links)).astype(float)
    patches = [patch for term in terms for patch in term.certificate]
    return Fact(Kind.CUT, links, vector, sum(term.constant for term in terms), patches)
