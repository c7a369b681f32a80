"""Benders decomposition in the client: batches of blocks, and the best bounds so far."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.chains import local_uses
from pdcut_dask.blocks.decomposition import Decomposition
from pdcut_dask.blocks.scaling import Relaxation
from pdcut_dask.blocks.split import Split, split_in_many
from pdcut_dask.blocks.variation import scenarios_between
from pdcut_dask.cuts.epsilon import required_depth
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.balance import Balance
from pdcut_dask.methods.benders.batch import Batch
from pdcut_dask.methods.benders.evaluator import Evaluation
from pdcut_dask.methods.benders.in_out import InOut
from pdcut_dask.methods.benders.master import Advance, ClusterDuals, Master
from pdcut_dask.methods.benders.stabilisation import Stabilisation, Trial
from pdcut_dask.methods.benders.trust_region import TrustRegion
from pdcut_dask.methods.benders.work import estimate
from pdcut_dask.methods.block_solver import Share, joined_bases
from pdcut_dask.methods.cutting import CuttingMethod, Solution, allowed_gap
from pdcut_dask.methods.method import Driver, Judgement, Method
from pdcut_dask.methods.protocol import LOADS, Call, Part, Report
from pdcut_dask.methods.termination import CutStep, Termination
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.block import Linking
from pdcut_dask.model.packing import section
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Status

logger = logging.getLogger("pdcut_dask")

MASTER = 0


class Benders(CuttingMethod):
    """All batches evaluate their blocks at `x`, side by side. Then the master gives the next `x`.

    Consecutive blocks form a cut cluster, which has one `θ` in the master. Consecutive clusters form a
    batch, which is one task. The clusters are fixed; the batches follow the workers and the measured times.
    """

    name = "benders"
    estimate = staticmethod(estimate)

    def __init__(
        self, driver: Driver, master: type[Master] = Master, most_clusters: int | None = None
    ) -> None:
        """`most_clusters` does not apply to a chain, whose cuts are sparse."""
        super().__init__(driver)
        self._master, self._most_clusters = master, most_clusters

    @classmethod
    def of(cls, driver: Driver) -> Method:
        from pdcut_dask.methods.benders.tree.method import BranchAndCut

        return (BranchAndCut if driver.shape.has_integers else cls)(driver)

    def run(self) -> Judgement | str:
        termination = Termination(self)
        while True:
            step = self.iterate()
            self.check_withheld_point()
            self.driver.record(step)
            if ending := termination.test(step):
                return ending

    def iterate(self) -> CutStep:
        """The master waits for all batches: starting it earlier saves no iterations."""
        self.prepare()
        trial, has_ray = self._trial, self._direction is not None
        inexact = math.isfinite(required_depth(self.options, self.lower, self.upper))
        inexact = inexact and not (trial.along or trial.must_be_exact)
        # Each cluster k solves its blocks at x̂, and adds the cut  θ_k ≥ f_k(x̂) + g_k·(x − x̂).
        # The sum of the values is an upper bound.
        blocks = self.for_batches(
            "evaluate", (trial.x, trial.along, inexact, trial.penalty_only, self._dropped)
        )
        # min c·x + Σ θ_k over the cuts is a lower bound. Near the best point, it gives the next x̂.
        master = trial, self._rule, self._clusters, self.edition, self._accuracy(), has_ray
        reports = self.driver.iterate(
            [blocks, [Call(MASTER, "master", "advance", (*master, self._within, self._recuts))]]
        )

        step = self.step_of(
            reports, trial.x * (math.nan if trial.along else 1.0), [each.answer for each in reports[0]]
        )
        if advance := reports[1][0].answer:
            self._follow(advance)
        if self._farkas:
            step.claim = Status.INFEASIBLE
        elif self._direction and self._best:
            step.claim = Status.UNBOUNDED
        step.question = None if self._trial.must_be_exact else self._trial.x
        return step

    def split(self, problem: Problem) -> Split:
        shape, relaxation = self.driver.shape, self.driver.attempt.relaxation
        is_known = problem is shape.problem and relaxation == Relaxation()
        return shape.split if is_known else split_in_many(problem, relaxation)

    def set_up(self) -> None:
        decomposition, saved = self.decomposition, self.driver.attempt.saved
        linking, blocks = decomposition.linking, decomposition.blocks
        is_lazy = self.driver.shape.is_lazy
        links = len(linking) if is_lazy else max((len(block.links) for block in blocks), default=0)
        self._uses = local_uses(decomposition.blocks, len(linking))
        self._uses[decomposition.integers] = 0
        self.is_chain = bool(self._uses.any())
        most = tuned.MOST_CLUSTERS
        clusters = min(
            max(tuned.CLUSTERS_BY_SQUARED_LINKS // max(links, 1) ** 2, tuned.FEWEST_CLUSTERS), most
        )
        clusters = clusters if self.is_chain else min(clusters, self._most_clusters or most)
        self._form_clusters(saved.state.get("groups", most) if saved else clusters)
        data = (decomposition.intake, self.options, linking)
        self.parts = [Part("master", self._master, [decomposition.root], data, light=True)]
        self._batch_data, self._finest = (*data, len(decomposition.block_names)), math.inf
        self._within: Linking | None = None
        self._kind: type[TrustRegion] = InOut if self.is_chain else TrustRegion
        self._first_clusters: Ints = np.zeros(1, int)
        self._iterations = self._recuts = 0
        self._bases: Packed | None = None
        self._trial = Trial(np.clip(0.0, linking.lower, linking.upper))
        self._rule: Stabilisation | None = None
        self._best: tuple[float, Trial] | None = None
        self._direction: Trial | None = None
        self._cluster_duals: ClusterDuals | None = None
        self._farkas: ClusterDuals | None = None
        self._dropped = np.zeros(0, int)
        self._best_is_doubted = False
        self._arrange()
        count, integers = len(decomposition.block_names), len(decomposition.integers)
        found = f"{count:,} blocks in {self._clusters:,} groups, {self.links_in_words}"
        tree = f" ({integers:,} integer), one search tree" if integers else ""
        logger.info(f"Method   benders: stabilised multi-cut, {found}{tree}")

    def start_from(self, x: Floats, bases: Packed | None) -> None:
        self._rule = self._kind.near(x)
        self._trial = self._rule.first_trial()
        self._bases = bases if bases is not None and len(bases) == self._first_scenarios[-1] else None

    def restrict(self, fixed: Decomposition, x: Floats, accuracy: float, ray: Floats | None) -> None:
        """Go on, from `x`, with an LP that has narrower bounds on the links. The cuts still hold.

        The stabilisation aims at a gap of at most `accuracy`. With a ray, only a feasible point is wanted.
        """
        self.decomposition, self._within, self._finest = fixed, fixed.linking, accuracy
        self._rule, self._trial = self._kind.near(x), Trial(x)
        self._best = self._cluster_duals = self._farkas = None
        self._direction = None if ray is None else Trial(ray, along=True)

    def prepare(self) -> None:
        """Fit the batches to the workers, and before the first iteration find where to start."""
        self._arrange()
        if not self._iterations and any(self.driver.ask(self.for_batches("compile", (), "compile_"))):
            logger.info("Kernels  compiled; later runs load them")
        if self._bases is not None:
            shares = np.split(self._bases, self._first_scenarios[self._first_clusters])
            calls = self.for_batches("take_bases", (), "bases_")
            self.driver.ask([replace(call, arguments=(shares[call.part],)) for call in calls])
            self._bases = None
        if self._rule is None:
            self._rule = self._first_rule()
            self._trial = self._rule.first_trial()

    def _arrange(self) -> None:
        batches = min(self.driver.runner.threads(self.driver.seconds_left()), self._clusters)
        if is_new := batches != len(self.parts) - 1:
            self._cut_batches(self._balance.edges(batches))
        elif (better := self._balance.better_than(self._first_clusters)) is not None:
            logger.info("Some workers are far slower than others. Sharing the blocks out anew.")
            self._bases = joined_bases(self.driver.ask(self.for_batches("all_bases", (), "bases_")))
            self._cut_batches(better)
            self._recuts += 1
        self.driver.runner.assign(self.parts, in_place=not is_new)

    def _accuracy(self) -> float:
        """Return the gap that ends the run, in the method's units."""
        value = self._rule.value if self._rule and not self._best else self.upper
        accuracy = allowed_gap(self.units, 0.9 * self.options.tol, value)
        return min(accuracy / (1 if self._within is None else 4), self._finest)

    def step_of(
        self, reports: list[list[Report]], x: Floats, batches: Sequence[Evaluation | None]
    ) -> CutStep:
        """Count an iteration, and take note of its loads."""
        sizes = np.diff(self._first_clusters)
        pairs = zip(batches, sizes, strict=True)
        loads = np.hstack([batch.loads if batch else np.zeros((len(LOADS), size)) for batch, size in pairs])
        slope = np.sum([batch.slope if batch else x * math.nan for batch in batches], axis=0)
        loads[LOADS.index("epsilon")] *= abs(self.units.value)
        self._iterations += 1
        self._balance.follow(loads)
        parts = np.repeat(np.arange(len(sizes)), sizes)
        return CutStep(reports, self.units.point(x), self.units.prices(slope), loads, parts)

    def start_afresh(self) -> None:
        super().start_afresh()
        self._farkas, self._direction, self._best_is_doubted = None, None, True
        self._rule = self._kind(self.best_x)

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"groups": self._clusters, **_fields_of(self._trial, "trial")}
        if self._rule:
            state.update({f"region_{name}": value for name, value in asdict(self._rule).items()})
        if self._best:
            state.update(upper=self._best[0], **_fields_of(self._best[1], "best"))
        if self._direction:
            state.update(_fields_of(self._direction, "direction"))
        if duals := self._cluster_duals:
            slopes = duals.slopes
            state.update(lower=duals.value, slopes=slopes.data, links=slopes.indices, starts=slopes.indptr)
        return state

    def take_up(self, state: Mapping[str, Any]) -> None:
        self._trial = _read(Trial, state, "trial_") or Trial(state["trial_x"])
        self._direction = _read(Trial, state, "direction_")
        self._rule = _read(self._kind, state, "region_")
        self._best = (state["upper"], _read(Trial, state, "best_")) if "upper" in state else None
        if "lower" in state:
            entries = (state["slopes"], state["links"], state["starts"])
            self._cluster_duals = ClusterDuals(
                state["lower"], sp.csr_array(entries, (self._clusters, len(self._trial.x)))
            )

    @property
    def lower(self) -> float:
        return self._cluster_duals.value if self._cluster_duals else -math.inf

    @property
    def upper(self) -> float:
        return self._best[0] if self._best else math.inf

    @property
    def best_x(self) -> Floats:
        return self._best[1].x if self._best else self._trial.x

    @property
    def direction(self) -> Floats | None:
        return self._direction.x if self._direction else None

    def solutions(self) -> dict[str, Solution | None]:
        return {
            "point": self._primal_solution(self._best[1] if self._best else None),
            "duals": self._dual_solution(self._cluster_duals),
            "dual_ray": self._dual_solution(self._farkas),
            "primal_ray": self._primal_solution(self._direction),
        }

    def _form_clusters(self, most: int) -> None:
        names = self.decomposition.block_names
        self._clusters = min(len(names), most)
        self._first_scenarios = np.arange(self._clusters + 1) * len(names) // self._clusters
        shapes = {(sketch.rows, sketch.entries) for sketch in self.driver.shape.sketches}
        self._balance = Balance(np.diff(self._first_scenarios), are_alike=len(shapes) == 1)
        self.block_names = [
            names[start] if stop == start + 1 else f"{names[start]}..{names[stop - 1]}"
            for start, stop in pairwise(self._first_scenarios.tolist())
        ]

    def _first_rule(self) -> Stabilisation:
        """Each batch of a chain knows only its own links. Other batches find one start together."""
        given, calls = self.decomposition, self.for_batches("start", (), "start_")
        for rank, call in enumerate(calls):
            peers = (0, 1) if self.is_chain else (rank, len(calls))
            calls[rank] = replace(call, arguments=(given.root, self._uses, *peers), together=peers[1] > 1)
        if not (starts := [found for found in self.driver.ask(calls) if found is not None]):
            return self._kind(self._trial.x)
        if isinstance(starts[0], TrustRegion):
            return starts[0]
        return self._kind(np.clip(np.mean(starts, axis=0), given.linking.lower, given.linking.upper))

    def _follow(self, advance: Advance) -> None:
        if advance.value < (math.inf if self._best_is_doubted else self.upper):
            self._best_is_doubted = False
            self._best = advance.value, self._trial
        if advance.duals and (self.afresh or advance.duals.value >= self.lower):
            self._cluster_duals, self.afresh = advance.duals, False
        self._direction, self._farkas = self._direction or advance.ray, advance.farkas
        self._trial, self._rule = advance.trial, advance.stabilisation
        needed = self._cluster_duals and self._cluster_duals.mix
        self._dropped = np.setdiff1d(advance.dropped, needed.serials) if needed else advance.dropped

    def _primal_solution(self, trial: Trial | None) -> Solution | None:
        if trial is None:
            return None
        return Solution(
            self.upper, [Share(trial.root_mix, trial.x), *[Share(None, trial.x)] * len(self.parts[1:])]
        )

    def _dual_solution(self, duals: ClusterDuals | None) -> Solution | None:
        if duals is None:
            return None
        shares = [Share(duals.root_mix, np.ones(self._clusters) @ duals.slopes)]
        shares += [
            Share(duals.mix, (duals.owners, duals.slopes[a:b])) for a, b in pairwise(self._first_clusters)
        ]
        return Solution(duals.value, shares)

    def for_batches(self, step: str, arguments: tuple[Any, ...], prefix: str = "") -> list[Call]:
        return [
            Call(index, prefix + part.name, step, arguments) for index, part in enumerate(self.parts) if index
        ]

    def _cut_batches(self, first_clusters: Ints) -> None:
        self._first_clusters, given = first_clusters, self.decomposition
        self.parts = [self.parts[MASTER]]
        for first, end in pairwise(self._first_clusters.tolist()):
            edges = self._first_scenarios[first : end + 1]
            start, stop = int(edges[0]), int(edges[-1])
            data = (*self._batch_data, first, np.diff(edges))
            name = f"block_{start}" if stop == start + 1 else f"blocks_{start}_to_{stop - 1}"
            self.parts.append(Part(name, Batch, scenarios_between(given.blocks, start, stop), data))


def _read(kind: type[Any], state: Mapping[str, Any], prefix: str) -> Any:
    """Return the saved record, if there is one. An older release's may have other fields."""
    saved = section(state, prefix)
    known = {field.name: saved[field.name] for field in fields(kind) if field.name in saved}
    return kind(**known) if saved else None


def _fields_of(trial: Trial, prefix: str) -> dict[str, Any]:
    return {
        f"{prefix}_{name}": getattr(trial, name)
        for name in ("x", "along", "root_value", "predicted", "penalty_only")
    }
