"""The master of the many-block method, as it lives on its worker."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pdcut_dask.cuts.facts import Fact, Kind, Mix
from pdcut_dask.highs.solver import LOOSE, Verdict
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.dense_master import DenseMaster, suits_dense_master
from pdcut_dask.methods.benders.evaluator import Evaluation
from pdcut_dask.methods.benders.in_out import InOut
from pdcut_dask.methods.benders.proximal import ProximalMaster
from pdcut_dask.methods.benders.stabilisation import Stabilisation, Trial
from pdcut_dask.methods.side import Side
from pdcut_dask.model.arrays import Floats, Ints, Matrix
from pdcut_dask.model.block import Linking


@dataclass(frozen=True, eq=False)
class ClusterDuals:
    """A dual solution of the whole LP, or a Farkas ray."""

    value: float
    slopes: Matrix
    """A row for each cluster."""
    root_mix: Mix | None = None
    mix: Mix | None = None
    owners: Ints = field(default_factory=lambda: np.zeros(0, int))


@dataclass
class Advance:
    trial: Trial
    """The next one."""
    stabilisation: Stabilisation
    value: float = math.inf
    """The objective at the last trial, if that was a feasible point and was evaluated exactly."""
    ray: Trial | None = None
    """A direction in which the objective falls without end."""
    duals: ClusterDuals | None = None
    farkas: ClusterDuals | None = None
    dropped: Ints = field(default_factory=lambda: np.zeros(0, int))
    """The serial numbers of cuts that the master no longer holds."""


class Master(Side):
    """Judges the last trial from the batches' reports, takes in their cuts, and chooses the next.

    It is the `Proposer` that its stabilisation uses.
    """

    may_be_dense = True

    def advance(
        self,
        trial: Trial,
        rule: Stabilisation,
        clusters: int,
        edition: int,
        accuracy: float,
        has_ray: bool,
        within: Linking | None = None,
        recuts: int = 0,
        is_sample: bool = False,
    ) -> Advance:
        """`accuracy` is the gap that ends the run. Once it `has_ray`, only a feasible point is wanted.

        A search tree keeps `x` `within` narrower bounds. Each of the `recuts` of the batches has cost the
        certificates of all cuts before. The master of a sample needs no lower bound.
        """
        if self._is_new(edition):
            self._recuts = recuts
            unit = 1.0 if edition else unit_of_value(self.linking.cost, rule.centre, clusters)
            data = self.block, self.linking, clusters, self.meter
            is_dense = self.may_be_dense and not isinstance(rule, InOut)
            self._master: ProximalMaster | DenseMaster = (
                DenseMaster(*data, unit)
                if is_dense and not edition and suits_dense_master(self.block, len(self.linking), clusters)
                else ProximalMaster(*data, None, tuned.CUT_PATIENCE, unit)
            )
        self.iteration, self.accuracy = self.store.stamp[0], accuracy
        self._clusters, self._is_sample = clusters, is_sample
        self._advance = advance = self._judge(trial, rule)
        news = self.store.news()
        if isinstance(self._master, DenseMaster):
            if recuts > self._recuts:  # New cuts cost less than an LP for each cluster would at the end.
                self._master.forget_cuts()
            self._master.aim(advance.stabilisation.centre, advance.stabilisation.value, accuracy)
        elif within:
            self._master.restrict(within)
            # The tree may have found thousands in the meantime.
            news = news.highest_at(trial.x, tuned.CUT_PATIENCE)
        self._recuts = recuts
        advance.dropped = self._master.learn(news, None if trial.along else trial.x)
        if has_ray or advance.ray:
            self._master.ignore_costs()
            advance.trial = self.anywhere()
        elif not advance.trial.must_be_exact:
            advance.stabilisation, advance.trial = advance.stabilisation.propose(self)
        return advance

    def anywhere(self) -> Trial:
        if self._master.solve() == Verdict.INFEASIBLE:
            self._advance.farkas = self._duals()
            return replace(self._advance.trial, predicted=math.inf)
        self._note_bound()
        return self._trial_at(self._master.proposal(), self._master.bound)

    def inside(self, lower: Floats, upper: Floats) -> tuple[Trial | None, bool]:
        if (verdict := self._master.solve((lower, upper))) == Verdict.INFEASIBLE:
            return None, True
        if not (binds := verdict == Verdict.OPTIMAL and self._master.presses_on_box()):
            self._note_bound()
        proposal, predicted = self._master.proposal(), self._master.bound
        if isinstance(self._master, DenseMaster) and math.isfinite(predicted):
            # Its bound is a little too low, and a tiny box would promise that difference for ever.
            predicted = self._master.model_at(proposal)
        return self._trial_at(proposal, predicted), binds

    def near(self, centre: Floats, room: float) -> Trial | None:
        assert isinstance(self._master, ProximalMaster)
        found = self._master.proposal_near(centre, room)
        return self._trial_at(*found) if found else None

    def find_bound(self) -> None:
        if not self._is_sample:
            self._master.find_bound(self._note_bound)

    def _judge(self, trial: Trial, rule: Stabilisation) -> Advance:
        batches: list[Evaluation | None] = [report.answer for report in self.earlier]
        advance, found = Advance(replace(trial, must_be_exact=False), rule), [b for b in batches if b]
        if any(batch.unbounded for batch in found):
            advance.ray = Trial(np.zeros_like(trial.x), along=True)
        feasible = all(batch.feasible for batch in found)
        if len(found) < len(batches) or not (feasible or all(batch.complete for batch in found)):
            return advance
        root_value = self._root_value(trial.x) if math.isnan(trial.root_value) else trial.root_value
        terms = [root_value, *(batch.value for batch in found)]
        value = sum(terms)
        if trial.along:
            if feasible and not advance.ray and value < -LOOSE * sum(map(abs, terms)) - 1e-12:
                advance.ray = trial
        elif feasible and not all(batch.exact for batch in found):
            # Unless the ε-cuts rule this point out, it is evaluated again.
            advance.trial = replace(trial, must_be_exact=rule.improves(trial, value))
        elif math.isfinite(value):
            if feasible:
                advance.value = -math.inf if advance.ray else value
            if not advance.ray:  # Penalised values, too, say whether the step was good.
                advance.stabilisation = rule.after(trial, value, feasible)
        return advance

    def _root_value(self, x: Floats) -> float:
        found = self.oracle.evaluate(x)[-1]
        return found.constant if found.kind == Kind.POINT else math.inf

    def _note_bound(self) -> None:
        if math.isfinite(self._master.bound):
            self._advance.duals = self._duals()

    def _trial_at(self, found: Fact, predicted: float) -> Trial:
        mix = Mix.single(self.store.remember(found.certificate))
        return Trial(found.vector, found.kind == Kind.RAY, found.constant, predicted, mix)

    def _duals(self) -> ClusterDuals:
        found = self._master.multipliers()
        root_mix, mix = Mix.single(self.store.remember(found.root)), Mix.of(found.cuts, found.weights)
        owners = found.cuts.owners[found.weights > 0]
        return ClusterDuals(self._master.bound, found.slopes(self._clusters), root_mix, mix, owners)


def unit_of_value(cost: Floats, x: Floats, clusters: int) -> float:
    """A year's cost of a capacity dwarfs an hour's costs, and HiGHS's tolerances are absolute."""
    size = min(np.abs(cost).max(initial=0) / 32, np.abs(cost * x).sum() / clusters)
    return float(np.exp2(np.floor(np.log2(max(size, 1.0)))))
